"""`compare`: every solver on every problem, doing only the runs that the store lacks."""

from __future__ import annotations

import contextlib
import functools
import importlib.util
import itertools
import sqlite3
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any

from sparsemodel import checks
from sparsemodel.display import shorten
from sparsemodel.errors import InputError, SparseModelError, warn
from sparsemodel.io.files import as_path
from sparsemodel.studies.cluster import Cluster, require_client
from sparsemodel.studies.course import Rules
from sparsemodel.studies.entrants import Entrant, entrants
from sparsemodel.studies.families import MOST_RUNS, Recipe
from sparsemodel.studies.fingerprint import digest
from sparsemodel.studies.instances import Instance, Instances
from sparsemodel.studies.measure import Order, Subject, failed, measure, optimum_of
from sparsemodel.studies.metrics import Metrics
from sparsemodel.studies.results import OBJECTIVE_TOL, SUCCESSES, is_reserved
from sparsemodel.studies.store import Store
from sparsemodel.studies.study import Study
from sparsemodel.workers.pool import Job, Workers
from sparsemodel.workers.shipping import Shipper

MOST_JOBS = 1024
FIRST_BATCH, LARGEST_BATCH = 8, 4096  # problems; the first for each job
LEAST_MEMORY = 2**28  # a worker with NumPy, SciPy and Numba needs about this much before it has done anything


def compare(
    problems: Any,
    solvers: Any,
    *,
    store: Any = None,
    jobs: int = 1,
    executor: Any = None,
    time_limit: float | None = 60,
    tol: float = 1e-6,
    max_iter: int | None = None,
    repeats: int = 1,
    seed: int = 0,
    threads: int = 1,
    memory_limit: int | None = None,
    retry: bool = False,
    success: str | None = None,
    recovery_tol: float = 1e-3,
    objective_tol: float = OBJECTIVE_TOL,
    title: str | None = None,
    progress: bool | None = None,
    nlp: bool = False,
    metrics: Metrics | None = None,
    curves: bool = True,
) -> Study:
    """Run each solver on each problem in worker processes, judge them all alike, and keep the results.

    `problems` are forms, CVXPY problems, files, `Planted` problems or families: one, a list, or a dict by name.
    `solvers` are names or (name, options) pairs: a list, or a dict by label. With a `store`, a second call does only
    the runs that it lacks, and with `retry` those that failed too. `executor` is a Dask client, in place of `jobs`.
    `nlp` is that of `solve`. `metrics` are functions of the `Planted` problem and a point, by name. A solver that gives
    no iterates is run again at growing budgets to trace its convergence, unless `curves` is False.
    """
    rules = Rules(
        checks.tolerance(tol),
        checks.seconds("time_limit", time_limit),
        None if max_iter is None else checks.count("max_iter", max_iter),
        _bounded("threads", threads, 1, MOST_JOBS),
        None if memory_limit is None else _bounded("memory_limit, in bytes,", memory_limit, LEAST_MEMORY, 2**62),
        bool(curves),
    )
    metrics = _checked_metrics(metrics)
    jobs, seed = _bounded("jobs", jobs, 1, MOST_JOBS), _bounded("seed", seed, 0, 2**53)
    settings: dict[str, Any] = asdict(rules) | {
        "title": None if title is None else str(title),
        "repeats": checks.count("repeats", repeats, 1),
        "seed": seed,
        "success": success,
        "recovery_tol": checks.nonnegative("recovery_tol", recovery_tol),
        "objective_tol": checks.nonnegative("objective_tol", objective_tol),
        "metrics": list(metrics),
    }
    if success not in (None, *SUCCESSES):
        raise InputError(
            f"success must be 'within_tol', 'proven', 'recovered' or 'best', not {shorten(repr(success))}."
        )
    if executor is not None:
        require_client(executor)
        if jobs != 1:
            raise InputError("jobs is for this machine, and executor for a cluster. Give only one of them.")
    elif memory_limit is not None and sys.platform != "linux":
        warn("memory_limit is enforced only on Linux, so the solvers run without it here.")
    kept = Store(None if store is None else as_path(store))
    kept.check()
    entered = entrants(solvers, (asdict(rules), metrics))
    instances = Instances(problems, seed, nlp)
    if (total := len(instances) * len(entered) * settings["repeats"]) > MOST_RUNS:
        raise InputError(f"This study has {total:,} runs, and the limit is {MOST_RUNS:,}. Split it.")
    settings["axes"] = instances.axes
    functions = [getattr(metric, "func", metric) for metric in metrics.values()]
    shipper = Shipper([name for entrant in entered for name in entrant.own], [*instances.makers, *functions])
    for entrant in entered:
        _packed(shipper, entrant.options, f"The options of {entrant.label!r}")
    for maker in instances.makers:
        _packed(shipper, maker, "The function of a family")
    _packed(shipper, metrics, "A metric")

    with kept.writing() as db:
        study = Study(kept, kept.enter(db, _key(settings, instances, entered), settings, instances, entered), db)
        schedule = _Schedule(kept, db, instances, entered, range(seed, seed + settings["repeats"]), retry)
        if executor is None:
            pool: Any = Workers(jobs, threads=rules.threads, memory_limit=rules.memory_limit, shipper=shipper)
        else:
            pool = Cluster(executor, shipper, rules.threads, rules.memory_limit)
        try:
            with contextlib.closing(pool), _progress(schedule, total, progress) as advance:
                dispatch = _Dispatch(pool, kept, db, shipper, rules, nlp, metrics)
                for batch in schedule.batches(FIRST_BATCH * jobs):
                    dispatch.find_optima(batch)
                    dispatch.run(schedule.runs(batch), advance)
        except KeyboardInterrupt:
            remedy = "Run it again to go on" if store is not None else "With store=, a study can be resumed"
            warn(f"The study was interrupted with {sum(1 for _ in schedule):,} of {total:,} runs to do. {remedy}.")
    return study


