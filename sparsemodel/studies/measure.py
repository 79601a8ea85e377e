"""Inside a worker: one solver on one problem, timed and judged."""

from __future__ import annotations

import builtins
import contextlib
import functools
import itertools
import json
import math
import random
import sys
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sparsemodel import clock
from sparsemodel.display import shorten
from sparsemodel.errors import InputError, SparseModelError
from sparsemodel.forms.base import Iterate
from sparsemodel.forms.capabilities import is_local
from sparsemodel.reductions.compiled import Compiled
from sparsemodel.solving import choice
from sparsemodel.solving.budget import Budget, Settings
from sparsemodel.solving.driver import drive
from sparsemodel.solving.iterates import ProgramFailed, failure, trace
from sparsemodel.solving.judged import Judge, nothing
from sparsemodel.solving.registry import REGISTRY
from sparsemodel.solving.result import Stopped
from sparsemodel.solving.run import Run
from sparsemodel.solving.starts import with_start
from sparsemodel.studies import reruns
from sparsemodel.studies.course import Course, Mark, Rules
from sparsemodel.studies.environment import environment
from sparsemodel.studies.families import Planted, Recipe
from sparsemodel.studies.fingerprint import package_digest
from sparsemodel.studies.metrics import Metrics, Scores
from sparsemodel.studies.store import FIGURES
from sparsemodel.studies.yardstick import Optimum, find_optimum
from sparsemodel.workers import shipping, watchdog

LEAST_FOR_OPTIMUM = 10.0  # seconds, or else twice the time limit, since it must be the finer answer


@dataclass(frozen=True, eq=False)
class Subject:
    """A problem, as a worker is told of it."""

    key: str
    recipe: Recipe | None  # without one, the problem comes packed
    nlp: bool
    rules: Rules


@dataclass(frozen=True, eq=False)
class Order:
    """One run, as a worker is told of it."""

    subject: Subject
    solver: str
    options: dict[str, Any]
    packages: dict[str, str]
    seed: int
    optimum: Optimum | None
    metrics: Metrics


def optimum_of(subject: Subject, packed: bytes | None = None) -> Optimum | None:
    rules = subject.rules
    limit = None if rules.time_limit is None else max(2 * rules.time_limit, LEAST_FOR_OPTIMUM)
    compiled = Compiled(shipping.unpack(packed or _built(subject)).problem, nlp=subject.nlp)
    watchdog.allow(None if limit is None else limit + rules.patience)
    return find_optimum(compiled, rules.tol, limit)


def measure(order: Order, packed: bytes | None = None) -> dict[str, Any]:
    """The columns of one row. It raises only if no run in this worker could be trusted."""
    _keep_imports_off_the_clock()
    for top, expected in order.packages.items():
        if package_digest(top) != expected:
            raise SparseModelError(
                f"the worker's copy of {top} differs from the one that started the study. Install the same version "
                "everywhere; after editing it, restart Python"
            )
    try:
        row = _row(order, packed or _built(order.subject))
    except Exception as error:
        row = failed(_kind(error), f"{type(error).__name__}: {shorten(error, 300)}", trace(error))
    return row | {"environment": environment(order.subject.rules.threads)}


def failed(failure: str, message: str, trace: str) -> dict[str, Any]:
    stopped = "time_limit" if failure == "time_limit" else "error"
    return {"status": "failed", "stopped": stopped, "failure": failure, "message": message, "traceback": trace}


_latest: dict[str, bytes] = {}


def _built(subject: Subject) -> bytes:
    """Packed, so that each solver unpacks a copy in which no other has left a norm or a factorisation."""
    if subject.key not in _latest:
        assert subject.recipe is not None
        _latest.clear()
        _latest[subject.key] = shipping.Shipper(()).pack(subject.recipe.build())
    return _latest[subject.key]


class _Start:
    """A fresh copy of the problem, with all that one run on it needs."""

    def __init__(self, order: Order, packed: bytes) -> None:
        planted: Planted = shipping.unpack(packed)
        np.random.seed(order.seed % 2**32)  # so that a solver that draws from the global generators repeats too
        random.seed(order.seed)
        self.order, self.compiled = order, Compiled(planted.problem, nlp=order.subject.nlp)
        self.plans = _plans(order, self.compiled)
        rules = order.subject.rules
        self.course = Course(rules, order.optimum, Scores(planted, self.compiled, order.metrics, rules.tol))

    def settings(self, **changes: Any) -> Settings:
        rules, options = self.course.rules, {"seed": self.order.seed} | self.order.options
        settings = Settings(
            rules.tol, rules.max_iter, rules.time_limit, options=options, times_solver_alone=True, every_iterate=True
        )
        return with_start(self.compiled, replace(settings, **changes))


