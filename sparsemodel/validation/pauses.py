"""What a point that stands still or goes round, away from the optimum, says against a solver."""

from collections import deque
from collections.abc import Iterator
from typing import Any

from sparsemodel.arrays import Array, largest
from sparsemodel.forms.base import Form, Iterate
from sparsemodel.forms.capabilities import KnowsConditioning
from sparsemodel.solving.result import Stopped
from sparsemodel.solving.run import Observer, Run
from sparsemodel.solving.watch import STILL
from sparsemodel.validation.mistakes import mistake

EXACTLY = 1e-9  # a fixed point solves its own problem to far more digits than an accident would
LONGEST_CYCLE = 16
WIDE = 1e-6  # the points of a cycle lie at least so far apart, relative; closer ones are rounding error


def is_well_conditioned(form: Form) -> bool:
    return isinstance(form, KnowsConditioning) and form.is_well_conditioned()


def evidence(run: Run) -> str | None:
    """Why no correct method could have paused there, if none could."""
    if not (run.watch.paused and run.given and is_well_conditioned(form := run.plan.route.given)):
        return None
    if run.watch.at_rest:
        return "its state does so too" if cycle(run) else "its state is at rest too"
    return None if cycle(run) else mistake(form, run.given.x, min(EXACTLY, run.settings.tol / 1000))


def cycle(run: Run) -> int | None:
    """Through how many points the run goes round at its end, if it does."""
    points = list(run.observer.recent) if isinstance(run.observer, Diagnosing) else []
    for length in range(2, len(points) // 2 + 1):
        last, before = points[-length:], points[-2 * length : -length]
        size = max(map(largest, last))
        if all(largest(u - v) <= STILL * size for u, v in zip(last, before, strict=True)):
            return length if max(largest(u - last[0]) for u in last) > WIDE * size else None
    return None


class Diagnosing(Observer):
    """Ends a run at a pause that is evidence against it. Any other pause may be a wait, and the run goes on."""

    def __init__(self) -> None:
        self._cleared: Iterate | None = None
        self.recent: deque[Array] = deque(maxlen=2 * LONGEST_CYCLE)

    def step(self, run: Run, points: Iterator[Any]) -> Iterate | Stopped:
        iterate = run.step(points)
        if isinstance(iterate, Iterate) and iterate.x is not None:
            self.recent.append(iterate.x)
        return iterate

    def ends_pause(self, run: Run) -> bool:
        if run.watch.anchor is self._cleared:
            return False
        self._cleared = run.watch.anchor
        return evidence(run) is not None
