"""Inside a worker: one solver on one problem, timed and judged."""

from __future__ import annotations

import builtins
import functools
import itertools
import json
import math
import os
import platform
import random
import sys
import traceback
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from sparsemodel import clock
from sparsemodel.arrays import Array, norm, ratio
from sparsemodel.display import shorten
from sparsemodel.errors import InputError, SparseModelError
from sparsemodel.forms.base import Iterate
from sparsemodel.forms.capabilities import is_local
from sparsemodel.reductions.compiled import Compiled
from sparsemodel.solving import choice
from sparsemodel.solving.budget import Settings
from sparsemodel.solving.driver import drive
from sparsemodel.solving.iterates import failure
from sparsemodel.solving.judged import Judged
from sparsemodel.solving.registry import REGISTRY
from sparsemodel.solving.result import Stopped
from sparsemodel.solving.run import Observer, Run
from sparsemodel.solving.starts import with_start
from sparsemodel.studies.families import Planted, Recipe
from sparsemodel.studies.fingerprint import package_digest, version
from sparsemodel.workers import shipping, watchdog

OFF_THE_CLOCK = 600.0  # seconds allowed at least for building a problem, or for judging a point
LIBRARIES = ("numpy", "scipy", "numba", "cvxpy", "clarabel", "ecos", "highspy", "osqp", "scs")


@dataclass(frozen=True)
class Rules:
    """What every run of a study is held to."""

    tol: float
    time_limit: float | None
    max_iter: int | None
    threads: int
    memory_limit: int | None

    @property
    def hard_limit(self) -> float:
        """When a solver that does not come back is killed."""
        return math.inf if self.time_limit is None else 1.25 * self.time_limit + 1

    @property
    def patience(self) -> float:
        return max(OFF_THE_CLOCK, self.hard_limit)


@dataclass(frozen=True, eq=False)
class Order:
    solver: str
    options: dict[str, Any]
    packages: dict[str, str]
    seed: int
    rules: Rules
    problem: str  # its key
    recipe: Recipe | None  # without one, the problem comes packed
    nlp: bool = False


class Measurer(Observer):
    """Has a run judged at every tenth more of its iterates, and killed if it does not come back."""

    def __init__(self, signal: Array | None, rules: Rules) -> None:
        self.errors: dict[tuple[Run, int], float | None] = {}  # the distance from the signal, by place in a history
        self.runs: list[Run] = []
        self._signal, self._rules, self._next_check = signal, rules, 0.0

    def begins(self, run: Run) -> None:
        self.runs.append(run)
        self._next_check = 0.0

    def step(self, run: Run, points: Iterator[Any]) -> Iterate | Stopped:
        watchdog.allow(self._rules.hard_limit - run.budget.seconds)
        iterate, count = run.step(points), run.watch.count + 1
        watchdog.allow(self._rules.patience)
        if isinstance(iterate, Stopped) or count < self._next_check:
            return iterate
        self._next_check = 1.1 * count
        return replace(iterate, check=True)

    def judged(self, run: Run, judged: Judged) -> None:
        self.errors[run, len(run.history)] = self.recovery_error(judged.x)

    def recovery_error(self, x: Array | None) -> float | None:
        if x is None or self._signal is None:
            return None
        return ratio(norm(np.ravel(x) - np.ravel(self._signal)), norm(self._signal))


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
        planted = shipping.unpack(packed or _built(order))
        np.random.seed(order.seed % 2**32)  # so that a solver that draws from the global generators repeats too
        random.seed(order.seed)
        row = _row(order, planted)
    except Exception as error:
        row = failed(_kind(error), f"{type(error).__name__}: {shorten(error, 300)}", _trace(error))
    return row | {"environment": environment(order.rules.threads)}


def failed(failure: str, message: str, trace: str) -> dict[str, Any]:
    stopped = "time_limit" if failure == "time_limit" else "error"
    return {"status": "failed", "stopped": stopped, "failure": failure, "message": message, "traceback": trace}


_latest: dict[str, bytes] = {}


def _built(order: Order) -> bytes:
    """Packed, so that each solver unpacks a copy in which no other has left a norm or a factorisation."""
    if order.problem not in _latest:
        assert order.recipe is not None
        _latest.clear()
        _latest[order.problem] = shipping.Shipper(()).pack(order.recipe.build())
    return _latest[order.problem]


