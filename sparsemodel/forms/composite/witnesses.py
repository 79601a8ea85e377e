"""The check of two witnesses for min Σ fᵢ(Kᵢx - bᵢ) + ⟨c, x⟩. `multipliers` and `restoring` search for them.

    u is feasible  if each set holds Kᵢu - bᵢ to within     ROUNDING·(|Kᵢ||u| + |bᵢ|)
    y is feasible  if each fᵢ*(yᵢ) is finite, and           |c + ΣKᵢᴴyᵢ| ≤ ROUNDING·(|c| + Σ|Kᵢ|ᵀ|yᵢ|)

    ⟨c, x⟩ + Σ (⟨yᵢ, zᵢ⟩ - fᵢ*(yᵢ))  ≤  optimum  ≤  the objective at u,        for zᵢ = Kᵢx - bᵢ at any x

The left side is Fenchel's dual value, summed about the judged point so that a far origin costs no digits.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from sparsemodel.arrays import EPS, ROUNDING, VISIBLE, Array, inner, largest, norm, positive
from sparsemodel.forms.composite.splitting import Splitting, Stack
from sparsemodel.forms.composite.term import Term
from sparsemodel.operators.subspace import correlation_noise, enough_terms, unexplained
from sparsemodel.prox import by_gradient
from sparsemodel.prox.function import Cone

LONG_STEPS = (1e7, 1e11, 1e15, 1e15)  # times the distance over which a slope matters
PEAK = 4  # the largest error in an entry of a product, against the mean that its norm allows
FARTHEST = 1e90  # beyond the size of any data


class SumOfTerms(Protocol):
    @property
    def linear(self) -> Array: ...
    @property
    def constant(self) -> float: ...
    @property
    def size_at_zero(self) -> float: ...
    @property
    def _constraints(self) -> Any: ...
    @property
    def _anchor(self) -> Array | None: ...
    @property
    def stack(self) -> Stack: ...
    @property
    def splitting(self) -> Splitting: ...


class EvaluatedPoint:
    """x, with the argument z of each term, and the `nearest` one that its set holds."""

    def __init__(self, form: SumOfTerms, x: Array) -> None:
        self.form, self.x = form, x
        self.z = form.stack.K @ x - form.stack.b
        self.nearest = self.z.copy() if any(term.is_set for term in form.stack.terms) else self.z
        for term, rows in form.stack:
            if term.is_set:
                self.nearest[rows] = term.prox(self.z[rows], 1.0)
        self.parts = [*(term.cost(self.z[rows]) for term, rows in form.stack), inner(form.linear, x)]
        self.objective = sum(self.parts) + form.constant

    def misses(self) -> Iterator[tuple[Term, slice, Array]]:
        """For each set that does not hold its argument exactly, how far each entry is from it."""
        for term, rows in self.form.stack:
            if term.is_set and (miss := np.abs(self.z[rows] - self.nearest[rows])).any():
                yield term, rows, miss

    def noise(self, term: Term, rows: slice) -> Array:
        """What rounding error may amount to in each entry of a term's argument."""
        noise = ROUNDING * term.means(term.row_terms(np.abs(self.x)) + np.abs(term.b))
        if not term.A.roundoff:
            return noise
        spread = self._product_error(term, rows) / math.sqrt(term.b.size)
        return noise + term.means(PEAK * spread + term.A.roundoff * np.abs(self.z[rows] + term.b))

    def _product_error(self, term: Term, rows: slice) -> float:
        """What the roundoff of a term's operator adds to the error of its argument, in norm."""
        return term.A.roundoff * norm(self.z[rows] + term.b) + term.A._product_error(self.x)

    def hidden(self, y: Array) -> float:
        """By how much that error can change the objective: at the slopes y, and across the kinks that it reaches."""
        hidden = 0.0
        for (term, rows), cost in zip(self.form.stack, self.parts, strict=False):
            if term.A.roundoff:
                error = self._product_error(term, rows)
                step = error / math.sqrt(term.b.size)
                bend = (term.cost(self.z[rows] + step) + term.cost(self.z[rows] - step)) / 2 - cost
                hidden += norm(y[rows]) * error + (abs(bend) if math.isfinite(bend) else 0.0)
        return hidden

    def is_inside(self, term: Term, rows: slice) -> bool:
        """For a cone, which can be lopsided: whether it holds with each entry against its own terms. Otherwise True."""
        if not isinstance(term.function, Cone):
            return True
        own = ROUNDING * (term.row_terms(np.abs(self.x)) + np.abs(term.b))
        noise = self.noise(term, rows) if term.A.roundoff else own
        return term.function._holds(term.shaped(self.z[rows]), term.shaped(noise))

    @cached_property
    def is_feasible(self) -> bool:
        """A point whose huge entries cancel would excuse any miss, so that must be invisible beside the data too."""
        if not all(self.is_inside(term, rows) for term, rows in self.form.stack):
            return False
        misses = list(self.misses())
        if not (math.isfinite(self.objective) and misses):
            return math.isfinite(self.objective)
        sides = [term.b for term in self.form.stack.terms if term.is_set]
        sides += [self.nearest[rows][miss > 0] for _, rows, miss in misses]
        side = max(map(largest, sides)) or math.inf
        return all(
            (term.means(miss) <= np.minimum(self.noise(term, rows), (VISIBLE + 100 * term.A.roundoff) * side)).all()
            for term, rows, miss in misses
        )

    @cached_property
    def blur(self) -> float:
        """How far the objective may be from that of data which differ in their last digits."""
        blur = ROUNDING * (inner(np.abs(self.form.linear), np.abs(self.x)) + abs(self.form.constant))
        for (term, rows), cost in zip(self.form.stack, self.parts, strict=False):
            blur += sum(abs(term.cost(self.z[rows] + sign * self.noise(term, rows)) - cost) for sign in (-1, 1))
        return blur

    def priced_violation(self, y: Array) -> float:
        return sum((inner(np.abs(y[rows]), miss) for _, rows, miss in self.misses()), 0.0)

    def rounding(self, y: Array, harmless: float) -> float:
        """What rounding z may do to a value, at the slopes y. If a rough figure is `harmless`, that is the answer."""
        x, stack = np.abs(self.x), self.form.stack
        rest = EPS * (inner(np.abs(self.form.linear), x) + abs(self.form.constant) + sum(map(abs, self.parts)))
        rough = 2 * EPS * sum(norm(y[rows]) * (norm(term.b) + norm(term.A.column_scales * x)) for term, rows in stack)
        if rough <= harmless:
            return rest + rough
        terms = (inner(np.abs(y[rows]), term.row_terms(x) + np.abs(term.b)) for term, rows in stack)
        return rest + min(rough, EPS * sum(terms))


