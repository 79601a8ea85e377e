"""A smooth function within bounds, and its line search."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from sparsemodel_reference.nonlinear.box import BoxBounds
from sparsemodel_reference.nonlinear.units import FADING, objective_size, stiffness, usable
from sparsemodel_reference.shared.common import EPS, Array, inner, without_zeros
from sparsemodel_reference.shared.line_search import FARTHEST, SUFFICIENT, shortening

NOISE = 8 * EPS  # of the size of a function's terms: what rounding may add to its value
STRAIGHT, DOUBLINGS = 0.85, 6  # the share of its first-order gain from which a step is lengthened, and how often


class Differentiable(Protocol):
    def value(self, x: Array) -> float: ...

    def gradient(self, x: Array) -> Array: ...


class TwiceDifferentiable(Differentiable, Protocol):
    def curvature(self, x: Array) -> Array: ...

    def hessian(self, x: Array) -> Any: ...


class SmoothPoint(NamedTuple):
    x: Array
    value: float
    gradient: Array
    length: float = 1.0  # of the step that led here, as a share of the direction


class DescentProgress:
    """Ends a run once neither the value nor the error has reached a new low for `patience` steps."""

    def __init__(self, patience: int) -> None:
        self._patience, self._idle = patience, 0
        self._value = self._error = np.inf

    def note(self, value: float, error: float) -> None:
        self._idle = 0 if value < self._value or error < 0.9 * self._error else self._idle + 1
        self._value = min(self._value, value)
        self._error = error if not self._idle and error < self._error else self._error

    @property
    def has_ended(self) -> bool:
        return self._idle > self._patience


def is_far(x: Array, value: float) -> bool:
    """Whether an unbounded run must end, before it overflows."""
    return not (np.abs(x).max() < FARTHEST and value > -(FARTHEST**2))


class SmoothFunction:
    def __init__(self, f: TwiceDifferentiable, box: BoxBounds, patience: int) -> None:
        self.f, self.box = f, box
        self._progress, self._steps = DescentProgress(patience), 0
        self._curvature = self._units = np.zeros(box.lower.size)

    def at(self, x: Array) -> SmoothPoint:
        return SmoothPoint(x, self.f.value(x), self.f.gradient(x))

    def size(self, at: SmoothPoint) -> float:
        return objective_size(at.x, at.value, at.gradient, self._curvature)

    def units(self, at: SmoothPoint, curvature: Array | None = None) -> Array:
        """A positive stand-in for the Hessian's diagonal, so that no method depends on the units of x."""
        self._curvature = usable(self.f.curvature(at.x) if curvature is None else curvature)
        size = self.size(at) or 1.0
        known = np.maximum(stiffness(size, at.gradient, self._curvature), FADING * self._units)
        self._units = without_zeros(np.where(known > 0, known, usable(size / np.abs(at.x) ** 2)))
        return self._units

    def renewed(self, units: Array, at: SmoothPoint) -> Array:
        """The units, worked out anew ever more rarely."""
        self._steps += 1
        return units if self._steps & (self._steps - 1) else self.units(at)

    def search(self, at: SmoothPoint, d: Array, length: float = 1.0) -> SmoothPoint | None:
        """Armijo's (1966) rule along the path that the bounds bend. None if no step gains."""
        if self._progress.has_ended or is_far(at.x, at.value) or not -np.inf < inner(at.gradient, d) < 0:
            return None
        noise, first = NOISE * self.size(at), length
        while ((x := self.box.moved(at.x, length * d)) != at.x).any():
            predicted, value = inner(at.gradient, x - at.x), self.f.value(x)
            change = value - at.value
            if predicted < 0 and (change <= noise or not np.isfinite(change)):
                gradient = self.f.gradient(x)
                if self.box.finds_edges(x, gradient):
                    continue
                if abs(change) <= noise:  # the values have lost their digits, and the slopes have not
                    change = inner(at.gradient + gradient, x - at.x) / 2
                if -np.inf < change <= SUFFICIENT * predicted and np.isfinite(gradient).all():
                    new = SmoothPoint(x, value, gradient, length)
                    if length == first and change < min(STRAIGHT * predicted, -noise):
                        new = self._farther(at, d, new)
                    slopes = np.where((new.x == self.box.lower) | (new.x == self.box.upper), 0, new.gradient)
                    self._progress.note(new.value, inner(slopes, slopes / self._units))
                    return new
            length *= shortening(predicted, change)
        return None

    def _farther(self, at: SmoothPoint, d: Array, new: SmoothPoint) -> SmoothPoint:
        """The step doubled for as long as the function falls, where it has not begun to bend up."""
        for _ in range(DOUBLINGS):
            trial = self.at(self.box.moved(at.x, 2 * new.length * d))
            if not (-np.inf < trial.value < new.value and np.isfinite(trial.gradient).all()):
                break
            new = trial._replace(length=2 * new.length)
        return new
