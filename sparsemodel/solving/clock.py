"""A clock that stands still while Numba compiles or loads a kernel, whoever's kernel it is."""

import sys
import threading
import time
from typing import Any


class _Compiling(threading.local):
    seconds = 0.0
    depth = 0
    since = 0.0


_compiling = _Compiling()
_listening = False


def now() -> float:
    if not _listening and "numba" in sys.modules:
        _listen()
    return time.perf_counter() - _compiling.seconds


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
