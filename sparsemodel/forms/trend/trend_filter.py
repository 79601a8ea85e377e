"""l1 trend filtering (Kim, Koh, Boyd and Gorinevsky, 2009), of any order up to 3 (Tibshirani, 2014)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from sparsemodel import checks, prox
from sparsemodel.arrays import Array, largest, read_only
from sparsemodel.display import shorten
from sparsemodel.errors import InputError
from sparsemodel.forms.base import Iterate, Reduction, Statement, added, argument_names, features_among
from sparsemodel.forms.certificate import Certificate
from sparsemodel.forms.trend import losses, recognition, samples, seasons
from sparsemodel.forms.trend.certificate import Primal
from sparsemodel.forms.trend.frame import ManyTrends, labels_of
from sparsemodel.forms.trend.general import GeneralTrend
from sparsemodel.forms.trend.losses import Loss
from sparsemodel.forms.trend.observations import Observations
from sparsemodel.forms.trend.parts import BestPolynomial
from sparsemodel.forms.trend.series import Series
from sparsemodel.forms.trend.smoothing import Smoothing
from sparsemodel.forms.trend.solution import PiecewiseTrend
from sparsemodel.forms.trend.spline import Spline, likely_jumps, search, with_jumps
from sparsemodel.forms.trend.terms import SIGNS
from sparsemodel.symbolic.errors import Unrecognised
from sparsemodel.symbolic.model import Model

SEARCH_STEPS = 400


@dataclass(frozen=True, init=False, repr=False, eq=False)
class TrendFilter(Smoothing):
    """min Σ wᵢ·loss(yᵢ - xᵢ) + lam‖Dx‖₁: a trend made of polynomial pieces of degree `order`, from 0 to 3.

    y may be a pandas Series, or a frame or array with a column for each series, and may hold NaN where a value is
    missing. The times `t` are numbers or dates, which count in days, in any order and with repeats. They default to the
    dates of y's index, or else to 0, 1, 2, ... `index` and `name` label the trend; pandas brings its own.

    `loss` is "squared", ½r²; "huber", ½r² up to `delta` and linear beyond; "absolute"; "quantile", max(τr, (τ - 1)r)
    for τ = `quantile`; or "poisson", exp(x) - yx. `monotone` is "increasing" or "decreasing". Each `period` adds a
    season to the fit. With a `drift` above 0, it may change from one cycle to the next at the cost change²/(2·drift),
    and `centre` says which cycles add up to 0: "each" or the "first".

    For one series with a squared loss and no more, the point is the trend, with one entry per sample, or a spline from
    `spline()`. The dual is then a vector v with one entry per row of D, with |v| ≤ lam; at the optimum Dᵀv = w∘(y - x).
    Otherwise see `as_terms` and `columns`.
    """

    order: int
    t: Array | None
    sample_weight: Array | None
    index: Any
    name: Any
    loss: str = added("squared")
    delta: Any = added(None)  # for many series, one for each
    quantile: float | None = added(None)
    monotone: str | None = added(None)
    period: Any = added(None)
    drift: Any = added(0.0)
    centre: str = added("each")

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
        loss: str = "squared",
        delta: Any = None,
        quantile: float | None = None,
        monotone: str | None = None,
        period: Any = None,
        drift: Any = 0.0,
        centre: str = "each",
    ) -> None:
        super().__init__(y, lam, index, name, takes_many=True)
        order = checks.count("order", order)
        if order > recognition.HIGHEST_ORDER:
            raise InputError(f"order is the degree of the pieces: 0, 1, 2 or 3, not {order}. Or use GeneralizedLasso.")
        if monotone is not None and (not isinstance(monotone, str) or monotone not in SIGNS):
            raise InputError(f"monotone must be 'increasing', 'decreasing' or None, not {shorten(repr(monotone))}.")
        t = samples.dates_of(self.index) if t is None else t
        self._assign(order=order, t=None if t is None else samples.times(t, len(self.y)), monotone=monotone)
        self._assign(loss=loss, quantile=losses.checked_quantile(loss, delta, quantile))
        periods, drifts = seasons.checked_periods(period, drift, centre)
        if periods:
            self._assign(period=_one_or_all(periods), drift=_one_or_all(drifts), centre=centre)
        if self.y.ndim > 1:
            self._split(sample_weight, delta)
            return
        self._pool(self.t, sample_weight, order)
        self._assign(delta=None if delta is None else losses.checked_delta(delta))
        if self._is_general:
            self._assign(delta=self._observations.loss.delta or None)

    def with_data(self, **data: Any) -> Self:
        """As for any form. What came with the old y or the old loss, its dates or its setting, goes with that."""
        dates = samples.dates_of(self.index)
        has_new_index = "index" in data or ("y" in data and samples.unlabelled(data["y"])[1] is not None)
        if has_new_index and dates is not None and self.t is not None and np.array_equal(dates, self.t):
            data.setdefault("t", None)
        if data.get("loss", self.loss) != self.loss:
            data = {"delta": None, "quantile": None} | data
        return super().with_data(**data)

    def _split(self, sample_weight: Any, delta: Any) -> None:
        """Makes a problem of each column, which checks it."""
        count, labels = self.y.shape[1], labels_of(self)
        if len(labels) != count or len(set(labels)) != count:
            raise InputError(f"The {count} series need a name each, and no two the same. Rename the columns of y.")
        weights = None if sample_weight is None else read_only(checks.numeric("sample_weight", sample_weight).copy())
        if np.ndim(delta) and np.shape(delta) != (count,):
            raise InputError(f"delta has shape {np.shape(delta)}. Pass one number, or one for each of {count} series.")
        shared: dict[str, Any] = {name: getattr(self, name, None) for name in argument_names(TrendFilter)}
        columns = []
        for j, label in enumerate(labels):
            own = {"y": self.y[:, j], "name": label, "delta": np.asarray(delta)[j] if np.ndim(delta) else delta}
            own["sample_weight"] = weights[:, j] if weights is not None and weights.shape == self.y.shape else weights
            try:
                columns.append(TrendFilter(**shared | own))
            except InputError as error:
                raise InputError(f"In the series {label!r}: {error}") from None
        deltas = tuple(column.delta for column in columns) if self.loss == "huber" else None
        self._assign(sample_weight=weights, delta=deltas, _columns=tuple(columns))

    @property
    def columns(self) -> tuple[TrendFilter, ...]:
        """The problem of each series. For many, a list of their points is a point, and likewise for the duals."""
        return tuple(column.with_lam(self.lam) for column in vars(self)["_columns"]) if self.y.ndim > 1 else (self,)

    @property
    def series(self) -> Series:
        if self.y.ndim > 1:
            raise InputError(f"This problem has {self.y.shape[1]} series. Ask each of its columns instead.")
        return super().series

    @cached_property
    def _observations(self) -> Observations:
        series, w = self.series, self._weights
        used = np.flatnonzero(w)
        if self.loss == "poisson":
            losses.require_counts(self.y, used)
        dates = self.t if self.t is not None and self.t.dtype.kind in "Mm" else None
        periods, drifts = seasons.checked_periods(self.period, self.drift, self.centre)
        found = seasons.seasons_of(periods, drifts, self.centre, series.t, series.t[series.w > 0], dates)
        where = self.spread(np.arange(series.t.size))[used]
        loss = Loss(self.loss, self.delta or 0.0, self.quantile or 0.5)
        data = Observations(series, used, where, self.y[used], w[used], loss, self.monotone, found)
        if self.loss == "poisson":
            return data.without_silent_phases()
        if self.loss == "huber" and self.delta is None:
            return replace(data, loss=replace(loss, delta=losses.EFFICIENT_DELTA * data.noise))
        return data

    @property
    def _is_general(self) -> bool:
        return self.loss != "squared" or self.monotone is not None or self.period is not None

    @cached_property
    def _model(self) -> GeneralTrend | ManyTrends | None:
        """What answers for the problem, unless it is the plain one."""
        if self.y.ndim > 1:
            return ManyTrends(self, self.columns)
        return GeneralTrend(self, self._observations) if self._is_general else None

    def __getstate__(self) -> dict[str, Any]:
        """A copy, as `with_lam` makes, gets a model of its own."""
        return {name: value for name, value in vars(self).items() if name != "_model"}

    @property
    def features(self) -> frozenset[str]:
        if self.y.ndim > 1:
            return frozenset({"many-series"}).union(*(column.features for column in vars(self)["_columns"]))
        present = {"losses": self.loss != "squared", "monotone": self.monotone, "seasons": self.period}
        return super().features | features_among(present)

    def as_terms(self) -> Reduction:
        """One series with another loss, a shape or seasons as a `Composite`, whose dual is this problem's too.

        The point of such a problem is the trend, followed by the levels of its seasons. `back` makes it.
        """
        if not isinstance(self._model, GeneralTrend):
            raise InputError("Only one series with another loss, a shape or seasons is solved as a sum of terms.")
        return self._model.reduction()

    def zeros(self) -> Array:
        return self._model.zeros() if self._model else super().zeros()

    def accept(self, name: str, x: Any) -> Array:
        return self._model.accept(name, x) if self._model else super().accept(name, x)

    def present(self, x: Array) -> Any:
        return self._model.present(x) if self._model else super().present(x)

    def objective(self, x: Array) -> float:
        return self._model.objective(x) if self._model else super().objective(x)

    def trade_off(self, x: Array) -> dict[str, float]:
        return self.details(self.accept("x", x), None)._trade_off() if self._model else super().trade_off(x)

    def certificate(self, x: Array, dual: Any, tol: float, careful: bool) -> Certificate:
        if self._model:
            return self._model.certificate(x, dual, tol, careful)
        return super().certificate(x, dual, tol, careful)

    def cleaned(self, x: Array, dual: Any, tol: float) -> Iterate | None:
        return self._model.cleaned(x, dual, tol) if self._model else super().cleaned(x, dual, tol)

    def rounding_noise(self, x: Array) -> float:
        trends = np.asarray(self.present(self.accept("x", x))).reshape(len(self.y), -1).T
        return sum(Smoothing.rounding_noise(column, trend) for column, trend in zip(self.columns, trends, strict=True))

    def cones(self) -> frozenset[str]:
        return frozenset({"exponential"} if self.loss == "poisson" else ())

    def _optimal_dual(self, tol: float) -> Any:
        """A plain trend finds its own."""
        if isinstance(self._model, ManyTrends):
            return [column._optimal_dual(tol) for column in self.columns]
        return self._model and self._model.optimal_dual(tol)

    @cached_property
    def _polynomial(self) -> Spline:
        return self.with_jumps(np.zeros(self.series.rows))

    @cached_property
    def _best_polynomial(self) -> BestPolynomial:
        return BestPolynomial(self._observations)

    @cached_property
    def lam_max(self) -> float:
        """From this lam on, the trend is one polynomial. For a problem that is not plain, a smaller one may do."""
        if isinstance(self._model, GeneralTrend):
            return self._best_polynomial.lam_max
        if self._model:
            return max(column.lam_max for column in vars(self)["_columns"])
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
        yield self.series.balance(self.series.w * primal.r)[1]

    def obvious(self) -> Iterate | None:
        if isinstance(self._model, GeneralTrend):
            # lam_max takes a solve, which is spent only where lam is large.
            is_worth_asking = "_best_polynomial" in vars(self) or self._model.terms.needs_spline
            return self._model.at(self._best_polynomial) if is_worth_asking and self.lam >= self.lam_max > 0 else None
        if self._model:
            return None
        series = self.series
        if self.lam == 0 and not series.is_polynomial:
            return Iterate(self._filled())
        if series.is_polynomial or (self.lam >= largest(series.polynomial_dual) / 2 and self.lam >= self.lam_max):
            return Iterate(self.accept("x", self._polynomial))
        return None

    def details(self, x: Array, dual: Any) -> Any:
        return self._model.details(x) if self._model else PiecewiseTrend(self, x)

    def describe(self) -> str:
        settings = [f"order {self.order}"]
        if self.loss != "squared":
            settings.append(f"{self.loss} loss" if self.y.ndim > 1 else str(self._observations.loss))
        if self.monotone:
            settings.append(self.monotone)
        for period, drift in zip(*seasons.checked_periods(self.period, self.drift, self.centre), strict=True):
            settings.append(f"{'drifting ' if drift else ''}season of {period:g}")
        if "times" in self.features:
            settings.append("uneven times")
        return self._described(*settings)

    def is_well_conditioned(self) -> bool:
        if self._model:
            return False
        series = self.series
        curvature = largest(series.gains) * (series.t[-1] - series.t[0]) ** self.order * series.t.size
        return bool(series.w.min() >= 1e-4 * series.w.max() and curvature <= 1e7)

    def to_cvxpy(self) -> Statement:
        import cvxpy as cp

        if self._model:
            return self._model.to_cvxpy()
        x, fit, Dx, ties = self._symbols()
        return Statement(cp.Problem(cp.Minimize(0.5 * fit + self.lam * cp.norm1(Dx)), ties), x)

    @classmethod
    def match(cls, model: Model) -> Reduction:
        recognition.require_plain(model, prox.Squares, prox.L1)
        penalties = [recognition.differences(term, model) for term in model.objective.of(prox.L1)]
        orders = {None if penalty is None else penalty[0] for penalty in penalties}
        if len(orders) != 1 or (order := orders.pop()) is None:
            raise Unrecognised("it has no l1 norm of differences of one order alone")
        fit = recognition.fit(model.objective.of(prox.Squares), model, order)
        lam = sum(penalty[1] for penalty in penalties if penalty) / (2 * fit.scale)
        form = cls(fit.y, lam, order, sample_weight=fit.w)
        form._assign(_as_written=True)
        return Reduction(form, lambda value: 2 * fit.scale * value + fit.constant)


def _one_or_all(numbers: tuple[float, ...]) -> Any:
    return numbers[0] if len(numbers) == 1 else numbers
