"""Powers and entropies. Those whose slope or curvature is infinite somewhere have a gradient, but are not smooth."""

import math
from typing import Any

import numpy as np

from sparsemodel.arrays import EPS, Array
from sparsemodel.errors import InputError
from sparsemodel.prox.function import SLACK, Function, parameter, weighted_sum
from sparsemodel.prox.losses import Entrywise

MOST_STEPS = 100  # of Newton's method


class Power(Entrywise):
    """Σ weightsᵢ·φ(zᵢ), where φ is |z|ᵖ for p > 1, -zᵖ on z ≥ 0 for 0 < p < 1, and zᵖ on z > 0 for p < 0."""

    def __init__(self, p: float, weights: Any = 1.0) -> None:
        self.p = parameter("p", p, -math.inf)
        if np.ndim(self.p) or self.p in (0, 1):
            raise InputError("p must be one number other than 0 and 1. For p = 1, use L1.")
        super().__init__(weights)
        if self._has_domain and not np.all(self.weights):
            raise InputError("The weights of a power below 1 must be positive. Use Box(0) where they would be 0.")

    @property
    def _has_domain(self) -> bool:
        return self.p < 1

    @property
    def _sign(self) -> float:
        return -1.0 if 0 < self.p < 1 else 1.0

    @property
    def is_smooth(self) -> bool:
        return self.p < 0 or self.p >= 2

    def _stated(self, z: Any) -> Any:
        import cvxpy as cp

        base = cp.abs(z) if self.p > 1 else z
        power = cp.power(base, self.p)
        return self._sign * (cp.power(base, self.p, approx=False) if power.approx_error > EPS else power)

    def _values(self, z: Array) -> Array:
        with np.errstate(divide="ignore"):
            values = self._sign * np.abs(z) ** self.p
        return np.where(z < 0, math.inf, values) if self._has_domain else values

    def _prox(self, v: Array, t: Any) -> Array:
        """|u| ± a|u|^q = v. In logarithms it has two positive sides, and Newton's method nears the root from one."""
        q = self.p - 1
        with np.errstate(divide="ignore", invalid="ignore"):
            size, a = np.log(np.abs(v)), np.log(t * abs(self.p))
            if q > 0:
                s = np.minimum(size, (size - a) / q)
            else:
                s = np.where(v >= 0, np.maximum(size, a / (1 - q)), np.minimum(a / (1 - q), (size - a) / q))
            below, above = np.where(v < 0, size, -math.inf), np.where(v < 0, -math.inf, size)
            for _ in range(MOST_STEPS):
                pull = a + q * s
                left = np.logaddexp(s, pull if q > 0 else below)
                right = size if q > 0 else np.logaddexp(pull, above)
                slope = np.exp(s - left) + abs(q) * np.exp(pull - (left if q > 0 else right))
                change = np.nan_to_num((left - right) / slope)
                s = s - change
                if not (np.abs(change) > 1e-9).any():  # the error is now the square of that
                    break
        return np.exp(s) if q < 0 else np.where(v == 0, 0.0, np.sign(v) * np.exp(s))

    def _conjugates(self, s: Array) -> Array:
        with np.errstate(divide="ignore"):
            values = self._sign * (self.p - 1) * np.abs(s / self.p) ** (self.p / (self.p - 1))
        return np.where(s > 0, math.inf, values) if self._has_domain else values

    def _range_of_slope(self) -> tuple[Any, Any]:
        return -math.inf, 0.0 if self._has_domain else math.inf

    def gradient(self, z: Array) -> Array:
        return self.weights * self._sign * self.p * np.copysign(np.abs(z) ** (self.p - 1), z)

    def curvature(self, z: Array) -> Array:
        return self.weights * abs(self.p * (self.p - 1)) * np.abs(z) ** (self.p - 2)


