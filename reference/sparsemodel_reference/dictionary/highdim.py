"""HighDim-DL: min Σ ½‖Φ(Yᵢ - ΨAXᵢ)‖² + l1·‖A‖₁ over blocks Yᵢ, with a sketch Φ and the dictionary ΨA."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

import sparsemodel as sm
from sparsemodel_reference.dictionary.alternation import moments, residuals, start
from sparsemodel_reference.dictionary.atoms import generator, normalised
from sparsemodel_reference.dictionary.blocks import Blocks
from sparsemodel_reference.dictionary.coding import code
from sparsemodel_reference.shared.common import Array, dense, norm, without_zeros
from sparsemodel_reference.shared.options import require, require_between, require_count

STEPS = 10  # of the gradient, by a block in a round
JUDGED_EVERY = 5  # rounds, since that takes a coding of the whole signals
ENERGY = 3.0  # of a block, per atom, in the units that rho and l1 are given in


@dataclass(frozen=True, eq=False)
class SignalBlock:
    Y: Array
    unit: float
    Phi: Array | None
    B: Array  # ΦΨ
    k: int
    rho: float
    coder: str
    seed: int

    @cached_property
    def Z(self) -> Array:
        return np.asfortranarray(self.Y if self.Phi is None else self.Phi @ self.Y) / self.unit

    @cached_property
    def steepest(self) -> float:
        return float(np.linalg.norm(self.B, 2)) ** 2


@sm.register("highdim", solves=sm.DictionaryLearning, exact=False, family="dictionary")
def highdim(
    p: sm.DictionaryLearning,
    x0: Array | None = None,
    seed: int = 0,
    sweeps: int = 30,
    coder: str = "omp",
    blocks: int = 4,
    client: Any = None,
    sketch: str | None = None,
    sketch_size: int | None = None,
    base: Any = None,
    l1: float = 0.005,
    rho: float = 1.0,
) -> Iterator[sm.Iterate]:
    """Distributed learning by consensus ADMM: each block of signals fits a dictionary, and these are averaged.

    The dictionary is ΨA for a sparse A. Each block fits its own A, and their mean is thresholded. `sketch` is
    "gaussian" or "hadamard", with `sketch_size` rows. `base` is Ψ, by default the DCT. With a Dask `client` the blocks
    stay on its workers. For many machines, or a sparse A; else `ksvd` is better. Sadeghi (2018).
    """
    require_count("sweeps", sweeps)
    require_count("blocks", blocks)
    require_between("l1", l1, 0, closed=True)
    require_between("rho", rho, 0)
    rng, Psi, count = generator(seed), _base(p, base), min(blocks, p.Y.shape[1])
    Phi = _sketch(sketch, sketch_size, p, rng)
    B, unit = Psi if Phi is None else Phi @ Psi, norm(p.Y.T) / np.sqrt(ENERGY * count * p.atoms) or 1.0
    parts = Blocks(
        [SignalBlock(Y, unit, Phi, B, p.k, rho, coder, seed) for Y in np.array_split(p.Y, count, axis=1)], client
    )

    A = np.eye(p.atoms) if x0 is None and Psi.shape[1] == p.atoms else np.linalg.lstsq(Psi, start(p, x0, rng))[0]
    D = normalised(Psi @ A, normalised(Psi)[:, np.arange(p.atoms) % Psi.shape[1]])
    A = C = A / without_zeros(np.linalg.norm(B @ A, axis=0))
    U, least = np.zeros_like(A), np.inf
    for sweep in range(sweeps + 1):
        if sweep:
            mean = (sum(parts.ask(_local_fit, _packed(A))) + C - U) / (count + 1)
            A = sm.prox.soft_threshold(mean, l1 / (rho * (count + 1)))
            C = (A + U) / np.maximum(np.linalg.norm(B @ (A + U), axis=0), 1)
            U = U + A - C
        if sweep % JUDGED_EVERY and sweep < sweeps:
            yield sm.Iterate(None)
            continue
        D = normalised(Psi @ A, D)
        codes, errors = zip(*parts.ask(_whole_codes, D), strict=True)
        yield sm.Iterate(D, X := sp.hstack(codes, format="csc"), check=True, steps=min(sweep, 1))
        if sum(errors) <= least:
            best, least = sm.Iterate(D, X, steps=0), sum(errors)
    if best.x is not D:
        yield best


def _packed(A: Array) -> Any:
    return sp.csr_array(A) if np.count_nonzero(A) < A.size / 2 else A


def _local_fit(block: SignalBlock, state: Any, A: Any) -> tuple[Any, Array]:
    """One round of one block, whose state is its own Aᵢ and its scaled multiplier Uᵢ."""
    A, B = dense(A), block.B
    own, U = (A, np.zeros_like(A)) if state is None else (state[0], state[1] + state[0] - A)
    lengths = without_zeros(np.linalg.norm(B @ own, axis=0))
    X = sp.diags_array(1 / lengths) @ code(B @ own / lengths, block.Z, block.k, block.coder, block.seed)
    XX, ZX = moments(block.Z, X)
    step = 1 / (block.steepest * np.linalg.eigvalsh(XX)[-1] + block.rho)
    for _ in range(STEPS):
        own = own - step * (B.T @ (B @ own @ XX - ZX) + block.rho * (own - A + U))
    return (own, U), own + U


def _whole_codes(block: SignalBlock, state: Any, D: Array) -> tuple[Any, tuple[sp.csc_array, float]]:
    X = code(D, block.Y, block.k, block.coder, block.seed)
    return state, (X, norm(residuals(block.Y, D, X)) ** 2)


def _base(p: sm.DictionaryLearning, base: Any) -> Array:
    dim = len(p.Y)
    try:
        Psi = sm.dictionaries.overcomplete_dct(dim, dim) if base is None else sm.operator(base).toarray()
    except sm.InputError as error:
        raise sm.InputError(f"The option base must be a matrix or an operator: {error}") from None
    if len(Psi) != dim or np.iscomplexobj(Psi) or not Psi.any(axis=0).all():
        raise sm.InputError(
            f"The option base has shape {Psi.shape}, but must be real, with {dim} rows and no column of zeros."
        )
    return normalised(Psi)


def _sketch(kind: str | None, rows: int | None, p: sm.DictionaryLearning, rng: np.random.Generator) -> Array | None:
    """Φ, which keeps lengths on average. A Hadamard sketch pads the signals with zeros to a power of 2."""
    require(kind in (None, "gaussian", "hadamard"), "sketch", kind, "'gaussian', 'hadamard' or None")
    if kind is None:
        require(rows is None, "sketch", kind, "'gaussian' or 'hadamard' if sketch_size is given")
        return None
    dim = len(p.Y)
    rows = max(3 * dim // 4, p.k) if rows is None else rows
    require_count("sketch_size", rows)
    require(p.k <= rows <= dim, "sketch_size", rows, f"from k = {p.k} to the dimension, {dim}")
    if kind == "gaussian":
        return rng.standard_normal((rows, dim)) / np.sqrt(rows)
    chosen = rng.choice(1 << (dim - 1).bit_length(), rows, replace=False)
    signs = (-1.0) ** np.bitwise_count(chosen[:, None] & np.arange(dim))
    return signs * rng.choice([-1.0, 1.0], dim) / np.sqrt(rows)
