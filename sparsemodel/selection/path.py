"""`path`: one problem at many values of lam."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from sparsemodel import checks
from sparsemodel.arrays import Array
from sparsemodel.display import Report, Table, duration, number
from sparsemodel.errors import InputError
from sparsemodel.forms.base import Form, Iterate
from sparsemodel.forms.capabilities import Penalised
from sparsemodel.forms.l1.lasso import Lasso
from sparsemodel.forms.trend.solution import PiecewiseTrend
from sparsemodel.reductions.compiled import Compiled, Route
from sparsemodel.solving import choice
from sparsemodel.solving.budget import Settings
from sparsemodel.solving.driver import drive
from sparsemodel.solving.estimates import estimates
from sparsemodel.solving.progress import ProgressBar
from sparsemodel.solving.registry import REGISTRY, Method
from sparsemodel.solving.result import Result, Stopped
from sparsemodel.solving.run import Observer, Run
from sparsemodel.solving.solve import solve

MOST_KINKS = {"dense": 2000, "sparse": 500, "matrix-free": 0}
"""Up to these, following a path costs less than a hundred solves, which take about a thousand passes over A."""


@dataclass(frozen=True, repr=False, eq=False)
class Path(Report):
    lams: Array
    x: Array  # one row per lam, as `Result.flat`
    results: list[Result]

    def _table(self) -> Table:
        shown = sorted({round(k * (len(self.results) - 1) / 11) for k in range(12)})
        counted = "kinks" if isinstance(self.results[0].details, PiecewiseTrend) else "non-zeros"
        rows = [
            (
                number(self.lams[i], ".6g"),
                r.status,
                number(r.objective),
                str(getattr(r, "kinks", r.support).size),
                r.solver,
            )
            for i, r in ((i, self.results[i]) for i in shown)
        ]
        proven = sum(r.certificate.passed and r.status != "stationary" for r in self.results)
        seconds = sum(r.seconds for r in self.results)
        title = f"Path: {len(self.results)} values of lam, {proven} proven optimal, {duration(seconds)}"
        return Table(title, rows, ("lam", "status", "objective", counted, "solver"))


def path(
    problem: Any,
    lams: Any = None,
    *,
    num: int = 100,
    min_ratio: float = 1e-3,
    solver: str = "auto",
    progress: bool | None = None,
    **options: Any,
) -> Path:
    """Solve and certify at each of `lams`: by default `num` values from lam_max down to `min_ratio` times that.

    Where it can, `lars` follows the whole path in one run. Otherwise each solve starts from the one at the next larger
    lam, and gets the `options` of `solve`. The rows keep the order of `lams`.
    For a CVXPY problem lam is its scalar Parameter, or, if it has none, the lam of `recognize(problem)`.
    Ctrl-C returns the values done so far.
    """
    family = _Family(problem)
    if lams is None:
        num, min_ratio = checks.count("num", num, 1), checks.nonnegative("min_ratio", min_ratio)
        if not 0 < min_ratio <= 1:
            raise InputError(f"min_ratio must be above 0 and at most 1, not {min_ratio:g}. Or pass lams themselves.")
        # If lam_max is 0, all values give the same point, and any grid will do.
        lams = (family.lam_max() or 1.0) * np.geomspace(1, min_ratio, num)
    lams = np.array(checks.nonnegative_vector("lams", lams, checks.numeric("lams", lams).size, "value"))
    if not lams.size:
        raise InputError("lams is empty. Pass one value or more, or None for a grid that starts at lam_max.")

    found: dict[int, Result] = {}
    x0, bar = options.pop("x0", None), ProgressBar("path", 0.0, progress)
    order = np.argsort(-lams, kind="stable")
    followed = _followed(family.form, lams[order], solver, options)
    try:
        with family.restored():
            for i in order:
                result = next(followed, None) or solve(family.at(lams[i]), solver, x0=x0, progress=False, **options)
                found[i] = result
                if result.x is not None:  # `auto` goes on from more than the point where the problem itself is kept
                    x0 = None if family.parameter is not None and solver == "auto" else result.x
                bar.show(len(found) / lams.size, f"lam {len(found)} of {lams.size}")
                if result.stopped == Stopped.INTERRUPTED:
                    break
    except KeyboardInterrupt:
        if not found:
            raise
    finally:
        bar.close()
    results = [found[i] for i in sorted(found)]
    return Path(lams[sorted(found)], np.array([result.flat for result in results]), results)


def _follower(form: Any, solver: str) -> Method | None:
    """A solver that names `lams`, and so yields a point for each in a single run."""
    names = [solver] if isinstance(solver, str) else []
    if solver == "auto":
        is_short = isinstance(form, Lasso) and _most_kinks(form) <= MOST_KINKS[form.A.storage]
        names = list(estimates(form)) if is_short else []
    methods = (REGISTRY.solvers[name].method_for(type(form)) for name in names if name in REGISTRY.solvers)
    return next(
        (method for method in methods if method and "lams" in method.parameters and not method.refusal(form)), None
    )


def _most_kinks(p: Lasso) -> int:
    return p.A.shape[1] if "l2" in p.features else min(p.A.shape)


class _OnePoint(Observer):
    """Hands the driver the next point of a run that serves all the values of lam."""

    def __init__(self, points: Iterator[Any]) -> None:
        self._points = points

    def points(self, run: Run) -> Iterator[Iterate]:
        for point in itertools.islice(self._points, 1):
            given = point if isinstance(point, Iterate) else Iterate(point)
            yield Iterate(given.x, given.dual, check=True, steps=given.steps)


def _followed(form: Any, lams: Array, solver: str, options: dict[str, Any]) -> Iterator[Result | None]:
    """The results of one run along the path. None for a value that is better solved on its own."""
    method = None if form is None or options.keys() - {"tol"} else _follower(form, solver)
    if method is None:
        return
    settings, lam_max = Settings(checks.tolerance(options.get("tol", 1e-6))), getattr(form, "lam_max", np.inf)
    supply = _OnePoint(iter(method.call(form, {"lams": lams.copy(), "tol": settings.tol, "seed": 0}, {})))
    for lam in lams:
        form = _at(form, lam)  # each from the last, which has worked out what they share
        compiled = Compiled(form)
        run = drive([choice.Plan(method, Route(compiled, compiled.plain))], settings, supply)
        if run.stopped == Stopped.INTERRUPTED:
            raise KeyboardInterrupt
        # Where the first entry is about to enter, it may be rounding error and not zero.
        yield run.result(run.best) if run.best.certificate.passed and lam < lam_max else None


def _at(form: Form, lam: float) -> Form:
    """A form may have a quicker way than `with_data`."""
    return form.with_lam(lam) if isinstance(form, Penalised) else form.with_data(lam=lam)


class _Family:
    """A problem as a function of lam."""

    def __init__(self, problem: Any) -> None:
        self.problem = problem
        scalars = [p for p in problem.parameters() if p.size == 1] if checks.is_cvxpy_problem(problem) else []
        if len(scalars) > 1:
            scalars = [p for p in scalars if p.name() == "lam"]
            if len(scalars) != 1:
                raise InputError("The problem has several scalar Parameters. Give the one to vary name='lam'.")
        self.parameter = scalars[0] if scalars else None
        self.form: Any = None if scalars else self._with_lam(problem)

    @staticmethod
    def _with_lam(problem: Any) -> Any:
        form: Any = Compiled(problem).first.form
        if not hasattr(form, "lam"):
            raise InputError(
                f"{type(form).__name__} has no lam to vary. Pass a penalised form such as Lasso, or a CVXPY problem "
                "with one scalar Parameter together with its values."
            )
        return form

    def at(self, lam: float) -> Any:
        if self.parameter is None:
            return _at(self.form, lam)
        self.parameter.value = np.full(self.parameter.shape, lam)
        return self.problem

    def lam_max(self) -> float:
        if self.parameter is None:
            form, unit = self.form, 1.0
        else:
            with self.restored():
                form, doubled = (self._with_lam(self.at(value)) for value in (1.0, 2.0))
            unit = form.lam if abs(doubled.lam - 2 * form.lam) <= 1e-12 * form.lam else 0.0
        if not unit or not hasattr(form, "lam_max"):
            raise InputError(f"No largest useful value is known for this {type(form).__name__}'s lam. Pass lams.")
        return float(form.lam_max) / unit

    @contextmanager
    def restored(self) -> Iterator[None]:
        """A CVXPY problem is left as it was found, since no one value of the path is its solution."""
        if self.parameter is None:
            yield
            return
        from sparsemodel.cvxpy_internals import kept_as_it_is

        with kept_as_it_is(self.problem):
            yield
