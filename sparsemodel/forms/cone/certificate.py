"""From a point of a cone program to what is known of the optimal value, against which that point is then held."""

import contextlib
import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from sparsemodel import clock
from sparsemodel.arrays import EPS, MARGIN, ROUNDING, VISIBLE, Array, largest, largest_ratio, ratio
from sparsemodel.forms.cone import polish
from sparsemodel.forms.cone.program import ConeData
from sparsemodel.forms.cone.witnesses import EXTENDED_EPS, Dual, Primal, bounds, show_zero
from sparsemodel.forms.sizes import variable_sizes

ZERO_SHARE = 1e-3  # of the objective's terms: the scale of an optimum that is shown to be zero
CANCELLED = 1e-6  # of the offset: the scale of an optimum that is shown to cancel it
TIGHT = 0.1  # the share of tol at which the search is content
NO_BOUND = 1e7  # a bound beyond this, in the user's units, says nothing of the size of the data
HEADROOM = 1e3  # how far a point of moderate size may outgrow the data


class Optimum:
    """The best witnesses that have been offered, in balanced units. Its figures are in the program's own.

    A `level` above ROUNDING lets residuals of that size pass, so that the bounds are only estimates.
    """

    def __init__(self, original: ConeData, x: Array, y: Array, tol: float, level: float = ROUNDING) -> None:
        self.original, self.tol, self.level, self.units = original, tol, level, original.balanced
        self.p = self.units.program
        x, y = self.units.forward(x, y)
        self.given = Primal(self.p, x), Dual(self.p, x, y, level)
        self.primal: Primal | None = None
        self.dual: Dual | None = None
        self.inside: Array | None = None  # a point of moderate size which shows that the program is feasible
        self.offer(*self.given)

    def offer(self, primal: Primal | None, dual: Dual | None) -> None:
        """Each is kept if it is a witness, and gives the better bound."""
        u, y = self.best[0].x, self.best[1].y
        if primal is not None and (primal.rough_error if self.level > ROUNDING else primal.error) <= self.level:
            new, old = (math.inf if one is None else one.value + one.charge(y) for one in (primal, self.primal))
            self.primal = primal if new <= old else self.primal
        if dual is not None and dual.error <= self.level and not self._masks_gradient(dual):
            new, old = (-math.inf if one is None else one.value - one.charge(u) for one in (dual, self.dual))
            self.dual = dual if new >= old else self.dual
        for name in ("sizes", "scale", "bounds"):
            vars(self).pop(name, None)

    def would_gain(self, side: Primal | Dual) -> bool:
        """Whether a witness of about this value would tighten the bounds."""
        held = self.primal if isinstance(side, Primal) else self.dual
        gain = math.inf if held is None else (side.value - held.value) * (1 if isinstance(side, Dual) else -1)
        return gain > TIGHT / 2 * self.tol * self.size_of(side.value)

    def _masks_gradient(self, dual: Dual) -> bool:
        """Huge entries that cancel each other would make any gradient look like rounding error."""
        gradient = largest(self.p.c) + largest(self.p.P @ dual.x)
        hidden = (dual.residual + EXTENDED_EPS * dual.terms)[np.abs(dual.gradient) <= self.level * dual.terms]
        return bool(self.p.c.any()) and largest(hidden) > max(self.level, 100 * VISIBLE) * gradient

    def search(self, hinted: bool, thorough: bool, anew: bool = False) -> None:
        """Until the bounds are tight. Unless `hinted`, y tells nothing. `anew` insists on a point with exact zeros."""
        if self.is_tight and not anew:
            return
        if anew:
            self.primal = None
            vars(self).pop("bounds", None)
        with contextlib.suppress(clock.OutOfTime):
            for candidate in polish.candidates(self, hinted, thorough, anew):
                self.offer(*candidate)
                if self.is_tight:
                    return
                clock.spend()

    @property
    def best(self) -> tuple[Primal, Dual]:
        """The witnesses, for which the given pair stands in."""
        return self.primal or self.given[0], self.dual or self.given[1]

    @property
    def pair(self) -> tuple[Array, Array]:
        return self.units.back(self.best[0].x, self.best[1].y)

    @property
    def is_complete(self) -> bool:
        return self.primal is not None and self.dual is not None

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """Infinite where a witness is missing."""
        lower, upper = bounds(*self.best)
        lower = lower if self.primal is None else min(lower, self.primal.value)  # they cross where rounding contradicts
        upper += self.hidden * largest(self.p.c)
        return (
            -math.inf if self.dual is None else lower / self.units.cost,
            math.inf if self.primal is None else upper / self.units.cost,
        )

    @property
    def rounding(self) -> float:
        primal, dual = self.best
        return (primal.charge(dual.y) + dual.charge(primal.x)) / self.units.cost if self.is_complete else 0.0

    @property
    def is_tight(self) -> bool:
        if not self.is_complete:
            return False
        lower, upper = self.bounds
        return abs(upper - lower) <= max(TIGHT * self.tol, 4 * EPS) * self.scale

    @property
    def standing(self) -> tuple[float, float]:
        """Lower is better. Among those that leave room for a point to pass, a proof comes first."""
        lower, upper = self.bounds
        spread = ratio(abs(upper - lower), self.scale)
        return max(spread, self.tol / 2), self.level

    @cached_property
    def estimate(self) -> float:
        """The gap of the given pair, with its residuals priced as if they were small."""
        primal, dual = self.given
        # Against a far bound a small residual is better removed than paid for.
        distances = np.abs(self.p.box.opposing(dual.gradient) - primal.x)
        moved = np.abs(dual.gradient) @ np.minimum(distances, np.maximum(np.abs(primal.x), 1.0))
        y = np.where(self.p.box.is_bound, 0.0, dual.y)
        terms = abs(primal.slack @ y) + primal.charge(y) + moved
        return float(terms) / self.units.cost

    @property
    def is_promising(self) -> bool:
        """Whether the given pair is near enough to the optimum, or to an optimum of 0, for a search to pay."""
        primal = self.given[0]
        # The gap of a plainly infeasible point says nothing.
        if largest(primal.violation) > math.sqrt(self.tol) * max(largest(primal.x), 1.0):
            return False
        if self.estimate <= 3 * self.tol * self.scale:
            return True
        is_cone = not self.p.b.any()  # then the optimum is 0, if there is one, and the data give it no scale
        return self.estimate <= 3 * self.tol * (1 / self.units.cost if is_cone else self._scale_of_zero)

    @cached_property
    def scale(self) -> float:
        """What the gap is relative to."""
        (primal, dual), offset = self.best, self.p.offset
        is_shown = self.is_complete and primal.error <= self.level
        if is_shown and show_zero(self.p, primal, dual):
            return self._scale_of_zero
        if is_shown and offset and show_zero(self.p, primal, dual, offset):
            return abs(offset) * (CANCELLED + 4 * ROUNDING / self.tol) / self.units.cost
        return self.size_of(primal.value) / self.units.cost

    def size_of(self, value: float) -> float:
        """Where the offset cancels against the value, what is left is what the user sees."""
        return min(abs(value), abs(value + self.p.offset))

    @property
    def _scale_of_zero(self) -> float:
        p, dual = self.p, self.best[1]
        sizes = np.minimum(self._sizes_for(math.inf), HEADROOM * (self._reach or 1.0))
        sizes = np.where(sizes > 0, sizes, _smallest(np.append(sizes, 1.0)))
        terms = ZERO_SHARE * np.abs(p.c) @ sizes + self.tol / 2 * sizes @ (p.magnitudes[0] @ sizes)
        prices = np.minimum(np.abs(dual.y), HEADROOM)
        blur = 2 * ROUNDING * (sizes @ (np.abs(p.c) + p.magnitudes[0] @ sizes) + prices @ p.size_of_b)
        return float(terms + blur / self.tol) / self.units.cost

    @cached_property
    def sizes(self) -> Array:
        """Those of the variables, in balanced units."""
        sizes = self._sizes_for(self.scale * self.units.cost or math.inf)
        return np.where(sizes > 0, sizes, _smallest(np.append(sizes, 1.0)))

    def _sizes_for(self, value: float) -> Array:
        p, (primal, dual) = self.p, self.best
        has_exact_zeros = self.primal is not None and p.is_polyhedral and value < math.inf
        noise = (MARGIN if has_exact_zeros else self.tol) * min(largest(primal.x), self._reach or 1.0)
        x = np.where(np.abs(primal.x) > noise, primal.x, 0.0)
        prices = np.abs(p.c + p.P @ x) + p.magnitudes[2] @ np.abs(dual.y)
        with np.errstate(divide="ignore"):
            limits = np.minimum(value / prices, np.sqrt(value / p.P.diagonal()))
        widths = p.box.upper - p.box.lower
        return variable_sizes(p.magnitudes[1], x, np.where(widths > 0, np.minimum(limits, widths), limits))

    def infeasibility(self, point: Primal) -> float:
        """The largest violation beyond rounding error, against the size of the variables in that constraint."""
        beyond = point.violation - ROUNDING * point.terms
        if largest_ratio(beyond, point.terms) == 0:
            return 0.0
        sizes = self.p.magnitudes[1] @ self.sizes
        sizes[self.p.cones.linear :] += np.abs(point.slack[self.p.cones.linear :])
        return largest_ratio(beyond, self.p.cones.block_max(sizes))

    @cached_property
    def _reach(self) -> float:
        """The largest right-hand side that says something about the size of x."""
        return largest(self.p.b[self.p.forcing | (np.abs(self.original.b) < NO_BOUND)])

    @property
    def hidden(self) -> float:
        """The violation that the primal witness excuses by its own size alone, if the data would not excuse it."""
        p, u = self.p, self.primal
        if u is None or not p.forcing.any():
            return 0.0
        rows = np.flatnonzero(~p.box.is_lone)
        room = np.where((rows >= p.cones.zero) & (rows < p.cones.linear), np.maximum(u.slack[rows], 0), 0)
        blur = float((u.violation[rows] + EXTENDED_EPS * u.terms[rows] - room).max(initial=0.0))
        return blur if blur > max(VISIBLE, self.level) * self._reach else 0.0

    @cached_property
    def moderate(self) -> Any:
        """The constraints in balanced units, with distant bounds drawn in. What meets these meets the program's own."""
        p = self.p
        is_bound = (np.arange(p.b.size) >= p.cones.zero) & (np.arange(p.b.size) < p.cones.linear)
        return replace(p.without_objective(), b=np.where(is_bound, np.minimum(p.b, HEADROOM * self._reach), p.b))

    @property
    def needs_inside(self) -> bool:
        """Whether the primal witness is so large that it would look feasible even if no point were."""
        if not self.hidden:
            return False
        return self.inside is None or feasible_point(self.moderate, self.inside, thorough=False) is None