def _bounded(name: str, value: Any, least: int, most: int) -> int:
    if (number := checks.count(name, value, least)) > most:
        raise InputError(f"{name} is {number:,}, and the limit is {most:,}. Lower it.")
    return number


def _checked_metrics(metrics: Any) -> Metrics:
    metrics = {} if metrics is None else metrics
    if not isinstance(metrics, Mapping) or not all(
        isinstance(n, str) and n and callable(f) for n, f in metrics.items()
    ):
        raise InputError(
            f"metrics must be a dict from names to functions of (planted, x), not {shorten(repr(metrics))}."
        )
    if taken := next(filter(is_reserved, metrics), None):
        raise InputError(f"A metric cannot be called {taken!r}, which is a column of every study. Rename it.")
    return dict(metrics)


def _packed(shipper: Shipper, thing: Any, name: str) -> bytes:
    try:
        return shipper.pack(thing)
    except Exception as error:
        raise InputError(
            f"{name} cannot be sent to a worker process ({shorten(error, 150)}). Make what cannot be pickled inside "
            "the solver, or inside the function of a Family."
        ) from None


def _key(settings: dict[str, Any], instances: Instances, entered: list[Entrant]) -> str:
    key = digest(settings, [(entrant.key, entrant.label) for entrant in entered])
    for instance in instances:
        key = digest(key, instance.key, instance.name)
    return key


class _Schedule:
    """The runs that the store lacks at the moment at which each is asked for: another process may be at work too."""

    def __init__(
        self,
        store: Store,
        db: sqlite3.Connection,
        instances: Instances,
        entered: list[Entrant],
        seeds: range,
        retry: bool,
    ) -> None:
        self._has = functools.partial(store.has, db, failed_too=not retry)
        self._instances, self._entered, self._seeds = instances, entered, seeds

    def __iter__(self) -> Iterator[tuple[Instance, Entrant, int]]:
        return self.runs(self._instances)

    def batches(self, size: int) -> Iterator[list[Instance]]:
        """The problems that have runs to do. Runs wait for the optima of their batch, so the first ones are small."""
        open_ones = (instance for instance in self._instances if any(self.runs([instance])))
        while batch := list(itertools.islice(open_ones, size)):
            yield batch
            size = max(size, min(2 * size, LARGEST_BATCH))

    def runs(self, instances: Iterable[Instance]) -> Iterator[tuple[Instance, Entrant, int]]:
        for instance in instances:
            for seed in self._seeds:  # the solvers take turns, so that a slow spell of the machine falls on all
                for entrant in self._entered:
                    if not self._has((instance.key, entrant.key, seed)):
                        yield instance, entrant, seed


