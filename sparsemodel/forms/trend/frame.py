"""Many series with the same times and settings. Each is a problem of its own, and is proven on its own."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sparsemodel import checks
from sparsemodel.arrays import Array
from sparsemodel.errors import InputError
from sparsemodel.forms.base import Iterate, Statement
from sparsemodel.forms.certificate import Certificate
from sparsemodel.forms.trend.smoothing import Smoothing
from sparsemodel.forms.trend.solution import PiecewiseTrend
from sparsemodel.forms.trend.spline import Point


class ManyTrends:
    """What a `TrendFilter` of many series asks. Its point is those of its columns, one after another."""

    def __init__(self, form: Smoothing, columns: Sequence[Smoothing]) -> None:
        self._form, self._columns = form, columns
        self._ends = np.cumsum([column.zeros().size for column in self._columns])

    def zeros(self) -> Array:
        return np.zeros(self._ends[-1])

    def accept(self, name: str, x: Any) -> Array:
        """It also takes a table like y, or a list with a point for each column."""
        parts = getattr(x, "parts", None) if isinstance(x, Point) else None
        if isinstance(x, list) and len(x) == len(self._columns) and np.size(x[0]) != len(self._columns):
            parts = x
        if parts is None:
            given, shape = checks.numeric(name, x), self._form.y.shape
            if given.shape not in (shape, self.zeros().shape):
                raise InputError(f"{name} has shape {given.shape}, but the trends of this problem have shape {shape}.")
            parts = list(given.T) if given.ndim == 2 else np.split(given, self._ends[:-1])
        parts = [column.accept(name, part) for column, part in zip(self._columns, parts, strict=True)]
        point = np.concatenate(parts).view(Point)
        point.parts = parts
        return point

    def _pairs(self, x: Array) -> list[tuple[Smoothing, Array]]:
        point: Any = x if getattr(x, "parts", None) else self.accept("x", x)
        return list(zip(self._columns, point.parts, strict=True))

    def _duals(self, dual: Any) -> Sequence[Any]:
        is_one_each = isinstance(dual, list) and len(dual) == len(self._columns)
        return dual if is_one_each else [None] * len(self._columns)

    def present(self, x: Array) -> Any:
        return table_of(self._form, [column.present(part) for column, part in self._pairs(x)], self._form.index)

    def details(self, x: Array) -> Trends:
        found = [column.details(part, None) for column, part in self._pairs(x)]
        return Trends(self._form, dict(zip(labels_of(self._form), found, strict=True)))

    def objective(self, x: Array) -> float:
        return sum(column.objective(part) for column, part in self._pairs(x))

    def certificate(self, x: Array, dual: Any, tol: float, careful: bool) -> Certificate:
        """That of the worst column, with the sums of all the bounds."""
        pairs = zip(self._pairs(x), self._duals(dual), strict=True)
        each = [column.certificate(part, own, tol, careful) for (column, part), own in pairs]
        j = max(range(len(each)), key=lambda j: (not each[j].passed, max(each[j].gap, each[j].infeasibility)))

        def total(name: str) -> Any:
            values = [getattr(verdict, name) for verdict in each]
            return None if None in values else sum(values)

        return replace(
            each[j],
            **{name: total(name) for name in ("objective", "scale", "bound", "attained")},
            dual=[verdict.dual for verdict in each],
            reason=f"{each[j].reason} for the series {labels_of(self._form)[j]!r}, the worst of {len(each)}",
        )

    def cleaned(self, x: Array, dual: Any, tol: float) -> Iterate | None:
        parts, duals = [], self._duals(dual)
        for (column, part), own in zip(self._pairs(x), duals, strict=True):
            found = column.cleaned(part, own, tol)
            passes = found is not None and column.certificate(found.x, own, tol, careful=False).passed
            parts.append(found.x if found is not None and passes else part)
        return Iterate(self.accept("x", parts), duals)

    def to_cvxpy(self) -> Statement:
        import cvxpy as cp

        statements = [column.to_cvxpy() for column in self._columns]
        cost = cp.sum(cp.hstack([statement.problem.objective.expr for statement in statements]))
        constraints = [each for statement in statements for each in statement.problem.constraints]
        trends = cp.vstack([statement.x for statement in statements]).T
        return Statement(cp.Problem(cp.Minimize(cost), constraints), trends)


def labels_of(form: Smoothing) -> list[Any]:
    return list(range(form.y.shape[1]) if form.name is None else form.name)


def table_of(form: Smoothing, columns: list[Any], index: Any) -> Any:
    """A frame if there is an index, and otherwise an array."""
    values = np.stack([np.asarray(column) for column in columns], axis=-1)
    if index is None:
        return values
    import pandas as pd

    return pd.DataFrame(values, index=index, columns=form.name)


def _side_by_side(name: str) -> property:
    def get(self: Trends) -> Any:
        return table_of(self._form, [getattr(each, name) for each in self.series.values()], self._form.index)

    return property(get, doc="A table like y.")


def _by_series(name: str) -> property:
    def get(self: Trends) -> dict[Any, Any]:
        return {label: getattr(each, name) for label, each in self.series.items()}

    return property(get, doc="By the label of each series.")


@dataclass(frozen=True, eq=False, repr=False)
class Trends:
    """The attributes of a `PiecewiseTrend`, for many series."""

    _form: Smoothing
    series: dict[Any, PiecewiseTrend]

    trend = _side_by_side("trend")
    season = _side_by_side("season")
    fitted = _side_by_side("fitted")
    residual = _side_by_side("residual")
    slopes = _side_by_side("slopes")
    seasons = _by_series("seasons")
    kinks = _by_series("kinks")
    kink_times = _by_series("kink_times")
    jumps = _by_series("jumps")
    pieces = _by_series("pieces")

    @property
    def lam_max(self) -> float:
        """From this lam on, no series has a kink."""
        return max(each.lam_max for each in self.series.values())

    def predict(self, t: Any) -> Any:
        """The trends at these times, with a column for each series."""
        return self._at(lambda each: each.predict(t))

    def forecast(self, t: Any) -> Any:
        """The values that are expected at these times, with a column for each series."""
        return self._at(lambda each: each.forecast(t))

    def _at(self, values: Callable[[PiecewiseTrend], Any]) -> Any:
        columns = [values(each) for each in self.series.values()]
        return table_of(self._form, columns, getattr(columns[0], "index", None))

    def _trade_off(self) -> dict[str, float]:
        each = [trend._trade_off() for trend in self.series.values()]
        return {name: sum(own[name] for own in each) for name in each[0]}

    def _rows(self) -> list[tuple[str, str]]:
        counts = [each.kinks.size for each in self.series.values()]
        return [("kinks", f"{sum(counts)} in all, from {min(counts)} to {max(counts)} in a series")]


def each_series(details: PiecewiseTrend | Trends) -> list[PiecewiseTrend]:
    return list(details.series.values()) if isinstance(details, Trends) else [details]
