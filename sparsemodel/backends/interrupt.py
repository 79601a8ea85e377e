"""Ctrl-C for compiled solvers that do not watch for it, or that swallow it."""

import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any

POLL = 0.002  # seconds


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


def keeping_ctrl_c(call: Callable[[], Any]) -> Any:
    """For a call that puts in a handler of its own and never looks at it. Ctrl-C is raised once the call is over."""
    if threading.current_thread() is not threading.main_thread():
        return call()
    with noting_ctrl_c() as pressed, ThreadPoolExecutor(1) as pool:
        handler, future = signal.getsignal(signal.SIGINT), pool.submit(call)
        while not wait([future], POLL).done and handler is not None:
            signal.signal(signal.SIGINT, handler)
    if pressed.is_set():
        raise KeyboardInterrupt
    return future.result()
