"""The certificate of a `Composite`: the judged point, held against the best witnesses that are found near it."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from sparsemodel.arrays import Array, inner, largest, norm, ratio
from sparsemodel.clock import OutOfTime
from sparsemodel.forms.certificate import Certificate, judge, lacking, width
from sparsemodel.forms.composite import restoring
from sparsemodel.forms.composite.multipliers import Balancing, mended
from sparsemodel.forms.composite.term import Term
from sparsemodel.forms.composite.witnesses import EvaluatedPoint, Multipliers, SumOfTerms

ZERO_SHARE = 1e-6  # of the size of the terms: the scale of an optimum that is shown to be zero
HOPEFUL = 100  # times the gap that is allowed
PATIENCE = 3  # candidates in a row that hardly tighten a bound, after which a careful search ends


@dataclass(frozen=True, repr=False, eq=False)
class Assumed(Certificate):
    """A bound that rests on a user's prox. The driver has CVXPY confirm each (term, point, subgradient)."""

    subgradients: tuple[tuple[Term, Array, Array], ...] = ()


def certify(form: SumOfTerms, x: Array, hint: Array | None, tol: float, careful: bool) -> Certificate:
    at = EvaluatedPoint(form, x)
    # Where the constant cancels against the terms, what is left is what the user sees.
    level = min(0.0, form.constant, key=lambda level: abs(at.objective - level))
    trial = Trial(at, abs(at.objective - level), tol)
    if not math.isfinite(at.objective):
        unknown = -math.inf, math.inf
        return judge(tol, at.objective, math.inf, trial.scale, infeasibility=math.inf, bounds=unknown)
    trial.search(hint, careful)
    verdict = trial.verdict(careful)
    # A logarithm that is 0 at the point has no size there or at x = 0, but it has a slope.
    size = max(form.size_at_zero, sum(map(abs, at.parts))) or inner(abs(trial.y), abs(at.z))
    # If every part is exactly 0, only the constant's own rounding error is left to allow for.
    zero_scale = ZERO_SHARE * (size or abs(level))
    if trial.scale <= tol * zero_scale < math.inf and (not verdict.gap < 0.5 or not trial.scale):
        with contextlib.suppress(OutOfTime):
            zero = Trial(at, zero_scale, tol)
            if zero.shows_zero(trial.y, level) and (other := zero.verdict(careful)).passed:
                return other
    return verdict


def misfit(form: SumOfTerms, x: Array, dual: Array) -> float:
    """How far the multipliers of the terms that are split off are from suiting an optimal x, relative."""
    at, y = EvaluatedPoint(form, x), form.splitting.multipliers(dual)
    scale = abs(at.objective - form.constant)
    search = Balancing(at, y, scale, 1e-3)
    rough, cost = search.untouched()
    gap = at.objective - Multipliers(at, rough, scale).value + cost
    return max(ratio(gap, scale), ratio(norm(y - search.y), norm(y)))


