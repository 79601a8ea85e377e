"""The search for a dual point that goes with a nearly optimal x, when no formula gives one.

For min f(x) + h(e) subject to Mx + e = g, the dual of one proximal step from (x, e) is smooth, with the gradient

    M·prox_f(x + ρMᴴy) + prox_h(e + κy) - g

If x is optimal, every zero of it is a dual optimum; otherwise further steps lead to one (Rockafellar, 1976). So no
support has to be guessed. The zero is sought by L-BFGS (Nocedal, 1980), from gradients alone, since values of the
objective would run out of digits first.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from sparsemodel import clock
from sparsemodel.arrays import EPS, Array, inner, norm, positive, ratio
from sparsemodel.operators import Operator
from sparsemodel.operators.subspace import SVD_BUDGET, Span

BUDGET = 4e9  # multiplications
FEWEST_STEPS, MOST_STEPS = 300, 5000
MEMORY = 25


@dataclass(frozen=True, eq=False)
class Split:
    M: Operator
    g: Array
    prox_x: Callable[[Array, Array], Array]
    prox_e: Callable[[Array, float], Array]
    span: Span | None = None  # of M, if its factorisation is a good preconditioner


def refinements(split: Split, x: Array, y: Array) -> Iterator[tuple[Array, Array]]:
    """Ever better pairs (x, y), until the budget is spent. y must have about the right length."""
    M, g = split.M, split.g
    lengths, (m, n) = positive(M.column_scales), M.shape
    cost = 2 * M.matrix.size + 50 * n if M.matrix is not None else 200 * max(m, n)
    left = int(np.clip(BUDGET / cost, FEWEST_STEPS, MOST_STEPS))
    e, kappa = g - M @ x, max(norm(lengths * x), norm(g)) / norm(y)
    span = split.span if split.span and split.span.direct and m * n * min(m, n) <= SVD_BUDGET else None
    softness = ratio(norm(e), norm(g))

    def preconditioned(v: Array) -> Array:
        return v if span is None else span.gram_solve(v, softness)

    for _ in range(12):
        step = _ProximalStep(split, x, e, kappa, kappa / lengths**2, preconditioned)
        x, e, y, spent = step.solve(y, left)
        left -= spent
        if not (np.isfinite(x).all() and np.isfinite(y).all()):
            return
        yield x, y
        if left <= 0:
            return
        kappa *= 4


@dataclass(frozen=True, eq=False)
class _ProximalStep:
    split: Split
    x: Array
    e: Array
    kappa: float
    rho: Array
    preconditioned: Callable[[Array], Array]

    def _primal(self, y: Array, c: Array) -> tuple[Array, Array]:
        return self.split.prox_x(self.x + self.rho * c, self.rho), self.split.prox_e(
            self.e + self.kappa * y, self.kappa
        )

    def solve(self, y: Array, most: int) -> tuple[Array, Array, Array, int]:
        M, g = self.split.M, self.split.g
        c = M.H @ y
        x, e = self._primal(y, c)
        gradient, pairs = M @ x + e - g, deque[tuple[Array, Array, float]](maxlen=MEMORY)
        noise = (10 * EPS + M.roundoff) * (norm(g) + self.kappa * norm(y))
        for spent in range(1, most + 1):
            clock.spend()
            moved = norm((x - self.x) / np.sqrt(self.rho / self.kappa)) + norm(e - self.e)
            near = spent > 1 and inner(gradient, self.preconditioned(gradient)) <= (1e-2 * moved) ** 2
            if near or norm(gradient) <= noise:
                return x, e, y, spent
            d = -self._inverse_hessian(pairs, gradient)
            Md = M.H @ d
            t, x, e = self._line_search(y, c, d, Md, inner(gradient, d))
            y, c, previous, gradient = y + t * d, c + t * Md, gradient, M @ x + e - g
            if not (curvature := t * inner(d, gradient - previous)) > 0:
                return x, e, y, spent
            pairs.append((t * d, gradient - previous, curvature))
        return x, e, y, most

    def _line_search(self, y: Array, c: Array, d: Array, Md: Array, start: float) -> tuple[float, Array, Array]:
        """A t near the zero of the slope along d, which only rises. It takes no product with M."""
        low, at_low, high, at_high, t = 0.0, start, np.inf, 0.0, 1.0
        for _ in range(40):
            x, e = self._primal(y + t * d, c + t * Md)
            slope, found = inner(Md, x) + inner(d, e - self.split.g), t
            if abs(slope) <= 0.1 * abs(start):
                break
            if slope < 0:
                low, at_low = t, slope
            else:
                high, at_high = t, slope
            t = 4 * t if high == np.inf else low + (high - low) * min(max(at_low / (at_low - at_high), 0.1), 0.9)
        return found, x, e

    def _inverse_hessian(self, pairs: deque[tuple[Array, Array, float]], v: Array) -> Array:
        shares = []
        for s, change, curvature in reversed(pairs):
            shares.append(inner(s, v) / curvature)
            v = v - shares[-1] * change
        size = pairs[-1][2] / inner(pairs[-1][1], self.preconditioned(pairs[-1][1])) if pairs else 1 / self.kappa
        v = size * self.preconditioned(v)
        for (s, change, curvature), share in zip(pairs, reversed(shares), strict=True):
            v = v + (share - inner(change, v) / curvature) * s
        return v
