"""The largest entry, and its smooth relative. The multipliers of both are probabilities, times a weight."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np

from sparsemodel.arrays import EPS, ROUNDING, Array
from sparsemodel.errors import InputError
from sparsemodel.prox.function import SLACK, ShiftInvariant, parameter

MOST_STEPS = 100  # of Newton's method


class OfRows(ShiftInvariant):
    """weights·φ(z) or, with axis=1, Σ weightsᵢ·φ(row i of a matrix)."""

    def __init__(self, axis: int | None = None, weights: Any = 1.0) -> None:
        if axis not in (None, 1):
            raise InputError(f"axis must be None, or 1 for each row of a matrix, not {axis!r}. Transpose for columns.")
        self.axis, self.weights = axis, parameter("weights", weights)
        if np.ndim(self.weights) > (axis or 0) or not np.all(self.weights):
            raise InputError("weights must be one positive number or, with axis=1, one for each row.")

    def _fits(self, shape: tuple[int, ...]) -> bool:
        return self.axis is None or (len(shape) == 2 and np.shape(self.weights) in ((), shape[:1]))

    def _rows(self, z: Array) -> Array:
        return z if self.axis else np.reshape(z, (1, -1))

    @property
    def _column(self) -> Array:
        return np.reshape(self.weights, (-1, 1))

    @abstractmethod
    def _stated(self, z: Any) -> Any: ...

    @abstractmethod
    def _values(self, Z: Array) -> Array: ...

    @abstractmethod
    def _prox(self, V: Array, t: Array) -> Array: ...

    @abstractmethod
    def _conjugates(self, P: Array) -> Array:
        """For rows that are probabilities."""

    def to_cvxpy(self, z: Any) -> Any:
        import cvxpy as cp

        return cp.sum(cp.multiply(self.weights, self._stated(z)))

    def value(self, z: Array) -> float:
        return float(np.sum(self.weights * self._values(self._rows(z))))

    def prox(self, v: Array, step: Any) -> Array:
        t = self._column * (self._rows(step)[:, :1] if np.ndim(step) else step)
        return self._prox(self._rows(v), t).reshape(v.shape)

    def conjugate(self, y: Array) -> float:
        P = self._rows(y) / self._column
        if not (P.min() >= -SLACK and np.abs(P.sum(axis=1) - 1).max() <= SLACK):
            return math.inf
        return float(np.sum(self.weights * self._conjugates(np.maximum(P, 0))))

    def totals(self, values: Array) -> Array:
        rows = self._rows(values)
        return np.broadcast_to(rows.sum(axis=1, keepdims=True), rows.shape).reshape(values.shape)

    @property
    def _slopes(self) -> tuple[Any, Any]:
        return 0.0, self._column if self.axis else self.weights

    def _into_domain(self, y: Array) -> Array:
        Y = np.maximum(self._rows(y), 0)
        if not (sums := Y.sum(axis=1, keepdims=True)).all():
            Y = np.where(sums > 0, Y, 1.0)
            sums = Y.sum(axis=1, keepdims=True)
        shares = self._column / sums
        return (Y * np.where(np.abs(shares - 1) <= ROUNDING / 2, 1.0, shares)).reshape(y.shape)

    def _sums(self, shape: tuple[int, ...]) -> Array:
        return np.broadcast_to(self.weights, shape[0] if self.axis else 1)


class Max(OfRows):
    """weights·max zᵢ or, with axis=1, the weighted sum of the largest entry in each row."""

    def _stated(self, z: Any) -> Any:
        import cvxpy as cp

        return cp.max(z, axis=self.axis)

    def _values(self, Z: Array) -> Array:
        return Z.max(axis=1)

    def _prox(self, V: Array, t: Array) -> Array:
        falling = np.sort(V, axis=1)[:, ::-1]
        levels = (np.cumsum(falling, axis=1) - t) / np.arange(1, V.shape[1] + 1)
        return np.minimum(V, levels.max(axis=1, keepdims=True))

    def _conjugates(self, P: Array) -> Array:
        return np.zeros(len(P))


class Softmax(OfRows):
    """weights·log Σ exp(zᵢ) or, with axis=1, the weighted sum of that over the rows: the multinomial loss."""

    def _stated(self, z: Any) -> Any:
        import cvxpy as cp

        return cp.log_sum_exp(z, axis=self.axis)

    def _values(self, Z: Array) -> Array:
        tops = Z.max(axis=1)
        others = np.exp(Z - tops[:, None])
        others[np.arange(len(Z)), Z.argmax(axis=1)] = 0  # log1p keeps the digits of a loss that is nearly 0
        return tops + np.log1p(others.sum(axis=1))

    def _prox(self, V: Array, t: Array) -> Array:
        """u + t·exp(u - level) = v, at the level where the second terms sum to t. Newton's method rises to it."""
        from scipy.special import wrightomega

        level = self._values(V)[:, None] - t
        for _ in range(MOST_STEPS):
            taken = wrightomega(V - level + np.log(t))
            rise = (taken.sum(axis=1, keepdims=True) - t) / (taken / (1 + taken)).sum(axis=1, keepdims=True)
            if not (rise > 4 * EPS * (np.abs(level) + t + 1)).any():
                break
            level = level + rise
        return V - taken * (t / taken.sum(axis=1, keepdims=True))

    def _conjugates(self, P: Array) -> Array:
        return (P * np.log(np.where(P > 0, P, 1))).sum(axis=1)

    def gradient(self, z: Array) -> Array:
        Z = self._rows(z)
        P = np.exp(Z - Z.max(axis=1, keepdims=True))
        return (P * (self._column / P.sum(axis=1, keepdims=True))).reshape(z.shape)

    def curvature(self, z: Array) -> Array:
        """The Hessian is diag(p) - ppᵀ."""
        return self.gradient(z)
