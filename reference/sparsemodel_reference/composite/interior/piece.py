"""What the interior point asks of each part of a term.

A piece is a function of some entries z of Kx - b. It keeps its slacks and multipliers to itself, and eliminates them
from Newton's equations, which leaves du = W dz + q for its multiplier u. W is a diagonal, plus rank one on each block.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from sparsemodel_reference.shared.common import Array, kernel


class Tie(NamedTuple):
    """Σ weights_b · v_b v_bᵀ, where v_b is the part of `vector` in block b. The blocks are the rows of a matrix that
    the vector fills column by column."""

    vector: Array
    weights: Array

    def times(self, dz: Array) -> Array:
        blocks = self.vector.reshape(-1, self.weights.size)
        return (blocks * (self.weights * np.einsum("ij,ij->j", blocks, dz.reshape(blocks.shape)))).ravel()


class Pairs:
    """Positive a and s, whose products are led to 0."""

    def __init__(self, a: Array, s: Array) -> None:
        self.a, self.s = a, s
        self.count = a.size

    @property
    def gap(self) -> float:
        return float(self.a @ self.s)

    def aim(self, target: float | None) -> Array:
        """The e with ds = e - (s/a) da, for products of `target` with the last step's second-order term, or for 0."""
        self._e = -self.s if target is None else (target - self.da * self.ds) / self.a - self.s
        return self._e

    def follow(self, da: Array) -> float:
        """The longest step that keeps both positive."""
        self.da, self.ds = da, np.empty(da.size)
        steepest, *self._rises = _follow(self.a, self.s, self._e, np.ascontiguousarray(da), self.ds)
        return 1 / steepest if steepest > 0 else np.inf

    def forget(self) -> None:
        """The next aim has no second-order term."""
        self.da = np.zeros_like(self.a)

    def gap_after(self, length: float) -> float:
        now, slope, bend = self._rises
        return now + length * (slope + length * bend)

    def move(self, length: float) -> None:
        self.a = self.a + length * self.da
        self.s = self.s + length * self.ds


@kernel
def _follow(a: Array, s: Array, e: Array, da: Array, ds: Array) -> tuple[float, float, float, float]:
    """Fills ds. Gives the steepest relative fall, and the coefficients of the gap as a polynomial in the step."""
    steepest = now = slope = bend = 0.0
    for i in range(a.size):
        ds[i] = e[i] - s[i] * (da[i] / a[i])
        now += a[i] * s[i]
        slope += a[i] * ds[i] + da[i] * s[i]
        bend += da[i] * ds[i]
    # A maximum would keep the loop above from running on vectors, and here few entries need a division.
    for i in range(a.size):
        if -da[i] > steepest * a[i] or -ds[i] > steepest * s[i]:
            steepest = max(steepest, -da[i] / a[i], -ds[i] / s[i])
    return steepest, now, slope, bend


class Piece(ABC):
    """After `start`, a step calls `linearise`, `right_side` and `follow` for each direction, and then `move`."""

    u: Array
    du: Array
    weights: Array  # the diagonal of W
    residual: Array  # by how much z is off what the piece's own variables make it
    ties: tuple[Tie, ...] = ()
    blocks = 0  # in each of its ties
    is_curved = False

    def __init__(self) -> None:
        self.pairs: list[Pairs] = []

    @abstractmethod
    def start(self, z: Array, size: float, mu: float) -> None:
        """Well inside, with products of about mu. `size` is a guess at how far z has to move."""

    @abstractmethod
    def linearise(self, z: Array) -> None:
        """Sets `weights`, `ties` and `residual`."""

    @abstractmethod
    def right_side(self, target: float | None) -> Array:
        """The q for products of `target`. None asks for the predictor."""

    @abstractmethod
    def follow(self, dz: Array, du: Array) -> float:
        """Works out the step of its own variables. Gives the longest one that stays inside."""

    def move(self, length: float) -> None:
        self.u = self.u + length * self.du
        for pairs in self.pairs:
            pairs.move(length)

    def times_W(self, dz: Array) -> Array:
        """W dz."""
        du = self.weights * dz
        for tie in self.ties:
            du += tie.times(dz)
        return du

    def energy(self, dz: Array) -> float:
        return float(dz @ self.times_W(dz))

    def residual_cost(self) -> float:
        """About what its residual adds to the error of the objective."""
        return float(np.abs(self.u) @ np.abs(self.residual))

    def lag(self) -> float:
        """For a curved piece: about how much the gap grows because u differs from its gradient."""
        return 0.0

    def misfit(self, length: float) -> float:
        """For a curved piece: how far above its tangent it would lie after such a step."""
        return 0.0
