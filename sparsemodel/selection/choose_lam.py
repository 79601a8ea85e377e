"""`choose_lam`: by cross-validation, by BIC, or by the number of non-zeros."""

from __future__ import annotations

import math
import numbers
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sparsemodel import checks
from sparsemodel.arrays import Array
from sparsemodel.display import Report, Table, number
from sparsemodel.errors import InputError, warn
from sparsemodel.forms.trend.frame import each_series
from sparsemodel.forms.trend.trend_filter import TrendFilter
from sparsemodel.selection import of_trends, persistence
from sparsemodel.selection.complexity import Complexity
from sparsemodel.selection.cross_validation import RULES, Curve, fold_path, required
from sparsemodel.selection.family import LamModel
from sparsemodel.selection.folds import Split, require_classes, splits_of
from sparsemodel.selection.path import checked_grid, checked_lams, walk_of
from sparsemodel.selection.samples import SampleSet, samples_of
from sparsemodel.selection.walk import Walk
from sparsemodel.solving.progress import ProgressBar
from sparsemodel.solving.result import Result

LEAST_SHARE = 1e-6  # of lam_max, down to which a number of non-zeros is sought. A trend's lam spans far more decades
LEAST_SHARE_FOR_TRENDS = 1e-30


@dataclass(frozen=True, repr=False, eq=False)
class LamChoice(Report):
    """What `choose_lam` returns: the chosen lam, the solution there, and the scores of all that were tried."""

    lam: float
    result: Result  # at that lam, on all the samples
    lams: Array  # those that were tried, largest first
    errors: Array | None = None  # by cross-validation: the mean deviance of held-out samples, for each
    standard_errors: Array | None = None
    bic: Array | None = None  # by that rule
    counts: Array | None = None  # by that rule or by their number: the non-zeros or kinks, for each
    nonzeros: int = 0  # or kinks, of the result
    gap: int = 0  # the samples between those that were held out and those that were trained on

    @property
    def _counted(self) -> str:
        return "kinks" if isinstance(self.result.form, TrendFilter) else "non-zeros"

    @property
    def _method(self) -> str:
        if self.errors is not None:
            return "cross-validation"
        return f"the number of {self._counted}" if self.bic is None else "BIC"

    def _table(self) -> Table:
        rows = [("lam", number(self.lam, ".6g")), (self._counted, str(self.nonzeros))]
        for label, values in (("held-out error", self.errors), ("BIC", self.bic)):
            if values is not None:
                rows.append((label, number(values[self.lams == self.lam][0], ".6g")))
        rows.append(("status", self.result.status))
        if self.gap:
            rows.append(("folds", f"{self.gap} samples apart, to allow for errors that persist"))
        is_by_score = self.errors is not None or self.bic is not None
        if is_by_score and 0 < self.lam == self.lams[-1] < self.lams[0]:
            rows.append(("note", "this is the least value that was tried, and a smaller one may do better"))
        return Table(f"Choice of lam by {self._method}, among {self.lams.size} values", rows)


def choose_lam(
    problem: Any,
    *,
    kinks: int | None = None,
    nonzeros: int | None = None,
    folds: Any = 5,
    groups: Any = None,
    blocked: bool = False,
    gap: int | str = 0,
    lams: Any = None,
    num: int | None = None,
    min_ratio: float | None = None,
    rule: str = "min",
    penalty: Any = None,
    solver: str = "auto",
    progress: bool | None = None,
    **options: Any,
) -> LamChoice:
    """Choose lam for any problem that `path` takes. The rows of its loss are the samples. `options` go to `solve`.

    By default it is the one of `lams` that best predicts each fold from the others. `folds` is their number, a
    scikit-learn splitter, or (train, test) pairs. Rows with one label in `groups` stay together, `blocked` folds are
    runs of rows, and `seed=` draws others. `rule="1se"` takes the simplest model whose error is within one standard
    error of the least, and `rule="bic"` needs no folds.
    With `nonzeros`, or for a trend `kinks`, it is a lam that gives that many, or fewer if none is found that does.
    For a trend with autocorrelated errors, `gap` samples on each side of those held out are not trained on either. With
    `gap="auto"` that is done only if the autocorrelation is clear, and then under `rule="1se"`.
    """
    if rule not in (*RULES, "bic"):
        raise InputError(f"rule must be 'min', '1se' or 'bic', not {rule!r}.")
    name, wanted = ("nonzeros", nonzeros) if kinks is None else ("kinks", kinks)
    if wanted is not None and (lams is not None or None not in (kinks, nonzeros)):
        raise InputError(f"{name} searches all values, without lams or another count. Pass only one of them.")
    lams = None if lams is None else -np.sort(-checked_lams(lams))
    walk = walk_of(problem, lams, penalty, solver, options)
    with walk.family.restored():
        if (model := walk.family.model) is None:
            raise InputError(
                "The Parameter does not weigh terms of a sum that can be read, so there is no penalty to choose it "
                "for. Write it as lam * penalty; explain(problem) shows what was read. Or look at path(problem, lams)."
            )
        is_trend = isinstance(model.form, TrendFilter)
        takes_turns = isinstance(folds, numbers.Real) and groups is None and not blocked
        if gap != 0 and not (is_trend and takes_turns and rule != "bic" and wanted is None):
            raise InputError("gap is for the cross-validation of a trend with a number of folds. Leave it out here.")
        if wanted is not None:
            return _by_count(walk, model, checks.count(name, wanted))
        samples = samples_of(model.form)
        if lams is None and is_trend and num is None and min_ratio is None:
            lams = of_trends.grid(model.form) / model.unit
        elif lams is None:
            lams = walk.grid(*checked_grid(100 if num is None else num, 1e-3 if min_ratio is None else min_ratio))
        if rule == "bic":
            return _by_bic(walk, model, samples, lams)
        options |= {"solver": solver, "x0": None}
        seed = checks.count("seed", options.get("seed", 0))

        def by_folds(samples: SampleSet, splits: list[Split], rule: str) -> LamChoice:
            errors = _held_out(samples, splits, model.unit * lams, progress, options)
            return _by_errors(walk, model, Curve.of(lams, errors), rule, samples.weighs_loss)

        if not (is_trend and takes_turns):
            return by_folds(samples, splits_of(samples.count, folds, samples.classes, groups, blocked, seed), rule)
        folds, apart = checks.count("folds", folds, least=2), 0 if gap == "auto" else checks.count("gap", gap)
        choice = by_folds(*of_trends.along_time(model.form, folds, apart, seed), rule)
        if gap == "auto" and (apart := max(map(persistence.reach, each_series(choice.result.details)))):
            # Across a gap many values of lam predict about as well, and the least error is a matter of chance.
            choice = by_folds(*of_trends.along_time(model.form, folds, apart, seed), "1se")
        return replace(choice, gap=apart)


