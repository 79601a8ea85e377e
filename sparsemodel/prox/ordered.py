"""Functions that weigh the entries by their rank. A prox is a sort and a monotone fit, so its ties are exact."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np

from sparsemodel import checks
from sparsemodel.arrays import Array, inner, largest, largest_ratio, read_only
from sparsemodel.errors import InputError
from sparsemodel.prox.function import SLACK, Function, ShiftInvariant, parameter, unless_rounding
from sparsemodel.prox.l1 import soft_threshold
from sparsemodel.prox.norms import Norm, one_step
from sparsemodel.prox.sequences import rising_fit


def _falling(values: Array) -> Array:
    return np.sort(values, axis=None)[::-1]


def _ranked(weights: Any, least: float) -> Array:
    if np.ndim(weights := parameter("weights", weights, least)) != 1 or not weights.size:
        raise InputError("weights must be a vector, with one weight for each entry. Pad it with zeros if need be.")
    return read_only(_falling(weights).copy())


def _lowered(v: Array, amounts: Array) -> Array:
    """The k-th largest entry of v less the k-th amount, with those pooled that would change their order."""
    order, u = np.argsort(v, axis=None), np.empty(v.size)
    u[order] = rising_fit(v.ravel()[order] - amounts[::-1])
    return u.reshape(v.shape)


class SortedL1(Norm):
    """The largest weight times the largest |zᵢ|, and so on down: the penalty of SLOPE (Bogdan and others, 2015)."""

    def __init__(self, weights: Any) -> None:
        super().__init__()
        self.weights = _ranked(weights, 0.0)
        self.shape = self.weights.shape

    def to_cvxpy(self, z: Any) -> Any:
        import cvxpy as cp

        return _stated(cp.abs(z), self.weights)

    def value(self, z: Array) -> float:
        return inner(self.weights, _falling(np.abs(z)))

    def prox(self, v: Array, step: Any) -> Array:
        return np.sign(v) * np.maximum(_lowered(np.abs(v), one_step(step) * self.weights), 0)

    def _dual_norm(self, y: Array) -> float:
        return largest_ratio(np.cumsum(_falling(np.abs(y))), np.cumsum(self.weights))


def _stated(z: Any, weights: Array) -> Any:
    """CVXPY spends a row for each entry and each distinct weight, so zeros at the end are left out."""
    import cvxpy as cp

    return cp.dotsort(z, weights[: max(np.count_nonzero(weights), 1)] if weights[-1] == 0 else weights)


class Ranked(ShiftInvariant):
    """The conjugate is 0 on the permutations of the weights and their mixtures, and infinite elsewhere."""

    @abstractmethod
    def _weights_for(self, count: int) -> Array: ...

    def value(self, z: Array) -> float:
        return inner(self._weights_for(z.size), _falling(z))

    def prox(self, v: Array, step: Any) -> Array:
        return _lowered(v, one_step(step) * self._weights_for(v.size))

    def conjugate(self, y: Array) -> float:
        weights = self._weights_for(y.size)
        excess, slack = np.cumsum(_falling(y) - weights), SLACK * np.abs(weights).sum()
        return 0.0 if excess.max() <= slack and excess[-1] >= -slack else math.inf

    def _into_domain(self, y: Array) -> Array:
        for _ in range(2):  # the second pass removes the rounding error of a long way
            y = unless_rounding(y, y - self.prox(y, 1.0))
        weights = self._weights_for(y.size)
        return y.clip(weights[-1], weights[0])

    def _sums(self, shape: tuple[int, ...]) -> Array:
        return self._weights_for(math.prod(shape)).sum(keepdims=True)


class DotSort(Ranked):
    """The largest weight times the largest zᵢ, and so on down. The weights may have any signs."""

    def __init__(self, weights: Any) -> None:
        self.weights = _ranked(weights, -math.inf)
        self.shape = self.weights.shape

    def _weights_for(self, count: int) -> Array:
        return self.weights

    def to_cvxpy(self, z: Any) -> Any:
        return _stated(z, self.weights)

    @property
    def _slopes(self) -> tuple[Any, Any]:
        return self.weights[-1], self.weights[0]


class SumLargest(Ranked):
    """The sum of the k largest entries. A fraction of k takes that share of the next. Over k, it is the CVaR."""

    def __init__(self, k: float) -> None:
        self.k = checks.nonnegative("k", k)
        if not self.k:
            raise InputError("k is 0, so the sum is empty. Leave the term out.")

    def _weights_for(self, count: int) -> Array:
        return np.clip(self.k - np.arange(count), 0, 1)

    def to_cvxpy(self, z: Any) -> Any:
        import cvxpy as cp

        return cp.sum_largest(z, min(self.k, z.size))

    @property
    def _slopes(self) -> tuple[Any, Any]:
        return 0.0, 1.0


class SquaredL1(Function):
    """weight·(Σ|zᵢ|)². Summed over groups, it is the penalty of the exclusive lasso (Zhou, Jin and Hoi, 2010)."""

    takes_complex = shrinks = True

    def __init__(self, weight: float = 1.0) -> None:
        self.weight = checks.nonnegative("weight", weight)
        if not self.weight:
            raise InputError("weight is 0. Leave the term out.")

    def to_cvxpy(self, z: Any) -> Any:
        import cvxpy as cp

        return self.weight * cp.square(cp.sum(cp.abs(z)))

    def value(self, z: Array) -> float:
        return self.weight * float(np.abs(z).sum()) ** 2

    def prox(self, v: Array, step: Any) -> Array:
        counts = np.arange(1, v.size + 1) + 1 / (2 * one_step(step) * self.weight)
        return soft_threshold(v, (np.cumsum(_falling(np.abs(v))) / counts).max())

    def conjugate(self, y: Array) -> float:
        return largest(y) ** 2 / (4 * self.weight)
