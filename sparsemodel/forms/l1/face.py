"""Newton steps on the support of a point of an l1 problem, within a budget.

They serve twice. The point that they reach has exact zeros. Its residual is a dual point whose gap is of second order
in the error of x, where that of the scaled residual of x is of first order.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from sparsemodel import clock
from sparsemodel.arrays import EPS, Array, largest, norm, positive
from sparsemodel.operators.subspace import SVD_SECONDS, Span

BUDGET = 2e10  # multiplications, over all the steps
MOST_STEPS = 100


class Segment:
    """LASSO solutions on the support S with the signs of x: z(lam) = z(0) - lam·d, whose residual is r + lam·u."""

    def __init__(self, p: Any, x: Array, S: Array) -> None:
        self.span = Span(p.A, S)
        self._start = np.zeros_like(x)
        self._start[S] = x[S]
        self._start += self.span.solution(p.b - p.A @ self._start)
        self.r = self.span.complement(p.b - p.A @ self._start)
        self.u = self.span.reach(p.weights[S] * np.sign(x[S]))

    def at(self, lam: float) -> Array:
        return self._start - lam * self.span.solution(self.u) if lam else self._start


def residual_without(p: Any, excluded: Array) -> Array:
    """b - Ax at the optimum of a LASSO whose `excluded` entries are held at zero, and whose others have no l1 term."""
    S = np.flatnonzero(~excluded)
    l2, nonneg = np.broadcast_to(p.l2, excluded.size)[S], np.broadcast_to(p.nonneg, excluded.size)[S]
    if not l2.any() and not nonneg.any():
        return Span(p.A, S).complement(p.b)
    rest, r = type(p)(p.A.columns(S), p.b, 0.0, l2=l2, nonneg=nonneg), p.b
    for _, residual in descend_on_face(rest, rest.zeros(), grow=True):
        r = residual
    return r


def descend_on_face(p: Any, x: Array, grow: bool) -> Iterator[tuple[Array, Array]]:
    """Yields (z, b - Az) for the minimiser z on each face visited. With `grow`, columns that pull too hard join."""
    m, n = p.A.shape
    lengths, l2 = positive(p.A.column_scales), np.broadcast_to(p.l2, n)
    c = p.A.H @ (p.b - p.A @ x)
    # An entry is negligible if a coordinate step would set it to zero.
    stays = p.pull(c + lengths**2 * x) > p.penalties
    z = np.where(stays | (p.penalties == 0) & ~np.asarray(p.nonneg), x, 0)
    signs, budget = np.sign(z), BUDGET
    bounded = (p.penalties > 0) | p.nonneg
    signs[~bounded] = 1
    for _ in range(MOST_STEPS):
        S = np.flatnonzero(signs)
        rows = m + np.count_nonzero(l2[S])
        budget -= rows * S.size * min(rows, S.size) + (200 * S.size * max(m, n) if p.A.storage == "matrix-free" else 0)
        if budget < 0 or p.A.too_large(rows, S.size):
            return
        clock.spend(SVD_SECONDS * rows * S.size * min(rows, S.size))
        B, r = p.A.columns(S), p.b - p.A @ z
        slope = B.conj().T @ r - l2[S] * z[S] - p.penalties[S] * signs[S]
        step, endless = _newton_step(B, l2[S], lengths[S], slope, noise=norm(r) + largest(p.penalties[S] / lengths[S]))

        toward_zero = np.where(bounded[S], -(signs[S].conj() * step).real, 0)
        room = np.where(toward_zero > 0, np.abs(z[S]) / np.where(toward_zero > 0, toward_zero, 1), np.inf)
        share = room.min(initial=np.inf)
        if share < 1 or (endless and share < np.inf):
            z[S] += share * step
            blocked = S[room <= share * (1 + 1e-9)]
            z[blocked] = signs[blocked] = 0
            continue
        if endless:
            return
        z[S] += step
        r = r - B @ step  # b - Az would lose the digits that the step has just won
        yield z.copy(), r

        if not grow:
            return
        c = p.A.H @ r
        excess = np.where(signs == 0, (p.pull(c) - p.penalties) / lengths, 0)
        if excess.max() > 100 * EPS * norm(r):
            signs[excess.argmax()] = np.sign(c[excess.argmax()])
        elif norm(B @ step) <= 1e-9 * norm(r) or (budget := budget - BUDGET / 4) < 0:
            return
        elif p.is_complex:
            signs = np.where(bounded, np.sign(z), signs)


def _newton_step(B: Array, l2: Array, lengths: Array, slope: Array, noise: float) -> tuple[Array, bool]:
    """The d with (BᴴB + diag l2) d = slope, and False; or, if there is none, a flat direction of descent, and True."""
    if not slope.size:
        return slope, False
    lengths = np.sqrt(lengths**2 + l2)
    ridged = np.flatnonzero(l2)
    ridge_rows = np.zeros((ridged.size, l2.size))
    ridge_rows[np.arange(ridged.size), ridged] = np.sqrt(l2[ridged])
    _, s, Vh = np.linalg.svd(np.vstack([B, ridge_rows]) / lengths, full_matrices=False)
    kept = s > 4 * np.sqrt(max(B.shape)) * EPS * s[0]
    Vh, slope = Vh[kept], slope / lengths
    flat = slope - Vh.conj().T @ (Vh @ slope)
    if norm(flat) > 1e-10 * norm(slope) + 1e3 * EPS * noise:
        return flat / lengths, True
    return Vh.conj().T @ (Vh @ slope / s[kept] ** 2) / lengths, False