def _held_out(
    samples: SampleSet, splits: list[Split], lams: Array, progress: bool | None, options: dict[str, Any]
) -> list[Array]:
    if samples.classes is not None:
        require_classes(splits, samples.classes)
    errors = []
    with closing(ProgressBar("cross-validation", 0.0, progress)) as bar:
        for k, (train, test) in enumerate(splits):
            bar.show(k / len(splits), f"fold {k + 1} of {len(splits)}")
            points = fold_path(samples.training(train), lams, **options)
            with np.errstate(over="ignore"):
                errors.append(samples.errors(test, samples.fits(points)))
    return errors


def _by_errors(walk: Walk, model: LamModel, curve: Curve, rule: str, is_reversed: bool) -> LamChoice:
    lams = curve.lams
    best = lams.size - 1 - Curve(*(values[::-1] for values in curve)).best(rule) if is_reversed else curve.best(rule)
    # Without convexity the solution depends on the way to it, which must be the one that the folds went.
    *_, point = map(required, walk.points(lams[best if model.form.convex else 0 : best + 1]))
    result = point.result
    count = Complexity(model).nonzeros(result)
    return LamChoice(float(lams[best]), result, lams, curve.errors, curve.standard_errors, nonzeros=count)


def _by_bic(walk: Walk, model: LamModel, samples: SampleSet, lams: Array) -> LamChoice:
    """Schwarz (1978). Where there are unknowns enough for an exact fit, which would always win, each also pays for its
    choice among them all (Chen and Chen, 2008), and a model may use at most half of the samples."""
    from scipy.special import betaln

    points, complexity = [required(point) for point in walk.points(lams)], Complexity(model)
    X, results = samples.fits(points, model.point), [point.result for point in points]
    freedom = np.array([complexity.degrees_of_freedom(result) for result in results])
    with np.errstate(divide="ignore"):
        bic = samples.misfits(X) + math.log(samples.count) * freedom
    if (unknowns := X[0].size) >= samples.entries:
        bic -= math.log(unknowns + 1) + betaln(unknowns - freedom + 1, freedom + 1)
        bic[freedom > max(samples.entries / 2, freedom.min())] = np.inf
    best, counts = int(bic.argmin()), np.array([complexity.nonzeros(result) for result in results])
    return LamChoice(float(lams[best]), results[best], lams, bic=bic, counts=counts, nonzeros=int(counts[best]))


def _by_count(walk: Walk, model: LamModel, wanted: int) -> LamChoice:
    """Bisection. Non-zeros can vanish as lam falls, or come in pairs, so every lam that was tried stays a candidate."""
    form, complexity = model.form, Complexity(model)
    high, low = float(walk.grid(1, 1.0)[0]), 0.0
    floor, most = LEAST_SHARE * high, form.zeros().size
    if isinstance(form, TrendFilter):
        floor = LEAST_SHARE_FOR_TRENDS * high
        most = max(np.count_nonzero(each.series.w) for each in form.columns) - form.order - 1
    chosen, result = high, required(next(walk.points(np.array([high])))).result
    counts = {high: complexity.nonzeros(result)}
    while wanted and walk.lam_max and high > max(low * (1.01 if wanted in counts.values() else 1 + 1e-6), floor):
        lam = math.sqrt(low) * math.sqrt(high) if low else high / 10
        latest = required(walk.solved(lam)).result
        counts[lam] = complexity.nonzeros(latest)
        if counts[lam] > wanted:
            low = lam
            continue
        high = lam
        if counts[lam] >= counts[chosen]:
            chosen, result = lam, latest
        if not low and counts[lam] >= most:
            break
    lams = sorted(counts, reverse=True)
    choice = LamChoice(
        chosen, result, np.array(lams), counts=np.array([counts[lam] for lam in lams]), nonzeros=counts[chosen]
    )
    if counts[chosen] != wanted:
        warn(f"No lam was found that gives exactly {wanted} {choice._counted}. The one chosen gives {counts[chosen]}.")
    return choice
