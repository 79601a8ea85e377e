"""The proximal-gradient step T(y) = prox(y - t∇g(y)) for the smooth part g, which ISTA and its accelerations share."""

from __future__ import annotations

from typing import Any, NamedTuple, get_args

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.composite.domain import inside_domain
from sparsemodel_reference.shared.common import EPS, EVERYTHING, Array, inner, without_zeros
from sparsemodel_reference.shared.options import require_flag
from sparsemodel_reference.shared.tracking import Tracked

Problem = sm.Lasso | sm.LassoBall | sm.Composite


def _refusal(p: Problem) -> str | None:
    nonsmooth = (
        [term for term in p.splitting.h.terms if not term.function.is_smooth] if isinstance(p, sm.Composite) else []
    )
    return f"one prox does not suffice, because of the term {nonsmooth[0]!r}" if nonsmooth else None


PROXIMAL: dict[str, Any] = {
    "solves": get_args(Problem),
    "handles": EVERYTHING,
    "family": "proximal",
    "refuses": _refusal,
}
"""The arguments of `sm.register` for ISTA and its accelerations."""

ON_SQUARES: dict[str, Any] = PROXIMAL | {"solves": (sm.Lasso, sm.LassoBall)}
ON_TERMS: dict[str, Any] = PROXIMAL | {"solves": sm.Composite}
"""On a sum of terms the step also grows. That is quicker as a rule, but the momentum's rate of 1/k² does not hold."""


class Fitted(NamedTuple):
    """x with its residual b - Ax, so that extrapolating and comparing points takes no product with A."""

    x: Array
    r: Array

    def toward(self, other: Fitted, share: float) -> Fitted:
        return Fitted(self.x + share * (other.x - self.x), self.r + share * (other.r - self.r))


def proximal_step(p: Problem, backtracking: bool) -> SquaresStep | SmoothStep:
    """A `Composite` has no known Lipschitz constant, and always backtracks."""
    require_flag("backtracking", backtracking)
    return SmoothStep(p) if isinstance(p, sm.Composite) else SquaresStep(p, backtracking)


class SquaresStep:
    """For g = ½‖Ax - b‖². The step t is 1/‖A‖², or is halved from a guess until g lies below its quadratic model."""

    def __init__(self, p: sm.Lasso | sm.LassoBall, backtracking: bool) -> None:
        self.p, self.backtracking, self._adjoint = p, backtracking, p.A.H
        self._times_A = Tracked(p.A)
        # No column is longer than ‖A‖, so the guess errs on the long side.
        lipschitz = (p.A.column_scales.max() if backtracking else p.A.norm()) ** 2
        self.t = 1 / lipschitz if lipschitz > 0 else 1.0

    def start(self, x0: Array) -> Fitted:
        return self.at(self.p.prox(x0, 0.0))

    def at(self, x: Array) -> Fitted:
        return Fitted(x, self.p.b - self._times_A(x))

    def dual(self, at: Fitted) -> Array | None:
        """The residual, if it is steadier than the one that a certificate would compute."""
        return at.r if self.p.A.roundoff else None

    def __call__(self, y: Fitted) -> Fitted:
        descent = self._adjoint @ y.r
        while True:
            z = self.at(self.p.prox(y.x + self.t * descent, self.t))
            if not self.backtracking or self._fits(y, z):
                return z
            self.t /= 2

    def _fits(self, y: Fitted, z: Fitted) -> bool:
        """For a quadratic g the condition is t‖Ad‖² ≤ ‖d‖², which subtracts no objectives."""
        d, Ad = z.x - y.x, y.r - z.r
        noise = 100 * EPS + 2 * self.p.A.roundoff
        return self.t * inner(Ad, Ad) <= inner(d, d) or inner(Ad, Ad) <= noise**2 * inner(self.p.b, self.p.b)

    def no_worse(self, z: Fitted, x: Fitted) -> bool:
        """Whether f(z) ≤ f(x), up to rounding: a strict test would freeze on a value that was rounded luckily."""
        fz, fx = (inner(point.r, point.r) / 2 + self.p.penalty(point.x) for point in (z, x))
        return fz <= fx + (4 * EPS + self.p.A.roundoff) * (fx + np.sqrt(inner(x.r, x.r) * inner(self.p.b, self.p.b)))


class SmoothStep:
    """For any smooth g. Each entry has its own step, and all grow until g no longer lies below its quadratic model."""

    def __init__(self, p: sm.Composite) -> None:
        self.p, self.g, self.h = p, p.splitting.g, p.splitting.h
        self.t, self._times_K, self._adjoint = 1.0, Tracked(self.h.K), self.h.K.H

    def start(self, x0: Array) -> Fitted:
        self._last = self.at(inside_domain(self.p, x0))
        curvatures = [term.gram_diagonal(term.curvature(-self._last.r[rows])) for term, rows in self.h]
        diagonal = sum(curvatures, np.zeros(x0.size))
        lengths = self.h.K.column_scales**2
        typical = np.median(diagonal[diagonal > 0] / lengths[diagonal > 0]) if diagonal.any() else 1.0
        self._units = self.g.means(without_zeros(np.where(diagonal > 0, diagonal, typical * lengths)))
        return self._last

    def at(self, x: Array) -> Fitted:
        return Fitted(x, self.h.b - self._times_K(x))

    def dual(self, at: Fitted) -> Array | None:
        """The slopes, if they are steadier than those that a certificate would compute."""
        return self.p.splitting.dual(self.h.gradient(-at.r)) if self.h.K.roundoff else None

    def __call__(self, y: Fitted) -> Fitted:
        if not np.isfinite(height := self.h.cost(-y.r)):  # the momentum has left the domain
            y, height = self._last, self.h.cost(-self._last.r)
        slope = self.h.gradient(-y.r)
        gradient = self._adjoint @ slope + self.p.linear
        noise = 1e4 * EPS + self.h.K.roundoff
        while True:
            step = self.t / self._units
            z = self.at(self.g.prox(y.x - step * gradient, step))
            d, Kd = z.x - y.x, y.r - z.r
            rise = self.h.cost(-z.r) - height - inner(slope, Kd)
            if abs(rise) <= noise * (abs(height) + inner(np.abs(slope), np.abs(y.r) + np.abs(self.h.b))):
                rise = inner(self.h.gradient(-z.r) - slope, self.h.K @ d) / 2  # the values have lost their digits
            room = inner(d, d / step) / 2
            if rise <= room or self.t < 1e-100:
                self.t = min(self.t * (2 if 20 * rise < room else 1.05), 1e40)
                self._last = z
                return z
            self.t *= max(0.1, min(0.7, 0.9 * room / rise)) if np.isfinite(rise) else 0.1

    def no_worse(self, z: Fitted, x: Fitted) -> bool:
        fz, fx = ([self.h.cost(-point.r), self.g.cost(point.x), inner(self.p.linear, point.x)] for point in (z, x))
        return sum(fz) <= sum(fx) + (8 * EPS + self.h.K.roundoff) * sum(map(abs, fx))
