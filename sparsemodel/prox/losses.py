"""Functions that are weighted sums over the entries. A parameter is one number, or one for each entry."""

import copy
import math
from abc import abstractmethod
from typing import Any, Self

import numpy as np

from sparsemodel.arrays import Array
from sparsemodel.errors import InputError
from sparsemodel.prox.function import SLACK, Function, parameter, shape_of, weighted_sum, within
from sparsemodel.prox.l1 import soft_threshold


class Entrywise(Function):
    """Σ weightsᵢ·φ(zᵢ). A subclass describes φ."""

    entrywise = True

    def __init__(self, weights: Any = 1.0) -> None:
        self.weights = parameter("weights", weights)
        self.shape = shape_of(*vars(self).values())

    def _weighted(self, weights: Any) -> Self:
        """The same function with other weights."""
        other = copy.copy(self)
        del other.shape
        Entrywise.__init__(other, weights)
        return other

    @abstractmethod
    def _stated(self, z: Any) -> Any: ...

    @abstractmethod
    def _values(self, z: Array) -> Array: ...

    @abstractmethod
    def _prox(self, v: Array, t: Any) -> Array:
        """For any t ≥ 0."""

    @abstractmethod
    def _conjugates(self, s: Array) -> Array: ...

    def _range_of_slope(self) -> tuple[Any, Any]:
        """The least and the greatest slope of φ."""
        return -math.inf, math.inf

    @property
    def _slopes(self) -> tuple[Any, Any]:
        low, high = map(self._weighed, self._range_of_slope())
        return low, high

    def _weighed(self, slope: Any) -> Any:
        """Even an infinite one is 0 where the weight is."""
        is_finite = isinstance(slope, float) and math.isfinite(slope)
        return self.weights * (slope if is_finite else np.where(self.weights > 0, slope, 0.0))

    def to_cvxpy(self, z: Any) -> Any:
        import cvxpy as cp

        return cp.sum(cp.multiply(self.weights, self._stated(z)))

    def value(self, z: Array) -> float:
        return weighted_sum(self.weights, self._values(z))

    def prox(self, v: Array, step: Any) -> Array:
        return self._prox(v, step * self.weights)

    def conjugate(self, y: Array) -> float:
        if np.all(self.weights):
            return weighted_sum(self.weights, self._conjugates(y / self.weights))
        w = np.broadcast_to(self.weights, y.shape)
        slopes = np.divide(y, w, out=np.zeros_like(y), where=w > 0)
        return within(np.abs(y), np.where(w > 0, np.abs(y), 0)) + weighted_sum(
            w, np.where(w > 0, self._conjugates(slopes), 0)
        )


def _between(s: Array, low: Any, high: Any) -> Array:
    return np.where((s >= low - SLACK) & (s <= high + SLACK), 0.0, np.inf)


class Squares(Entrywise):
    """Σ weightsᵢ·|zᵢ|²."""

    takes_complex = True

    def _stated(self, z: Any) -> Any:
        import cvxpy as cp

        return cp.square(cp.abs(z) if z.is_complex() else z)

    def _values(self, z: Array) -> Array:
        return (z * z.conj()).real

    def _prox(self, v: Array, t: Any) -> Array:
        return v / (1 + 2 * t)

    def _conjugates(self, s: Array) -> Array:
        return np.abs(s) ** 2 / 4

    def gradient(self, z: Array) -> Array:
        return 2 * self.weights * z

    def curvature(self, z: Array) -> Array:
        return np.full(z.shape, 2 * self.weights)


class SquaredHinge(Entrywise):
    """Σ weightsᵢ·max(zᵢ, 0)²."""

    def _stated(self, z: Any) -> Any:
        import cvxpy as cp

        return cp.square(cp.pos(z))

    def _values(self, z: Array) -> Array:
        return np.maximum(z, 0) ** 2

    def _prox(self, v: Array, t: Any) -> Array:
        return np.minimum(v, v / (1 + 2 * t))

    def _conjugates(self, s: Array) -> Array:
        return s * s / 4 + _between(s, 0, np.inf)

    def _range_of_slope(self) -> tuple[Any, Any]:
        return 0.0, math.inf

    def gradient(self, z: Array) -> Array:
        return 2 * self.weights * np.maximum(z, 0)

    def curvature(self, z: Array) -> Array:
        return 2 * self.weights * (z > 0)