class Entropy(Entrywise):
    """Σ weightsᵢ·zᵢ·log(zᵢ) on z ≥ 0: the entropy with a minus sign, which is convex."""

    is_smooth = False
    _has_domain = True

    def __init__(self, weights: Any = 1.0) -> None:
        super().__init__(weights)
        if not np.all(self.weights):
            raise InputError("The weights of an entropy must be positive. Use Box(0) where they would be 0.")

    def _stated(self, z: Any) -> Any:
        import cvxpy as cp

        return -cp.entr(z)

    def _values(self, z: Array) -> Array:
        return np.where(z < 0, math.inf, z * np.log(np.where(z > 0, z, 1)))

    def _prox(self, v: Array, t: Any) -> Array:
        from scipy.special import wrightomega

        with np.errstate(all="ignore"):
            u = t * wrightomega(v / t - 1 - np.log(t))
        return np.where(np.isfinite(u), u, np.maximum(v, 0))

    def _conjugates(self, s: Array) -> Array:
        return np.exp(s - 1)

    def gradient(self, z: Array) -> Array:
        return self.weights * (np.log(z) + 1)

    def curvature(self, z: Array) -> Array:
        return self.weights / z


class RelativeEntropy(Function):
    """Σ weightsᵢ·pᵢ·log(pᵢ/qᵢ), for a matrix with the two columns p ≥ 0 and q ≥ 0."""

    is_smooth = False
    _has_domain = True

    def __init__(self, weights: Any = 1.0) -> None:
        self.weights = parameter("weights", weights)
        if np.ndim(self.weights) > 1 or not np.all(self.weights):
            raise InputError("weights must be one positive number, or one for each row.")

    def _fits(self, shape: tuple[int, ...]) -> bool:
        return shape[1:] == (2,) and np.shape(self.weights) in ((), shape[:1])

    def to_cvxpy(self, z: Any) -> Any:
        import cvxpy as cp

        return cp.sum(cp.multiply(self.weights, cp.rel_entr(z[:, 0], z[:, 1])))

    def value(self, z: Array) -> float:
        from scipy.special import rel_entr

        return weighted_sum(self.weights, rel_entr(*z.T))

    def prox(self, v: Array, step: Any) -> Array:
        """For r = p/q: q = b + tr and rq = a - t(log r + 1). That is convex in log r, which suits Newton's method."""
        t = self.weights * (step[:, 0] if np.ndim(step) else step)
        a, b = v.T
        with np.errstate(all="ignore"):
            is_zero = np.log(-b / t) >= a / t - 1
            root = (np.abs(b) + np.sqrt(b * b + 4 * t * np.abs(a))) / 2
            s = np.minimum(np.log(np.fmax(np.where(b > 0, np.abs(a) / root, root / t), 1)), a / t - 1)
            for _ in range(MOST_STEPS):
                r = np.exp(s)
                change = np.where(is_zero, 0.0, (r * (b + t * r) + t * (s + 1) - a) / (r * (b + 2 * t * r) + t))
                s = s - change
                if not (np.abs(change) > 1e-9).any():
                    break
            q = np.where(is_zero, 0.0, np.maximum(b + t * np.exp(s), 0))
            return np.column_stack([np.where(q > 0, q * np.exp(s), 0.0), q])

    def conjugate(self, y: Array) -> float:
        return 0.0 if (y[:, 1] <= self._highest(y) + SLACK * self.weights).all() else math.inf

    def _highest(self, y: Array) -> Array:
        """The greatest multiplier of q that goes with that of p."""
        return -self.weights * np.exp(y[:, 0] / self.weights - 1)

    def _into_domain(self, y: Array) -> Array:
        return np.column_stack([y[:, 0], np.minimum(y[:, 1], self._highest(y))])

    def totals(self, values: Array) -> Array:
        return np.broadcast_to(values.sum(axis=1, keepdims=True), values.shape)

    def gradient(self, z: Array) -> Array:
        r = z[:, 0] / z[:, 1]
        return np.column_stack([self.weights * (np.log(r) + 1), -self.weights * r])

    def curvature(self, z: Array) -> Array:
        """Twice the diagonal of a Hessian of rank one."""
        p, q = z.T
        return 2 * np.column_stack([self.weights / p, self.weights * p / (q * q)])
