"""Tasks on a Dask cluster. Each of its threads minds one worker process, so the limits are as hard as at home."""

from __future__ import annotations

import contextlib
import sys
import threading
import time
import uuid
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

from sparsemodel.display import shorten
from sparsemodel.errors import InputError, SparseModelError
from sparsemodel.workers.pool import Job, JobOutcome, Reply, Setup, Worker, outcome
from sparsemodel.workers.shipping import Shipper

QUEUED = 3  # tasks in flight for each thread of the cluster
IDLE = 120.0  # seconds after which a worker process ends, if the study that started it has vanished


def require_client(executor: Any) -> None:
    if "distributed" not in sys.modules or not isinstance(executor, sys.modules["distributed"].Client):
        raise InputError(
            f"executor must be a dask.distributed.Client, not a {type(executor).__name__}. For this machine alone, "
            "use jobs= in its place."
        )
    if executor.status != "running":
        raise InputError(f"The Dask client is {executor.status}. Pass one that is connected.")


class Cluster:
    """What `Workers` is, on a `distributed.Client`."""

    def __init__(self, client: Any, shipper: Shipper, threads: int, memory_limit: int | None) -> None:
        self._client, self._shipper, self._study = client, shipper, uuid.uuid4().hex
        self._setup = Setup(tuple(shipper.plugins), threads, memory_limit, IDLE)
        self._data: tuple[bytes | None, Any] = None, None

    def run(self, tasks: Iterable[Job]) -> Iterator[JobOutcome]:
        from distributed import as_completed

        waiting, arriving = iter(tasks), as_completed(loop=self._client.loop, with_results=True, raise_errors=False)
        flying: dict[Any, Job] = {}
        setup, counted, room = self._sent(self._setup), -IDLE, 0
        try:
            while True:
                if time.monotonic() - counted > 2:  # a cluster may grow
                    counted, room = time.monotonic(), QUEUED * max(sum(self._client.nthreads().values()), 1)
                while len(flying) < room and (task := next(waiting, None)) is not None:
                    arriving.add(future := self._submit(setup, task))
                    flying[future] = task
                if not flying:
                    return
                future, reply = next(arriving)
                if future.status != "finished":
                    cause = reply[1] if isinstance(reply, tuple) else reply
                    raise SparseModelError(
                        f"The cluster could not do a run ({type(cause).__name__}: {shorten(cause, 200)}). Check that "
                        "its workers are up and have sparsemodel installed; a store keeps the runs that are done."
                    )
                yield outcome(flying.pop(future), reply)
        finally:
            if flying and self._client.status == "running":
                self._client.cancel(list(flying))

    def _submit(self, setup: Any, task: Job) -> Any:
        if task.data is not self._data[0]:
            self._data = task.data, None if task.data is None else self._sent(task.data)
        packed = self._shipper.pack((task.function, task.args))
        return self._client.submit(_run, self._study, setup, packed, task.time_limit, self._data[1], pure=False)

    def _sent(self, thing: Any) -> Any:
        """Through the scheduler, which can then replace it. What is scattered is lost with the worker that held it."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(_held, thing, pure=False)

    def close(self) -> None:
        with contextlib.suppress(OSError, RuntimeError):  # a cluster that has gone has no processes to end
            self._client.run(_close, self._study, on_error="ignore")


# What follows runs on the cluster.

_workers: dict[tuple[str, int], Worker] = {}


def _held(thing: Any) -> Any:
    return thing


def _run(study: str, setup: Setup, packed: bytes, time_limit: float | None, data: bytes | None) -> Reply:
    worker = _workers.setdefault((study, threading.get_ident()), Worker(setup))
    return worker.reply(worker.submit(packed, time_limit, data))


def _close(study: str) -> None:
    for key in [key for key in list(_workers) if key[0] == study]:
        _workers.pop(key).close()
