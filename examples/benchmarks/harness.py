"""How every benchmark here is timed and shown."""

import statistics
import time
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

TOL = 1e-6
LONG = 3.0  # seconds; a call that takes longer is timed once


@dataclass(frozen=True)
class Timing:
    seconds: float
    error: float  # measured outside the solver

    @property
    def reached(self) -> bool:
        return self.error <= TOL


def timed(call: Callable[[], Any], error: Callable[[Any], float], warm: bool = False, enough: float = 1.0) -> Timing:
    """The median of repeated calls, after one that warms up, until they have taken `enough` seconds."""
    time.sleep(0.2 * enough)  # lets the BLAS threads of whatever ran before go to sleep
    with warnings.catch_warnings(action="ignore"):
        seconds, answer = _once(call)
        if warm and seconds > LONG:
            return Timing(seconds, error(answer))
        times = [_once(call)[0]]
        while sum(times) < enough or (len(times) < 3 and times[0] < LONG):
            times.append(_once(call)[0])
    return Timing(statistics.median(times), error(answer))


def at_loosest(
    call: Callable[[float], Any],
    settings: Iterable[float],
    error: Callable[[Any], float],
    patience: float = 10 * LONG,
    enough: float = 1.0,
) -> Timing:
    """A peer at the loosest of its own tolerances that reaches TOL; failing that, at the last one tried."""
    for setting in settings:
        with warnings.catch_warnings(action="ignore"):
            seconds, answer = _once(lambda s=setting: call(s))
        if error(answer) <= TOL or seconds > patience:
            break
    if seconds > min(3 * LONG, patience):
        return Timing(seconds, error(answer))
    return timed(lambda: call(setting), error, True, enough)


def _once(call: Callable[[], Any]) -> tuple[float, Any]:
    began = time.perf_counter()
    answer = call()
    return time.perf_counter() - began, answer


def show(problem: str, ours: Timing, peers: dict[str, Timing], note: str = "") -> None:
    """One row: our time, each peer's, and the ratio to the best peer that reached the accuracy."""
    print(f"\n{problem}{f'  ({note})' if note else ''}")
    for name, timing in {"sparsemodel": ours, **peers}.items():
        remark = "" if timing.reached else "  did not reach the accuracy"
        print(f"  {name:<18}{timing.seconds:>10.4f} s   error {timing.error:7.1e}{remark}")
    rivals = {name: timing for name, timing in peers.items() if timing.reached} or peers
    if rivals:
        best = min(rivals, key=lambda name: rivals[name].seconds)
        print(f"  ratio to {best}: {rivals[best].seconds / ours.seconds:.2f}x", flush=True)
