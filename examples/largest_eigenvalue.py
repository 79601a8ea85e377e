"""Three iterations for the largest eigenvalue, checked against a semidefinite program.

python examples/largest_eigenvalue.py

The methods and the matrices are those of Ascher and Greif, A First Course in Numerical Methods, chapter 8.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

import cvxpy as cp
import numpy as np
import scipy.linalg

import sparsemodel as sm

ROUNDING = 1e-12  # a residual below this share of the matrix counts as zero


@dataclass(frozen=True)
class LargestEigenvalue(sm.CustomForm):
    """For a symmetric A, the least t that makes tI - A positive semidefinite."""

    A: np.ndarray

    def statement(self) -> cp.Problem:
        t = cp.Variable()
        return cp.Problem(cp.Minimize(t), [t * np.eye(len(self.A)) >> self.A])


def is_settled(A: np.ndarray, v: np.ndarray) -> bool:
    return bool(np.linalg.norm(A @ v - (v @ A @ v) * v) <= ROUNDING * np.linalg.norm(A))


def power_steps(A: np.ndarray, v: np.ndarray) -> Iterator[np.ndarray]:
    """v ← Av/‖Av‖. It tends to an eigenvector of the eigenvalue with the largest modulus."""
    while True:
        w = A @ v
        v = w / np.linalg.norm(w)
        yield v


def rayleigh_steps(A: np.ndarray, v: np.ndarray) -> Iterator[float]:
    """Inverse iteration, shifted by the Rayleigh quotient. It converges cubically, to an eigenvalue that v decides."""
    while True:
        v = v / np.linalg.norm(v)
        lam = v @ A @ v
        yield lam
        if is_settled(A, v):
            return
        try:
            v = np.linalg.solve(A - lam * np.eye(len(A)), v)
        except np.linalg.LinAlgError:  # the shift is an eigenvalue
            return


def qr_eigenvalues(A: np.ndarray) -> Iterator[tuple[float, int]]:
    """Each eigenvalue of a matrix with a real spectrum, and the shifted QR steps that split it off."""
    H, negligible = scipy.linalg.hessenberg(A), ROUNDING * np.linalg.norm(A)
    while len(H) > 1:
        steps = 0
        while abs(H[-1, -2]) > negligible:
            if steps == 100:
                raise np.linalg.LinAlgError("The QR iteration has stalled. It needs real eigenvalues.")
            shift = wilkinson_shift(H[-2:, -2:]) * np.eye(len(H))
            Q, R = np.linalg.qr(H - shift)
            H, steps = R @ Q + shift, steps + 1
        yield H[-1, -1], steps
        H = H[:-1, :-1]
    yield H[0, 0], 0


def wilkinson_shift(corner: np.ndarray) -> float:
    """The eigenvalue of a 2 x 2 matrix nearer its last entry. That entry itself would stall on [0 1; 1 0]."""
    (a, b), (c, d) = corner
    half = (a - d) / 2
    if (square := half**2 + b * c) <= 0:
        return d
    return d - b * c / (half + np.copysign(np.sqrt(square), half))


def towards_the_largest(A: np.ndarray, seed: int) -> Iterator[np.ndarray]:
    """Power steps on A plus a multiple of I that makes it positive definite: the largest eigenvalue then dominates."""
    lifted = A + 1.01 * (np.linalg.norm(A, 1) or 1.0) * np.eye(len(A))
    return power_steps(lifted, np.random.default_rng(seed).standard_normal(len(A)))


@sm.register("power", solves=LargestEigenvalue)
def power(p: LargestEigenvalue, seed: int) -> Iterator[float]:
    for v in towards_the_largest(p.A, seed):
        yield v @ p.A @ v
        if is_settled(p.A, v):
            return


@sm.register("rayleigh", solves=LargestEigenvalue)
def rayleigh(p: LargestEigenvalue, seed: int) -> Iterator[float]:
    """It may end at a lesser eigenvalue t. Then tI - A has no Cholesky factor, and more power steps come first."""
    margin = 100 * ROUNDING * np.linalg.norm(p.A) or 1.0
    for v in islice(towards_the_largest(p.A, seed), 0, None, 20):
        *_, t = islice(rayleigh_steps(p.A, v), 20)
        yield t
        with suppress(np.linalg.LinAlgError):
            np.linalg.cholesky((t + margin) * np.eye(len(p.A)) - p.A)
            return


@sm.register("qr", solves=LargestEigenvalue)
def qr(p: LargestEigenvalue) -> float:
    return max(lam for lam, _ in qr_eigenvalues(p.A))


Q = np.linalg.qr(np.random.default_rng(0).standard_normal((32, 32)))[0]
problem = LargestEigenvalue(Q * np.arange(1, 33) @ Q.T)  # its eigenvalues are 1, 2, ..., 32
report = sm.crosscheck(problem, ["power", "rayleigh", "qr"])
print(report)
