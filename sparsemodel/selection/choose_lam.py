"""`choose_lam`: the lam of a trend filter, by cross-validation or by the number of kinks."""

from __future__ import annotations

import math
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from sparsemodel import checks
from sparsemodel.arrays import Array
from sparsemodel.display import Report, Table, number
from sparsemodel.errors import InputError, warn
from sparsemodel.forms.trend.trend_filter import TrendFilter
from sparsemodel.reductions.compiled import Compiled
from sparsemodel.solving.progress import ProgressBar
from sparsemodel.solving.result import Result, Stopped, require_point
from sparsemodel.solving.solve import solve

PER_DECADE, MOST_VALUES = 4, 60
RULES = ("min", "1se")


@dataclass(frozen=True, repr=False, eq=False)
class LamChoice(Report):
    lam: float
    result: Result  # at that lam, on all the samples
    lams: Array  # those that were tried, largest first
    errors: Array | None = None  # the mean squared error on held-out samples, for each
    standard_errors: Array | None = None

    def _table(self) -> Table:
        rows = [
            ("lam", number(self.lam, ".6g")),
            ("kinks", str(self.result.kinks.size)),
            ("status", self.result.status),
        ]
        if self.errors is not None:
            rows.insert(2, ("held-out error", number(self.errors[self.lams == self.lam][0], ".6g")))
        how = "the number of kinks" if self.errors is None else "cross-validation"
        return Table(f"Choice of lam by {how}, among {self.lams.size} values", rows)


def choose_lam(
    problem: Any, *, kinks: int | None = None, folds: int = 5, lams: Any = None, rule: str = "min", **options: Any
) -> LamChoice:
    """Choose the lam of a `TrendFilter`, whose own lam is ignored. `options` go to `solve`.

    With `kinks`, it is a lam that gives that many kinks, or fewer if none is found that does. Otherwise it is the one
    of `lams` that best predicts every `folds`-th sample from the others. `rule="1se"` takes the largest lam whose error
    is within one standard error of the least.
    """
    form = Compiled(problem).first.form
    if not isinstance(form, TrendFilter):
        raise InputError(f"choose_lam takes a TrendFilter, not a {type(form).__name__}. Look at path(problem) instead.")
    if rule not in RULES:
        raise InputError(f"rule must be 'min' or '1se', not {rule!r}.")
    if kinks is None:
        return _cross_validated(form, checks.count("folds", folds, least=2), lams, rule, options)
    if lams is not None:
        raise InputError("lams is for cross-validation, and kinks searches all values. Pass only one of them.")
    return _by_kinks(form, checks.count("kinks", kinks), options)


def _solved(form: TrendFilter, lam: float, start: Result | None, options: dict[str, Any]) -> Result:
    defaults: dict[str, Any] = {"progress": False, "x0": None if start is None else start.x}
    result = solve(form.with_lam(lam), **defaults | options)
    if result.stopped == Stopped.INTERRUPTED:
        raise KeyboardInterrupt
    return require_point(result)


def _grid(form: TrendFilter) -> Array:
    """From lam_max down to where the trend follows the noise."""
    series = form.series
    seen = series.w > 0
    # A lam moves the trend from the data by at most lam·gain/w.
    noise = np.abs(np.diff(series.y[seen], min(series.order + 1, 2))).mean()
    top = form.lam_max or 1.0
    bottom = min(noise * np.median(series.w[seen] / series.gains[seen]) / 4 or top, top / 100)
    return np.geomspace(top, bottom, min(int(PER_DECADE * math.log10(top / bottom)) + 1, MOST_VALUES))


def _cross_validated(form: TrendFilter, folds: int, lams: Any, rule: str, options: dict[str, Any]) -> LamChoice:
    """The folds interleave, and the first and last samples always stay in, so that nothing is extrapolated."""
    series = form.series
    inside = np.flatnonzero(series.w)[1:-1]
    if inside.size < folds or inside.size - math.ceil(inside.size / folds) < series.order:
        raise InputError(f"y has too few values for {folds} folds at order {series.order}. Pass kinks=... instead.")
    lams = _grid(form) if lams is None else -np.sort(-checks.nonnegative_vector("lams", lams, np.size(lams), "value"))
    if not lams.size:
        raise InputError("lams is empty. Pass one value or more, or None for a grid that starts at lam_max.")

    errors = np.empty((folds, lams.size))
    with closing(ProgressBar("cross-validation", 0.0, options.pop("progress", None))) as bar:
        for fold in range(folds):
            out, w = inside[fold::folds], series.w.copy()
            w[out] = 0
            training, result = TrendFilter(series.y, 0, series.order, series.t, w), None
            for i, lam in enumerate(lams):
                # With less weight in the fit, the same balance needs less lam.
                result = _solved(training, lam * w.sum() / series.w.sum(), result, options)
                errors[fold, i] = np.average((series.y - result.x)[out] ** 2, weights=series.w[out])
                bar.show((fold * lams.size + i + 1) / errors.size, f"fold {fold + 1} of {folds}")
    means, spreads = errors.mean(axis=0), errors.std(axis=0, ddof=1) / math.sqrt(folds)
    best = int(means.argmin())
    if rule == "1se":
        best = int(np.argmax(means <= means[best] + spreads[best]))
    return LamChoice(float(lams[best]), _solved(form, lams[best], None, options), lams, means, spreads)


def _by_kinks(form: TrendFilter, wanted: int, options: dict[str, Any]) -> LamChoice:
    """Bisection. Kinks can vanish as lam falls, or come in pairs, so every lam that was tried stays a candidate."""
    high, low = form.lam_max, 0.0
    tried = {high: (latest := _solved(form, high, None, options))}
    counts = {high: 0}
    while wanted and high > max(low * (1.01 if wanted in counts.values() else 1 + 1e-6), 1e-30 * form.lam_max):
        lam = math.sqrt(low) * math.sqrt(high) if low else high / 10
        latest = _solved(form, lam, latest, options)
        counts[lam] = latest.kinks.size
        if counts[lam] > wanted:
            low = lam
            continue
        high, tried[lam] = lam, latest
        tried = dict([max(tried.items(), key=lambda item: (counts[item[0]], -item[0]))])
        if not low and counts[lam] >= np.count_nonzero(form.series.w) - form.order - 1:
            break
    ((lam, result),) = tried.items()
    if counts[lam] != wanted:
        warn(f"No lam was found that gives exactly {wanted} kinks. The one chosen gives {counts[lam]}.")
    return LamChoice(lam, result, -np.sort(-np.array(list(counts))))
