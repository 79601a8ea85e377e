"""The battery of `SparseApproximation`. Each case is small enough for exhaustive search."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sparsemodel.arrays import Array, norm
from sparsemodel.validation.battery.case import UNITS, Case, benign, gaussian


def spikes_and_signs(rng: np.random.Generator) -> tuple[Array, Array]:
    """Two orthonormal bases with a coherence of 1/8, and a vector with one non-zero."""
    from scipy.linalg import hadamard

    x = np.zeros(128)
    x[rng.integers(128)] = rng.uniform(1, 2)
    return np.hstack([np.eye(64), hadamard(64) / 8]), x


def cases(form: Any, rng: np.random.Generator) -> Iterator[Case]:
    def both(name: str, A: Array, b: Array, k: int = 2, share: float = 0.3, **flags: Any) -> Iterator[Case]:
        yield Case(f"{name}, by k", form, {"A": A, "b": b, "k": k}, **flags)
        yield Case(f"{name}, by sigma", form, {"A": A, "b": b, "sigma": share * norm(b) / b[0].size ** 0.5}, **flags)

    def sensed(A: Array) -> tuple[Array, Array]:
        clean = A[:, rng.choice(A.shape[1], 2, replace=False)] @ rng.uniform(1, 2, 2)
        return A, clean + 0.01 * norm(clean) * gaussian(rng, len(A))

    A, x = spikes_and_signs(rng)
    yield from both("one spike", A, A @ x, 1, 0.0, easy=True, optimum=x, recoverable=True)
    rows, x = np.exp(-2j * np.pi * np.outer(np.arange(8), np.arange(16)) / 16), np.zeros(16, complex)
    x[rng.integers(16)] = 1 + 1j
    yield from both("the first Fourier coefficients", rows, rows @ x, 1, 0.0, easy=True, optimum=x)
    yield from both("ordinary", *sensed(benign(rng, 10, 14)), easy=True, behaviour=True)
    yield from both("tall", *sensed(benign(rng, 12, 6)), easy=True)
    yield from both("uneven columns", *sensed(benign(rng, 10, 14) * np.geomspace(0.1, 10, 14)), easy=True)
    yield from both("complex", *sensed(benign(rng, 10, 14, complex)), easy=True)
    for storage in ("sparse", "matrix-free"):
        yield from both(storage, *sensed(benign(rng, 10, 14)), easy=True, storage=storage)
    A, b = sensed(benign(rng, 10, 14))
    yield from both("two signals", A, np.column_stack([b, -b]), easy=True)
    for name, (a, s) in UNITS.items():
        yield from both(name, a * A, s * b, easy=True)
    yield from both(
        "zero and repeated columns", A[:, [0, 1, 2, 3, 4, 5, 0, 3, 3]] * (np.arange(9) != 5), A[:, 0] - A[:, 3]
    )
    yield from both("b of 0", A, 0 * b)
    yield from both("nothing allowed", A, b, 0, 1.0)
    yield from both("more allowed than can be used", A[:4, :6], b[:4], 5, 0.0)
    yield from both("out of reach", A[:, :2], gaussian(rng, 10), 1, 0.01)