class Trial:
    """One point, and the best witnesses so far."""

    def __init__(self, at: EvaluatedPoint, scale: float, tol: float) -> None:
        self.at, self.scale, self.tol, self.allowed = at, scale, tol, tol * scale
        self.dual: Multipliers | None = None
        self.primal: EvaluatedPoint | None = at if at.is_feasible else None
        self.estimate = math.inf  # of the gap, without a witness
        self.y = np.broadcast_to(at.z.dtype.type(0), at.z.shape)  # those of the witness, or else of the estimate
        self._measured: tuple[Array, float] | None = None

    def search(self, hint: Array | None, careful: bool) -> None:
        with contextlib.suppress(OutOfTime):
            idle = 0
            for y in self._candidates(hint, careful):
                before = self._least_gap
                self._offer(Multipliers(self.at, y, self._unit), careful)
                # Once there is a witness, further rounds are worth their solves only while they tighten it.
                idle = idle + 1 if self.dual is not None and self._least_gap > 0.7 * before else 0
                if self._least_gap <= self.allowed or idle > (PATIENCE if careful else 0):
                    break
            is_hopeful = self.dual is not None and self._shortfall(self.dual) <= self.allowed
            if self.primal is None and (careful or (is_hopeful and self.infeasibility() <= self.tol)):
                self.primal = restoring.feasible_point(self.at, self.y, self._sizes())

    @property
    def _unit(self) -> float:
        return self.scale or largest(self.at.z) or 1.0

    @property
    def _least_gap(self) -> float:
        return math.inf if self.dual is None else self._shortfall(self.dual) + self.dual.charge

    def _shortfall(self, dual: Multipliers) -> float:
        return self.at.objective + self.at.priced_violation(dual.y) - dual.value

    def _offer(self, dual: Multipliers, is_checked: bool) -> None:
        """The check takes a pass over the data, so unless it is asked for, it is spent only on what might pass."""
        shortfall = self._shortfall(dual)
        if not math.isfinite(shortfall) or (self.dual is not None and dual.value <= self.dual.value):
            return
        if (is_checked or shortfall <= HOPEFUL * self.allowed) and (dual := mended(dual, self._unit)).is_balanced:
            self.dual, self.y = dual, dual.y
        elif shortfall > self.allowed:
            self._note(dual, shortfall)

    def _note(self, dual: Multipliers, estimate: float) -> None:
        if estimate < self.estimate:
            self.estimate, self.y = estimate, dual.y if self.dual is None else self.y

    def _candidates(self, hint: Array | None, careful: bool) -> Iterator[Array]:
        """Cheapest first. Unless `careful`, a solve is spent only on a point that looks as if it would pass."""
        at, split = self.at, self.at.form.splitting
        guesses = [] if hint is None else [split.multipliers(hint)]
        if hint is None or split.h.is_smooth:
            guesses.append(split.h._known_slopes(split.multipliers(at.z)))
        searches = []
        for guess in guesses:
            if np.isfinite(guess).all():
                searches.append(Balancing(at, guess, self._unit, self.tol))
                if (y := searches[-1].at_once()) is not None:
                    yield y
        # Where bounds have not paid for a force, what it took to draw it in is about what removing it would take.
        if (
            not careful
            and self.estimate < math.inf
            and self.dual is None
            and not any(term.is_set for term in split.g.terms)
        ):
            return
        for search in searches:
            if search.shared.uninvited.any():
                y, cost = search.untouched()
                rough = Multipliers(at, y, self._unit)
                self._note(rough, (estimate := max(self._shortfall(rough), 0.0) + cost))
                if careful or (estimate <= self.allowed and self.infeasibility() <= self.tol):
                    yield from search.by_removal(careful and estimate <= HOPEFUL * self.allowed)

    def shows_zero(self, y: Array, level: float) -> bool:
        """Whether witnesses are found that both have the value 0, counted from `level`, but for rounding error."""
        self.y = y
        if not self.allowed or self.infeasibility() > self.tol:
            return False
        points = restoring.points_of_no_cost(self.at, y, self._sizes())
        u = next((u for u in points if abs(u.objective - level) <= u.blur < self.allowed), None)
        if u is None:
            return False
        form, hint = u.form, y.copy()
        for term, rows in form.stack:
            hint[rows] = term.gradient(u.z[rows]) if term.function.is_smooth else y[rows]
        # Where each term is least at u, its slope there is 0.
        for candidate in chain([0 * y], Trial(u, self.scale, self.tol)._candidates(hint, True)):
            dual = Multipliers(u, candidate, self._unit)
            if abs(dual.value - level) <= u.blur + 4 * u.rounding(dual.y, 0.0) and dual.is_balanced:
                self.primal, self.dual, self.y = u, dual, dual.y
                return True
        return False

    def _sizes(self) -> Array:
        return self.at.form._constraints.sizes(self.at, self.y, self.scale, self.tol)

    def infeasibility(self) -> float:
        if self._measured is None or self._measured[0] is not self.y:
            self._measured = self.y, self.at.form._constraints.infeasibility(self.at, self.y, self.scale, self.tol)
        return self._measured[1]

    def verdict(self, careful: bool) -> Certificate:
        at, y, tol = self.at, self.y, self.tol
        hidden = at.hidden(y)  # it enters the lower bound twice, by Kx and by Kᴴy
        rounding = at.rounding(y, self.allowed / 100) + 2 * hidden + (0.0 if self.dual is None else self.dual.charge)
        lower = -math.inf if self.dual is None else self.dual.value - rounding
        upper = math.inf if self.primal is None else self.primal.objective + self.primal.priced_violation(y) + hidden
        shortfall = self.estimate if self.dual is None else at.objective + at.priced_violation(y) - lower
        if self.dual is not None and self.primal is not None:
            gap, doubt = max(shortfall, width(at.objective, lower, upper)), None
        else:
            gap = shortfall + rounding
            doubt = lacking("dual point" if self.dual is None else "point nearby", ratio(gap, self.scale), tol)
        infeasibility = self.infeasibility()
        found = judge(
            tol,
            at.objective,
            gap,
            self.scale,
            infeasibility=infeasibility,
            rounding=rounding + hidden,
            dual=y if y.flags.writeable else y.copy(),
            doubt=doubt,
            inconclusive=careful and infeasibility <= tol,
            bounds=(lower, upper),
        )
        parts = [] if self.dual is None else zip(at.form.stack, self.dual.touching, strict=True)
        assumed = tuple((term, u, y[rows]) for (term, rows), u in parts if u is not None)
        return Assumed(**vars(replace(found, kind="assumed")), subgradients=assumed) if assumed else found
