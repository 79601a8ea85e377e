"""The values of lam, the samples and the folds that suit a trend."""

import math
from typing import Any

import numpy as np

from sparsemodel.arrays import Array
from sparsemodel.errors import InputError
from sparsemodel.forms.trend.trend_filter import TrendFilter
from sparsemodel.selection.folds import Split, from_labels
from sparsemodel.selection.samples import OfSeries, OfTrends, SampleSet

PER_DECADE, MOST_VALUES = 4, 60


def grid(form: TrendFilter) -> Array:
    """From lam_max down to where the trend follows the noise."""
    top = form.lam_max or 1.0
    bottom = min(min(map(_least_useful, form.columns)) or top, top / 100)
    return np.geomspace(top, bottom, min(int(PER_DECADE * math.log10(top / bottom)) + 1, MOST_VALUES))


def _least_useful(form: TrendFilter) -> float:
    """At a sample the penalty's subgradient is at most lam·gain, against w times the slope of the loss."""
    series = form.series
    seen = series.w > 0
    if form._is_general:
        slope = form._observations.scales.slope
    else:
        slope = np.abs(np.diff(series.y[seen], min(series.order + 1, 2))).mean() / 4
    return float(slope * np.median(series.w[seen] / series.gains[seen]))


def along_time(form: TrendFilter, folds: int, gap: int, seed: Any) -> tuple[SampleSet, list[Split]]:
    """The times take turns in the folds. The first and the last always stay in, so that nothing is extrapolated.

    With a `gap`, they do so in runs of that many, and as many on each side of a run are not trained on either
    (Burman, Chow and Nolan, 1994).
    """
    first = form.columns[0]
    is_seen = np.any([column.series.w > 0 for column in form.columns], axis=0)
    inside, run = np.flatnonzero(is_seen)[1:-1], max(gap, 1)
    turns = np.arange(inside.size) // run
    fold_of = np.full(is_seen.size, -1)
    fold_of[inside] = turns % folds if form.period is None else _shuffled(turns, folds, seed)
    splits = from_labels(fold_of, folds)
    if gap:
        splits = [(_apart(train, test, inside, gap), test) for train, test in splits]
    if inside.size < folds * run or min(np.count_nonzero(is_seen[train]) for train, _ in splits) < form.order + 2:
        remedy = "Pass a smaller gap." if gap else "Pass kinks=... instead."
        raise InputError(f"y has too few values for {folds} folds at order {form.order}. {remedy}")
    if form._model is None:
        series = form.series
        return OfSeries(TrendFilter(series.y, 0, series.order, series.t, series.w)), splits
    times = first.spread(np.arange(is_seen.size))
    rows = [(np.flatnonzero(np.isin(times, train)), np.flatnonzero(np.isin(times, test))) for train, test in splits]
    return OfTrends(form), rows


def _shuffled(turns: Array, folds: int, seed: Any) -> Array:
    """In a new order in each round, or a fold could hold out one phase of a season in every cycle."""
    rounds = np.tile(np.arange(folds), (turns.max(initial=0) // folds + 1, 1))
    return np.random.default_rng(seed).permuted(rounds, axis=1).ravel()[turns]


def _apart(train: Array, test: Array, inside: Array, gap: int) -> Array:
    from scipy.ndimage import maximum_filter1d

    is_near = maximum_filter1d(np.isin(inside, test), 2 * gap + 1, mode="constant")
    return np.setdiff1d(train, inside[is_near])
