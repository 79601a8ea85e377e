"""The pieces with second-order cones, in the scaling of Nesterov and Todd (1997).

Cones of one size are the columns of an array, whose first row holds their heads. A slack s and a multiplier y lie in
each, and the multiplier of z is -y.
"""

from typing import Any

import numpy as np

from sparsemodel_reference.composite.interior.piece import Pairs, Piece, Tie
from sparsemodel_reference.shared.common import Array


def _dots(v: Array, w: Array) -> Array:
    return np.einsum("ij,ij->j", v, w)


def _lengths(v: Array) -> Array:
    return np.sqrt(_dots(v, v))


def _roots(v: Array) -> Array:
    """The root of head² - ‖tail‖²."""
    tail = _lengths(v[1:])
    return np.sqrt((v[0] - tail) * (v[0] + tail))


def _boosted(w: Array, v: Array, sign: float) -> Array:
    """v under the hyperbolic rotation that takes (1, 0) to w, or with a negative sign under its inverse."""
    along, out = sign * _dots(w[1:], v[1:]), np.empty_like(v)
    out[0] = w[0] * v[0] + along
    out[1:] = v[1:] + sign * (v[0] + along / (1 + w[0])) * w[1:]
    return out


class ConePairs(Pairs):
    """With W = eta times the rotation by w, the scaled point is lam = Wy = W⁻¹s. Here `a` is s, and `s` is y."""

    def __init__(self, s: Array, y: Array) -> None:
        super().__init__(s, y)
        self.count = s.shape[1]

    @property
    def gap(self) -> float:
        return float(np.vdot(self.a, self.s))

    def scale(self) -> None:
        s, y = self.a, self.s
        self._of_s, self._of_y = _roots(s), _roots(y)
        self._unit_s, self._unit_y = s / self._of_s, y / self._of_y
        self.w = self._unit_s - self._unit_y
        self.w[0] = self._unit_s[0] + self._unit_y[0]
        self.w /= np.sqrt(2 + 2 * _dots(self._unit_s, self._unit_y))
        self.stiffness = self._of_y / self._of_s  # 1 / eta²

    def aim(self, target: float | None) -> Array:
        """The e with dy = e - W⁻²ds."""
        if target is None:
            return -self.s
        # Each scaled step lacks a factor of eta, which cancel in their product.
        ds, dy, lam = _boosted(self.w, self.da, -1), _boosted(self.w, self.ds, 1), _boosted(self.w, self.s, 1)
        head, tail = target - _dots(ds, dy), -(ds[0] * dy[1:] + dy[0] * ds[1:])
        quotient = np.empty_like(lam)
        quotient[0] = (lam[0] * head - _dots(lam[1:], tail)) / self._of_y**2
        quotient[1:] = (tail - quotient[0] * lam[1:]) / lam[0]
        return self.stiffness * _boosted(self.w, quotient, -1) - self.s

    def follow_both(self, ds: Array, dy: Array) -> float:
        self.da, self.ds, steepest = ds, dy, 0.0
        for unit, root, step in ((self._unit_s, self._of_s, ds), (self._unit_y, self._of_y, dy)):
            seen = _boosted(unit, step, -1)  # from where the point is (1, 0)
            steepest = max(steepest, ((_lengths(seen[1:]) - seen[0]) / root).max())
        return 1 / steepest if steepest > 0 else np.inf

    def gap_after(self, length: float) -> float:
        return float(np.vdot(self.a + length * self.da, self.s + length * self.ds))


class ConicPiece(Piece):
    def __init__(self, blocks: int) -> None:
        super().__init__()
        self.blocks = blocks

    def _each(self, v: Array) -> Array:
        return v.reshape(-1, self.blocks)

    def _start_at(self, heads: Any, tails: Array, multipliers: Any) -> None:
        s, y = np.zeros((2, 1 + len(tails), self.blocks))
        s[0], s[1:], y[0] = heads, tails, multipliers
        self.cones = ConePairs(s, y)
        self.pairs = [self.cones]