class Slope(NamedTuple):
    """A multiplier in the domain of a term's conjugate, and the conjugate there."""

    y: Array
    conjugate: float
    touching: Array | None = None  # for a user's function: the point at which its prox makes y a subgradient


def slope_near(term: Term, y: Array, z: Array, scale: float) -> Slope:
    if not term.function.is_built_in:
        return _of_user(term, y, z, scale)
    y = into_domain(term, y, z, scale)
    return Slope(y, term.weight * term.function.conjugate(term.shaped(y / term.weight)))


def into_domain(term: Term, y: Array, z: Array, scale: float) -> Array:
    if not term.function.is_built_in:
        return _of_user(term, y, z, scale).y
    slopes = y if term.weight == 1 else y / term.weight
    inside = np.ravel(term.function._into_domain(term.shaped(slopes)), order="F")
    return inside if term.weight == 1 else np.where(inside == slopes, y, term.weight * inside)


def _of_user(term: Term, y: Array, z: Array, scale: float) -> Slope:
    return _by_prox(term, y, z, scale) if term.function._defines("prox") else _by_gradient(term, y, z)


def _by_gradient(term: Term, y: Array, z: Array) -> Slope:
    """The gradient at a point u that is sought so as to make it y."""
    f, wanted = term.function, term.shaped(y / term.weight)
    u = by_gradient.with_slope(f, term.shaped(z), lambda _: wanted)
    slope = by_gradient.slope_at(f, u, wanted)
    slope, u = y if slope is wanted else term.weight * np.ravel(slope, order="F"), u.ravel(order="F")
    return Slope(slope, inner(slope, u) - term.cost(u), u)


