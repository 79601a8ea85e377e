"""A trend with another loss, a shape or seasons. It is solved and certified as a sum of terms.

Its point is the trend, with an entry for each sample, and after that the levels of the seasons.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from sparsemodel import checks
from sparsemodel.arrays import EPS, Array, largest
from sparsemodel.forms.above import above
from sparsemodel.forms.base import Iterate, Reduction, Statement, accepted
from sparsemodel.forms.certificate import Certificate
from sparsemodel.forms.trend.kinks import on_kinks
from sparsemodel.forms.trend.observations import Observations
from sparsemodel.forms.trend.parts import BestPolynomial, best_levels
from sparsemodel.forms.trend.smoothing import Smoothing
from sparsemodel.forms.trend.solution import PiecewiseTrend
from sparsemodel.forms.trend.spline import Point, Spline, before_rounding, spline_of
from sparsemodel.forms.trend.terms import SIGNS, TrendTerms


class GeneralTrend:
    """What a `TrendFilter` of one series asks when it is not the plain one."""

    def __init__(self, form: Smoothing, data: Observations) -> None:
        self._form, self._data, self._count = form, data, form.y.size
        self.terms = TrendTerms(self._data, form.lam)

    def zeros(self) -> Array:
        return np.zeros(self._count + sum(season.size for season in self._data.seasons))

    def accept(self, name: str, x: Any) -> Array:
        """A trend alone gets the seasons that suit it best."""
        given, levels = x, self.zeros()[self._count :]
        is_whole = np.shape(x) == (self._count + levels.size,)
        if is_whole:
            values, levels = np.split(accepted(name, x, self.zeros()), [self._count])
            given = spline_of(x) or values  # the spline is what is judged, so it must be what is shown
        trend = self._form._accept_trend(name, given)
        if levels.size and not is_whole and np.isfinite(trend).all():
            levels = best_levels(self._data, self._form.gather(trend))
        return self._point(trend, spline_of(trend), levels)

    def _point(self, trend: Array, spline: Spline | None, levels: Array) -> Array:
        point = np.concatenate([np.asarray(trend), levels]).view(Point)
        point.spline = spline
        return point

    def _from_parts(self, trend: Array | Spline, levels: Array) -> Array:
        if isinstance(trend, Spline):
            return self._point(self._form.spread(trend.x), trend, levels)
        return self._point(self._form.spread(trend), None, levels)

    def _parts(self, x: Array) -> tuple[Array, Spline | None, Array]:
        """The trend at the distinct times, its spline if it has one, and the levels."""
        trend, spline = self._form.gather(x[: self._count]), spline_of(x)
        if spline is None and self.terms.needs_spline and np.isfinite(trend).all():
            spline = before_rounding(self._data.series, trend)
        return trend if spline is None else spline.x, spline, np.asarray(x[self._count :])

    def _as_terms(self, x: Array) -> Array:
        return self.terms.point(*self._parts(x))

    def reduction(self) -> Reduction:
        def point(u: Array) -> Array:
            return self._from_parts(*self.terms.parts(u))

        return replace(Reduction.keeping(self.terms.form), value=self._whole, point=point, start=self._as_terms)

    def present(self, x: Array) -> Any:
        return self._form._labelled(x[: self._count])

    def details(self, x: Array) -> PiecewiseTrend:
        _, spline, levels = self._parts(x)
        return PiecewiseTrend(self._form, self._point(x[: self._count], spline, levels[:0]), levels)

    def objective(self, x: Array) -> float:
        return self._whole(self.terms.form.objective(self._as_terms(self.accept("x", x))))

    def _whole(self, value: float) -> float:
        return value + self._data.excess

    def certificate(self, x: Array, dual: Any, tol: float, careful: bool) -> Certificate:
        x = x if x.shape == self.zeros().shape else self.accept("x", x)
        verdict = self.terms.form.certificate(self._as_terms(x), dual, tol, careful)
        verdict = replace(verdict.mapped(self._whole), objective=self._whole(verdict.objective))
        trend = np.asarray(x[: self._count])
        apart = largest(trend - self._form.spread(self._form.gather(trend)))
        apart /= max(self._data.scales.residual, 4 * EPS * largest(trend) / tol)
        if not apart > max(tol, verdict.infeasibility):
            return verdict
        reason = f"the trend differs between samples of the same time by {apart:.1e} (relative)"
        return replace(verdict, proves=None, infeasibility=apart, reason=reason, attained=None, inconclusive=False)

    def optimal_dual(self, tol: float) -> Any:
        """A witness for a point that came without one."""
        return above("solved_finely")(self.terms.form, tol / 10).dual

    def cleaned(self, x: Array, dual: Any, tol: float) -> Iterate | None:
        if (own := spline_of(x)) is not None and own.settled:
            return None
        form, (trend, spline, levels) = self.terms.form, self._parts(x)
        hint = checks.usable_hint(dual, form.stack.b)
        if not self._form.lam:
            found = form.cleaned(self._as_terms(x), hint, tol)
            return None if found is None else Iterate(self._from_parts(*self.terms.parts(found.x)), hint)
        if hint is None:
            return None
        low = 0.0 if spline is None else spline.x_low
        exact = on_kinks(self._data, self._form.lam, trend, low, levels, np.sum(self.terms.forces(hint), axis=0))
        return Iterate(self._from_parts(exact, levels), hint)

    def at(self, best: BestPolynomial) -> Iterate:
        return Iterate(self._from_parts(best.spline, best.levels), self.terms.completed(best.dual, best.force))

    def to_cvxpy(self) -> Statement:
        import cvxpy as cp

        data, (x, _, Dx, constraints) = self._data, self._form._symbols()
        seasons = [cp.Variable(season.size, name=f"season_{season.period:g}") for season in data.seasons]
        fit = x if data.used.size == self._count else x[data.used]
        fit = sum((levels[places] for levels, places in zip(seasons, data.places, strict=True)), fit)
        loss = data.loss.term(data.y.size, data.y, data.w, 0.0)
        cost = loss.stated(fit - loss.b) + self._form.lam * cp.norm1(Dx)
        if data.monotone is not None:
            in_order = x[self._form.gather(np.arange(self._count))]
            constraints.append(SIGNS[data.monotone] * cp.diff(in_order) >= 0)
        for season, levels in zip(data.seasons, seasons, strict=True):
            constraints.append(season.centring() @ levels == 0)
            if season.shape[0] > 1:
                changes, weights = season.changes()
                cost += weights @ cp.square(changes @ levels)
        return Statement(cp.Problem(cp.Minimize(cost), constraints), x)
