"""What a solve is asked for, and what it may still spend."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from sparsemodel import clock
from sparsemodel.arrays import Array
from sparsemodel.solving.registry import EVERY_ITERATE
from sparsemodel.solving.result import Step

LONGEST_SEARCH = 60.0  # seconds for one search for a witness, whatever the time limit leaves
LEAST_JUDGING = 1.0  # seconds that the last point of a run that was cut short may take, however short the run


@dataclass(frozen=True)
class Settings:
    tol: float
    max_iter: int | None = None
    time_limit: float | None = None
    x0: Array | None = None
    progress: bool | None = False
    callback: Callable[[Step], Any] | None = None
    options: dict[str, Any] = field(default_factory=dict)
    clean: bool = False
    times_solver_alone: bool = False  # as a study does, whose limit leaves out the judging
    every_iterate: bool = False  # whether a program that can keep its iterates is to give them
    atol: float = 0.0  # a gap that is accepted whatever the size of the objective, in its units
    dual0: Any = None  # a hint for the certificate of x0
    workspaces: dict[str, dict[str, Any]] | None = None  # what each solver has kept from earlier solves
    raises_input_errors: bool = False  # such as a bad option; a study or a cross-check records them instead

    def offered_to(self, solver: str) -> dict[str, Any]:
        """The arguments that a solver may ask for, and that depend on neither the problem nor the budget."""
        workspace = None if self.workspaces is None else self.workspaces[solver]
        return {"seed": self.options.get("seed", 0), "workspace": workspace, EVERY_ITERATE: self.every_iterate}


class Budget:
    """The one limit on iterations and on seconds, for all the solvers that are tried and the search for witnesses."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._began = settings, clock.now()
        self.iterations, self.solver_seconds = 0, 0.0

    @property
    def seconds(self) -> float:
        return self.solver_seconds if self._settings.times_solver_alone else clock.now() - self._began

    @property
    def seconds_left(self) -> float | None:
        limit = self._settings.time_limit
        return None if limit is None else max(limit - self.seconds, 0.0)

    @property
    def iterations_left(self) -> int | None:
        limit = self._settings.max_iter
        return None if limit is None else max(limit - self.iterations, 0)

    @property
    def seconds_for_step(self) -> float:
        """How long a solver's next step may take."""
        return self._with_grace(0.05, 0.1)

    @property
    def seconds_for_judging(self) -> float:
        """A little longer, so that the last point can be judged. The call is back by 1.25 times the limit and 0.5 s."""
        return self._with_grace(0.15, 0.3)

    @property
    def seconds_for_search(self) -> float:
        return min(self._with_grace(0.0, 0.0), LONGEST_SEARCH)

    def _with_grace(self, share: float, seconds: float) -> float:
        limit = self._settings.time_limit
        if limit is None or self._settings.times_solver_alone:
            return math.inf
        return (1 + share) * limit + seconds - self.seconds
