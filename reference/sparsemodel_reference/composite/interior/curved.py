"""The smooth pieces. Each keeps a copy of z inside its domain, so that x itself may start anywhere."""

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.composite.interior.piece import Pairs, Piece, Tie
from sparsemodel_reference.shared.common import EPS, Array


class SmoothPiece(Piece):
    """u = ∇f(z), for an entrywise f. On the half-line a barrier keeps z positive, and its multiplier comes off u."""

    is_curved = True

    def __init__(self, term: sm.Term, on_half_line: bool = False) -> None:
        super().__init__()
        self.term, self.on_half_line = term, on_half_line

    def start(self, z: Array, size: float, mu: float) -> None:
        if self.on_half_line:
            self.z = np.where(z > size, z, size)
            self.pairs = [Pairs(self.z, mu / self.z)]
        else:
            starts = (z, np.zeros(z.size), np.abs(z) + size)
            self.z = next((start for start in starts if np.isfinite(self.term.cost(start))), z)
        self.u = self.term.gradient(self.z) - sum(pairs.s for pairs in self.pairs)

    def _hessian(self) -> Array:
        """Its diagonal part. It also sets the ties."""
        return self.term.curvature(self.z)

    def linearise(self, z: Array) -> None:
        self._value, self._slope = self.term.cost(self.z), self.term.gradient(self.z)
        self.residual, self.weights = z - self.z, self._hessian()
        self._lag = self._slope - self.u
        for pairs in self.pairs:
            self.weights, self._lag = self.weights + pairs.s / pairs.a, self._lag - pairs.s
        self._q = self._lag + self.times_W(self.residual)

    def right_side(self, target: float | None) -> Array:
        return self._q - self.pairs[0].aim(target) if self.pairs else self._q

    def follow(self, dz: Array, du: Array) -> float:
        self.dz, self.du = dz + self.residual, du
        return self.pairs[0].follow(self.dz) if self.pairs else np.inf

    def energy(self, dz: Array) -> float:
        return super().energy(self.dz)

    def lag(self) -> float:
        sizes = np.abs(self._lag)
        return float(sizes @ np.fmin(sizes / self.weights, np.abs(self.z)))

    def misfit(self, length: float) -> float:
        rise = self.term.cost(self.z + length * self.dz) - self._value - length * (self._slope @ self.dz)
        return rise - 100 * EPS * (abs(self._value) + np.abs(self._slope) @ np.abs(self.z))

    def move(self, length: float) -> None:
        super().move(length)
        self.z = self.z + length * self.dz


class SoftmaxPiece(SmoothPiece):
    """The Hessian of each block is diag(p) - ppᵀ."""

    def __init__(self, term: sm.Term, blocks: int) -> None:
        super().__init__(term)
        self.blocks = blocks

    def _hessian(self) -> Array:
        self.ties = (Tie(self._slope, -1 / self._slope.reshape(-1, self.blocks).sum(axis=0)),)
        return self._slope


class RelativeEntropyPiece(SmoothPiece):
    """The Hessian of p·log(p/q) is vvᵀ/p, for v = (1, -p/q)."""

    def __init__(self, term: sm.Term) -> None:
        super().__init__(term, on_half_line=True)
        self.blocks = term.shape[0]

    def _hessian(self) -> Array:
        p, q = self.z.reshape(2, -1)
        self.ties = (Tie(np.concatenate([np.ones(p.size), -p / q]), -self._slope[p.size :] * q / p**2),)
        return np.zeros(self.z.size)


class MirroredPiece(Piece):
    """f(|z|), as the least f(p) + f(n) with z = p - n and p, n ≥ 0. So its curvature at 0 may be 0, or infinite."""

    is_curved = True

    def __init__(self, term: sm.Term) -> None:
        super().__init__()
        self.above, self.below = self.halves = (
            SmoothPiece(term, on_half_line=True),
            SmoothPiece(term, on_half_line=True),
        )

    def start(self, z: Array, size: float, mu: float) -> None:
        self.above.start(np.maximum(z, 0) + size, size, mu)
        self.below.start(np.maximum(-z, 0) + size, size, mu)
        self.u, self.above.u, self.below.u = np.zeros((3, z.size))
        self.pairs = self.above.pairs + self.below.pairs

    def linearise(self, z: Array) -> None:
        for half in self.halves:
            half.linearise(half.z)
        self.residual = z - self.above.z + self.below.z
        self.weights = 1 / (1 / self.above.weights + 1 / self.below.weights)

    def right_side(self, target: float | None) -> Array:
        self._right_sides = [half.right_side(target) for half in self.halves]
        above, below = (
            right_side / half.weights for right_side, half in zip(self._right_sides, self.halves, strict=True)
        )
        return self.weights * (self.residual + above - below)

    def follow(self, dz: Array, du: Array) -> float:
        self.du, sides = du, zip(self.halves, self._right_sides, (du, -du), strict=True)
        return min(half.follow((change - right_side) / half.weights, change) for half, right_side, change in sides)

    def energy(self, dz: Array) -> float:
        return sum(half.energy(dz) for half in self.halves)

    def lag(self) -> float:
        return sum(half.lag() for half in self.halves)

    def misfit(self, length: float) -> float:
        return sum(half.misfit(length) for half in self.halves)

    def move(self, length: float) -> None:
        self.u = self.u + length * self.du
        for half in self.halves:
            half.move(length)