class Huber(Entrywise):
    """As CVXPY has it: |z|² up to |z| = M, and 2M|z| - M² beyond. Huber (1964)."""

    takes_complex = True

    def __init__(self, M: Any = 1.0, weights: Any = 1.0) -> None:
        if np.ndim(M):
            raise InputError("M must be one number. For several, scale the rows or use several terms.")
        self.M = parameter("M", M)
        super().__init__(weights)

    def _stated(self, z: Any) -> Any:
        import cvxpy as cp

        return cp.huber(cp.abs(z) if z.is_complex() else z, self.M)

    def _values(self, z: Array) -> Array:
        inside = np.minimum(np.abs(z), self.M)
        return inside * (2 * np.abs(z) - inside)

    def _prox(self, v: Array, t: Any) -> Array:
        return np.sign(v) * np.maximum(np.abs(v) / (1 + 2 * t), np.abs(v) - 2 * t * self.M)

    def _conjugates(self, s: Array) -> Array:
        return np.abs(s) ** 2 / 4 + within(np.abs(s), 2 * self.M)

    def _range_of_slope(self) -> tuple[Any, Any]:
        return -2 * self.M, 2 * self.M

    def gradient(self, z: Array) -> Array:
        return 2 * self.weights * np.sign(z) * np.minimum(np.abs(z), self.M)

    def curvature(self, z: Array) -> Array:
        return 2 * self.weights * (np.abs(z) < self.M)


class Logistic(Entrywise):
    """Σ weightsᵢ·log(1 + exp(-labelsᵢ·zᵢ)), for labels of 1 and -1. By default it is CVXPY's log(1 + exp(z))."""

    def __init__(self, labels: Any = -1.0, weights: Any = 1.0) -> None:
        self.labels = parameter("labels", labels, -math.inf)
        if np.any(np.abs(self.labels) != 1):
            raise InputError("labels must be 1 or -1. For classes 0 and 1, pass 2 * classes - 1.")
        super().__init__(weights)

    def _stated(self, z: Any) -> Any:
        import cvxpy as cp

        return cp.logistic(cp.multiply(-self.labels, z))

    def _values(self, z: Array) -> Array:
        return np.maximum(-self.labels * z, 0) + np.log1p(np.exp(-np.abs(z)))

    def _prox(self, v: Array, t: Any) -> Array:
        # u + t·σ(u) = v is mirrored to u ≤ 0. There it is convex, and exp(u)/2 ≤ σ(u) gives a start just to the right.
        v = -self.labels * v
        side = np.where(v > t / 2, -1.0, 1.0)
        mirrored = np.where(side < 0, t - v, v)
        u = np.minimum(_prox_of_exp(mirrored, t / 2), 0)
        for _ in range(6):
            s = _sigmoid(u)
            u -= (u + t * s - mirrored) / (1 + t * s * (1 - s))
        return -self.labels * side * u

    def _conjugates(self, s: Array) -> Array:
        from scipy.special import entr

        s = -self.labels * s
        return _between(s, 0, 1) - entr(s.clip(0, 1)) - entr(1 - s.clip(0, 1))

    def _range_of_slope(self) -> tuple[Any, Any]:
        return np.minimum(-self.labels, 0), np.maximum(-self.labels, 0)

    def gradient(self, z: Array) -> Array:
        return -self.labels * self.weights * _sigmoid(-self.labels * z)

    def curvature(self, z: Array) -> Array:
        s = _sigmoid(-np.abs(z))
        return self.weights * s * (1 - s)


def _sigmoid(z: Array) -> Array:
    from scipy.special import expit

    return expit(z)


def _prox_of_exp(v: Array, t: Any) -> Array:
    """The u with u + t·exp(u) = v."""
    from scipy.special import wrightomega

    with np.errstate(divide="ignore", invalid="ignore"):
        pull = wrightomega(v + np.log(t))  # t·exp(u)
        return np.where(pull > 1, np.log(pull) - np.log(t), v - pull)