def optimum_near(p: ConeData, x: Array, y: Array | None, tol: float, careful: bool, inside: Any = None) -> Optimum:
    """Witnesses if they are found. Failing that, with curved cones, a pair whose residuals are within `tol`."""
    y = y if p.c.any() or p.P.nnz else None  # without an objective, 0 is the dual witness
    hint = np.zeros(p.b.size) if y is None else y
    found = Optimum(p, x, hint, tol)
    found.inside = inside
    if found.is_tight or not (
        careful or found.is_promising or (y is None and x.any() and found.infeasibility(found.given[0]) <= tol)
    ):
        return found
    found.search(y is not None, careful)
    if p.is_polyhedral or found.is_tight:
        return found
    rough = Optimum(p, x, hint, tol, level=max(tol, ROUNDING))
    rough.inside = inside
    rough.offer(found.primal, found.dual)
    rough.search(y is not None, thorough=False)
    return rough if rough.is_complete and rough.standing < found.standing else found


def feasible_point(p: ConeData, x: Array, thorough: bool = True) -> Array | None:
    """A primal witness near x, of moderate size."""
    found = Optimum(p.without_objective() if p.c.any() or p.P.nnz else p, x, np.zeros(p.b.size), 1e-6)
    found.search(hinted=False, thorough=thorough)
    return None if found.primal is None or found.hidden else found.pair[0]


def _smallest(v: Array) -> float:
    return float(v[v > 0].min())
