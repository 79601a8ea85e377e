"""Worker processes, in which a hang, a crash or a lack of memory costs one task.

    with Workers(jobs=2, solvers=["mine"]) as workers:
        for outcome in workers.run(Job(function, (case,), time_limit=10, tag=case.name) for case in cases):
            print(outcome.task.tag, outcome.failure or outcome.value)

Each worker is a loky pool of one, so that its death breaks no other's task. A script needs no `__main__` guard.
"""

from __future__ import annotations

import contextlib
import multiprocessing
import os
import re
import signal
import sys
import traceback
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Future
from dataclasses import dataclass
from pathlib import Path
from queue import SimpleQueue
from typing import Any, Literal, Self

from sparsemodel.display import shorten
from sparsemodel.workers import shipping, watchdog

THREAD_VARIABLES = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA", "RAYON")

Failure = Literal["error", "memory", "time_limit", "crash"]


@dataclass(frozen=True, eq=False)
class Job:
    """`function(*args)`. Starting a worker and compiling with Numba do not count against `time_limit`.

    The function may call `watchdog.allow(seconds)` to give each of its stages a limit of its own.
    """

    function: Callable[..., Any]
    args: tuple[Any, ...] = ()
    time_limit: float | None = None
    tag: Any = None  # the caller's own; it is not sent
    data: bytes | None = None  # a last argument that many tasks share, and that a cluster is sent only once


@dataclass(frozen=True, eq=False)
class JobOutcome:
    """The function's value, or else the kind of failure, one line on it, and where it happened."""

    task: Job
    value: Any = None
    failure: Failure | None = None
    message: str = ""
    traceback: str = ""


@dataclass(frozen=True)
class Setup:
    """What each worker is started with."""

    plugins: tuple[bytes, ...] = ()
    threads: int = 1
    memory_limit: int | None = None  # bytes; Linux enforces it
    idle: float | None = None  # seconds without a task after which the process ends, until the next one


Reply = tuple[bytes | None, Failure | None, str, str]


def outcome(task: Job, reply: Reply) -> JobOutcome:
    packed, failure, message, trace = reply
    try:
        return JobOutcome(task, None if packed is None else shipping.unpack(packed), failure, message, trace)
    except Exception as error:
        return JobOutcome(task, *_raised(error))