@dataclass(eq=False)
class _Dispatch:
    """Hands work to the pool, and what comes back to the store."""

    pool: Any
    store: Store
    db: sqlite3.Connection
    shipper: Shipper
    rules: Rules
    nlp: bool
    metrics: Metrics

    def find_optima(self, instances: list[Instance]) -> None:
        """Where none is found, for whatever reason, the runs are measured by their certificates."""
        tol = self.rules.tol
        jobs = (
            Job(optimum_of, (self._subject(instance),), self.rules.patience, instance.key, self._data(instance))
            for instance in instances
            if self.store.optimum(self.db, instance.key, tol) is None
        )
        with contextlib.closing(self.pool.run(jobs)) as outcomes:
            for outcome in outcomes:
                if outcome.value is not None:
                    self.store.add_optimum(self.db, outcome.task.tag, tol, outcome.value)

    def run(self, runs: Iterable[tuple[Instance, Entrant, int]], advance: Callable[[], Any]) -> None:
        with contextlib.closing(self.pool.run(self._jobs(runs))) as outcomes:
            for outcome in outcomes:
                if outcome.failure == "error":  # a solver's own errors come back as rows, so this is the worker's
                    cause = outcome.message.removeprefix("SparseModelError: ")
                    raise SparseModelError(f"The study cannot go on: {cause}. A store keeps the runs that are done.")
                row = outcome.value or failed(outcome.failure, outcome.message, outcome.traceback)
                self.store.add(self.db, outcome.task.tag, row)
                advance()

    def _jobs(self, runs: Iterable[tuple[Instance, Entrant, int]]) -> Iterator[Job]:
        for instance, own in itertools.groupby(runs, lambda run: run[0]):
            subject, data = self._subject(instance), self._data(instance)
            optimum = self.store.optimum(self.db, instance.key, self.rules.tol)
            for _, entrant, seed in own:
                order = Order(subject, entrant.name, entrant.options, entrant.packages, seed, optimum, self.metrics)
                yield Job(measure, (order,), self.rules.patience, (instance.key, entrant.key, seed), data)

    def _subject(self, instance: Instance) -> Subject:
        recipe = instance.source if isinstance(instance.source, Recipe) else None
        return Subject(instance.key, recipe, self.nlp, self.rules)

    def _data(self, instance: Instance) -> bytes | None:
        return None if isinstance(instance.source, Recipe) else _packed(self.shipper, instance.source, instance.name)


@contextlib.contextmanager
def _progress(schedule: _Schedule, total: int, wanted: bool | None) -> Iterator[Callable[[], Any]]:
    """With `wanted` None, the bar shows on a terminal and in a notebook that has ipywidgets."""
    from rich import console, progress

    screen = console.Console(stderr=True)
    if wanted is None:
        wanted = importlib.util.find_spec("ipywidgets") is not None if screen.is_jupyter else screen.is_terminal
    if not wanted or not (to_do := sum(1 for _ in schedule)):
        yield lambda: None
        return
    stored = f"runs ({total - to_do:,} more are stored)" if to_do < total else "runs"
    columns = [progress.BarColumn(), progress.MofNCompleteColumn(), stored, progress.TimeElapsedColumn(), "spent,"]
    with progress.Progress(
        *columns,  # type: ignore[arg-type]
        progress.TimeRemainingColumn(),
        "left",
        console=screen,
        refresh_per_second=2,
        speed_estimate_period=3600,
        redirect_stdout=False,
    ) as bar:
        yield functools.partial(bar.advance, bar.add_task("", total=to_do))
