"""Ctrl-C for compiled solvers that do not watch for it, but call back into Python."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def noting_ctrl_c() -> Iterator[threading.Event]:
    """Ctrl-C sets the event and raises nothing, so that a callback can ask the solver to stop and keep its point."""
    pressed = threading.Event()
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield pressed  # the signal is someone else's to handle
        return
    signal.signal(signal.SIGINT, lambda *_: pressed.set())
    try:
        yield pressed
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
