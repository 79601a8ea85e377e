"""`path`: one problem at many values of lam."""

from __future__ import annotations

from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sparsemodel import checks
from sparsemodel.arrays import Array
from sparsemodel.display import Report, Table, duration, number
from sparsemodel.errors import InputError
from sparsemodel.forms.trend.frame import Trends, each_series
from sparsemodel.forms.trend.solution import PiecewiseTrend
from sparsemodel.selection.family import family_of
from sparsemodel.selection.walk import PathPoint, Walk
from sparsemodel.solving.progress import ProgressBar
from sparsemodel.solving.result import Result


@dataclass(frozen=True, repr=False, eq=False)
class Path(Report):
    """What `path` returns: a row of `x` and one of `results` for each of `lams`."""

    lams: Array
    x: Array  # one row per lam, as `Result.flat`
    _points: list[PathPoint]

    @cached_property
    def results(self) -> list[Result]:
        return [point.result for point in self._points]

    def _table(self) -> Table:
        shown = sorted({round(k * (len(self.results) - 1) / 11) for k in range(12)})
        counted = "kinks" if isinstance(self.results[0].details, PiecewiseTrend | Trends) else "non-zeros"
        rows = [
            (number(lam, ".6g"), r.status, number(r.objective), str(_count(r)), r.solver)
            for lam, r in ((self.lams[i], self.results[i]) for i in shown)
        ]
        proven = sum(r.certificate.passed and r.status != "stationary" for r in self.results)
        seconds = sum(r.seconds for r in self.results)
        title = f"Path: {len(self.results)} values of lam, {proven} proven optimal, {duration(seconds)}"
        return Table(title, rows, ("lam", "status", "objective", counted, "solver"))


def _count(result: Result) -> int:
    if isinstance(result.details, PiecewiseTrend | Trends):
        return sum(each.kinks.size for each in each_series(result.details))
    return result.support.size


def path(
    problem: Any,
    lams: Any = None,
    *,
    num: int = 100,
    min_ratio: float = 1e-3,
    penalty: Any = None,
    solver: str = "auto",
    progress: bool | None = None,
    **options: Any,
) -> Path:
    """Solve and certify at each of `lams`: by default `num` values from lam_max down to `min_ratio` times that.

    lam_max is the least lam at which the penalty is zero at the solution.
    For a CVXPY problem lam is its scalar Parameter, or, if it has none, the lam of `recognize(problem)`.
    For a `Composite` it multiplies the terms of its `penalty` as they are written, or those that `penalty` lists.
    `options` go to `solve`. The rows keep the order of `lams`. Ctrl-C returns the values done so far.
    """
    lams = None if lams is None else checked_lams(lams)
    walk = walk_of(problem, lams, penalty, solver, options)
    found: dict[int, PathPoint] = {}
    with walk.family.restored(), closing(ProgressBar("path", 0.0, progress)) as bar:
        lams = walk.grid(*checked_grid(num, min_ratio)) if lams is None else lams
        order = np.argsort(-lams, kind="stable")
        try:
            for i, point in zip(order, walk.points(lams[order]), strict=True):
                found[i] = point
                bar.show(len(found) / lams.size, f"lam {len(found)} of {lams.size}")
                if point.was_interrupted:
                    break
        except KeyboardInterrupt:
            if not found:
                raise
    done = sorted(found)
    return Path(lams[done], np.array([found[i].x for i in done]), [found[i] for i in done])


def walk_of(problem: Any, lams: Array | None, penalty: Any, solver: str, options: dict[str, Any]) -> Walk:
    typical = 1.0 if lams is None else float(lams.max()) or 1.0
    return Walk(family_of(problem, penalty, typical, bool(options.get("nlp"))), solver, options)


def checked_lams(given: Any) -> Array:
    lams = np.array(checks.nonnegative_vector("lams", given, checks.numeric("lams", given).size, "value"))
    if not lams.size:
        raise InputError("lams is empty. Pass one value or more, or None for a grid that starts at lam_max.")
    return lams


def checked_grid(num: Any, min_ratio: Any) -> tuple[int, float]:
    num, min_ratio = checks.count("num", num, 1), checks.nonnegative("min_ratio", min_ratio)
    if not 0 < min_ratio <= 1:
        raise InputError(f"min_ratio must be above 0 and at most 1, not {min_ratio:g}. Or pass lams themselves.")
    return num, min_ratio
