"""Functions of a sequence's steps. Their proxes are exact, and `step` may differ from entry to entry."""

import math
from typing import Any

import numpy as np

from sparsemodel import checks, clock
from sparsemodel.arrays import Array
from sparsemodel.prox.function import SLACK, Function, Set, within


def compiled() -> Any:
    clock.load("sparsemodel.prox.kernels")
    from sparsemodel.prox import kernels

    return kernels


def rising_fit(v: Array, step: Any = 1.0) -> Array:
    """The nearest sequence that never falls."""
    return compiled().rising_fit(np.array(v, float), _weights(v, step))


def _weights(v: Array, step: Any) -> Array:
    """Of the entries, with a largest of 1."""
    return np.min(step) / step if np.ndim(step) else np.ones(v.size)


class OfSteps(Function):
    """A function of zᵢ₊₁ - zᵢ, for a vector z."""

    def _fits(self, shape: tuple[int, ...]) -> bool:
        return len(shape) == 1 and shape[0] > 1

    def multipliers(self, y: Array) -> Array:
        """Those of the steps, which give the entries the multipliers y if these sum to 0."""
        return -np.cumsum(y[:-1])


class TotalVariation(OfSteps):
    """weight·Σ|zᵢ₊₁ - zᵢ|."""

    def __init__(self, weight: float = 1.0) -> None:
        self.weight = checks.nonnegative("weight", weight)

    def to_cvxpy(self, z: Any) -> Any:
        import cvxpy as cp

        return self.weight * cp.norm1(cp.diff(z))

    def value(self, z: Array) -> float:
        return self.weight * float(np.abs(np.diff(z)).sum())

    def prox(self, v: Array, step: Any) -> Array:
        # From this lam on the answer is flat, and a larger one would only cost digits.
        lam = min(self.weight * float(np.min(step)), v.size * float(np.ptp(v)))
        return compiled().flat_fit(np.array(v, float), _weights(v, step), lam) if lam > 0 else v.astype(float)

    def conjugate(self, y: Array) -> float:
        is_balanced = abs(y.sum()) <= SLACK * (np.abs(y).sum() + self.weight)
        return within(np.abs(self.multipliers(y)), self.weight) if is_balanced else math.inf


class Monotone(OfSteps, Set):
    """z₁ ≤ z₂ ≤ ... For a sequence that falls, take it of -z."""

    def to_cvxpy(self, z: Any) -> Any:
        return z[:-1] <= z[1:]

    def project(self, v: Array) -> Array:
        return rising_fit(v)

    def prox(self, v: Array, step: Any) -> Array:
        return rising_fit(v, step)

    def conjugate(self, y: Array) -> float:
        slack = SLACK * np.abs(y).sum()
        return 0.0 if abs(y.sum()) <= slack and self.multipliers(y).max() <= slack else math.inf
