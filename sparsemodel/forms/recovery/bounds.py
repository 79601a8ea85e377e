"""Bounds from below on the residual of any fit with k non-zeros, for each signal."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from sparsemodel.arrays import EPS, Array, positive
from sparsemodel.forms.recovery.columns import UnitColumns, gram_cost, rank_level, svd_cost
from sparsemodel.forms.recovery.search import Search, search_cost
from sparsemodel.operators import Operator

CHEAP = 2e7  # operations that are spent even where they will hardly help


class Bounds:
    """What depends on the data alone is kept, so that judging many points costs one enumeration."""

    def __init__(self, A: Operator, B: Array, budget: float, cumulative: bool) -> None:
        self.A, self.B, self.budget, self._cumulative = A, B, budget, cumulative
        self._searches: dict[int, Search] = {}
        self._curvatures: dict[int, float] = {}

    @cached_property
    def columns(self) -> UnitColumns:
        return UnitColumns(self.A)

    def _affords(self, cost: float) -> bool:
        m, n = self.A.shape
        return cost + 20 * m * n <= self.budget and not self.A.too_large(m, n)

    def cost(self, size: int) -> float:
        """Of enumerating the supports of this size, and the smaller ones too if the size is what is sought."""
        m, n = self.A.shape
        total = 0.0
        for k in range(1, min(size, m, n) + 1) if self._cumulative else [size]:
            if (total := total + search_cost(m, n, k, self.B.shape[1])) == np.inf:
                break
        return total

    def can_search(self, size: int) -> bool:
        return self._affords(self.cost(size))

    def over_budget(self, size: int) -> str:
        cost = self.cost(size) + 20 * self.A.shape[0] * self.A.shape[1]
        amount = f"{cost:.0e}" if cost < 1e250 else "over 1e+250"
        return self.A.too_large(*self.A.shape) or (
            f"enumerating the supports of size {size} takes {amount} operations, and the budget is {self.budget:g}"
        )

    def search(self, size: int) -> Search:
        if size not in self._searches:
            self._searches[size] = Search(self.columns, self.B, size, self.floor, self.budget)
        return self._searches[size]

    @cached_property
    def floor(self) -> Array:
        """What all the columns together leave of each signal; zero if that is too costly to know."""
        m, n = self.A.shape
        if not self._affords(svd_cost(m, n)) or (m < n and svd_cost(m, n) > CHEAP):
            return np.zeros(self.B.shape[1])
        U = self.columns.U
        if U.size == 0:
            return np.linalg.norm(self.B, axis=0)
        if m <= U.shape[1] and np.linalg.eigvalsh(U @ U.conj().T)[0] > 1e-8:
            return np.zeros(self.B.shape[1])
        fits = self.columns.fits(np.arange(U.shape[1])[None], self.B)
        return np.maximum(fits.residual - fits.error, 0)[0]

    def _curvature(self, size: int) -> float:
        """A c with ‖Uv‖² ≥ c‖v‖² for all v with this many non-zeros: by Gershgorin's theorem, or from all of U."""
        m, n = self.A.shape
        if (size := min(size, n)) not in self._curvatures:
            c = 0.0
            if self._affords(gram_cost(m, n)):
                c = 1 - self.columns.babel(size - 1, give_up=1.0)[-1]
            if m >= n and self._affords(svd_cost(m, n)) and self.columns.U.size:
                c = max(c, np.linalg.svd(self.columns.U, compute_uv=False)[-1] ** 2)
            self._curvatures[size] = c - 4 * size * m * EPS
        return self._curvatures[size]

    def _near(self, k: int, X: Array, R: Array) -> Array:
        """With g = Uᴴr and v = x - z, ‖b - Uz‖² ≥ ‖r‖² + 2Re⟨g, v⟩ + c‖v‖², which is minimised entry by entry."""
        c, U = self._curvature(k + int(np.count_nonzero(X, axis=0).max())), self.columns.U
        if c <= 0:
            return np.zeros(X.shape[1])
        x, g = X[self.columns.kept] * self.columns.lengths[:, None], U.conj().T @ R
        taken = np.zeros(x.shape, bool)
        np.put_along_axis(taken, np.argsort(-np.abs(x + g / c), axis=0)[:k], True, axis=0)
        terms = np.where(taken, -(np.abs(g) ** 2) / c, 2 * (g.conj() * x).real + c * np.abs(x) ** 2)
        squares = np.linalg.norm(R, axis=0) ** 2
        rounding = 4 * (k + 1) * rank_level(*U.shape) * (squares + np.abs(terms).sum(axis=0)) / c
        return np.sqrt(np.maximum(squares + terms.sum(axis=0) - rounding, 0))

    def rising(self, k: int, signals: Array, X: Array, R: Array, noise: Array) -> Iterator[tuple[Array, str]]:
        """Bounds for these signals, cheapest first, each with its name. R holds the residuals of X, to `noise`."""
        # With more columns than rows the floor is mostly zero, unless residuals are orthogonal to all the columns.
        some = R[:, signals[:4]]
        pulls = np.abs(self.A.H @ some) / positive(self.A.column_scales)[:, None]
        if self.A.shape[0] >= self.A.shape[1] or (pulls.max(axis=0) <= 0.01 * np.linalg.norm(some, axis=0)).any():
            yield self.floor[signals], "least squares on all the columns"
        if self._curvature(k + 1) > 0:
            yield self._near(k, X[:, signals], R[:, signals]) - noise[signals], "a uniqueness bound"
        if self.can_search(k):
            yield self.search(k).lower[signals], "enumeration"