def _row(order: Order, packed: bytes) -> dict[str, Any]:
    start, rules = _Start(order, packed), order.subject.rules
    compiled, course, form = start.compiled, start.course, start.compiled.first.form
    about = {"description": compiled.recognised.describe(), "unknowns": form.zeros().size, "convex": form.convex}
    if isinstance(start.plans, str):
        return {"status": "skipped", "message": start.plans} | about
    run = drive(start.plans, start.settings(), course)
    marks, arrivals, last = list(course.marks.values()), course.arrivals, course.mark(run, run.last)
    only_returns = course.given == 1 and run.error is None and run.last.x is not None and order.solver != "auto"
    if only_returns and rules.curves:
        way = reruns.curve(run.plan.method, last, rules, functools.partial(_rerun, order, packed))
        marks = marks[:-1] + way
        firsts = (next((mark for mark in marks if mark.is_within(level)), None) for level in rules.levels)
        arrivals = [mark for mark in firsts if mark is not None]
    reached = last.is_within(rules.tol) and run.error is None and len(arrivals) == len(rules.levels)
    own, faults = course.scores.own(run.last.x)
    measures = {
        "optimum": None if order.optimum is None else compiled.sense * order.optimum.objective,
        "suboptimality": None if order.optimum is None else last.error,
        "within_tol": reached and (last.is_proven or order.optimum is not None),
        "metrics": _json(own),
        "metric_errors": "; ".join(faults),
        "arrivals": _json([[mark.iteration, mark.seconds] for mark in arrivals]),
    }
    proof: dict[str, float | None] = {}
    if last.is_proven:
        proof = {"iterations_to_proof": last.iteration, "seconds_to_proof": last.seconds}
    if last.iteration < max((mark.iteration for mark in marks), default=0):  # the solver did not say
        proof, last = proof | {"iterations_to_proof": None}, replace(last, iteration=marks[-1].iteration)
    spent = _spent(arrivals[-1] if reached else last)
    return last.figures | _verdict(run) | measures | spent | proof | _curves(marks, order.optimum is not None) | about


def _rerun(order: Order, packed: bytes, changes: dict[str, Any]) -> Mark | None:
    """None if the solver fails within that budget."""
    start = _Start(order, packed)
    assert not isinstance(start.plans, str)
    settings, course, rules = start.settings(**changes), start.course, order.subject.rules
    run = Run(next(iter(start.plans)), settings, Budget(settings), course)
    course.begins(run)
    with np.errstate(all="ignore"), contextlib.closing(run.iterates()) as iterates:
        iterate = next(iterates, None)
        if iterate is None:
            return None
        judge = Judge(start.compiled, run.reading, rules.tol, run.budget)
        point = run.plan.route.back(Iterate(iterate.x, iterate.dual))
        return course.mark(run, nothing(rules.tol, "") if iterate.x is None else judge(point, careful=False))


def _spent(mark: Mark) -> dict[str, Any]:
    counts = _json({name: _finite(count) for name, count in mark.counts.items()})
    return {"iterations": mark.iteration, "seconds": mark.seconds, "cpu_seconds": mark.cpu_seconds, "counts": counts}


def _curves(marks: list[Mark], has_yardstick: bool) -> dict[str, str]:
    def columns(rows: list[dict[str, float]]) -> dict[str, list[float | None]]:
        return {name: [_finite(row.get(name), 7) for row in rows] for name in {name: 0 for row in rows for name in row}}

    def built_in(mark: Mark) -> dict[str, float]:
        figures = {name: value for name, value in mark.figures.items() if name not in FIGURES}
        return figures | {"cpu_seconds": mark.cpu_seconds} | ({"suboptimality": mark.error} if has_yardstick else {})

    history = [[m.iteration, m.seconds, *(_finite(m.figures.get(name)) for name in FIGURES)] for m in marks]
    curves = {
        "measures": columns([built_in(mark) for mark in marks]),
        "counts": columns([mark.counts for mark in marks]),
        "metrics": columns([mark.metrics for mark in marks]),
    }
    return {"history": _json(history), "curves": _json(curves)}


def _plans(order: Order, compiled: Compiled) -> Iterable[choice.Plan] | str:
    """What to try until one is proven, or why the solver does not take the problem."""
    try:
        if order.solver == "auto":
            plans = (plan for plan, _ in choice.automatic(compiled))
            return itertools.chain([next(plans)], plans)
        found = choice.plan_with_options(REGISTRY.find(order.solver), compiled, order.options)
        if isinstance(found, str):
            return found
        found.method.check_options(order.options)
    except InputError as refusal:
        return str(refusal)
    return [found]


def _verdict(run: Run) -> dict[str, Any]:
    """On the solver's own last point, which nothing has cleaned."""
    x, certificate, method = run.last.x, run.last.certificate, run.plan.method
    owes_proof = method.exact if is_local(run.form) else not run.account.heuristic
    owes_proof = owes_proof and method.accuracy <= run.settings.tol
    row = {
        "status": str(run.last.status),
        "stopped": str(run.stopped),
        "claimed": run.stopped == Stopped.CONVERGED and (certificate.passed or owes_proof),
        "objective": run.compiled.objective(x, certificate),
        "nonzeros": None if x is None else int(np.count_nonzero(x)),
        "message": "" if certificate.passed else certificate.reason,
    }
    if run.error is not None:
        row |= {"failure": _kind(run.error), "message": failure(run.error), "traceback": trace(run.error)}
    return row | ({"stopped": "time_limit"} if row.get("failure") == "time_limit" else {})


def _kind(error: BaseException) -> str:
    if isinstance(error, ProgramFailed):
        return error.kind
    return "memory" if isinstance(error, MemoryError) else "error"


def _finite(value: float | None, digits: int = 17) -> float | None:
    return None if value is None or not math.isfinite(value) else float(f"{value:.{digits}g}")


def _json(thing: Any) -> str:
    return json.dumps(thing, separators=(",", ":"))


@functools.cache
def _keep_imports_off_the_clock() -> None:
    """Otherwise the first solver to need a module in each worker would pay for loading it."""
    plain = builtins.__import__

    def untimed(name: str, *args: Any, **keywords: Any) -> Any:
        names = (args[2] if len(args) > 2 else None) or ()
        if name in sys.modules and all(part in vars(sys.modules[name]) for part in names):
            return plain(name, *args, **keywords)
        with clock.preparing(), watchdog.paused():
            return plain(name, *args, **keywords)

    clock.now()  # it imports as it first listens to Numba
    builtins.__import__ = untimed
