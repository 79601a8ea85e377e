"""Penalties that are concave in a magnitude. Each prox is the global minimiser, however long the step."""

from __future__ import annotations

import math
from abc import abstractmethod
from typing import Any

import numpy as np

from sparsemodel import checks
from sparsemodel.arrays import EPS, Array
from sparsemodel.errors import InputError
from sparsemodel.prox.function import Function
from sparsemodel.prox.losses import L1, Entrywise
from sparsemodel.prox.norms import Groups, Nuclear, one_step

MOST_STEPS = 50  # of Newton's method, which takes about six


def _above(name: str, value: Any, low: float, high: float = math.inf) -> float:
    number = checks.nonnegative(name, value)
    if not low < number < high:
        limits = f"above {low:g}" + (f" and below {high:g}" if high < math.inf else "")
        raise InputError(f"{name} must be {limits}, not {number:g}. Correct it.")
    return number


class Concave(Function):
    """Σ weightsᵢ·φ(tᵢ) over the `magnitudes` t of z, for a φ that is concave and rises from φ(0) = 0.

    So the norm with the `slopes` at some magnitudes as its weights, plus a constant, touches it there from above.
    """

    convex = False
    takes_complex = True
    weights: Any

    @property
    @abstractmethod
    def penalty(self) -> Penalty:
        """The function of one magnitude."""

    @abstractmethod
    def magnitudes(self, z: Array) -> Array:
        """Those of the entries, or the lengths of the groups, or the singular values."""

    @abstractmethod
    def _norm(self, weights: Any) -> Function:
        """The convex function that sums the magnitudes with these weights."""

    def values(self, t: Array) -> Array:
        """weights·φ(t)."""
        return self.weights * self.penalty._values(np.asarray(t, float))

    def slopes(self, t: Array) -> Array:
        """weights·φ′(t), from the right. It may be infinite at 0."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.weights > 0, self.weights * self.penalty._slope(np.asarray(t, float)), 0.0)

    def value(self, z: Array) -> float:
        return float(self.values(self.magnitudes(z)).sum())


class Penalty(Concave, Entrywise):
    """Σ weightsᵢ·φ(|zᵢ|). `of_groups` and `of_singular_values` apply φ to other magnitudes."""

    shrinks = True
    to_cvxpy, conjugate = Function.to_cvxpy, Function.conjugate  # CVXPY has no atoms for it
    _stated = _conjugates = None  # type: ignore[assignment]

    @abstractmethod
    def _slope(self, t: Array) -> Array: ...

    @abstractmethod
    def _shrunk(self, a: Array, t: Any) -> Array:
        """argmin t·φ(u) + (u - a)²/2, for magnitudes a. Of two minimisers it is the smaller."""

    @property
    def penalty(self) -> Penalty:
        return self

    def magnitudes(self, z: Array) -> Array:
        return np.abs(z)

    def _norm(self, weights: Any) -> Function:
        return L1(weights)

    def _prox(self, v: Array, t: Any) -> Array:
        with np.errstate(all="ignore"):
            sizes = np.abs(v) * 1.0
            shrunk = np.where(t > 0, self._shrunk(sizes, np.asarray(t, float)), sizes)
            return np.where(shrunk == sizes, v, np.sign(v) * shrunk) + 0.0  # the sum leaves no -0.0

    def of_groups(self, labels: Any = None, weights: Any = 1.0) -> GroupPenalty:
        """The penalty on the 2-norm of each group. The arguments are those of `Groups`."""
        return GroupPenalty(self, labels, weights)

    def of_singular_values(self) -> SpectralPenalty:
        """The penalty on each singular value of a matrix."""
        return SpectralPenalty(self)


class MCP(Penalty):
    """The minimax concave penalty: lam·t - t²/(2·gamma) up to t = gamma·lam, and level beyond. Zhang (2010)."""

    def __init__(self, lam: float, gamma: float = 3.0, weights: Any = 1.0) -> None:
        self.lam, self.gamma = checks.nonnegative("lam", lam), _above("gamma", gamma, 0)
        super().__init__(weights)

    def _values(self, z: Array) -> Array:
        t = np.minimum(np.abs(z), self.gamma * self.lam)
        return t * (self.lam - t / (2 * self.gamma))

    def _slope(self, t: Array) -> Array:
        return np.maximum(self.lam - t / self.gamma, 0)

    def _shrunk(self, a: Array, t: Any) -> Array:
        firm = np.minimum(np.maximum(a - t * self.lam, 0) / (1 - t / self.gamma), a)
        return np.where(t < self.gamma, firm, a * (a > self.lam * np.sqrt(self.gamma * t)))


class SCAD(Penalty):
    """Smoothly clipped absolute deviation: lam·t up to lam, level from a·lam, and a parabola between.

    Fan and Li (2001).
    """

    def __init__(self, lam: float, a: float = 3.7, weights: Any = 1.0) -> None:
        self.lam, self.a = checks.nonnegative("lam", lam), _above("a", a, 2)
        super().__init__(weights)

    def _values(self, z: Array) -> Array:
        t = np.minimum(np.abs(z), self.a * self.lam)
        return self.lam * t - np.maximum(t - self.lam, 0) ** 2 / (2 * (self.a - 1))

    def _slope(self, t: Array) -> Array:
        return np.clip((self.a * self.lam - t) / (self.a - 1), 0, self.lam)

    def _shrunk(self, a: Array, t: Any) -> Array:
        lam, bend = self.lam, self.a - 1
        continuous = np.maximum(a - t * np.clip((self.a * lam - a) / (bend - t), 0, lam), 0)
        if np.all(t < bend):
            return continuous
        low, high = np.clip(a - t * lam, 0, lam), np.maximum(a, self.a * lam)
        costs = [t * self._values(u) + (u - a) ** 2 / 2 for u in (low, high)]
        return np.where(t < bend, continuous, np.where(costs[1] < costs[0], high, low))


class LogSum(Penalty):
    """log(1 + t/eps). Candès, Wakin and Boyd (2008)."""

    def __init__(self, eps: float, weights: Any = 1.0) -> None:
        self.eps = _above("eps", eps, 0)
        super().__init__(weights)

    def _values(self, z: Array) -> Array:
        return np.log1p(np.abs(z) / self.eps)

    def _slope(self, t: Array) -> Array:
        return 1 / (self.eps + t)

    def _shrunk(self, a: Array, t: Any) -> Array:
        # The larger root of (u - a)(u + eps) + t = 0, written so that nothing cancels.
        root = np.sqrt((a + self.eps) ** 2 - 4 * t)
        u = a - 2 * t / (a + self.eps + root)
        is_better = (a * self.eps > t) | (t * self._values(u) + u * (u / 2 - a) < 0)
        return np.where((u > 0) & is_better, u, 0 * a)


class Lq(Penalty):
    """t to the power q, for 0 < q < 1. Frank and Friedman (1993)."""

    def __init__(self, q: float, weights: Any = 1.0) -> None:
        self.q = _above("q", q, 0, 1)
        super().__init__(weights)

    def _values(self, z: Array) -> Array:
        return np.abs(z) ** self.q

    def _slope(self, t: Array) -> Array:
        return self.q * t ** (self.q - 1)

    def _shrunk(self, a: Array, t: Any) -> Array:
        """Beyond the threshold of Marjanovic and Solo (2012), Newton's method falls from a to the root."""
        q, shrunk = self.q, np.array(0 * a)
        least = (2 * t * (1 - q)) ** (1 / (2 - q))
        kept = a > least * (2 - q) / (2 - 2 * q)
        u, a, t = a[kept], a[kept], np.broadcast_to(t, a.shape)[kept]
        for _ in range(MOST_STEPS):
            slope = t * self._slope(u)
            change = (u - a + slope) / (1 - (1 - q) * slope / u)
            u = u - change
            if not (change > EPS * a).any():
                break
        shrunk[kept] = u
        return shrunk