class Workers:
    """`jobs` processes, each with `threads` BLAS threads and the user's `solvers` (by default, all) registered."""

    def __init__(
        self,
        jobs: int = 1,
        *,
        solvers: Iterable[str] | None = None,
        threads: int = 1,
        memory_limit: int | None = None,
        shipper: shipping.Shipper | None = None,
    ) -> None:
        self._shipper = shipper or shipping.Shipper(solvers)
        setup = Setup(tuple(self._shipper.plugins), threads, memory_limit)
        self._workers = [Worker(setup) for _ in range(jobs)]

    def run(self, tasks: Iterable[Job]) -> Iterator[JobOutcome]:
        """Each outcome as it arrives. A task is drawn only when a worker is free for it."""
        waiting = iter(tasks)
        done: SimpleQueue[tuple[Worker, Job, Future[Reply]]] = SimpleQueue()
        busy: set[Worker] = set()

        def feed(worker: Worker) -> None:
            if (task := next(waiting, None)) is not None:
                future = worker.submit(self._shipper.pack((task.function, task.args)), task.time_limit, task.data)
                busy.add(worker)
                future.add_done_callback(lambda future: done.put((worker, task, future)))

        try:
            for worker in self._workers:
                feed(worker)
            while busy:
                worker, task, future = done.get()
                busy.remove(worker)
                reply = worker.reply(future)
                try:
                    feed(worker)  # first, so that it does not wait while the caller deals with the outcome
                except Exception:
                    yield outcome(task, reply)
                    raise
                yield outcome(task, reply)
        finally:
            for worker in busy:
                worker.close()

    def call(self, function: Callable[..., Any], *args: Any, time_limit: float | None = None) -> JobOutcome:
        (result,) = self.run([Job(function, args, time_limit)])
        return result

    def close(self) -> None:
        for worker in self._workers:
            worker.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class Worker:
    """One process, started when it is first needed and again after each death."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self._pool: Any = None
        self._watchdog: watchdog.Watchdog | None = None

    def submit(self, packed: bytes, time_limit: float | None, data: bytes | None) -> Future[Reply]:
        if self._watchdog is not None and not self._watchdog.fired:
            with contextlib.suppress(BrokenExecutor):  # it died between tasks, which is not this task's fault
                return self._pool.submit(_execute, packed, time_limit, data)
        self.close()
        from loky import ProcessPoolExecutor

        # The workers of Dask and of multiprocessing.Pool are daemons, which may have no children lest those outlive
        # them. Ours die with their parent.
        if multiprocessing.current_process().daemon:
            multiprocessing.current_process().daemon = False
        self._watchdog = watchdog.Watchdog()
        variables = [*(f"{name}_NUM_THREADS" for name in THREAD_VARIABLES), "VECLIB_MAXIMUM_THREADS"]
        self._pool = ProcessPoolExecutor(
            max_workers=1,
            timeout=self.setup.idle,
            initializer=_start,
            initargs=(self.setup, self._watchdog.path, os.getpid()),
            env=dict.fromkeys(variables, str(self.setup.threads)),
        )
        return self._pool.submit(_execute, packed, time_limit, data)

    def reply(self, future: Future[Reply]) -> Reply:
        try:
            return future.result()
        except BrokenExecutor as error:
            assert self._watchdog is not None
            note, started, fired = self._watchdog.traceback(), self._watchdog.started, self._watchdog.fired
            self.close()
            if fired:
                return None, "time_limit", "it did not come back within its time limit, and was killed", note
            code = re.search(r"exit codes of the workers are \{(.+?)\}", str(error))
            cause = code[1] if code else note.partition("\n")[0] or "cause unknown"
            if not started and "SIGKILL" not in cause:
                return None, "error", f"a worker process could not start ({cause}); see its output above", ""
            hint = ", as happens when memory runs out" if "SIGKILL" in cause else ""
            return None, "crash", f"its process died: {cause}{hint}", note

    def close(self) -> None:
        if self._pool is not None:
            pool, self._pool = self._pool, None
            pool.shutdown(wait=True, kill_workers=True)
        if self._watchdog is not None:
            dog, self._watchdog = self._watchdog, None
            dog.close()


# What follows runs in the worker.

_failed_start: Reply | None = None


def _start(setup: Setup, shared: str, parent: int) -> None:
    global _failed_start
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to act on
    with contextlib.suppress(OSError):
        os.dup2(2, 1)  # what a plugin prints must not land in the caller's JSON or CSV
    with contextlib.suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")  # short of memory, Linux is to kill this one first
    watchdog.install(shared, parent)
    try:
        shipping.register(setup.plugins)
    except (Exception, SystemExit) as error:
        _, _, message, trace = _raised(error)
        _failed_start = None, "error", f"a plugin could not be set up in the worker process: {message}", trace
    if setup.memory_limit is not None and sys.platform == "linux":  # macOS refuses this limit, and Windows has none
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (setup.memory_limit, setup.memory_limit))


def _execute(packed: bytes, time_limit: float | None, data: bytes | None) -> Reply:
    if _failed_start is not None:
        return _failed_start
    try:
        function, args = shipping.unpack(packed)
        watchdog.allow(time_limit)
        return shipping.cloudpickle.dumps(function(*args) if data is None else function(*args, data)), None, "", ""
    except BaseException as error:
        return _raised(error)
    finally:
        watchdog.allow(None)


def _raised(error: BaseException) -> Reply:
    failure: Failure = "memory" if isinstance(error, MemoryError) else "error"
    return None, failure, f"{type(error).__name__}: {shorten(error, 300)}", "".join(traceback.format_exception(error))
