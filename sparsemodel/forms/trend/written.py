"""A trend with another loss, a shape or seasons, found in a sum of terms that was written in CVXPY.

It stays that sum of terms, and is solved and certified as one. Being recognised adds its kinks and its picture.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sparsemodel import checks, linalg, prox
from sparsemodel.arrays import ROUNDING, Array
from sparsemodel.errors import InputError
from sparsemodel.forms.above import above
from sparsemodel.forms.base import Iterate, Reduction
from sparsemodel.forms.composite.form import Composite
from sparsemodel.forms.composite.term import Term
from sparsemodel.forms.trend import recognition
from sparsemodel.forms.trend.kinks import on_kinks
from sparsemodel.forms.trend.solution import PiecewiseTrend
from sparsemodel.forms.trend.spline import Point, before_rounding, spline_of
from sparsemodel.forms.trend.terms import TrendTerms
from sparsemodel.forms.trend.trend_filter import TrendFilter
from sparsemodel.forms.trend.written_loss import Fit, fit_of, is_same, rows_of
from sparsemodel.symbolic.errors import Unrecognised
from sparsemodel.symbolic.layout import Layout


class WrittenTrend(Composite):
    """The sum is `scale` times the objective of `shown`, plus a constant."""

    shown: TrendFilter
    scale: float
    _trend: slice
    _levels: Array  # the entry of the point that holds each level of the seasons
    _kinked: Term

    def details(self, x: Array, dual: Any) -> PiecewiseTrend:
        trend = np.array(x[self._trend]).view(Point)
        trend.spline = spline_of(x) or before_rounding(self.shown.series, trend)
        return PiecewiseTrend(self.shown, trend, np.asarray(x[self._levels]))

    def as_shown(self) -> Reduction:
        """Without seasons the two have the same point."""
        zeros = self.zeros()
        constant = self.objective(zeros) - self.scale * self.shown.objective(zeros)
        return Reduction(self.shown, lambda value: self.scale * value + constant, lambda _, dual: self._dual_for(dual))

    def _dual_for(self, dual: Any) -> Array | None:
        """Each term is offered the whole force of its kind. The certificate keeps of it what the term can exert."""
        terms = TrendTerms(self.shown._observations, self.shown.lam)
        if (hint := checks.usable_hint(dual, terms.form.stack.b)) is None:
            return None
        of_loss, *of_shape = (self.scale * force for force in terms.forces(hint))
        parts = []
        for term in self.terms:
            if term.selection is None:
                D = rows_of(term)
                v = self.scale * terms.of_penalty(hint)
                parts.append(v[D.indices[D.indptr[:-1]]] / D.data[D.indptr[1:] - 1])
                continue
            if term is self._kinked:
                force = -sum(of_shape, of_loss)
            else:
                force = of_shape[0] if term.is_set else of_loss + self.linear
            parts.append(-force[term.selection[0]] / term.selection[1])
        return np.concatenate(parts)

    def cleaned(self, x: Array, dual: Any, tol: float) -> Iterate | None:
        if (hint := checks.usable_hint(dual, self.stack.b)) is None:  # a backend has no multipliers for the terms
            hint = above("solved_finely")(self, tol / 10).dual
        pulls = (term.A.H @ hint[rows] for term, rows in self.stack if term is not self._kinked)
        force = -sum(pulls, self.linear)[self._trend] / self.scale
        trend, levels = np.asarray(x[self._trend]), np.asarray(x[self._levels])
        point = np.array(x).view(Point)
        point.spline = on_kinks(self.shown._observations, self.shown.lam, trend, 0.0, levels, force)
        point[self._trend] = point.spline.x
        return Iterate(point, hint)


class Repeating(NamedTuple):
    """A variable that is a season."""

    period: int
    drift: float
    sums: Any  # the rows that hold sums of it at 0
    entries: Array  # of the point, at each step from the first on, for whole cycles


def trend_among(form: Composite, layout: Layout) -> WrittenTrend:
    if form.linear.dtype.kind == "c" or any(max(v.shape, default=1) != v.size for v in layout.variables):
        raise Unrecognised("its variables are not real vectors")
    places = list(layout.places.values())
    kinked, trend, order, lam = _penalty(form, places)
    others = [place for place in places if place != trend]
    terms = [term for term in form.terms if term is not kinked]
    shapes = [term for term in terms if type(term.function) is prox.Monotone]
    owners = {term: _owner(term, others) for term in terms if term not in shapes}
    fit = fit_of([term for term, owner in owners.items() if owner is None], form.linear, trend, others)
    seasons = [
        _season([term for term, owner in owners.items() if owner == place], place, entries, fit)
        for place, entries in zip(others, fit.entries, strict=True)
    ]
    try:
        shown = TrendFilter(
            fit.y,
            lam / fit.scale,
            order,
            sample_weight=fit.w,
            monotone=_direction(shapes, trend),
            period=[season.period for season in seasons] or None,
            drift=[season.drift for season in seasons] or 0.0,
            centre="first" if any(each.drift and each.sums.shape[0] <= 1 for each in seasons) else "each",
            **fit.loss,
        )
    except InputError as error:
        raise Unrecognised(f"as a trend, {error}") from None
    if not shown._is_general:
        raise Unrecognised("it has no other loss, no shape and no season")
    written = object.__new__(WrittenTrend)
    written._assign(**vars(form), shown=shown, scale=fit.scale, _trend=trend, _kinked=kinked)
    written._assign(_levels=_levels(shown, seasons))
    return written


def _penalty(form: Composite, places: list[slice]) -> tuple[Term, slice, int, float]:
    """The term, the variable that it takes differences of, their order, and lam."""
    for term in form.terms:
        f, is_short = term.function, term.A.storage != "matrix-free" and not term.b.any()
        if type(f) is prox.TotalVariation and (whole := _whole_variable(term, places)):
            return term, whole[0], 0, term.weight * f.weight * abs(whole[1])
        if type(f) is prox.L1 and is_short and _has_short_rows(term) and (place := _owner(term, places)):
            weights = term.weight * term.per_entry(f.weights)
            if found := recognition.stencil(rows_of(term)[:, place], weights, power=1):
                return term, place, *found
    raise Unrecognised("it has no l1 norm of the differences of one variable")


def _has_short_rows(term: Term) -> bool:
    entries = linalg.entries(term.A) / term.b.size if term.A.storage == "sparse" else np.count_nonzero(term.A.matrix[0])
    return bool(2 <= entries <= recognition.HIGHEST_ORDER + 2)


def _whole_variable(term: Term, places: list[slice]) -> tuple[slice, float] | None:
    """(place, gain) if the term's argument is a multiple of one variable. Backward, the gain changes its sign."""
    if term.selection is None or term.b.any() or np.ptp(term.selection[1]):
        return None
    columns, gain = term.selection[0], float(term.selection[1][0])
    for place in places:
        for step in (1, -1):
            if np.array_equal(columns[::step], np.arange(place.start, place.stop)):
                return place, step * gain
    return None


