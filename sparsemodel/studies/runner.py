"""`compare`: every solver on every problem, doing only the runs that the store lacks."""

from __future__ import annotations

import contextlib
import functools
import importlib.util
import sqlite3
from collections.abc import Callable, Iterator
from dataclasses import asdict
from typing import Any

from sparsemodel import checks
from sparsemodel.display import shorten
from sparsemodel.errors import InputError, SparseModelError, warn
from sparsemodel.io.files import as_path
from sparsemodel.studies.cluster import Cluster, require_client
from sparsemodel.studies.entrants import Entrant, entrants
from sparsemodel.studies.families import MOST_RUNS, Recipe
from sparsemodel.studies.fingerprint import digest
from sparsemodel.studies.instances import Instance, Instances
from sparsemodel.studies.measure import Order, Rules, failed, measure
from sparsemodel.studies.results import OBJECTIVE_TOL, SUCCESSES
from sparsemodel.studies.store import Store
from sparsemodel.studies.study import Study
from sparsemodel.workers.pool import Job, Workers
from sparsemodel.workers.shipping import Shipper

MOST_JOBS = 1024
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
) -> Study:
    """Run each solver on each problem in worker processes, judge all by one certificate, and keep the results.

    `problems` are forms, CVXPY problems, files, `Planted` problems or families: one, a list, or a dict by name.
    `solvers` are names or (name, options) pairs: a list, or a dict by label. With a `store`, a second call does only
    the runs that it lacks, and with `retry` those that failed too. `executor` is a Dask client, in place of `jobs`.
    `nlp` is that of `solve`.
    """
    rules = Rules(
        checks.tolerance(tol),
        checks.seconds("time_limit", time_limit),
        None if max_iter is None else checks.count("max_iter", max_iter),
        _bounded("threads", threads, 1, MOST_JOBS),
        None if memory_limit is None else _bounded("memory_limit, in bytes,", memory_limit, LEAST_MEMORY, 2**62),
    )
    jobs, seed = _bounded("jobs", jobs, 1, MOST_JOBS), _bounded("seed", seed, 0, 2**53)
    settings: dict[str, Any] = asdict(rules) | {
        "title": None if title is None else str(title),
        "repeats": checks.count("repeats", repeats, 1),
        "seed": seed,
        "success": success,
        "recovery_tol": checks.nonnegative("recovery_tol", recovery_tol),
        "objective_tol": checks.nonnegative("objective_tol", objective_tol),
    }
    if success not in (None, *SUCCESSES):
        raise InputError(f"success must be 'proven', 'recovered' or 'best', not {shorten(repr(success))}.")
    if executor is not None:
        require_client(executor)
        if jobs != 1:
            raise InputError("jobs is for this machine, and executor for a cluster. Give only one of them.")
    kept = Store(None if store is None else as_path(store))
    kept.check()
    entered = entrants(solvers, asdict(rules))
    instances = Instances(problems, seed, nlp)
    if (total := len(instances) * len(entered) * settings["repeats"]) > MOST_RUNS:
        raise InputError(f"This study has {total:,} runs, and the limit is {MOST_RUNS:,}. Split it.")
    settings["axes"] = instances.axes
    shipper = Shipper([name for entrant in entered for name in entrant.own], instances.makers)
    for entrant in entered:
        _packed(shipper, entrant.options, f"The options of {entrant.label!r}")
    for maker in instances.makers:
        _packed(shipper, maker, "The function of a family")

    with kept.writing() as db:
        study = Study(kept, kept.enter(db, _key(settings, instances, entered), settings, instances, entered), db)
        schedule = _Schedule(kept, db, instances, entered, range(seed, seed + settings["repeats"]), retry)
        if executor is None:
            pool: Any = Workers(jobs, threads=rules.threads, memory_limit=rules.memory_limit, shipper=shipper)
        else:
            pool = Cluster(executor, shipper, rules.threads, rules.memory_limit)
        try:
            with contextlib.closing(pool), _progress(schedule, total, progress) as advance:
                _run(pool, schedule.tasks(shipper, rules, nlp), functools.partial(kept.add, db), advance)
        except KeyboardInterrupt:
            remedy = "Run it again to go on" if store is not None else "With store=, a study can be resumed"
            warn(f"The study was interrupted with {sum(1 for _ in schedule):,} of {total:,} runs to do. {remedy}.")
    return study


def _bounded(name: str, value: Any, least: int, most: int) -> int:
    if (number := checks.count(name, value, least)) > most:
        raise InputError(f"{name} is {number:,}, and the limit is {most:,}. Lower it.")
    return number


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
        for instance in self._instances:
            for seed in self._seeds:  # the solvers take turns, so that a slow spell of the machine falls on all
                for entrant in self._entered:
                    if not self._has((instance.key, entrant.key, seed)):
                        yield instance, entrant, seed

    def tasks(self, shipper: Shipper, rules: Rules, nlp: bool) -> Iterator[Job]:
        latest, data = None, None
        for instance, entrant, seed in self:
            recipe = instance.source if isinstance(instance.source, Recipe) else None
            if instance is not latest:
                latest, data = instance, None if recipe else _packed(shipper, instance.source, instance.name)
            order = Order(entrant.name, entrant.options, entrant.packages, seed, rules, instance.key, recipe, nlp)
            yield Job(measure, (order,), rules.patience, (instance.key, entrant.key, seed), data)


def _run(
    pool: Any, tasks: Iterator[Job], keep: Callable[[Any, dict[str, Any]], None], advance: Callable[[], Any]
) -> None:
    with contextlib.closing(pool.run(tasks)) as outcomes:
        for outcome in outcomes:
            if outcome.failure == "error":  # a solver's own errors come back as rows, so this is the worker's
                message = outcome.message.removeprefix("SparseModelError: ")
                raise SparseModelError(f"The study cannot go on: {message}. A store keeps the runs that are done.")
            keep(outcome.task.tag, outcome.value or failed(outcome.failure, outcome.message, outcome.traceback))
            advance()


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
