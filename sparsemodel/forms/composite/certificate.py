"""The certificate of a `Composite`: the judged point, held against the best witnesses that are found near it."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from sparsemodel.arrays import ROUNDING, Array, inner, largest, largest_ratio, norm, ratio
from sparsemodel.clock import OutOfTime
from sparsemodel.forms.certificate import Certificate, judge, lacking, width
from sparsemodel.forms.composite import restoring
from sparsemodel.forms.composite.multipliers import Balancing
from sparsemodel.forms.composite.term import Term
from sparsemodel.forms.composite.witnesses import Multipliers, Point, SumOfTerms
from sparsemodel.forms.sizes import variable_sizes
from sparsemodel.prox import Box, Simplex
from sparsemodel.prox.sets import Ball

ZERO_SHARE = 1e-6  # of the size of the terms: the scale of an optimum that is shown to be zero


@dataclass(frozen=True, repr=False, eq=False)
class Assumed(Certificate):
    """A bound that rests on a user's prox. The driver has CVXPY confirm each (term, point, subgradient)."""

    subgradients: tuple[tuple[Term, Array, Array], ...] = ()


def certify(form: SumOfTerms, x: Array, hint: Array | None, tol: float, careful: bool) -> Certificate:
    at = Point(form, x)
    # Where the constant cancels against the terms, what is left is what the user sees.
    trial = Trial(at, min(abs(at.objective), abs(at.objective - form.constant)), tol)
    if not math.isfinite(at.objective):
        unknown = -math.inf, math.inf
        return judge(tol, at.objective, math.inf, trial.scale, infeasibility=math.inf, bounds=unknown)
    trial.search(hint, careful)
    verdict, zero_scale = trial.verdict(careful), ZERO_SHARE * max(form.size_at_zero, sum(map(abs, at.parts)))
    may_be_zero = trial.scale <= tol * zero_scale < math.inf and not abs(trial.estimate) < trial.scale / 2
    if may_be_zero or not trial.scale:
        with contextlib.suppress(OutOfTime):
            zero = Trial(at, zero_scale, tol)
            if zero.shows_zero(trial.y, careful) and (other := zero.verdict(careful)).passed:
                return other
    return verdict


def misfit(form: SumOfTerms, x: Array, dual: Array) -> float:
    """How far the multipliers of the terms that are split off are from suiting an optimal x, relative."""
    at, y = Point(form, x), form.splitting.multipliers(dual)
    scale = abs(at.objective - form.constant)
    search = Balancing(at, y, scale, 1e-3)
    rough, cost = search.untouched()
    gap = at.objective - Multipliers(at, rough, scale).value + cost
    return max(ratio(gap, scale), ratio(norm(y - search.y), norm(y)))