def _by_prox(term: Term, y: Array, z: Array, scale: float) -> Slope:
    """u = prox(z + ty, t) has the subgradient y - (u - z)/t. Further steps bring that to y, if y is one at all."""
    lengths, slopes = np.sqrt(term.totals(np.abs(z) ** 2)), np.sqrt(term.totals(np.abs(y) ** 2))
    reach = lengths + np.minimum(scale / np.maximum(slopes, 1e-300), FARTHEST)
    found, before = Slope(y, math.inf), math.inf
    for length in LONG_STEPS:
        step = np.clip(length * reach / np.maximum(slopes, scale / reach), 1e-250, 1e250)
        u = term.prox(z + step * y, step)
        short = (u - z) / step
        if not (error := norm(short * reach)) < before / 2:
            break
        slope = np.where(np.abs(y - short) <= 8 * EPS * (slopes + np.abs(z) / step), 0, y - short)
        slope = np.where((np.abs(short) <= 2 * EPS * slopes) | (np.abs(short) * FARTHEST <= EPS * scale), y, slope)
        found, before, z = Slope(slope, inner(slope, u) - term.cost(u), u), error, u
        if (slope == y).all():
            break
    return found


class Multipliers:
    """y, each part moved into the domain of its conjugate, and the `value` that it proves if it `is_balanced`."""

    def __init__(self, at: EvaluatedPoint, y: Array, scale: float) -> None:
        self.at, form = at, at.form
        slopes = [slope_near(term, y[rows], at.nearest[rows], scale) for term, rows in form.stack]
        self.y, self.touching = np.concatenate([slope.y for slope in slopes]), [slope.touching for slope in slopes]
        value = inner(form.linear, at.x) + form.constant + inner(self.y, at.z) - sum(s.conjugate for s in slopes)
        self.value = value if math.isfinite(value) else -math.inf

    @cached_property
    def residual(self) -> Array:
        return np.abs(self.at.form.linear + self.at.form.stack.K.H @ self.y)

    @property
    def is_balanced(self) -> bool:
        return not (self.unbalanced.any() or self._masks_gradient())

    def _masks_gradient(self) -> bool:
        """Huge multipliers of constraints that cancel each other would make any gradient look like rounding error."""
        form = self.at.form
        if not any(term.is_set and term.selection is None for term in form.stack.terms):
            return False
        of_sets, own = np.zeros(form.linear.size), np.abs(form.linear)
        for term, rows in form.stack:
            sizes = of_sets if term.is_set else own
            sizes += term.column_terms(self.y[rows])
        units = positive(form.stack.K.column_scales)
        return bool(own.any()) and EPS * largest(of_sets / units) > 100 * VISIBLE * largest(own / units)

    @cached_property
    def unbalanced(self) -> Array:
        """The columns whose residual is more than rounding error."""
        form, y = self.at.form, self.y
        terms = np.abs(form.linear)
        for term, rows in form.stack:
            if term.selection is not None:
                terms[term.selection[0]] += np.abs(term.selection[1] * y[rows])
        for term, rows in form.stack:
            if term.selection is None and (needed := self.residual / ROUNDING - terms).max() > 0:
                terms += enough_terms(term.A, y[rows], needed)
        return unexplained(self.residual, ROUNDING * terms, self.noise)

    @cached_property
    def noise(self) -> Array | float:
        """What the roundoff of the operators may leave in the residual, as `unexplained` takes it."""
        form = self.at.form
        columns = np.arange(form.linear.size)
        return sum(correlation_noise(term.A, self.y[rows], columns) for term, rows in form.stack)

    @property
    def charge(self) -> float:
        """What rounding leaves of the residual, at the judged point."""
        return inner(self.residual, np.abs(self.at.x))
