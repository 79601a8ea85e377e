"""The Halpern iteration z ← (k·(2T(z) - z) + z₀)/(k + 1), when to restart it, and how its step sizes change then.

Restarts make it converge linearly on problems with sharp or quadratic growth. After Lu and Yang (2024), and Chen, Sun,
Yuan, Zhang and Zhao (2024).
"""

import math

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.composite.step import SplittingStep
from sparsemodel_reference.shared.common import Array, kernel

STRIDE = 10  # steps between two looks at the residual


class Halpern:
    """From the state `start`, which is also its first anchor."""

    def __init__(self, step: SplittingStep, start: Array, total: int = 0, adapts: bool = True) -> None:
        self.step, self.restarts, self._adapts = step, Restarts(total), adapts
        self.state, self.new, self._anchor = start.copy(), start.copy(), start.copy()
        self._share: float | None = None
        self._is_due = False

    def advance(self) -> None:
        """Some steps, after which `new` is the image of `state`."""
        sm.linalg.announce()
        for _ in range(STRIDE):
            self._move_on()
            self.step(self.state, self.new)
            self._share = self.restarts.step()
            if self.restarts.wants_residual:
                residual = math.sqrt(abs(self.step.squared_length(self.new - self.state)))
                self._is_due = self.restarts.is_due(residual)

    def _move_on(self) -> None:
        if self._is_due:
            if self._adapts:
                self.step.adapt(self._anchor, self.new, self.restarts.total)
            self.state[:] = self._anchor[:] = self.new
            self._is_due = False
        elif self._share is not None:
            _reflect(self.state, self.new, self._anchor, self._share)


class Restarts:
    def __init__(self, total: int) -> None:
        self.k, self.total = 0, total
        self._first = self._last = math.inf

    def step(self) -> float:
        """Counts a step, and gives the weight of the anchor z₀ in it."""
        self.k, self.total = self.k + 1, self.total + 1
        return 1 / (self.k + 1)

    @property
    def wants_residual(self) -> bool:
        return self.k == 1 or self.k % STRIDE == 0

    def is_due(self, residual: float) -> bool:
        """`residual` is ‖T(z) - z‖ in the norm in which T is firmly nonexpansive."""
        if self.k == 1:
            self._first = self._last = residual
            return False
        fallen, risen, self._last = residual / (self._first or 1.0), residual > self._last, residual
        due = fallen <= 0.2 or (fallen <= 0.7 and risen) or self.k >= 0.25 * self.total
        if due:
            self.k = 0
        return due


@kernel
def _reflect(old: Array, new: Array, anchor: Array, share: float) -> None:
    """Halpern's step, in place of `old`."""
    for i in range(old.size):
        old[i] = (1 - share) * (2 * new[i] - old[i]) + share * anchor[i]


def rebalanced(rho: Array, primal: Array, dual: Array, total: int) -> Array:
    """Each term's penalty, moved towards the one that makes its primal and dual travel count alike.

    `primal` and `dual` are the squared distances since the last restart, which count as rho·primal + dual/rho.
    """
    whole = float((rho * primal + dual / rho).sum())
    if not 0 < whole < math.inf:
        return rho
    # A term that did not move on one side takes its measure from all the others.
    floor = 1e-6 * whole / rho.size
    wanted = np.sqrt(np.maximum(dual / rho, floor) / np.maximum(rho * primal, floor))
    return rho * (wanted if total <= 4 * STRIDE else wanted.clip(1e-2, 1e2) ** 0.5)