class NormPiece(ConicPiece):
    """Σ prices·‖z_g‖: the slack is (t, z), and the head of the multiplier is the price."""

    def __init__(self, prices: Array) -> None:
        super().__init__(prices.size)
        self.prices = prices

    def start(self, z: Array, size: float, mu: float) -> None:
        tails = self._each(z)
        self._start_at(1.5 * _lengths(tails) + mu / self.prices, tails, self.prices)
        self.u = np.zeros(z.size)

    def linearise(self, z: Array) -> None:
        cones = self.cones
        cones.scale()
        self.residual, self.weights = z - cones.a[1:].ravel(), np.tile(cones.stiffness, len(cones.w) - 1)
        self._corner = 2 * cones.w[0] ** 2 - 1
        self.ties = (Tie(cones.w[1:].ravel(), -2 * cones.stiffness / self._corner),)
        self._q = self.times_W(self.residual)

    def right_side(self, target: float | None) -> Array:
        w, e = self.cones.w, self.cones.aim(target)
        self._head = e[0] / self._corner
        return self._q - (e[1:] + 2 * w[0] * self._head * w[1:]).ravel()

    def follow(self, dz: Array, du: Array) -> float:
        self.du, w = du, self.cones.w
        ds, dy = np.zeros((2, *w.shape))
        ds[1:], dy[1:] = self._each(dz + self.residual), -self._each(du)
        ds[0] = self._head / self.cones.stiffness + 2 * w[0] * _dots(w[1:], ds[1:]) / self._corner
        return self.cones.follow_both(ds, dy)


class L2BallPiece(ConicPiece):
    """‖z‖ ≤ radius: the head of the slack is led to the radius."""

    def __init__(self, radius: float) -> None:
        super().__init__(1)
        self.radius = radius

    def start(self, z: Array, size: float, mu: float) -> None:
        self._start_at(self.radius, np.zeros((z.size, 1)), mu / self.radius)
        self.u = np.zeros(z.size)

    def linearise(self, z: Array) -> None:
        cones = self.cones
        cones.scale()
        self.residual, self.weights = z - cones.a[1:, 0], np.full(z.size, cones.stiffness[0])
        self.ties = (Tie(cones.w[1:, 0], 2 * cones.stiffness),)
        self._q = self.times_W(self.residual)

    def right_side(self, target: float | None) -> Array:
        self._e = self.cones.aim(target)
        return self._q - self._e[1:, 0]

    def follow(self, dz: Array, du: Array) -> float:
        self.du, w, ds = du, self.cones.w[:, 0], dz + self.residual
        head = self._e[0] + 2 * self.cones.stiffness * w[0] * (w[1:] @ ds)
        return self.cones.follow_both(np.append(0.0, ds)[:, None], np.append(head, -du)[:, None])


class SecondOrderConePiece(ConicPiece):
    """‖tail‖ ≤ head, both from z. W⁻² differs from a multiple of the identity along (1, ±w), by one tie each."""

    def start(self, z: Array, size: float, mu: float) -> None:
        Z = self._each(z)
        heads = np.maximum(Z[0], 1.5 * _lengths(Z[1:]) + size)
        self._start_at(heads, Z[1:], mu / heads)
        self.u = -self.cones.s.ravel()

    def linearise(self, z: Array) -> None:
        cones = self.cones
        cones.scale()
        self.residual, self.weights = z - cones.a.ravel(), np.tile(cones.stiffness, len(cones.w))
        length = _lengths(cones.w[1:])
        stretch, direction = (cones.w[0] + length) ** 2, cones.w[1:] / np.where(length > 0, length, 1)
        self.ties = tuple(
            Tie(np.append(np.ones(self.blocks), sign * direction), cones.stiffness * (value - 1) / 2)
            for sign, value in ((-1, stretch), (1, 1 / stretch))
        )
        self._q = self.times_W(self.residual)

    def right_side(self, target: float | None) -> Array:
        return self._q - self.cones.aim(target).ravel()

    def follow(self, dz: Array, du: Array) -> float:
        self.du = du
        return self.cones.follow_both(self._each(dz + self.residual), -self._each(du))
