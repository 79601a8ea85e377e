"""Inside a worker process: the hard time limit, which ends the process and leaves a note of where it was.

It is faulthandler's timer, a thread in C, so it fires even in compiled code that never lets go of the interpreter.
"""

import faulthandler
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

COMPILING = 600.0  # seconds allowed for one compilation by Numba, which does not count against the limit
LONGEST = 2e6  # seconds; some platforms cannot wait longer

_note: IO[str] | None = None
_deadline: float | None = None
_left: list[float | None] = []  # for each pause that is open, the seconds to go on with


def install(path: str) -> None:
    """Crashes and timeouts of this process write their traceback to the file."""
    global _note
    from numba.core import event

    _note = open(path, "w")  # noqa: SIM115  (it must be open when the process dies)
    faulthandler.enable(_note, all_threads=False)

    class Pause(event.Listener):
        def on_start(self, _: Any) -> None:
            _pause()

        def on_end(self, _: Any) -> None:
            _resume()

    event.register("numba:compiler_lock", Pause())


def allow(seconds: float | None) -> None:
    """End this worker `seconds` from now, in place of the limit so far; None lifts it. Outside a worker, do nothing."""
    global _deadline
    if _note is None:
        return
    if seconds is None or seconds > LONGEST:
        _deadline = None
        faulthandler.cancel_dump_traceback_later()
    else:
        _deadline = time.monotonic() + seconds
        faulthandler.dump_traceback_later(max(seconds, 1e-3), exit=True, file=_note)


@contextmanager
def paused() -> Iterator[None]:
    _pause()
    try:
        yield
    finally:
        _resume()


def _pause() -> None:
    if threading.current_thread() is threading.main_thread():
        _left.append(None if _left or _deadline is None else _deadline - time.monotonic())
        if _left[-1] is not None:
            allow(COMPILING)


def _resume() -> None:
    if threading.current_thread() is threading.main_thread() and _left and (left := _left.pop()) is not None:
        allow(left)
