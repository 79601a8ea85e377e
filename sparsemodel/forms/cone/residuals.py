"""Backward errors of a primal and dual point of a cone program.

In balanced units, each row's violation is set against the size of that row's own terms, and likewise each column's
dual residual. Where all of those terms vanish, as in x ≥ 0 at x = 0, a small share of the size of the neighbouring
terms stands in, so that a large number elsewhere in the problem hides nothing.

An ill-conditioned problem can turn a backward error of `tol` into any error in the value. So a pair fixes the value of
a linear or quadratic program only if it meets a stricter test, which polishing brings within reach: see `strict`.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from sparsemodel.arrays import EPS, Array, largest, largest_ratio
from sparsemodel.forms.cone.program import ConeData

NEIGHBOUR_SHARE = 1e-2
ZERO_SHARE = 1e-3
STRICT_SHARE = 1e-3  # of tol
NEGLIGIBLE_SHARE = 0.1  # of the strict limit
HEADROOM = 1e3  # how far x and y may outgrow the data before their size stops excusing errors
NO_BOUND = 1e7  # a bound beyond this, in the user's units, is not taken for the size of x


def strict_limit(tol: float) -> float:
    return max(STRICT_SHARE * tol, min(tol, 1e-13))


class Residuals:
    """`x`, `y` and the arrays are in balanced units. `objective`, `gap`, `scale` and `rounding` are in the program's.

    In a linear or quadratic program the multipliers of the bounds are not read from y, but chosen to suit the others.
    """

    def __init__(self, original: ConeData, x: Array, y: Array, tol: float) -> None:
        self.original, self.tol, self._units = original, tol, original.balanced
        p = self._p = self._units.program
        x, y = self._units.forward(x, y)
        y = y + p.cones.repair(y, dual=True)
        if p.is_polyhedral:
            y[p.box.is_bound] = 0
        Px = p.P @ x if p.P.nnz else np.zeros_like(x)
        gradient, objective = Px + p.c + p.At @ y, x @ Px / 2 + p.c @ x
        if p.is_polyhedral:
            # Against a distant bound even rounding error would open a gap, so it stays a residual.
            price = np.abs(gradient) * (np.abs(p.box.opposing(gradient) - x) - np.abs(x))
            held = np.where(price <= tol * abs(objective) / 10, gradient, 0.0)
            y, gradient = y + p.box.multipliers(held), gradient - held
        self.x, self.y, self.gradient, self.slack = x, y, gradient, p.b - p.A @ x
        self.violation = np.abs(p.cones.repair(self.slack))

        size_x, size_y, self._pull = np.abs(x), np.abs(y), max(largest(p.c), largest(Px))
        self._gradient_terms = np.abs(p.c) + (p.magnitudes[0] @ size_x if p.P.nnz else 0.0)
        self._rounding = EPS * (size_x @ self._gradient_terms + np.abs(p.b) @ size_y)
        self._value = max(abs(objective), abs(x @ Px / 2 + p.b @ y))
        # The sum bounds |objective - dual objective| without letting its parts cancel.
        gap = abs(y @ self.slack) + size_y @ self.violation + size_x @ np.abs(gradient) + self._rounding
        self.objective, self.gap, self.rounding = (
            float(v) / self._units.cost for v in (objective, gap, self._rounding)
        )

    @property
    def pair(self) -> tuple[Array, Array]:
        """x and y in the program's own units."""
        return self._units.back(self.x, self.y)

    @cached_property
    def sound(self) -> bool:
        """Whether the pair fixes the optimal value."""
        return self.gap <= self.tol * self.scale and self.doubt is None

    @cached_property
    def doubt(self) -> str | None:
        """Why the gap cannot be trusted, if it cannot."""
        if self._p.is_polyhedral:
            (primal, dual), limit = (float(errors.max(initial=0.0)) for errors in self.strict), strict_limit(self.tol)
        else:
            primal, dual, limit = self.primal, self.dual, self.tol
        if primal <= limit and dual <= limit:
            return None
        side, worst = ("dual", dual) if dual > limit else ("primal", primal)
        return f"the best primal and dual pair found has a {side} residual of {worst:.1e}, and a proof needs {limit:g}"

    @cached_property
    def row_terms(self) -> Array:
        return np.abs(self._p.b) + self._p.magnitudes[1] @ np.abs(self.x)

    @cached_property
    def column_terms(self) -> Array:
        return self._gradient_terms + self._p.magnitudes[2] @ np.abs(self.y)

    @cached_property
    def strict(self) -> tuple[Array, Array]:
        """Each row's and each column's error against its own terms alone (Oettli and Prager, 1964), unless negligible.

        A residual is negligible if it would cost next to nothing even at the largest multiplier. So a large entry of
        x or y lowers that level. Nor can huge multipliers that cancel each other mask the gradient.
        """
        p, top_x, top_y = self._p, largest(self.x), max(largest(self.y), largest(self._gradient_terms))
        unit_x = max(min(self._value / top_y, top_x) if top_y else 0.0, _smallest(p.b[p.forcing]))
        unit_y = max(min(self._value / top_x, top_y) if top_x else 0.0, _smallest(p.c))
        limit, left = strict_limit(self.tol), np.abs(self.gradient)
        columns = _beyond(left, NEGLIGIBLE_SHARE * limit * unit_y, self.column_terms)
        if p.c.any():
            columns = np.maximum(columns, (left + EPS * self.column_terms) / self._pull * (limit / max(self.tol, 1e-6)))
        return _beyond(self.violation, NEGLIGIBLE_SHARE * limit * unit_x, self.row_terms), columns

    @cached_property
    def reach(self) -> float:
        """The largest right-hand side that says something about the size of x."""
        return largest(self._p.b[self._p.forcing | (np.abs(self.original.b) < NO_BOUND)])

    @property
    def is_too_large(self) -> bool:
        """Whether x is so large that it would look feasible even if no point were."""
        p, limit = self._p, strict_limit(self.tol)
        if not p.forcing.any():
            return False
        blur = EPS * self.row_terms + np.where(self.violation > 0, self.violation, -self.slack)
        # What is negligible beside a huge x need not be so beside the right-hand sides, of which the typical one is 1.
        violation, sides = largest(self.violation[self.violation > limit * self.row_terms]), np.abs(p.b[p.forcing])
        coarse = violation > NEGLIGIBLE_SHARE * limit * max(sides.min(), 1e-3)
        return bool(coarse or blur[~p.box.is_lone].max(initial=0.0) > 1e-8 * self.reach)

    @cached_property
    def near_x(self) -> Array:
        """How large each variable or its neighbours are."""
        p, size_x = self._p, np.abs(self.x)
        near = _spread(p.magnitudes[1], p.magnitudes[2], size_x, p.cones.block_max)
        # A variable that costs nothing may drift to 1e20, which says nothing about its neighbours.
        forced, prices = np.abs(p.b[p.forcing]), largest(self._gradient_terms)
        seen = size_x @ self._gradient_terms / prices if prices else 0.0
        if cap := HEADROOM * max(seen, np.sort(forced)[(forced.size - 1) // 2] if forced.size else 0.0):
            near = np.minimum(near, np.maximum(size_x, cap))
        return np.maximum(near, self._least_size)

    @cached_property
    def _least_size(self) -> float:
        """What the rows force on x or, if 0 is feasible, the nearest bound, the free minimiser, or the user's unit."""
        p = self._p
        if p.forcing.any():
            return _smallest(p.b[p.forcing])
        bound = _smallest(p.b[np.abs(self.original.b) < NO_BOUND])
        minimiser = _smallest(p.c) / largest(p.P.data) if p.P.nnz else 0.0
        return _smallest(np.array([bound, minimiser])) or _smallest(1 / self._units.columns)

    @property
    def _most_size(self) -> float:
        """The largest x that the data call for. Variables whose costs cancel may drift far beyond it."""
        return HEADROOM * (self.reach or self._least_size)

    @cached_property
    def _near_gradient(self) -> Array:
        return self._gradient_terms + NEIGHBOUR_SHARE * (self._p.magnitudes[0] @ self.near_x)

    @cached_property
    def near_y(self) -> Array:
        _, A, At = self._p.magnitudes
        return self._p.cones.block_max(np.maximum(_spread(At, A, np.abs(self.y)), _smallest(self._near_gradient)))

    @property
    def sizes(self) -> Array:
        """`near_x` in the program's own units."""
        return self.near_x * self._units.columns

    @cached_property
    def primal(self) -> float:
        if largest_ratio(self.violation, self.row_terms) <= 100 * EPS:
            return largest_ratio(self.violation, self.row_terms)
        terms = self.row_terms + NEIGHBOUR_SHARE * (self._p.magnitudes[1] @ self.near_x)
        return largest_ratio(self.violation, self._p.cones.block_max(terms))

    @cached_property
    def dual(self) -> float:
        terms = self._near_gradient + self._p.magnitudes[2] @ (np.abs(self.y) + NEIGHBOUR_SHARE * self.near_y)
        return largest_ratio(np.abs(self.gradient), terms)

    def _cost_of_moving(self, linear_share: float, share: float) -> float:
        """What the objective could change by if each variable moved by a share of its neighbours' size."""
        p, near = self._p, np.minimum(self.near_x, self._most_size)
        return linear_share * (np.abs(p.c) @ near) + share**2 / 2 * near @ (p.magnitudes[0] @ near)

    @cached_property
    def _zero(self) -> float:
        """How near a point must come to an optimum of 0."""
        return self._cost_of_moving(self.tol * ZERO_SHARE, self.tol) + 10 * self._noise

    @cached_property
    def _noise(self) -> float:
        """The rounding error of the optimal value, for an x and a y no larger than the data call for."""
        p, (P, A, _) = self._p, self._p.magnitudes
        size_x = np.minimum(np.abs(self.x), self._most_size)
        size_y = np.minimum(np.abs(self.y), HEADROOM * self._pull)
        return EPS * (size_x @ (np.abs(p.c) + P @ size_x) + size_y @ (np.abs(p.b) + A @ size_x))

    @property
    def may_be_zero(self) -> bool:
        return bool(abs(self.objective) * self._units.cost <= self._zero)

    @cached_property
    def scale(self) -> float:
        """What the gap is relative to: the objective or, if that is 0, a size from the data."""
        if not self._p.is_polyhedral:
            is_zero = self.may_be_zero
        elif (
            self._value > 100 * self._noise + 1e-9 * max(largest(self.x), self._least_size) * self._gradient_terms.sum()
        ):
            is_zero = False
        else:  # a polished point shows an optimum of 0 to rounding error, so nothing larger passes for it
            is_zero = self._value <= 100 * self._noise + self._cost_of_moving(EPS, 100 * EPS)
        return float(self._zero / self.tol if is_zero else self._value) / self._units.cost

    def priced_violation(self, y: Array) -> float:
        """Σ |yᵢ|·violationᵢ, for a y in balanced units."""
        return float(np.abs(y) @ self.violation) / self._units.cost


def _beyond(residual: Array, negligible: float, terms: Array) -> Array:
    errors = np.divide(residual, terms, out=np.zeros_like(residual), where=~(residual <= negligible))
    return np.where(np.isnan(errors), np.inf, errors)


def _spread(M: Any, Mt: Any, sizes: Array, pool: Callable[[Array], Array] = lambda rows: rows) -> Array:
    """Each column's size raised to the mean size of those that share rows with it, up to three rows away."""
    row_weights, column_weights = M @ np.ones(M.shape[1]), Mt @ np.ones(M.shape[0])
    row_weights[row_weights == 0] = column_weights[column_weights == 0] = 1
    for _ in range(3):
        sizes = np.maximum(sizes, Mt @ pool(M @ sizes / row_weights) / column_weights)
    return sizes


def _smallest(v: Array) -> float:
    return float(np.abs(v[v != 0]).min()) if v.any() else 0.0
