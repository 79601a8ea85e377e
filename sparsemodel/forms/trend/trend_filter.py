"""l1 trend filtering (Kim, Koh, Boyd and Gorinevsky, 2009), of any order up to 3 (Tibshirani, 2014)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sparsemodel import checks, prox
from sparsemodel.arrays import Array, largest
from sparsemodel.errors import InputError
from sparsemodel.forms.base import Iterate, Match, Statement
from sparsemodel.forms.trend import recognition, samples
from sparsemodel.forms.trend.certificate import Primal
from sparsemodel.forms.trend.smoothing import Smoothing
from sparsemodel.forms.trend.solution import PiecewiseTrend
from sparsemodel.forms.trend.spline import Spline, likely_jumps, search, with_jumps
from sparsemodel.symbolic.errors import Unrecognised
from sparsemodel.symbolic.model import Model

SEARCH_STEPS = 400


@dataclass(frozen=True, init=False, repr=False, eq=False)
class TrendFilter(Smoothing):
    """min ½Σ wᵢ(yᵢ - xᵢ)² + lam‖Dx‖₁: a trend made of polynomial pieces of degree `order`, from 0 to 3.

    y may be a pandas Series, and may hold NaN where a value is missing. The times `t` are numbers or dates, which count
    in days, in any order and with repeats. They default to the dates of y's index, or else to 0, 1, 2, ...
    `index` and `name` label the trend; a Series brings its own.

    The point is the trend, with one entry per sample, or a spline from `spline()`. The dual is a vector v with one
    entry per row of D, with |v| ≤ lam; at the optimum Dᵀv = w∘(y - x).
    """

    order: int
    t: Array | None
    sample_weight: Array | None
    index: Any
    name: Any

    _squared = False

    def __init__(
        self,
        y: Any,
        lam: float,
        order: int = 1,
        t: Any = None,
        sample_weight: Any = None,
        *,
        index: Any = None,
        name: Any = None,
    ) -> None:
        super().__init__(y, lam, index, name)
        order = checks.count("order", order)
        if order > recognition.HIGHEST_ORDER:
            raise InputError(f"order is the degree of the pieces: 0, 1, 2 or 3, not {order}. Or use GeneralizedLasso.")
        t = samples.dates_of(self.index) if t is None else t
        self._assign(order=order, t=None if t is None else samples.times(t, self.y.size))
        self._pool(self.t, sample_weight, order)

    @cached_property
    def _polynomial(self) -> Spline:
        return self.with_jumps(np.zeros(self.series.rows))

    @cached_property
    def lam_max(self) -> float:
        """From this lam on, the trend is the least-squares polynomial."""
        return 0.0 if self.series.is_polynomial else largest(self._polynomial.v)

    def spline(self, jumps: Array, most_steps: int = 1) -> Spline:
        """The best trend whose Dx is non-zero only where `jumps` is, with the same signs in the penalty.

        Further steps, each O(n), drop and add kinks; `.settled` says that none is left to change. A solver may return
        the spline as its point. It is held in twice the precision, so it passes where its rounded values would not.
        """
        jumps = checks.vector("jumps", jumps, self.series.rows, "row of D")
        return search(self.series, self.lam, jumps, checks.count("most_steps", most_steps, least=1))

    def with_jumps(self, z: Array) -> Spline:
        """The trend nearest to the data among those with Dx = z."""
        return with_jumps(self.series, np.array(checks.vector("z", z, self.series.rows, "row of D")))

    def jumps_of(self, x: Array) -> Array:
        """Dx for a point, without the entries that look negligible."""
        return likely_jumps(self.series, self.gather(x))

    def _optimum_near(self, x: Array) -> Spline:
        return search(self.series, self.lam, likely_jumps(self.series, x), SEARCH_STEPS)

    def _cheap_duals(self, primal: Primal) -> Iterator[Array]:
        yield self.series.rigid.solve(self.series.w * primal.r)[1]

    def obvious(self) -> Iterate | None:
        series = self.series
        if self.lam == 0 and not series.is_polynomial:
            return Iterate(self._filled())
        if series.is_polynomial or (self.lam >= largest(series.polynomial_dual) / 2 and self.lam >= self.lam_max):
            return Iterate(self.accept("x", self._polynomial))
        return None

    def details(self, x: Array, dual: Any) -> PiecewiseTrend:
        return PiecewiseTrend(self, x)

    def describe(self) -> str:
        return self._described(f"order {self.order}", *(["uneven times"] if "times" in self.features else []))

    def is_well_conditioned(self) -> bool:
        series = self.series
        curvature = largest(series.gains) * (series.t[-1] - series.t[0]) ** self.order * series.t.size
        return bool(series.w.min() >= 1e-4 * series.w.max() and curvature <= 1e7)

    def to_cvxpy(self) -> Statement:
        import cvxpy as cp

        x, fit, Dx, ties = self._symbols()
        return Statement(cp.Problem(cp.Minimize(0.5 * fit + self.lam * cp.norm1(Dx)), ties), x)

    @classmethod
    def match(cls, model: Model) -> Match:
        recognition.require_plain(model, prox.Squares, prox.L1)
        penalties = [recognition.differences(term, model) for term in model.objective.of(prox.L1)]
        orders = {None if penalty is None else penalty[0] for penalty in penalties}
        if len(orders) != 1 or (order := orders.pop()) is None:
            raise Unrecognised("it has no l1 norm of differences of one order alone")
        fit = recognition.fit(model.objective.of(prox.Squares), model, order)
        lam = sum(penalty[1] for penalty in penalties if penalty) / (2 * fit.scale)
        form = cls(fit.y, lam, order, sample_weight=fit.w)
        form._assign(_as_written=True)
        return Match(form, lambda value: 2 * fit.scale * value + fit.constant)
