"""Each thread's clock and deadline. The clock stands still during imports and while Numba compiles or loads a kernel.

Compiled code cannot be stopped once it runs. So a long step announces its cost first, with `spend`.
"""

import importlib
import math
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


class OutOfTime(Exception):
    """The next step would not end before the deadline."""


class _Pauses(threading.local):
    seconds = 0.0
    depth = 0
    since = 0.0
    cpu_seconds = 0.0
    cpu_since = 0.0

    def begin(self) -> None:
        if self.depth == 0:
            self.since, self.cpu_since = time.perf_counter(), time.process_time()
        self.depth += 1

    def end(self) -> None:
        self.depth -= 1
        if self.depth == 0:
            self.seconds += time.perf_counter() - self.since
            self.cpu_seconds += time.process_time() - self.cpu_since


class _Deadline(threading.local):
    at = math.inf


_standstill = _Pauses()
_preparing = _Pauses()
_deadline = _Deadline()
_listening = False


def now() -> float:
    if not _listening and "numba" in sys.modules:
        _listen()
    return (_standstill.since if _standstill.depth else time.perf_counter()) - _standstill.seconds


@contextmanager
def standing_still() -> Iterator[None]:
    _standstill.begin()
    try:
        yield
    finally:
        _standstill.end()


def load(module: str) -> None:
    """Import a module off the clock."""
    if module not in sys.modules:
        with standing_still():
            importlib.import_module(module)


@contextmanager
def within(seconds: float) -> Iterator[None]:
    """Sets the deadline for the block, unless an earlier one is in force."""
    before = _deadline.at
    if seconds < math.inf:
        _deadline.at = min(before, now() + seconds)
    try:
        yield
    finally:
        _deadline.at = before


def seconds_left() -> float:
    """Until the deadline. Without one, the clock is not read."""
    return math.inf if _deadline.at == math.inf else _deadline.at - now()


def spend(seconds: float = 0.0) -> None:
    """Call it before a step that is expected to take so long."""
    if seconds > seconds_left():
        raise OutOfTime


def solving() -> float:
    """The clock of a solver's own time, which also stands still during `preparing`."""
    return now() - _preparing.seconds


def solving_cpu() -> float:
    """The same in processor time, over all threads."""
    return _cpu() - _preparing.cpu_seconds


def _cpu() -> float:
    return (_standstill.cpu_since if _standstill.depth else time.process_time()) - _standstill.cpu_seconds


def charge(seconds: float, cpu_seconds: float) -> None:
    """Add to a solver's own time what it has spent in another process."""
    _preparing.seconds -= seconds
    _preparing.cpu_seconds -= cpu_seconds


@contextmanager
def preparing() -> Iterator[None]:
    """Work that a user waits for, but that is not the solver's: CVXPY compiling a problem."""
    before, earlier = now(), _preparing.seconds
    cpu_before, cpu_earlier = _cpu(), _preparing.cpu_seconds
    try:
        yield
    finally:
        _preparing.seconds = earlier + now() - before
        _preparing.cpu_seconds = cpu_earlier + _cpu() - cpu_before


def _listen() -> None:
    global _listening
    from numba.core import event

    class Listener(event.Listener):
        def on_start(self, _: Any) -> None:
            _standstill.begin()

        def on_end(self, _: Any) -> None:
            _standstill.end()

    event.register("numba:compiler_lock", Listener())
    _listening = True


def if_in_time(function: Callable[..., Any], *arguments: Any) -> Any:
    """What it returns, or None if it runs out of time."""
    try:
        return function(*arguments)
    except OutOfTime:
        return None
