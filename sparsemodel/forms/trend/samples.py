"""Users' samples made into a `Series`: pandas labels, dates, missing values, and times out of order or repeated."""

from __future__ import annotations

import datetime
import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from sparsemodel import checks
from sparsemodel.arrays import Array, inner, largest, read_only
from sparsemodel.errors import InputError
from sparsemodel.forms.trend.series import Series

DAY = np.timedelta64(1, "D")
SHORTEST_STEP, LONGEST_SPAN = 1e-20, 1e20  # their sixth powers must stay well inside double precision


def unlabelled(y: Any) -> tuple[Any, Any, Any]:
    """(values, index, name): the last two are None unless y is from pandas. A frame's name is that of its columns."""
    pandas = sys.modules.get("pandas")
    if pandas is not None and isinstance(y, pandas.DataFrame) and y.shape[1] == 1:
        y = y.iloc[:, 0]
    if pandas is not None and isinstance(y, pandas.DataFrame) and y.shape[1] > 1:
        columns = [_numbers(f"The column {name!r} of y", unlabelled(column)[0]) for name, column in y.items()]
        return np.column_stack(columns), y.index, y.columns
    if pandas is None or not isinstance(y, pandas.Series):
        return y, None, None
    numbers = pandas.api.types.is_numeric_dtype(y) and not pandas.api.types.is_complex_dtype(y)
    return y.to_numpy(float, na_value=np.nan) if numbers else y.to_numpy(na_value=np.nan), y.index, y.name


def _numbers(name: str, y: Any) -> Array:
    array = checks.numeric(name, np.ma.filled(y.astype(float), np.nan) if np.ma.isMaskedArray(y) else y)
    if array.dtype.kind == "c":
        raise InputError(f"{name} is complex, but a trend is real. Filter its real and imaginary parts apart.")
    return array


def values(y: Any, takes_many: bool) -> Array:
    """A read-only copy, with NaN where a value is missing or masked. Many series are checked one by one, later."""
    array = _numbers("y", y)
    if takes_many and array.ndim == 2 and min(array.shape) > 1:
        return read_only(array.copy())
    missing = np.isnan(array)
    known = checks.vector("y", np.where(missing, 0.0, array))
    checks.require_moderate("y", largest(known))
    return read_only(array.flatten()) if missing.any() else known


def labels(index: Any, size: int) -> Any:
    if index is None:
        return None
    import pandas as pd

    if np.ndim(index) == 0 or len(index) != size:
        raise InputError(f"index needs {size} labels: one per entry of y. Leave it out, or pass y as a pandas Series.")
    return index if isinstance(index, pd.Index) else pd.Index(index)


def as_dates(name: str, t: Any) -> Array | None:
    """Dates (in UTC, if they have a zone) or durations as a NumPy array; None if t holds neither."""
    kind = getattr(getattr(t, "dtype", None), "kind", None)
    if kind is not None and kind in "biuf":
        return None
    array = np.atleast_1d(np.asarray(t))
    if array.dtype.kind in "Mm":
        coarse = np.datetime_data(array.dtype)[0] in "YM" and array.dtype.kind == "M"
        return array.astype("datetime64[D]") if coarse else array
    first = array.flat[0] if array.size else None
    if not isinstance(first, str | datetime.date | datetime.timedelta) and not hasattr(first, "to_timestamp"):
        return None
    import pandas as pd

    try:
        if isinstance(first, datetime.timedelta):
            return pd.to_timedelta(array.ravel()).to_numpy()
        stamps = pd.PeriodIndex(array.ravel()).to_timestamp() if isinstance(first, pd.Period) else array.ravel()
        return pd.to_datetime(stamps, utc=True, format="ISO8601").tz_localize(None).to_numpy()
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must hold numbers or dates, and text must be in the form 2024-01-31; it starts with "
            f"{str(first)!r}. Convert it first, with pandas.to_datetime for dates."
        ) from None


def dates_of(index: Any) -> Array | None:
    """The dates of a pandas index that holds dates. Other labels are never taken for times."""
    return None if index is None or not len(index) or isinstance(index[0], str) else as_dates("the index", index)


def times(t: Any, size: int) -> Array:
    dates = as_dates("t", t)
    if dates is None:
        numbers = checks.vector("t", t, size, "entry of y")
        if numbers.dtype.kind == "c":
            raise InputError("t is complex. Pass real times, or dates.")
        return numbers
    if dates.size != size:
        raise InputError(f"t has {dates.size} entries, but needs {size}: one per entry of y. Check the shapes.")
    if np.isnat(dates).any():
        raise InputError(f"The date at index {np.isnat(dates).argmax()} is missing (NaT). Remove that sample.")
    return read_only(dates.flatten())


def in_days(t: Array, like: Array) -> Array:
    """Numbers as they are, and dates in days since the first of `like`."""
    return (t - like.min()) / DAY if t.dtype.kind in "Mm" else t


@dataclass(frozen=True, eq=False)
class Pooling:
    """Which sample of the sorted series each of the user's samples went into. None stands for "its own"."""

    place: Array | None = None
    first: Array | None = None  # for each distinct time, the first of the user's samples
    constant: float = 0.0  # the half sum of squares within repeated times

    @property
    def has_repeats(self) -> bool:
        return self.place is not None and self.first is not None and self.first.size < self.place.size

    def spread(self, x: Array) -> Array:
        return x if self.place is None else x[self.place]

    def gather(self, x: Array) -> Array:
        return np.asarray(x) if self.first is None else np.asarray(x)[self.first]


def pooled(y: Array, t: Array | None, weights: Array | None, order: int) -> tuple[Series, Pooling]:
    known = ~np.isnan(y)
    w = known.astype(float) if weights is None else weights * known
    y = np.where(w > 0, y, 0.0)
    days, pooling = np.arange(float(y.size)) if t is None else in_days(t, t), Pooling()
    if t is not None and not (np.diff(days) > 0).all():
        days, first, place = np.unique(days, return_index=True, return_inverse=True)
        totals, means = np.bincount(place, w), np.zeros(days.size)
        means[place[w > 0]] = y[w > 0]  # any one value, so that samples that agree are pooled without rounding
        means += np.bincount(place, w * (y - means[place])) / np.where(totals > 0, totals, 1)
        pooling = Pooling(place, first, inner(w * (y - means[place]), y - means[place]) / 2)
        y, w = means, totals
    _require_enough(int(np.count_nonzero(w)), known, order)
    if order and not (np.diff(days).min() >= SHORTEST_STEP and days[-1] - days[0] <= LONGEST_SPAN):
        raise InputError(f"t needs steps above {SHORTEST_STEP:g} and a span below {LONGEST_SPAN:g}. Change its units.")
    return Series(read_only(days), read_only(y), read_only(w), order), pooling


def _require_enough(count: int, known: Array, order: int) -> None:
    if known.size and not count:
        cause = "every sample that has a value has weight 0" if known.any() else "all of its values are missing"
        raise InputError(f"y has no trend: {cause}. It needs values at {order + 2} or more times.")
    if count < order + 2:
        remedy = "Pass a longer series" + (f", or order={count - 2} if it is a TrendFilter." if count > 1 else ".")
        raise InputError(
            f"y is too short: it has values at {count} distinct time{'s' * (count != 1)}, and a trend of order {order} "
            f"needs {order + 2} or more. {remedy}"
        )
