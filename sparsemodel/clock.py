"""A clock that stands still while Numba compiles or loads a kernel, whoever's kernel it is."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class _Compiling(threading.local):
    seconds = 0.0
    depth = 0
    since = 0.0


_compiling = _Compiling()
_preparing = _Compiling()
_listening = False


def now() -> float:
    if not _listening and "numba" in sys.modules:
        _listen()
    return (_compiling.since if _compiling.depth else time.perf_counter()) - _compiling.seconds


def solving() -> float:
    """The clock of a solver's own time, which also stands still during `preparing`."""
    return now() - _preparing.seconds


@contextmanager
def preparing() -> Iterator[None]:
    """Work that a user waits for, but that is not the solver's: CVXPY compiling a problem, or an import."""
    before, earlier = now(), _preparing.seconds
    try:
        yield
    finally:
        _preparing.seconds = earlier + now() - before


def _listen() -> None:
    global _listening
    from numba.core import event

    class Listener(event.Listener):
        def on_start(self, _: Any) -> None:
            if _compiling.depth == 0:
                _compiling.since = time.perf_counter()
            _compiling.depth += 1

        def on_end(self, _: Any) -> None:
            _compiling.depth -= 1
            if _compiling.depth == 0:
                _compiling.seconds += time.perf_counter() - _compiling.since

    event.register("numba:compiler_lock", Listener())
    _listening = True
