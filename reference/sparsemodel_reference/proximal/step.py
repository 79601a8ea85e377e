"""The proximal-gradient step T(y) = prox(y - t∇g(y)) for g = ½‖Ax - b‖², which ISTA and its accelerations share."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.common import EPS, Array, inner, require


class Point(NamedTuple):
    """x with its residual b - Ax, so that extrapolating and comparing points takes no product with A."""

    x: Array
    r: Array

    def toward(self, other: Point, share: float) -> Point:
        return Point(self.x + share * (other.x - self.x), self.r + share * (other.r - self.r))


class ProximalStep:
    """The step t is 1/‖A‖², or with `backtracking` is halved from a guess until g lies below its quadratic model."""

    def __init__(self, p: sm.Lasso | sm.LassoBall, backtracking: bool) -> None:
        require(backtracking in (True, False), "backtracking", backtracking, "True or False")
        self.p, self.backtracking, self._adjoint = p, backtracking, p.A.H
        # No column is longer than ‖A‖, so the guess errs on the long side.
        lipschitz = (p.A.column_scales.max() if backtracking else p.A.norm()) ** 2
        self.t = 1 / lipschitz if lipschitz > 0 else 1.0

    def start(self, x0: Array) -> Point:
        return self.at(self.p.prox(x0, 0.0))

    def at(self, x: Array) -> Point:
        return Point(x, self.p.b - self.p.A @ x)

    def __call__(self, y: Point) -> Point:
        descent = self._adjoint @ y.r
        while True:
            z = self.at(self.p.prox(y.x + self.t * descent, self.t))
            if not self.backtracking or self._fits(y, z):
                return z
            self.t /= 2

    def _fits(self, y: Point, z: Point) -> bool:
        """For a quadratic g the condition is t‖Ad‖² ≤ ‖d‖², which subtracts no objectives."""
        d, Ad = z.x - y.x, y.r - z.r
        return self.t * inner(Ad, Ad) <= inner(d, d) or inner(Ad, Ad) <= (100 * EPS) ** 2 * inner(self.p.b, self.p.b)

    def no_worse(self, z: Point, x: Point) -> bool:
        """Whether f(z) ≤ f(x), up to rounding: a strict test would freeze on a value that was rounded luckily."""
        fz, fx = (inner(point.r, point.r) / 2 + self.p.penalty(point.x) for point in (z, x))
        return fz <= fx + 4 * EPS * (fx + np.sqrt(inner(x.r, x.r) * inner(self.p.b, self.p.b)))
