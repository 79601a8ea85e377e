"""The course of one run: where it stood at each certificate, and when it came within each accuracy."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from sparsemodel.forms.base import Iterate
from sparsemodel.reductions.compiled import whole_objective
from sparsemodel.solving.judged import Judged
from sparsemodel.solving.result import Stopped
from sparsemodel.solving.run import Observer, Run
from sparsemodel.studies.meter import Meter
from sparsemodel.studies.metrics import Scores
from sparsemodel.studies.yardstick import Optimum, accuracies
from sparsemodel.workers import watchdog

OFF_THE_CLOCK = 600.0  # seconds allowed at least for building a problem, or for judging a point


@dataclass(frozen=True)
class Rules:
    """What every run of a study is held to."""

    tol: float
    time_limit: float | None
    max_iter: int | None
    threads: int
    memory_limit: int | None
    curves: bool = True  # whether a solver that only returns is run again at growing budgets

    @property
    def hard_limit(self) -> float:
        """When a solver that does not come back is killed."""
        return math.inf if self.time_limit is None else 1.25 * self.time_limit + 1

    @property
    def patience(self) -> float:
        return max(OFF_THE_CLOCK, self.hard_limit)

    @property
    def levels(self) -> list[float]:
        """The accuracies of the columns, and then `tol`."""
        return [*accuracies(self.tol).values(), self.tol]


@dataclass(frozen=True, eq=False)
class Mark:
    """What had been spent at one point, and how good that was."""

    iteration: int
    seconds: float
    cpu_seconds: float
    counts: dict[str, float]
    error: float  # by the yardstick, or without one by the certificate
    figures: dict[str, float] = field(default_factory=dict)
    metrics: dict[str, float] = field(default_factory=dict)
    is_proven: bool = False

    def is_within(self, level: float) -> bool:
        return self.is_proven or self.error <= level


class Course(Observer):
    """Measures every iterate, has each that is a tenth further on judged, and has the solver killed if it hangs."""

    def __init__(self, rules: Rules, optimum: Optimum | None, scores: Scores) -> None:
        self.rules, self.optimum, self.scores, self.meter = rules, optimum, scores, Meter()
        self.marks: dict[tuple[Run, int], Mark] = {}  # by place in a history, where a second look replaces the first
        self.arrivals: list[Mark] = []  # the first point within each of the levels
        self.given = 0  # points
        self._levels = rules.levels
        self._next_check = self._next_proof = 0.0

    def begins(self, run: Run) -> None:
        self.meter.watch(run)
        self._next_check = 0.0

    def step(self, run: Run, points: Iterator[Any]) -> Iterate | Stopped:
        watchdog.allow(self.rules.hard_limit - run.budget.seconds)
        iterate, count = self.meter.step(run, points), run.watch.count + 1
        watchdog.allow(self.rules.patience)
        if isinstance(iterate, Stopped) or iterate.x is None:
            return iterate
        self.given += 1
        has_arrived = self._measured(run, iterate)
        # From within tol, a point gets the care that it would get if the solver ended there.
        if len(self.arrivals) == len(self._levels) and count >= self._next_proof:
            self._next_proof = 2 * count
            return replace(iterate, complete=True)
        if count < self._next_check and not has_arrived:
            return iterate
        self._next_check = 1.1 * count
        return replace(iterate, check=True)

    def _measured(self, run: Run, iterate: Iterate) -> bool:
        """Whether the point is the first within a further accuracy."""
        if self.optimum is None or (passed := len(self.arrivals)) == len(self._levels):
            return False
        error = self.optimum.error(run.reading, run.plan.route.back(Iterate(iterate.x)).x, self._levels[passed])
        if error <= self._levels[passed]:
            self._arrive(self._spent(run, error, iterate.steps))
        return len(self.arrivals) > passed

    def judged(self, run: Run, judged: Judged) -> None:
        self.marks[run, len(run.history)] = mark = self.mark(run, judged)
        self._arrive(mark)

    def mark(self, run: Run, judged: Judged) -> Mark:
        c = judged.certificate
        objective = c.objective if judged.x is None else whole_objective(run.reading, judged.x)
        distance = c.gap if self.optimum is None else self.optimum.distance(objective)
        figures = {"objective": objective, "gap": c.gap, "infeasibility": c.infeasibility}
        return replace(
            self._spent(run, max(distance, c.infeasibility)),
            figures=figures | self.scores.against_signal(judged.x),
            metrics=self.scores.own(judged.x)[0],
            is_proven=c.passed,
        )

    def _spent(self, run: Run, error: float, steps: int = 0) -> Mark:
        budget, meter = run.budget, self.meter
        return Mark(budget.iterations + steps, budget.solver_seconds, meter.cpu_seconds, meter.counts, error)

    def _arrive(self, mark: Mark) -> None:
        self.arrivals += [mark for level in self._levels[len(self.arrivals) :] if mark.is_within(level)]
