"""What the two trend filters have in common: their samples, their points, and the rule that judges a point."""

from __future__ import annotations

import copy
import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from sparsemodel import checks
from sparsemodel.arrays import EPS, Array, inner, largest, norm
from sparsemodel.errors import InputError
from sparsemodel.forms.base import Form, Iterate, accepted, features_among
from sparsemodel.forms.certificate import Certificate, judge
from sparsemodel.forms.trend import samples
from sparsemodel.forms.trend.certificate import Primal
from sparsemodel.forms.trend.samples import Pooling
from sparsemodel.forms.trend.series import Series
from sparsemodel.forms.trend.spline import Point, Spline, spline_of

CLEANING_REACH = 1e-2  # cleaning polishes a point; it must not solve the problem in a solver's name


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Smoothing(Form):
    y: Array  # NaN where a value is missing
    lam: float

    if TYPE_CHECKING:  # each filter has these fields, in an order of its own
        index: Any
        name: Any

    _squared: ClassVar[bool]  # the penalty is ½·lam·‖Dx‖², and the objective is doubled
    _as_written = False  # for a CVXPY problem, whose objective is that of the rounded values and of nothing else

    def __init__(self, y: Any, lam: float, index: Any, name: Any, takes_many: bool = False) -> None:
        y, own_index, own_name = samples.unlabelled(y)
        y = samples.values(y, takes_many)
        self._assign(y=y, lam=checks.nonnegative("lam", lam))
        if own_index is not None:
            index, name = own_index, own_name
        self._assign(index=samples.labels(index, len(y)), name=name)

    def _pool(self, t: Array | None, sample_weight: Any, order: int) -> None:
        if sample_weight is not None:
            sample_weight = checks.nonnegative_vector("sample_weight", sample_weight, self.y.size, "entry of y")
            checks.require_moderate("sample_weight", largest(sample_weight))
        self._assign(sample_weight=sample_weight, _pooled=samples.pooled(self.y, t, sample_weight, order))

    @property
    def series(self) -> Series:
        """The samples in order of time, with repeated times pooled: what solvers work on."""
        return vars(self)["_pooled"][0]

    @property
    def _weights(self) -> Array:
        """Of the user's samples, with 0 where a value is missing."""
        given = vars(self)["sample_weight"]
        return np.where(np.isnan(self.y), 0.0, 1.0 if given is None else given)

    @property
    def _pooling(self) -> Pooling:
        return vars(self)["_pooled"][1]

    def spread(self, x: Array) -> Array:
        """The point, in the order of y, for values at the times of `series`."""
        return self._pooling.spread(x)

    def gather(self, x: Array) -> Array:
        """The values of a point at the times of `series`."""
        return self._pooling.gather(x)

    def zeros(self) -> Array:
        return np.zeros(self.y.size)

    @property
    def features(self) -> frozenset[str]:
        timed = self._pooling.place is not None or not self.series.unit_steps
        present = {"sample-weights": (self.series.w != 1).any(), "times": timed}
        return features_among(present)

    def accept(self, name: str, x: Any) -> Array:
        return self._accept_trend(name, x)

    def _accept_trend(self, name: str, x: Any) -> Array:
        spline = x if isinstance(x, Spline) else spline_of(x)
        if spline is None:
            return accepted(name, x, np.zeros(self.y.size))
        if (spline.x.size, spline.v.size) != (self.series.t.size, self.series.rows):
            raise InputError(f"{name} is the spline of a series of another length or order. Pass an array.")
        point = np.array(self.spread(spline.x)).view(Point)
        point.spline = spline
        return point

    def present(self, x: Array) -> Any:
        return self._labelled(x)

    def _labelled(self, x: Array) -> Any:
        index, values = self.index, np.array(x)
        if index is None:
            return values
        import pandas as pd

        return pd.Series(values, index=index, name=self.name)

    def cones(self) -> frozenset[str]:
        return frozenset()

    def with_data(self, **data: Any) -> Self:
        return self.with_lam(data["lam"]) if data.keys() == {"lam"} else super().with_data(**data)

    def with_lam(self, lam: float) -> Self:
        """Keeps what has been worked out from the data, none of which depends on lam."""
        other = copy.copy(self)
        other._assign(lam=checks.nonnegative("lam", lam), _as_written=False)
        return other

    def trade_off(self, x: Array) -> dict[str, float]:
        primal = self._primal(self.gather(x), None)
        penalty = {"‖Dx‖²": inner(primal.z, primal.z)} if self._squared else {"‖Dx‖₁": primal.variation}
        return penalty | {"‖y − x‖²": 2 * (primal.fit + self._pooling.constant)}

    def _filled(self) -> Array:
        """The data themselves, with straight lines across the gaps: an optimum at lam = 0."""
        series = self.series
        return self.spread(np.interp(series.t, series.t[series.w > 0], series.y[series.w > 0]))

    def _total(self, value: float) -> float:
        return (2 if self._squared else 1) * (value + self._pooling.constant)

    def objective(self, x: Array) -> float:
        return self._total(self._primal(self.gather(x), None).value)

    def rounding_noise(self, x: Array) -> float:
        level = self.series.rounding_level(self.gather(x))
        return self.lam * (inner(level, level) if self._squared else float(level.sum()))

    def _primal(self, x: Array, spline: Spline | None) -> Primal:
        return Primal(self.series, self.lam, x, 0.0 if spline is None else spline.x_low, self._squared)

    @abstractmethod
    def details(self, x: Array, dual: Any) -> Any: ...

    @abstractmethod
    def _optimum_near(self, x: Array) -> Spline:
        """The optimal spline if it can be found from x within a budget, and otherwise some spline."""

    @abstractmethod
    def _cheap_duals(self, primal: Primal) -> Iterator[Array]:
        """Dual points that cost a pass or two over the series."""

    def cleaned(self, x: Array, dual: Any, tol: float) -> Iterate | None:
        if (own := spline_of(x)) is not None and own.settled:
            return None
        spline = self._optimum_near(self.gather(x))
        before, after = self._primal(self.gather(x), own), self._primal(spline.x, spline)
        room = CLEANING_REACH * max(after.value, self._floor(tol) / tol) + 10 * before.rounding_cost
        return Iterate(self.accept("x", spline)) if before.value - after.value <= room else None

    def _floor(self, tol: float) -> float:
        """What counts as 0, if the optimum is 0."""
        series = self.series
        return (tol * norm(series.roots * series.y)) ** 2 / 2 if self.lam == 0 or series.is_polynomial else 0.0

    def certificate(self, x: Array, dual: Any, tol: float, careful: bool) -> Certificate:
        spline, values = spline_of(x), self.gather(x)
        apart = largest(x - self.spread(values)) if self._pooling.has_repeats else 0.0
        exact = None if self._as_written else spline
        verdict = self._judged(values, self._primal(values, exact), self._duals(spline, dual), tol, apart)
        if not verdict.passed and careful and self.lam and math.isfinite(verdict.objective):
            found = spline if spline is not None and spline.settled else self._optimum_near(values)
            # The nearest doubles to the optimum are as right as doubles can be, whatever error they leave in Dx.
            if exact is None and not self._as_written and largest(values - found.x) <= self._ulps(found.x):
                exact = found
            primal = self._primal(values if exact is None else exact.x, exact)
            again = self._judged(values, primal, [(found.v, found.v_low)], tol, apart, final=exact is None)
            verdict = again if again.passed or again.gap <= 1.001 * verdict.gap else verdict
        elif not verdict.passed and spline is not None and exact is None:
            primal = self._primal(values, None)
            verdict = self._judged(values, primal, self._duals(spline, None), tol, apart, final=True)
        if verdict.at_rounding_limit and self._as_written:
            advice = f"; state it as sparsemodel.{type(self).__name__}, whose trend is not rounded before it is judged"
            return replace(verdict, reason=verdict.reason + advice)
        return verdict

    def _ulps(self, x: Array) -> float:
        return 4 * EPS * max(largest(x), largest(self.series.y))

    def _duals(self, spline: Spline | None, hint: Any) -> list[tuple[Array, Any]]:
        found: list[tuple[Array, Any]] = [] if spline is None else [(spline.v, spline.v_low)]
        if (v := checks.usable_hint(hint, np.empty(self.series.rows))) is not None:
            found.append((v, 0.0))
        return found

    def _judged(
        self,
        values: Array,
        primal: Primal,
        duals: list[tuple[Array, Any]],
        tol: float,
        apart: float,
        final: bool = False,
    ) -> Certificate:
        """The verdict on `values`, for which `primal` stands: they themselves, or a spline within rounding of them.

        `final` says that no better dual is to be had, so that the rounding of a point may be to blame.
        """
        # However exact the spline, its distance from the values counts against them.
        lost = norm(self.series.roots * ((values - primal.x) - primal.low)) ** 2 / 2 if np.ndim(primal.low) else 0.0
        gap, rounding, best = primal.value + primal.error, primal.error, np.zeros(self.series.rows)  # v = 0
        scale = max(primal.value, self._floor(tol) / tol)
        if self.lam and math.isfinite(primal.value) and gap + lost > tol * scale:
            # Every run starts by judging zeros, and is spared a solve for that.
            cheap = self._cheap_duals(primal) if primal.x.any() else ()
            for v, v_low in chain(duals, ((v, 0.0) for v in cheap)):
                bound, error, v = primal.gap(v, v_low)
                if bound < gap:
                    gap, rounding, best = bound, error, v
                if gap + lost <= tol * scale:
                    break
        rounding = min(rounding + 2 * primal.rounding_cost, gap) if final else rounding
        factor = 2 if self._squared else 1
        return judge(
            tol,
            self._total(primal.value),
            factor * (gap + lost),
            factor * scale,
            infeasibility=apart and apart / max(math.sqrt(2 * scale / self.series.w.sum()), self._ulps(primal.x) / tol),
            rounding=factor * (rounding + lost),
            dual=best,
            violation="the trend differs between samples of the same time",
        )

    def _symbols(self) -> tuple[Any, Any, Any, list[Any]]:
        """A CVXPY variable x, Σ wᵢ(yᵢ - xᵢ)², Dx, and the constraints that tie samples of the same time."""
        import cvxpy as cp

        series, pooling, w = self.series, self._pooling, self._weights
        x = cp.Variable(self.y.size, name="x")
        residual = np.where(w > 0, self.y, 0.0) - x
        fit = cp.sum_squares(residual if (w == 1).all() else cp.multiply(np.sqrt(w), residual))
        Dx = x if pooling.first is None else x[pooling.first]
        for j in range(series.order + 1):
            Dx = cp.diff(Dx if not j or series.unit_steps else cp.multiply(1 / series.spacings[:-j, j - 1], Dx))
        leaders = self.spread(self.gather(np.arange(self.y.size)))
        others = np.flatnonzero(leaders != np.arange(self.y.size))
        return x, fit, Dx, [x[others] == x[leaders[others]]] if others.size else []

    def _described(self, *settings: str) -> str:
        missing, many = int(np.isnan(self.y).sum()), f"{self.y.shape[-1]} series of " if self.y.ndim > 1 else ""
        extras = {f"{missing} missing": missing, "weights": vars(self)["sample_weight"] is not None}
        parts = [type(self).__name__, f"{many}{len(self.y)} samples", *settings, f"lam = {self.lam:.6g}"]
        return ", ".join(parts + [words for words, has in extras.items() if has])
