"""The values of lam and the folds that suit a trend."""

import math

import numpy as np

from sparsemodel.arrays import Array
from sparsemodel.errors import InputError
from sparsemodel.forms.trend.trend_filter import TrendFilter
from sparsemodel.selection.folds import Split, from_labels
from sparsemodel.selection.samples import OfSeries

PER_DECADE, MOST_VALUES = 4, 60


def grid(form: TrendFilter) -> Array:
    """From lam_max down to where the trend follows the noise."""
    series = form.series
    seen = series.w > 0
    # A lam moves the trend from the data by at most lam·gain/w.
    noise = np.abs(np.diff(series.y[seen], min(series.order + 1, 2))).mean()
    top = form.lam_max or 1.0
    bottom = min(noise * np.median(series.w[seen] / series.gains[seen]) / 4 or top, top / 100)
    return np.geomspace(top, bottom, min(int(PER_DECADE * math.log10(top / bottom)) + 1, MOST_VALUES))


def interleaved(form: TrendFilter, folds: int) -> tuple[OfSeries, list[Split]]:
    """The samples in order of time. The first and the last always stay in, so that nothing is extrapolated."""
    series = form.series
    inside = np.flatnonzero(series.w)[1:-1]
    if inside.size < folds or inside.size - math.ceil(inside.size / folds) < series.order:
        raise InputError(f"y has too few values for {folds} folds at order {series.order}. Pass kinks=... instead.")
    fold_of = np.full(series.w.size, -1)
    fold_of[inside] = np.arange(inside.size) % folds
    return OfSeries(TrendFilter(series.y, 0, series.order, series.t, series.w)), from_labels(fold_of, folds)