class Poisson(Entrywise):
    """Σ weightsᵢ·(exp(zᵢ) - countsᵢ·zᵢ): the loss of Poisson regression."""

    def __init__(self, counts: Any = 0.0, weights: Any = 1.0) -> None:
        self.counts = parameter("counts", counts)
        super().__init__(weights)

    def _stated(self, z: Any) -> Any:
        import cvxpy as cp

        return cp.exp(z) - cp.multiply(self.counts, z)

    def _values(self, z: Array) -> Array:
        return np.exp(z) - self.counts * z

    def _prox(self, v: Array, t: Any) -> Array:
        return _prox_of_exp(v + t * self.counts, t)

    def _conjugates(self, s: Array) -> Array:
        from scipy.special import entr

        mean = np.maximum(s + self.counts, 0)
        return _between(s + self.counts, -SLACK * self.counts, np.inf) - entr(mean) - mean

    def _range_of_slope(self) -> tuple[Any, Any]:
        return -self.counts, math.inf

    def gradient(self, z: Array) -> Array:
        return self.weights * (np.exp(z) - self.counts)

    def curvature(self, z: Array) -> Array:
        return self.weights * np.exp(z)


class LogBarrier(Entrywise):
    """-Σ weightsᵢ·log(zᵢ), with positive weights."""

    _has_domain = True

    def __init__(self, weights: Any = 1.0) -> None:
        super().__init__(weights)
        if not np.all(self.weights):
            raise InputError("The weights of a log barrier must be positive. Use Box(0) where they would be 0.")

    def _stated(self, z: Any) -> Any:
        import cvxpy as cp

        return -cp.log(z)

    def _values(self, z: Array) -> Array:
        return -np.log(z) if (z > 0).all() else np.full(z.shape, math.inf)

    def _prox(self, v: Array, t: Any) -> Array:
        larger = (np.abs(v) + np.sqrt(v * v + 4 * t)) / 2  # of the two roots, in size
        return np.where(v >= 0, larger, t / np.where(larger > 0, larger, 1))

    def _conjugates(self, s: Array) -> Array:
        return self._values(-s) - 1

    def _range_of_slope(self) -> tuple[Any, Any]:
        return -math.inf, 0.0

    def gradient(self, z: Array) -> Array:
        return -self.weights / z

    def curvature(self, z: Array) -> Array:
        return self.weights / (z * z)


class L1(Entrywise):
    """Σ weightsᵢ·|zᵢ|: the l1 norm, and the absolute loss. Of differences, it is total variation."""

    takes_complex = homogeneous = True

    def _stated(self, z: Any) -> Any:
        import cvxpy as cp

        return cp.abs(z)

    def _values(self, z: Array) -> Array:
        return np.abs(z)

    def _prox(self, v: Array, t: Any) -> Array:
        return soft_threshold(v, t)

    def _conjugates(self, s: Array) -> Array:
        return _between(np.abs(s), 0, 1)

    def _range_of_slope(self) -> tuple[Any, Any]:
        return -1.0, 1.0

    def prox_conjugate(self, v: Array, step: Any) -> Array:
        w = self.weights
        return np.sign(v) * np.minimum(np.abs(v), w) if v.dtype.kind == "c" else v.clip(np.negative(w), w)


class Quantile(Entrywise):
    """Σ weightsᵢ·max(tau·zᵢ, (tau - 1)·zᵢ): the loss of quantile regression. Koenker and Bassett (1978)."""

    homogeneous = True

    def __init__(self, tau: Any = 0.5, weights: Any = 1.0) -> None:
        self.tau = parameter("tau", tau)
        if np.any(self.tau > 1):
            raise InputError("tau is a quantile, and must lie between 0 and 1. Divide a percentage by 100.")
        super().__init__(weights)

    def _stated(self, z: Any) -> Any:
        import cvxpy as cp

        return cp.maximum(cp.multiply(self.tau, z), cp.multiply(self.tau - 1, z))

    def _values(self, z: Array) -> Array:
        return np.maximum(self.tau * z, (self.tau - 1) * z)

    def _prox(self, v: Array, t: Any) -> Array:
        return v - v.clip(t * (self.tau - 1), t * self.tau)

    def _conjugates(self, s: Array) -> Array:
        return _between(s, self.tau - 1, self.tau)

    def _range_of_slope(self) -> tuple[Any, Any]:
        return self.tau - 1, self.tau

    def prox_conjugate(self, v: Array, step: Any) -> Array:
        return v.clip(self.weights * (self.tau - 1), self.weights * self.tau)


class Hinge(Quantile):
    """Σ weightsᵢ·max(zᵢ, 0)."""

    def __init__(self, weights: Any = 1.0) -> None:
        super().__init__(1.0, weights)
