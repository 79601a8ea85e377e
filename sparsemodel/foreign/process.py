"""One run of a program: without a shell, under a hard limit, and with the end of its output kept."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import IO, NamedTuple

from sparsemodel.display import printable
from sparsemodel.io.files import cause
from sparsemodel.solving.iterates import ProgramFailed
from sparsemodel.workers.watchdog import PR_SET_PDEATHSIG

KEPT = 4000  # bytes at the end of each of its two streams


class Finished(NamedTuple):
    seconds: float
    cpu_seconds: float
    output: str


def execute(arguments: list[str], folder: Path, limit: float) -> Finished:
    """It raises ProgramFailed unless the program ends in time, with the status 0. Nothing that it started lives on."""
    began, cpu_before = time.perf_counter(), _cpu_of_children()
    try:
        process = subprocess.Popen(
            arguments,
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            start_new_session=True,
            preexec_fn=_dying_with_us(),
        )
    except OSError as error:
        missing = printable(str(error.filename or arguments[0]))
        raise ProgramFailed(f"{missing} could not be started: {cause(error)}. Check the command") from None
    printed, complained = _Tail(process.stdout), _Tail(process.stderr)
    overdue = threading.Event()

    def end() -> None:
        overdue.set()
        _kill(process)

    timer = threading.Timer(min(limit, threading.TIMEOUT_MAX), end)
    try:
        timer.start()
        process.wait()  # with a timeout it would poll, and add up to 50 ms to the program's time
        seconds = time.perf_counter() - began
    finally:
        timer.cancel()
        _kill(process)
        process.wait()
    out, errors = printed.text(), complained.text()
    output = "\n".join(f"Its {name}:\n{text}" for name, text in (("output", out), ("error output", errors)) if text)
    if overdue.is_set() and process.returncode:
        message = f"the program did not end within its hard limit of {limit:.3g} s, and was killed"
        raise ProgramFailed(message, "time_limit", output)
    if process.returncode:
        kind = "crash" if process.returncode < 0 else "error"
        raise ProgramFailed(f"the program {_ending(process.returncode)}{_gist(errors or out)}", kind, output)
    return Finished(seconds, _cpu_of_children() - cpu_before, output)


def _ending(status: int) -> str:
    if status > 0:
        return f"ended with the status {status}"
    return f"was ended by signal {-status} ({signal.strsignal(-status)})"


def _gist(text: str) -> str:
    """Octave, MATLAB and Julia name an error first and then its place; Python does the reverse."""
    lines = [line for line in text.splitlines() if line.strip()]
    gist = next((line for line in lines if line.lower().startswith("error")), lines[-1] if lines else "")
    return f": {printable(gist, 200)}" if gist else ""


class _Tail:
    """Reads a stream as it fills, so that the program never waits for us, and keeps its end."""

    def __init__(self, stream: IO[bytes] | None) -> None:
        assert stream is not None
        self._kept = b""
        self._thread = threading.Thread(target=self._read, args=(stream,), daemon=True)
        self._thread.start()

    def _read(self, stream: IO[bytes]) -> None:
        with stream:
            while chunk := os.read(stream.fileno(), 2**16):
                self._kept = (self._kept + chunk)[-KEPT:]

    def text(self) -> str:
        self._thread.join(1.0)  # a process that has left the group may hold the pipe open
        lines = self._kept.decode(errors="replace").splitlines()
        return "\n".join("".join(c if c.isprintable() else " " for c in line) for line in lines).strip()


def _kill(process: subprocess.Popen[bytes]) -> None:
    with contextlib.suppress(OSError):  # all have ended by themselves
        if sys.platform == "win32":
            process.kill()
        else:
            os.killpg(process.pid, signal.SIGKILL)


@functools.cache
def _dying_with_us() -> Callable[[], object] | None:
    """What the child calls before it becomes the program. A worker that is killed cannot end it any more."""
    if sys.platform != "linux":
        return None
    return functools.partial(ctypes.CDLL(None).prctl, PR_SET_PDEATHSIG, int(signal.SIGKILL))


def _cpu_of_children() -> float:
    if sys.platform == "win32":
        return 0.0
    import resource

    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
