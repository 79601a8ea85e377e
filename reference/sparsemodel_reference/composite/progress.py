"""When a splitting method looks at its progress, when it hands in a point, and when it gives up."""

import math
from typing import Any

import sparsemodel as sm
from sparsemodel_reference.shared.common import EPS, Array

LOOKS = 1.08  # the growth in the count of steps from one look to the next
ITERATES = 1.6  # and from one iterate to the next, since a certificate costs as much as ten or twenty steps
LONGEST_SILENCE = 500  # steps
PATIENCE = 10_000  # steps without progress, beyond four times those with it
AT_REST = 30 * EPS


class Schedule:
    def __init__(self, max_iter: int | None) -> None:
        self.total = self._looked = self._told = self._progressed = 0
        self._limit = 2**62 if max_iter is None else max_iter
        self._least = [math.inf, math.inf]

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

    def has_stalled(self, primal: float, dual: float) -> bool:
        """Whether both relative errors are down to rounding, or no new low has come for long.

        The dual one counts only while it is the larger, since multipliers that grow without end make it fall.
        """
        errors = primal, max(primal, dual)
        if any(error < 0.99 * least for error, least in zip(errors, self._least, strict=True)):
            self._least, self._progressed = list(map(min, errors, self._least)), self.total
        return errors[1] <= AT_REST or self.total > 4 * self._progressed + PATIENCE

    def iterate(self, x: Array, dual: Array, state: Any, **flags: Any) -> sm.Iterate:
        steps, self._told = self.total - self._told, self.total
        return sm.Iterate(x, dual, steps=steps, state=state, **flags)
