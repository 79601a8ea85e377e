"""Solves with G + tI, where G = A diag(metric) Aᴴ, for any t: the step that projections on a constraint share."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.shared.common import (
    EPS,
    Array,
    above_noise,
    announce_svd,
    conjugate_gradients,
    inner,
    norm,
    without_zeros,
)

AFFORDABLE = 2e10  # multiplications for a factorisation


class Resolvent(ABC):
    metric: Array | float  # scales the columns to equal lengths, unless that would spoil a tight frame
    mean: float  # of the eigenvalues of G

    @abstractmethod
    def solve(self, r: Array, t: float) -> Array:
        """y = (G + tI)⁺ r."""

    @abstractmethod
    def onto_ball(self, r: Array, sigma: float) -> Array:
        """For ‖r‖ > sigma > 0, the y = solve(r, t) whose t leaves ‖r - Gy‖ = sigma."""

    def project(self, r: Array, sigma: float) -> Array:
        """With r = b - Av, the y for which v + metric·Aᴴy is the nearest point with ‖Ax - b‖ ≤ sigma."""
        if norm(r) <= sigma:
            return np.zeros_like(r)
        return self.onto_ball(r, sigma) if sigma else self.solve(r, 0.0)


def resolvent_of(A: sm.Operator) -> Resolvent:
    m, n = A.shape
    if A.frame_bound:
        return TightFrame(A.frame_bound)
    at_hand = A.matrix is not None or min(m, n) <= 500
    if at_hand and m * n * min(m, n) <= AFFORDABLE and not A.too_large(m, n):
        return Factored(A.toarray(), A.roundoff)
    return Iterative(A)


def kept_resolvent(M: sm.Operator, A: sm.Operator, rows: Array | float, workspace: dict[str, Any] | None) -> Resolvent:
    """That of an M which is made from A and the scales of its rows. While those stay, so does a factorisation."""
    workspace = {} if workspace is None else workspace
    if workspace.get("A") is not A or not np.array_equal(workspace["rows"], rows):
        workspace.clear()
        if not isinstance(found := resolvent_of(M), Factored):
            return found
        workspace.update(A=A, rows=rows, resolvent=found)
    return workspace["resolvent"]


class TightFrame(Resolvent):
    def __init__(self, bound: float) -> None:
        self.metric, self.mean = 1.0, bound

    def solve(self, r: Array, t: float) -> Array:
        return r / (self.mean + t)

    def onto_ball(self, r: Array, sigma: float) -> Array:
        return r * ((1 - sigma / norm(r)) / self.mean)


class Factored(Resolvent):
    def __init__(self, A: Array, roundoff: float = 0.0) -> None:
        announce_svd(A.shape)
        lengths = without_zeros(np.linalg.norm(A, axis=0))
        B = A / lengths
        if B.shape[0] < B.shape[1]:
            B = np.conj(np.linalg.qr(B.conj().T, mode="r")).T
        U, s, _ = np.linalg.svd(B, full_matrices=False)
        kept = above_noise(s, A.shape, roundoff)
        self.U, self.Uh, self.values = U[:, kept].copy(), U[:, kept].conj().T.copy(), s[kept] ** 2
        self.metric, self.mean = lengths**-2, float(self.values.mean())
        self._spans_all = self.values.size == A.shape[0]

    def solve(self, r: Array, t: float) -> Array:
        inside = self.Uh @ r
        y = self.U @ (inside / (self.values + t))
        return y if self._spans_all or t == 0 else y + (r - self.U @ inside) / t

    def onto_ball(self, r: Array, sigma: float) -> Array:
        inside = self.Uh @ r
        spare = sigma**2 - (0.0 if self._spans_all else norm(r - self.U @ inside) ** 2)
        if spare <= 0:
            return self.solve(r, 0.0)
        # Newton's method on 1/‖residual‖ as a function of 1/t, which is concave, and so is approached from one side.
        sizes, inverse = np.abs(inside) ** 2, 0.0
        for _ in range(100):
            shrink = 1 / (1 + inverse * self.values)
            squares = sizes * shrink**2
            excess = np.sqrt(squares.sum() / spare) - 1
            inverse += excess * squares.sum() / (squares @ (self.values * shrink))
            if excess <= 1e-9:
                break
        return self.solve(r, 1 / inverse) if inverse > 0 else np.zeros_like(r)


class Iterative(Resolvent):
    """Conjugate gradients from the last answer, to a small share of how far that is off."""

    def __init__(self, A: sm.Operator) -> None:
        self.A, self.metric = A, without_zeros(A.column_scales) ** -2
        self.mean = A.shape[1] / min(A.shape)
        self._y, self._t = np.zeros(A.shape[0]), self.mean

    def solve(self, r: Array, t: float) -> Array:
        def shifted(y: Array) -> Array:
            return self.A @ (self.metric * (self.A.H @ y)) + t * y

        self._y = self._y + conjugate_gradients(shifted, r - shifted(self._y), 1e-2, 200)
        return self._y

    def onto_ball(self, r: Array, sigma: float) -> Array:
        for _ in range(5):
            y, t = self.solve(r, self._t), self._t
            excess = t * norm(y) / sigma - 1
            # The step is exact if G has one eigenvalue, and takes the mean that y sees for it.
            seen = max(inner(r, y) / inner(y, y) - t, EPS * self.mean)
            self._t = 1 / max(1 / t + excess * (1 / t + 1 / seen), 0.1 / t)
            if abs(excess) <= 1e-3:
                break
        return y
