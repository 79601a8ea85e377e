"""When a splitting method looks at its progress, when it hands in a point, and when it gives up."""

import math
from typing import Any

import sparsemodel as sm
from sparsemodel_reference.shared.common import Array

LOOKS = 1.08  # the growth in the count of steps from one look to the next
ITERATES = 1.6  # and from one iterate to the next, since a certificate costs as much as ten or twenty steps
LONGEST_SILENCE = 500  # steps
PATIENCE = 10_000  # steps without progress, beyond four times those with it


class Schedule:
    def __init__(self, max_iter: int | None) -> None:
        self.total = self._looked = self._told = self._progressed = 0
        self._limit, self._error = 2**62 if max_iter is None else max_iter, math.inf

    @property
    def steps_left(self) -> int:
        return self._limit - self.total

    @property
    def wants_iterate(self) -> bool:
        return self.total >= min(ITERATES * self._told, self._told + LONGEST_SILENCE, self._limit)

    def wants_look(self, steps: int) -> bool:
        """Counts these steps."""
        self.total += steps
        if is_due := self.total >= LOOKS * self._looked or self.wants_iterate:
            self._looked = self.total
        return is_due

    def has_stalled(self, error: float) -> bool:
        if error < 0.99 * self._error:
            self._error, self._progressed = error, self.total
        return self.total > 4 * self._progressed + PATIENCE

    def iterate(self, x: Array, dual: Array, state: Any, **flags: Any) -> sm.Iterate:
        steps, self._told = self.total - self._told, self.total
        return sm.Iterate(x, dual, steps=steps, state=state, **flags)
