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


def timed(call: Callable[[], Any], error: Callable[[Any], float], warm: bool = False) -> Timing:
    """The median of repeated calls, after one that warms up."""
    time.sleep(0.2)  # lets the BLAS threads of whatever ran before go to sleep
    with warnings.catch_warnings(action="ignore"):
        seconds, answer = _once(call)
        if warm and seconds > LONG:
            return Timing(seconds, error(answer))
        times = [_once(call)[0]]
        while sum(times) < 1.0 or (len(times) < 3 and times[0] < LONG):
            times.append(_once(call)[0])
    return Timing(statistics.median(times), error(answer))


def at_loosest(call: Callable[[float], Any], settings: Iterable[float], error: Callable[[Any], float]) -> Timing:
    """A peer at the loosest of its own tolerances that reaches TOL; failing that, at the last one tried."""
    for setting in settings:
        with warnings.catch_warnings(action="ignore"):
            seconds, answer = _once(lambda s=setting: call(s))
        if error(answer) <= TOL or seconds > 10 * LONG:
            break
    return Timing(seconds, error(answer)) if seconds > 3 * LONG else timed(lambda: call(setting), error, warm=True)


def _once(call: Callable[[], Any]) -> tuple[float, Any]:
    began = time.perf_counter()
    answer = call()
    return time.perf_counter() - began, answer


def show(problem: str, ours: Timing, peers: dict[str, Timing], target: float | None, note: str = "") -> None:
    """One row: our time, each peer's, and the ratio to the best peer that reached the accuracy."""
    print(f"\n{problem}{f'  ({note})' if note else ''}")
    for name, timing in {"sparsemodel": ours, **peers}.items():
        remark = "" if timing.reached else "  did not reach the accuracy"
        print(f"  {name:<18}{timing.seconds:>10.4f} s   error {timing.error:7.1e}{remark}")
    rivals = {name: timing for name, timing in peers.items() if timing.reached} or peers
    if rivals:
        best = min(rivals, key=lambda name: rivals[name].seconds)
        aim = f" (target {target:g}x)" if target else ""
        print(f"  ratio to {best}: {rivals[best].seconds / ours.seconds:.2f}x{aim}", flush=True)