def _owner(term: Term, places: list[slice]) -> slice | None:
    """The variable that alone stands in the term."""
    if not places:
        return None
    columns = rows_of(term).indices
    return next((each for each in places if ((each.start <= columns) & (columns < each.stop)).all()), None)


def _direction(shapes: list[Term], trend: slice) -> str | None:
    if not shapes:
        return None
    if len(shapes) > 1 or (whole := _whole_variable(shapes[0], [trend])) is None:
        raise Unrecognised("only a part of its trend is monotone")
    return "increasing" if whole[1] > 0 else "decreasing"


def _season(terms: list[Term], place: slice, entries: Array, fit: Fit) -> Repeating:
    """From the terms on one variable, and the entry of it that each value of the fit takes."""
    size, used = place.stop - place.start, np.flatnonzero(~np.isnan(fit.y))
    squares = [term for term in terms if type(term.function) is prox.Squares]
    equations = [term for term in terms if _is_equation(term)]
    if len(squares) > 1 or len(squares) + len(equations) < len(terms) or any(term.b.any() for term in terms):
        raise Unrecognised("a second variable has terms that a season has not")
    held = sp.vstack([sp.csr_array((0, size)), *(rows_of(term)[:, place] for term in equations)], format="csr")
    is_sum = np.abs(held.sum(axis=1)) > 0
    lagged = sp.vstack([held[~is_sum], *(rows_of(term)[:, place] for term in squares)], format="csr")
    period = _lag(lagged) if lagged.shape[0] else size
    drift = 0.0
    if squares:
        weights = squares[0].weight * squares[0].per_entry(squares[0].function.weights)  # type: ignore[attr-defined]
        costs = weights * lagged.data[-2 * weights.size :: 2] ** 2
        if not is_sum.all() or not is_same(costs, costs[0]):
            raise Unrecognised("its season does not change at one cost throughout")
        drift = fit.scale / (2 * costs[0])
    steps = np.arange(fit.y.size + period)
    if lagged.shape[0]:
        own = steps - period * np.ceil(np.maximum(steps - size + 1, 0) / period).astype(int)
    else:
        own = (steps + entries[used[0]] - place.start - used[0]) % period
    if not np.array_equal(entries[used], place.start + own[used]):
        raise Unrecognised("a second variable does not repeat along the series")
    return Repeating(period, drift, held[is_sum], place.start + own)


def _is_equation(term: Term) -> bool:
    f = term.function
    return type(f) is prox.Box and not np.any(f.lower) and not np.any(f.upper)


def _lag(M: Any) -> int:
    """The P for which the rows are multiples of s[j + P] - s[j], for every j."""
    lag = M.shape[1] - M.shape[0]
    if (np.diff(M.indptr) == 2).all() and not M.sum(axis=1).any():
        earlier, later = M.indices.reshape(-1, 2).T
        if (later - earlier == lag).all() and np.unique(earlier).size == earlier.size:
            return int(lag)
    raise Unrecognised("a second variable is not tied to itself one period later")


def _levels(shown: TrendFilter, written: list[Repeating]) -> Array:
    """One sum that is held at 0 only settles what the level of the trend is. More must be those of the season."""
    entries = [np.zeros(0, int)]
    for season, each in zip(shown._observations.seasons, written, strict=True):
        sums, wanted = each.sums, season.centring()
        if sums.shape[0] > 1:
            means = sums.multiply(1 / sums.sum(axis=1)[:, None]), wanted.multiply(1 / wanted.sum(axis=1)[:, None])
            if sums.shape != wanted.shape or abs(means[0] - means[1]).max() > ROUNDING:
                raise Unrecognised("its season has constraints of its own")
        entries.append(each.entries[season.first_steps()])
    return np.concatenate(entries)
