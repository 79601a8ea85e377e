"""What a solve is asked for, and what it may still spend."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from sparsemodel import clock
from sparsemodel.arrays import Array
from sparsemodel.solving.result import Step

LONGEST_SEARCH = 60.0  # seconds for one search for a witness, whatever the time limit leaves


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
    patience: int | None = None  # iterates after which a run counts as stalled
    times_solver_alone: bool = False  # as a study does, whose limit leaves out the judging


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
    def seconds_for_search(self) -> float:
        left = None if self._settings.times_solver_alone else self.seconds_left
        return LONGEST_SEARCH if left is None else min(left, LONGEST_SEARCH)