def _row(order: Order, planted: Planted) -> dict[str, Any]:
    compiled, rules = Compiled(planted.problem, nlp=order.nlp), order.rules
    form = compiled.first.form
    about = {"description": compiled.recognised.describe(), "unknowns": form.zeros().size, "convex": form.convex}
    plans = _plans(order, compiled)
    if isinstance(plans, str):
        return {"status": "skipped", "message": plans} | about
    settings = Settings(
        rules.tol,
        rules.max_iter,
        rules.time_limit,
        options={"seed": order.seed} | order.options,
        times_solver_alone=True,
    )
    measurer = Measurer(None if planted.signal is None else compiled.accept("signal", planted.signal), rules)
    best = drive(plans, with_start(compiled, settings), measurer)

    history: list[list[Any]] = []
    seconds, iterations = 0.0, 0
    for run in measurer.runs:
        for i, p in enumerate(run.history):
            figures = p.objective, p.gap, p.infeasibility, measurer.errors.get((run, i))
            history.append([iterations + p.iteration, seconds + p.seconds, *map(_finite, figures)])
        seconds, iterations = seconds + run.solver_seconds, iterations + run.iterations
    totals = {"iterations": iterations, "seconds": seconds, "history": json.dumps(history, separators=(",", ":"))}
    return _verdict(best) | {"recovery_error": measurer.recovery_error(best.last.x)} | totals | about


def _plans(order: Order, compiled: Compiled) -> Iterable[choice.Plan] | str:
    """What to try until one is proven, or why the solver does not take the problem."""
    try:
        if order.solver == "auto":
            plans = (plan for plan, _ in choice.automatic(compiled))
            return itertools.chain([next(plans)], plans)
        found = choice.plan(REGISTRY.find(order.solver), compiled)
        if isinstance(found, str):
            return found
        found.method.check_options(order.options)
    except InputError as refusal:
        return str(refusal)
    return [found]


def _verdict(run: Run) -> dict[str, Any]:
    """On the solver's own last point, which nothing has cleaned."""
    x, certificate = run.last.x, run.last.certificate
    owes_proof = run.plan.method.exact if is_local(run.form) else not run.account.heuristic
    row = {
        "status": str(run.last.status),
        "stopped": str(run.stopped),
        "claimed": run.stopped == Stopped.CONVERGED and (certificate.passed or owes_proof),
        "objective": run.compiled.objective(x, certificate),
        "gap": certificate.gap,
        "infeasibility": certificate.infeasibility,
        "nonzeros": None if x is None else int(np.count_nonzero(x)),
        "message": "" if certificate.passed else certificate.reason,
    }
    if run.error is not None:
        row |= {"failure": _kind(run.error), "message": failure(run.error), "traceback": _trace(run.error)}
    return row


def _kind(error: BaseException) -> str:
    return "memory" if isinstance(error, MemoryError) else "error"


def _trace(error: BaseException) -> str:
    return "".join(traceback.format_exception(error, limit=-20))[-8000:]


def _finite(value: float | None) -> float | None:
    return None if value is None or not math.isfinite(value) else float(value)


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


@functools.cache
def environment(threads: int) -> str:
    """The machine and the software of this worker, as JSON."""
    from threadpoolctl import threadpool_info

    pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    blas = sorted({f"{pool['internal_api']} {pool['version']}, threads: {pool['num_threads']}" for pool in pools})
    facts = {"processor": _processor(), "cores": os.cpu_count(), "memory_gib": _memory(), "system": platform.platform()}
    facts |= {"threads": threads, "blas": "; ".join(blas), "python": platform.python_version()}
    facts |= {"sparsemodel": sys.modules["sparsemodel"].__version__}
    return json.dumps(facts | {library: version(library) for library in LIBRARIES})


def _processor() -> str:
    listing = Path("/proc/cpuinfo")
    lines = listing.read_text().splitlines() if listing.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor() or platform.machine()


def _memory() -> float | None:
    try:
        return round(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30, 1)
    except (AttributeError, ValueError):  # Windows does not say
        return None