class CappedL1(Penalty):
    """min(t, theta). Zhang (2010)."""

    def __init__(self, theta: float, weights: Any = 1.0) -> None:
        self.theta = _above("theta", theta, 0)
        super().__init__(weights)

    def _values(self, z: Array) -> Array:
        return np.minimum(np.abs(z), self.theta)

    def _slope(self, t: Array) -> Array:
        return 1.0 * (t < self.theta)

    def _shrunk(self, a: Array, t: Any) -> Array:
        jump = np.where(t < 2 * self.theta, self.theta + t / 2, np.sqrt(2 * self.theta * t))
        return np.where(a > jump, a, np.maximum(a - t, 0))


class L0(Penalty):
    """The number of entries that are not exactly zero."""

    def _values(self, z: Array) -> Array:
        return np.sign(np.abs(z)) * 1.0

    def _slope(self, t: Array) -> Array:
        return np.where(t > 0, 0.0, np.inf)

    def _shrunk(self, a: Array, t: Any) -> Array:
        return a * (a > np.sqrt(2 * t))


def _one_weight(penalty: Penalty) -> float:
    if np.ndim(penalty.weights):
        raise InputError(f"{penalty!r} has a weight for each entry. Give it one weight.")
    return penalty.weights


class _OfOtherMagnitudes(Concave):
    _penalty: Penalty

    @property
    def penalty(self) -> Penalty:
        return self._penalty

    @property
    def is_built_in(self) -> bool:
        return self._penalty.is_built_in