class Trial:
    """One point, and the best witnesses so far."""

    def __init__(self, at: Point, scale: float, tol: float) -> None:
        self.at, self.scale, self.tol, self.allowed = at, scale, tol, tol * scale
        self.dual: Multipliers | None = None
        self.primal: Point | None = at if at.is_feasible else None
        self.estimate = math.inf  # of the gap, without a witness
        self.y = np.broadcast_to(at.z.dtype.type(0), at.z.shape)  # those of the witness, or else of the estimate

    def search(self, hint: Array | None, careful: bool) -> None:
        with contextlib.suppress(OutOfTime):
            for y in self._candidates(self.at, hint, careful):
                self._offer(Multipliers(self.at, y, self._unit), careful)
                if self.dual is not None and self._shortfall(self.dual) + self.dual.charge <= self.allowed:
                    break
            is_hopeful = self.dual is not None and self._shortfall(self.dual) <= self.allowed
            if self.primal is None and (careful or (is_hopeful and self.infeasibility() <= self.tol)):
                self.primal = restoring.feasible_point(self.at, self.y, self._sizes(self.y))

    @property
    def _unit(self) -> float:
        return self.scale or largest(self.at.z) or 1.0

    def _shortfall(self, dual: Multipliers) -> float:
        return self.at.objective + self.at.worth_of_violations(dual.y) - dual.value

    def _offer(self, dual: Multipliers, careful: bool) -> None:
        shortfall = self._shortfall(dual)
        if self.dual is not None and dual.value <= self.dual.value:
            return
        if (careful or shortfall <= self.allowed) and math.isfinite(shortfall) and dual.is_balanced:
            self.dual, self.y = dual, dual.y
        elif shortfall > self.allowed:
            self._note(dual, shortfall)

    def _note(self, dual: Multipliers, estimate: float) -> None:
        if estimate < self.estimate:
            self.estimate, self.y = estimate, dual.y if self.dual is None else self.y

    def _candidates(self, at: Point, hint: Array | None, careful: bool) -> Iterator[Array]:
        """Cheapest first. Unless `careful`, a solve is spent only on a point that looks as if it would pass."""
        split = at.form.splitting
        guesses = [] if hint is None else [split.multipliers(hint)]
        if hint is None or split.h.is_smooth:
            guesses.append(split.h._known_slopes(split.multipliers(at.z)))
        searches = []
        for guess in guesses:
            if np.isfinite(guess).all():
                searches.append(Balancing(at, guess, self._unit, self.tol))
                if (y := searches[-1].at_once()) is not None:
                    yield y
        for search in searches:
            if not search.shared.uninvited.any():
                continue
            y, cost = search.untouched()
            rough = Multipliers(at, y, self._unit)
            self._note(rough, (estimate := max(self._shortfall(rough), 0.0) + cost))
            if careful or (estimate <= self.allowed and self.infeasibility() <= self.tol):
                yield from search.by_removal(careful and estimate <= 1e3 * self.allowed)

    def shows_zero(self, y: Array, careful: bool) -> bool:
        """Whether witnesses are found that both have the value 0, but for rounding error."""
        self.y, form = y, self.at.form
        if self.infeasibility() > self.tol:
            return False
        for u in restoring.points_of_no_cost(self.at, y, self._sizes(y)):
            noise = ROUNDING * (inner(np.abs(form.linear), np.abs(u.x)) + abs(form.constant))
            for term, rows in form.stack:
                moves = (term.cost(u.z[rows] + sign * u.noise(term)) - term.cost(u.z[rows]) for sign in (-1, 1))
                noise += 0.0 if term.is_set else sum(map(abs, moves))
            if abs(u.objective) <= noise < self.allowed:
                break
        else:
            return False
        z, smooth = u.z, y.copy()
        for term, rows in form.stack:
            smooth[rows] = term.gradient(z[rows]) if term.function.is_smooth else y[rows]
        for candidate in [0 * y, *([] if not form.linear.any() and not form.constant else [None])]:
            for found in (
                [candidate] if candidate is not None else Trial(u, self.scale, self.tol)._candidates(u, smooth, True)
            ):
                dual = Multipliers(u, found, self._unit)
                if abs(dual.value) <= noise + 4 * u.rounding(dual.y, 0.0) and dual.is_balanced:
                    self.primal, self.dual, self.y = u, dual, dual.y
                    return True
        return False

    def _sizes(self, y: Array) -> Array:
        """Those of the variables."""
        form, x = self.at.form, self.at.x
        prices = np.abs(form.linear)
        for term, rows in form.stack:
            is_exact = term.is_set and term.magnitudes is not None
            prices = prices + (np.abs(y[rows]) @ term.magnitudes if is_exact else term.A.column_scales * norm(y[rows]))
        with np.errstate(divide="ignore"):
            limits = np.minimum((self.scale or math.inf) / prices, _widths(form))
        ties = [t.magnitudes for t in form.stack.terms if t.is_set and t.selection is None and t.magnitudes is not None]
        magnitudes = sp.vstack([sp.csc_array((1, x.size)), *map(sp.csc_array, ties)], format="csc")
        return variable_sizes(magnitudes, np.where((np.abs(x) > self.tol * limits) | np.isinf(limits), x, 0), limits)

    def infeasibility(self) -> float:
        """The largest violation beyond rounding error: of a ball or simplex against its size, else its variables'."""
        if self.at.is_feasible:
            return 0.0
        worst, sizes = 0.0, None
        for term, rows, miss in self.at.misses():
            f, miss = term.function, np.maximum(term.means(miss) - self.at.noise(term), 0)
            if isinstance(f, Ball | Simplex) and self.at.nearest[rows].any():
                terms = term.means(np.abs(self.at.nearest[rows]))
            else:
                sizes = self._sizes(self.y) if sizes is None else sizes
                terms = term.means(term.row_terms(sizes))
            if isinstance(f, Box):
                widths = term.per_entry(f.upper - f.lower)
                terms = np.where(widths > 0, np.minimum(terms, widths), terms)
            worst = max(worst, largest_ratio(miss, terms))
        return worst

    def verdict(self, careful: bool) -> Certificate:
        at, y, tol = self.at, self.y, self.tol
        rounding = at.rounding(y, self.allowed / 100) + (0.0 if self.dual is None else self.dual.charge)
        lower = -math.inf if self.dual is None else self.dual.value - rounding
        upper = math.inf if self.primal is None else self.primal.objective + self.primal.worth_of_violations(y)
        shortfall = self.estimate if self.dual is None else at.objective + at.worth_of_violations(y) - lower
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
            rounding=rounding,
            dual=y if y.flags.writeable else y.copy(),
            doubt=doubt,
            inconclusive=careful and infeasibility <= tol,
            bounds=(lower, upper),
        )
        parts = [] if self.dual is None else zip(at.form.stack, self.dual.touching, strict=True)
        assumed = tuple((term, u, y[rows]) for (term, rows), u in parts if u is not None)
        return Assumed(**vars(found) | {"kind": "assumed"}, subgradients=assumed) if assumed else found


def _widths(form: SumOfTerms) -> Array:
    """How far apart the bounds of each variable are. Infinite if it lacks one, or is fixed."""
    lower, upper = np.full(form.linear.size, -math.inf), np.full(form.linear.size, math.inf)
    for term in form.stack.terms:
        if isinstance(f := term.function, Box) and term.selection is not None and not f.takes_complex:
            columns, gains = term.selection
            ends = np.sort([(term.per_entry(end) + term.b) / gains for end in (f.lower, f.upper)], axis=0)
            lower[columns], upper[columns] = np.maximum(lower[columns], ends[0]), np.minimum(upper[columns], ends[1])
    return np.where(upper > lower, upper - lower, math.inf)
