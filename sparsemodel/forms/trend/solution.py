"""What users want from a trend. These attributes are the result's too."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sparsemodel import checks
from sparsemodel.arrays import Array, inner
from sparsemodel.errors import InputError, warn
from sparsemodel.forms.trend import samples
from sparsemodel.forms.trend.smoothing import Smoothing
from sparsemodel.forms.trend.spline import Spline, nearest_with_jumps, spline_of


@dataclass(frozen=True, eq=False, repr=False)
class Decomposition:
    _form: Smoothing
    _x: Array

    @property
    def trend(self) -> Any:
        """The same as `x`: a pandas Series if y was one."""
        return self._form._labelled(self._x)

    @property
    def residual(self) -> Any:
        """y less what was fitted."""
        return self._form._labelled(self._form.y - self._expected)

    @property
    def _expected(self) -> Array:
        return self._x

    @property
    def spline(self) -> Spline | None:
        """The trend before it was rounded, if the solver gave that. `certify` and `x0` take it."""
        return spline_of(self._x)

    def _rows(self) -> list[tuple[str, str]]:
        return []


class Cycle(Decomposition):
    @property
    def cycle(self) -> Any:
        """y - trend, by the name that economists give it."""
        return self.residual


@dataclass(frozen=True, eq=False, repr=False)
class PiecewiseTrend(Decomposition):
    _levels: Array | None = None  # of the seasons

    @cached_property
    def spline(self) -> Spline | None:
        """The trend before it was rounded, if the solver gave that. `certify` and `x0` take it."""
        series, x = self._form.series, self._values[0]
        if self._spline is None and series.order == 0:  # its flat pieces are exact as they are
            return nearest_with_jumps(series, x, np.diff(x))
        return self._spline

    @property
    def _spline(self) -> Spline | None:
        return spline_of(self._x)

    @property
    def season(self) -> Any:
        """The sum of the seasons at each sample; zeros if there is none."""
        return self._form._labelled(self._form.spread(self._season_at(self._form.series.t)))

    @property
    def seasons(self) -> dict[float, Any]:
        """Each season on its own, by its period."""
        form, data = self._form, self._problem._observations
        pairs = [] if self._levels is None else zip(data.seasons, data.split(self._levels), strict=True)
        return {season.period: form._labelled(form.spread(season.at(own, form.series.t))) for season, own in pairs}

    @property
    def fitted(self) -> Any:
        """The trend plus the season. Under the Poisson loss those are logarithms, and this is the expected count."""
        return self._form._labelled(self._expected)

    def _season_at(self, t: Array) -> Array:
        return np.zeros(t.size) if self._levels is None else self._problem._observations.season_at(self._levels, t)

    @cached_property
    def _fit(self) -> Array:
        return self._x + self._form.spread(self._season_at(self._form.series.t))

    @property
    def _expected(self) -> Array:
        return self._problem._observations.loss.expected(self._fit)

    @cached_property
    def _values(self) -> tuple[Array, Any]:
        return self._form.gather(self._x), 0.0 if self._spline is None else self._spline.x_low

    @cached_property
    def _jumps(self) -> Array:
        series, x = self._form.series, self._values[0]
        if self._spline is None:
            z = series.differences(x)
            return np.where(np.abs(z) > series.rounding_level(x), z, 0.0)
        # A kink that is tied with none has the size of rounding error, which shows in its share of the objective.
        z, lam = self._spline.jumps, self._form.lam
        return np.where(lam * np.abs(z) >= 1e-14 * (self._deviance + lam * np.abs(z).sum()), z, 0.0)

    @property
    def _deviance(self) -> float:
        data = self._problem._observations
        return inner(data.w, data.loss.deviances(data.y, self._fit[data.used]))

    def _trade_off(self) -> dict[str, float]:
        return {"‖Dx‖₁": float(np.abs(self.jumps).sum()), "deviance": self._deviance}

    @property
    def _kinks(self) -> Array:
        """Among the sorted times: the middle of the samples that each non-zero of Dx spans, or the one after it."""
        return np.flatnonzero(self._jumps) + self._form.series.order // 2 + 1

    @property
    def kinks(self) -> Array:
        """The positions in y where one piece gives way to the next, in order of time."""
        return self._positions(self._kinks)

    @property
    def kink_times(self) -> Any:
        return self._times(self._kinks)

    @property
    def jumps(self) -> Array:
        """The non-zeros of Dx, one per kink: the change of level for order 0, of slope for order 1, and so on."""
        return self._jumps[self._jumps != 0]

    @property
    def slopes(self) -> Any:
        """From each sample to the next in time, per unit of time or per day. The last sample repeats the one before."""
        return self._form._labelled(self._form.spread(np.append(self._slopes, self._slopes[-1])))

    @property
    def _slopes(self) -> Array:
        series = self._form.series
        return series.differences(*self._values, times=1) / np.diff(series.t)

    @property
    def pieces(self) -> Any:
        """A pandas frame with a row per piece: its start and end, its level at the start, and its mean slope."""
        import pandas as pd

        series, x = self._form.series, self._values[0]
        starts, ends = np.append(0, self._kinks), np.append(self._kinks, x.size - 1)
        slope = (x[ends] - x[starts]) / (series.t[ends] - series.t[starts]) if series.order else 0.0
        return pd.DataFrame(
            {"start": self._times(starts), "end": self._times(ends), "level": x[starts], "slope": slope}
        )

    @property
    def lam_max(self) -> float:
        """From this lam on, the trend is one polynomial."""
        return self._problem.lam_max

    def predict(self, t: Any) -> Any:
        """The trend at one time or at many, between the samples or beyond them. Dates give a pandas Series."""
        return self._at(t, self._trend_at)

    def forecast(self, t: Any) -> Any:
        """What `fitted` would be at these times. A season that drifts repeats its last cycle."""
        loss = self._problem._observations.loss
        return self._at(t, lambda times: loss.expected(self._trend_at(times) + self._season_at(times)))

    def _trend_at(self, t: Array) -> Array:
        return self._form.series.interpolate(*self._values, t)

    def _at(self, t: Any, evaluate: Callable[[Array], Array]) -> Any:
        own, dates = self._problem.t, samples.as_dates("t", t)
        wanted = "f" if own is None else own.dtype.kind
        if ("f" if dates is None else dates.dtype.kind) != wanted:
            words = {"f": "numbers", "M": "dates", "m": "durations"}[wanted]
            counted = " (the samples are at 0, 1, 2, ...)" if own is None else ""
            raise InputError(f"The times of this trend are {words}{counted}. Pass {words}.")
        if own is None and _has_own_numbers(index := self._problem.index):
            warn(
                f"The index of y, which begins at {index[0]}, was not used as times: predict counts the samples 0, 1, "
                "2, ... To predict by the index, pass t=y.index to TrendFilter."
            )
        days = checks.numeric("t", t) if dates is None else samples.in_days(dates, own)
        checks.require_finite("t", days)
        values = evaluate(np.ravel(days)).reshape(np.shape(t))
        if dates is None or values.ndim != 1:
            return values[()]
        import pandas as pd

        return pd.Series(values, index=t if isinstance(t, pd.Index) else dates, name=self._problem.name)

    def _rows(self) -> list[tuple[str, str]]:
        return [("kinks", str(self._kinks.size))]

    @property
    def _problem(self) -> Any:
        return self._form

    def _positions(self, chosen: Array) -> Array:
        return self._form.gather(np.arange(self._x.size))[chosen]

    def _times(self, chosen: Array) -> Any:
        form, positions = self._problem, self._positions(chosen)
        if form.t is None:
            return positions
        own = samples.dates_of(form.index)
        return form.index[positions] if own is not None and np.array_equal(own, form.t) else form.t[positions]


def _has_own_numbers(index: Any) -> bool:
    return index is not None and index.dtype.kind in "iuf" and not np.array_equal(index, np.arange(len(index)))