class GroupPenalty(_OfOtherMagnitudes):
    """What `Penalty.of_groups` gives."""

    shrinks = True

    def __init__(self, penalty: Penalty, labels: Any = None, weights: Any = 1.0) -> None:
        self._penalty, self.groups = penalty._weighted(1.0), Groups(labels, weights)
        self.weights = _one_weight(penalty) * self.groups.weights
        self.labels, self.shape = self.groups.labels, self.groups.shape

    def _fits(self, shape: tuple[int, ...]) -> bool:
        return self.groups._fits(shape)

    def magnitudes(self, z: Array) -> Array:
        return self.groups._lengths(z)

    def _norm(self, weights: Any) -> Function:
        return Groups(self.labels, weights)

    def totals(self, values: Array) -> Array:
        return self.groups.totals(values)

    def prox(self, v: Array, step: Any) -> Array:
        lengths = self.magnitudes(v)
        shrunk = self._penalty._prox(lengths, self.groups._steps(step) * self.weights)
        return v * self.groups._spread(shrunk / np.where(lengths > 0, lengths, 1))

    def __repr__(self) -> str:
        return f"{self._penalty!r} of groups"


class SpectralPenalty(_OfOtherMagnitudes):
    """What `Penalty.of_singular_values` gives. A singular value at the level of rounding error counts as 0."""

    def __init__(self, penalty: Penalty) -> None:
        self._penalty, self.weights = penalty, _one_weight(penalty)

    def _fits(self, shape: tuple[int, ...]) -> bool:
        return len(shape) == 2

    def magnitudes(self, z: Array) -> Array:
        if not np.isfinite(z).all():
            return np.full(min(z.shape), np.nan)
        s = np.linalg.svd(z, compute_uv=False)
        return s * (s > 4 * max(z.shape) * EPS * s[0])

    def _norm(self, weights: Any) -> Function:
        return Nuclear(float(np.mean(weights)))

    def prox(self, v: Array, step: Any) -> Array:
        if not np.isfinite(v).all():
            return v * np.nan
        U, s, Vh = np.linalg.svd(v, full_matrices=False)
        return U * self._penalty._prox(s, one_step(step) * self.weights) @ Vh

    def __repr__(self) -> str:
        return f"{self._penalty!r} of singular values"
