"""Whether a solver that has solved an easy case still does in other units.

A right method with a fixed parameter may take for ever in extreme units, and stand still all the while. But it gets
there by degrees: each doubling of the units slows it by a bounded factor. An absolute threshold shows as a cliff. So
where the extreme twin is not solved, the units are doubled rung by rung, until the solver is slower or sticks.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sparsemodel.arrays import ratio
from sparsemodel.forms.base import MATRICES
from sparsemodel.solving.result import Checkpoint, Stopped
from sparsemodel.solving.run import Run
from sparsemodel.validation.battery.case import Case
from sparsemodel.validation.truth import Truth
from sparsemodel.validation.verdict import Verdict

DOUBLINGS = 27  # to about 1e8. Powers of 2 change no digit of the data
UNEVEN_DOUBLINGS = 20  # the squares of the columns' lengths must still meet within the digits of one sum
DIRECTIONS = ((-1, -1), (1, 1), (1, -1), (-1, 1), (0, -1))  # in which the matrix and the right side are scaled
SLOWER = 4  # times its iterations in the original units: a solver that takes more is merely slower
SLACK = 64  # times its iterations on the rung before. A doubling changes no constant of a problem by more than 16
LEAST_ITERATIONS = 1000
PLAINLY, AT_ALL = 0.8, 0.9999  # shares of its error that a run has left after four times the iterations, if it gains


@dataclass(frozen=True, eq=False)
class Twin:
    original: Case
    direction: tuple[int, int]
    doublings: int
    is_uneven: bool = False  # whether every other column keeps its length

    @cached_property
    def case(self) -> Case:
        a, s = self._factors
        columns = np.resize([1 / a, 1.0], self.original.sides()["n"]) if self.is_uneven else None
        return replace(self.original.rescaled(a, s, columns), easy=False, behaviour=False)

    @property
    def _factors(self) -> tuple[float, float]:
        return 2.0 ** (self.direction[0] * self.doublings), 2.0 ** (self.direction[1] * self.doublings)

    def __str__(self) -> str:
        names = "every other column" if self.is_uneven else "the matrix", "the right side"
        return " and ".join(f"{name} times {f:.2g}" for name, f in zip(names, self._factors, strict=True) if f != 1)


class Ending(Enum):
    SOLVED = auto()
    WRONG = auto()  # it claimed convergence away from the optimum
    STUCK = auto()  # or it raised, or diverged
    GAVE_UP = auto()  # by itself and all but there, as at a threshold; or at a limit of its own, if it was slower
    OPEN = auto()  # it was still on its way, or the run shows nothing


class Attempt(NamedTuple):
    ending: Ending
    iterations: int


def failing_twin(case: Case, iterations: int, attempt: Callable[[Twin, int], Attempt]) -> Twin | None:
    """For a case that was solved in so many iterations. The twin that is returned was the last to be attempted."""
    slower = SLOWER * iterations + 20
    for extreme in _extremes(case):
        first = attempt(extreme, slower).ending
        if first == Ending.WRONG:
            return extreme
        taken = iterations
        for doublings in range(1, 0 if first == Ending.SOLVED else extreme.doublings + 1):
            twin = replace(extreme, doublings=doublings)
            before, (outcome, taken) = taken, attempt(twin, SLACK * taken + LEAST_ITERATIONS)
            if outcome in (Ending.WRONG, Ending.STUCK) or (outcome == Ending.GAVE_UP and taken <= before):
                return twin
            if outcome != Ending.SOLVED or taken > slower:
                break
    return None


def _extremes(case: Case) -> Iterator[Twin]:
    if not any(name in case.arguments for name in MATRICES):
        yield from (Twin(case, (0, sign), DOUBLINGS) for sign in (-1, 1))
        return
    yield from (Twin(case, direction, DOUBLINGS) for direction in DIRECTIONS)
    # Unless weights or bounds follow the columns, this is another problem. It is sure to be as easy only if it is tall.
    sides = case.sides()
    if case.arguments.keys() & {"weights", "bounds"} or sides["m"] > sides["n"]:
        yield Twin(case, (-1, 0), UNEVEN_DOUBLINGS, is_uneven=True)


def ending(twin: Twin, run: Run, truth: Truth, verdict: Verdict, is_wrong: bool) -> Ending:
    if is_wrong:
        return Ending.WRONG if run.stopped == Stopped.CONVERGED else Ending.STUCK
    if verdict != Verdict.UNCONVERGED:
        return Ending.SOLVED if verdict == Verdict.AGREES else Ending.OPEN
    is_near = _error(run.history[-1], truth) < math.sqrt(run.settings.tol)
    if is_near and twin.is_uneven:  # such columns do worsen the conditioning, and may cost a right method digits
        return Ending.OPEN
    if run.stopped == Stopped.STALLED and not run.watch.paused:
        return Ending.GAVE_UP if is_near else Ending.OPEN
    has_run_out = run.stopped == Stopped.ITERATION_LIMIT and run.budget.iterations_left == 0
    if run.stopped == Stopped.STALLED or (has_run_out and len(run.history) > 2 and not is_gaining(run, truth, AT_ALL)):
        return Ending.STUCK
    return Ending.OPEN


def needed(run: Run, truth: Truth) -> int:
    """The iterations until it was at the optimum, which may be long before a certificate could tell."""
    return next((point.iteration for point in run.history if _error(point, truth) <= run.settings.tol), run.iterations)


def is_gaining(run: Run, truth: Truth, share: float) -> bool:
    """Whether the error still falls. Medians over stretches of the run see through the noise of a stochastic method."""
    end = run.iterations

    def typical(first: float, last: float) -> float:
        errors = [_error(point, truth) for point in run.history if first < point.iteration <= last]
        return float(np.median(errors)) if errors else math.inf

    return typical(end / 4, end) < share * typical(end / 16, end / 4)


def _error(point: Checkpoint, truth: Truth) -> float:
    best = truth.judged.certificate
    return max(ratio(abs(point.objective - best.objective), best.scale), point.infeasibility)
