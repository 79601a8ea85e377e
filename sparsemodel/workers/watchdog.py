"""The hard time limit. A worker writes its deadline into shared memory, and its parent kills it once that has passed.

Moving a deadline so costs a microsecond, and no state of the worker can keep it from being enforced.
"""

import contextlib
import ctypes
import faulthandler
import math
import mmap
import os
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

COMPILING = 600.0  # seconds allowed for one compilation by Numba, which does not count against the limit
POLL = 0.05  # seconds
PR_SET_PDEATHSIG = 1

# The shared file begins with two doubles. A traceback follows them once the worker has crashed or hung.
DEADLINE, PROCESS, HEADER = 0, 1, 16


class Watchdog:
    """The parent's side."""

    def __init__(self) -> None:
        self._file, self.path = tempfile.mkstemp(prefix="sparsemodel-worker-")
        own = f"/proc/{os.getpid()}/fd"
        if os.path.isdir(own) and os.stat(own).st_uid == os.geteuid():  # without a name, no kill leaves it behind
            os.unlink(self.path)
            self.path = f"{own}/{self._file}"
        os.write(self._file, bytes(HEADER))
        self._memory = mmap.mmap(self._file, HEADER)
        self._shared = memoryview(self._memory).cast("d")
        self._shared[DEADLINE] = math.inf
        self.fired = False
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._watch, daemon=True)
        self._thread.start()

    @property
    def started(self) -> bool:
        return bool(self._shared[PROCESS])

    def traceback(self) -> str:
        os.lseek(self._file, HEADER, os.SEEK_SET)
        return os.read(self._file, 8000).decode(errors="replace")

    def _watch(self) -> None:
        while not self.fired and not self._closed.wait(POLL):
            if (deadline := self._shared[DEADLINE]) < time.monotonic():
                with contextlib.suppress(OSError):  # it has died by itself
                    self._kill(int(self._shared[PROCESS]), deadline)

    def _kill(self, process: int, deadline: float) -> None:
        if sys.platform != "win32":
            os.kill(process, signal.SIGUSR2)  # makes it write where it is, even from within compiled code
            for _ in range(20):
                time.sleep(POLL)
                if os.fstat(self._file).st_size > HEADER:
                    break
        if self._shared[DEADLINE] == deadline:
            self.fired = True
            os.kill(process, getattr(signal, "SIGKILL", signal.SIGTERM))
        else:  # it came back at the last moment
            os.ftruncate(self._file, HEADER)

    def close(self) -> None:
        self._closed.set()
        self._thread.join()
        self._shared.release()
        self._memory.close()
        os.close(self._file)
        if not self.path.startswith("/proc/"):
            Path(self.path).unlink(missing_ok=True)


# What follows runs in the worker. Elsewhere it has no effect.

_shared: Any = [math.inf, 0.0]
_left: list[float] = []  # for each pause that is open, the seconds to go on with


def install(path: str, parent: int) -> None:
    """Obey the parent's watchdog, and die with the parent."""
    global _shared
    from numba.core import event

    file = os.open(path, os.O_RDWR | os.O_APPEND)
    _shared = memoryview(mmap.mmap(file, HEADER)).cast("d")
    _shared[PROCESS] = float(os.getpid())
    faulthandler.enable(file, all_threads=False)
    if sys.platform != "win32":
        faulthandler.register(signal.SIGUSR2, file, all_threads=False)
        threading.Thread(target=_die_with, args=(parent,), daemon=True).start()
    if sys.platform == "linux":  # that thread cannot act while compiled code holds the interpreter
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)

    class Pause(event.Listener):
        def on_start(self, _: Any) -> None:
            _pause()

        def on_end(self, _: Any) -> None:
            _resume()

    event.register("numba:compiler_lock", Pause())


def _die_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)


def allow(seconds: float | None) -> None:
    """Have this worker killed `seconds` from now, in place of the limit so far. None lifts the limit."""
    _shared[DEADLINE] = math.inf if seconds is None else time.monotonic() + seconds


@contextlib.contextmanager
def paused() -> Iterator[None]:
    _pause()
    try:
        yield
    finally:
        _resume()


def _pause() -> None:
    if threading.current_thread() is threading.main_thread():
        _left.append(_shared[DEADLINE] - time.monotonic())
        allow(max(COMPILING, _left[-1]))


def _resume() -> None:
    if threading.current_thread() is threading.main_thread() and _left:
        allow(_left.pop())
