"""The piecewise linear and quadratic pieces, after Aravkin, Burke and Pillonetto (2013)."""

from typing import Any

import numpy as np

from sparsemodel_reference.composite.interior.piece import Pairs, Piece, Tie
from sparsemodel_reference.shared.common import Array


class EquationPiece(Piece):
    """z = 0. Its W would be infinite, so the Newton system takes these rows as they are."""

    def start(self, z: Array, size: float, mu: float) -> None:
        self.u = np.zeros(z.size)

    def linearise(self, z: Array) -> None:
        self.residual, self.weights = z, np.zeros(z.size)

    def right_side(self, target: float | None) -> Array:
        return self.weights

    def follow(self, dz: Array, du: Array) -> float:
        self.du = du
        return np.inf


class IntervalPiece(Piece):
    """The largest u·z - ½·bend·u² with low ≤ u ≤ high. An end that is None is infinite.

    With a slack for each end, the conditions are z - bend·u + s_low - s_high = 0, and small products of each slack
    with the distance of u from its end.
    """

    def __init__(self, low: Any, high: Any, bend: Any = 0.0) -> None:
        super().__init__()
        self.low, self.high, self.bend = low, high, bend
        self.signs = [sign for sign, end in ((1.0, low), (-1.0, high)) if end is not None]

    def start(self, z: Array, size: float, mu: float) -> None:
        if len(self.signs) == 2:
            self._start_at((self.low + self.high) / 2 + np.zeros(z.size), z, mu)
        elif self.signs:
            (sign,), end = self.signs, self.low if self.high is None else self.high
            slack = np.abs(z) + size
            self.pairs = [Pairs(mu / slack, slack)]
            self.u = end + sign * mu / slack
        else:
            self.u = z / self.bend

    def _start_at(self, u: Array, z: Array, mu: float) -> None:
        self.u, ends = u, (self.low if sign > 0 else self.high for sign in self.signs)
        for sign, end in zip(self.signs, ends, strict=True):
            room = sign * (u - end)
            self.pairs.append(Pairs(room, np.maximum(-sign * (z - self.bend * u), 0) + mu / room))

    def linearise(self, z: Array) -> None:
        self.residual, softness = z - self.bend * self.u, self.bend
        for sign, pairs in zip(self.signs, self.pairs, strict=True):
            self.residual += pairs.s if sign > 0 else -pairs.s
            softness = softness + pairs.s / pairs.a
        self.weights = 1 / softness if self.signs else np.broadcast_to(1 / softness, z.shape)

    def right_side(self, target: float | None) -> Array:
        total = self.residual
        for sign, pairs in zip(self.signs, self.pairs, strict=True):
            total = total + pairs.aim(target) if sign > 0 else total - pairs.aim(target)
        return self.weights * total

    def follow(self, dz: Array, du: Array) -> float:
        self.du, sides = du, zip(self.signs, self.pairs, strict=True)
        return min((pairs.follow(du if sign > 0 else -du) for sign, pairs in sides), default=np.inf)


class MaximumPiece(IntervalPiece):
    """The largest u·z with 0 ≤ u ≤ high and a fixed sum in each block: a maximum, or a sum of the largest.

    The multiplier of that sum is the `level` from which z counts.
    """

    def __init__(self, sums: Array, high: float | None = None) -> None:
        super().__init__(0.0, high)
        self.sums, self.blocks = sums, sums.size

    def _each(self, v: Array) -> Array:
        return v.reshape(-1, self.blocks)

    def start(self, z: Array, size: float, mu: float) -> None:
        Z = self._each(z)
        self.level = Z.max(axis=0) if self.high is None else Z.mean(axis=0)
        self._start_at(np.tile(self.sums / len(Z), len(Z)), (Z - self.level).ravel(), mu)

    def linearise(self, z: Array) -> None:
        super().linearise((self._each(z) - self.level).ravel())
        self._totals = self._each(self.weights).sum(axis=0)
        self.ties = (Tie(self.weights, -1 / self._totals),)

    def right_side(self, target: float | None) -> Array:
        q = self._each(super().right_side(target))
        self._rise = ((q + self._each(self.u)).sum(axis=0) - self.sums) / self._totals
        return (q - self._each(self.weights) * self._rise).ravel()

    def follow(self, dz: Array, du: Array) -> float:
        self._dlevel = self._rise + self._each(self.weights * dz).sum(axis=0) / self._totals
        return super().follow(dz, du)

    def move(self, length: float) -> None:
        super().move(length)
        self.level = self.level + length * self._dlevel


class L1BallPiece(Piece):
    """The largest u·z - radius·lam - ½·bend·lam² with |u| ≤ lam·prices: an l1 ball, or a squared l1 norm.

    The conditions are z = p - n and Σ prices·(p + n) = radius + bend·lam, with p and n paired with lam·prices ∓ u.
    """

    blocks = 1

    def __init__(self, prices: Array, radius: float = 0.0, bend: float = 0.0) -> None:
        super().__init__()
        self.prices, self.radius, self.bend = prices, radius, bend

    def start(self, z: Array, size: float, mu: float) -> None:
        self.lam = mu / (size * self.prices.mean())
        room = self.lam * self.prices
        self.pairs = [Pairs(room, np.maximum(sign * z, 0) + mu / room) for sign in (1, -1)]
        self.u = np.zeros(z.size)

    def linearise(self, z: Array) -> None:
        above, below = self.pairs
        P, Q = above.s / above.a, below.s / below.a
        self.residual, self.weights = z - above.s + below.s, 1 / (P + Q)
        self._spare = self.radius + self.bend * self.lam - self.prices @ (above.s + below.s)
        self._lean = self.weights * (P - Q) * self.prices
        self._shares = 2 * self.prices * Q * self.weights, 2 * self.prices * P * self.weights
        self._softness = 2 * (self.prices * P) @ self._shares[0] + self.bend
        self.ties = (Tie(self._lean, np.array([1 / self._softness])),)

    def right_side(self, target: float | None) -> Array:
        above, below = (pairs.aim(target) for pairs in self.pairs)
        self._total = total = self.residual - above + below
        self._rise = (self.prices @ (above + below) - self._spare + self._lean @ total) / self._softness
        return self.weights * total + self._lean * self._rise

    def follow(self, dz: Array, du: Array) -> float:
        self.du, self._dlam = du, self._rise + self._lean @ dz / self._softness
        # The room on each side changes by prices·dlam ∓ du, written so that nothing cancels.
        own, (above, below) = self.weights * (dz + self._total), self.pairs
        return min(above.follow(self._shares[0] * self._dlam - own), below.follow(self._shares[1] * self._dlam + own))

    def move(self, length: float) -> None:
        super().move(length)
        self.lam += length * self._dlam
