"""The augmented Lagrangian as a smooth function of x."""

from typing import Any

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.nonlinear.matrices import compact, finite, plus_gram
from sparsemodel_reference.nonlinear.units import usable
from sparsemodel_reference.shared.common import Array, inner, scaled


class Augmented:
    """f(x) + the least over u of H(u) + ⟨y, z - u⟩ + ½⟨z - u, ρ(z - u)⟩.

    Here z = (c(x), Kx - b), and H is h together with the sides of c.
    """

    def __init__(self, p: sm.Nonlinear, y: Array, rho: Array) -> None:
        self.p, self.y, self.rho, self._m = p, y, rho, p.sides[0].size
        self._last: tuple[Array, Array, float] | None = None

    def _split(self, x: Array) -> tuple[Array, float]:
        """z - u, and H(u)."""
        if self._last is None or self._last[0] is not x:
            p, m, shift = self.p, self._m, self.y / self.rho
            z, u, cost = p.constraints(x), np.zeros(0), 0.0
            if m:
                u = np.clip((z + shift[:m]).real, *p.sides)
            if p.h.terms:
                z = np.concatenate([z, p.h.K @ x - p.h.b])
                v = z[m:] + shift[m:]
                u = np.concatenate([u, p.h.prox(v, 1 / self.rho[m:]) if np.isfinite(v).all() else v])
                cost = p.h.cost(u[m:]) if np.isfinite(v).all() else np.nan
            self._last = x, z - u, cost
        return self._last[1:]

    def apart(self, x: Array) -> Array:
        return self._split(x)[0]

    def multipliers(self, x: Array) -> Array:
        """A subgradient of H at u. Where the prox has moved nothing it is exactly 0."""
        y = self.y + self.rho * self.apart(x)
        return np.where(self._is_idle(x), 0, y)

    def _is_idle(self, x: Array) -> Array:
        is_idle, m = np.zeros(self.y.size, bool), self._m
        if m:
            v = (self.p.constraints(x) + self.y[:m] / self.rho[:m]).real
            is_idle[:m] = (self.p.sides[0] < v) & (v < self.p.sides[1])
        return is_idle

    def penalty(self, x: Array) -> float:
        apart, cost = self._split(x)
        return cost + inner(self.y + self.rho * apart / 2, apart)

    def value(self, x: Array) -> float:
        return self.p.value(x) + self.penalty(x)

    def gradient(self, x: Array) -> Array:
        p, y = self.p, self.multipliers(x)
        gradient = p.gradient(x, y[: self._m])
        return gradient + p.h.K.H @ y[self._m :] if p.h.terms else gradient

    def curvature(self, x: Array) -> Array:
        """As if every row were binding."""
        p, m = self.p, self._m
        diagonal = usable(p.curvature(x, self.multipliers(x)[:m].real))
        if m:
            diagonal += self.rho[:m] @ abs(p.jacobian(x)) ** 2
        return diagonal + sum(term.gram_diagonal(self.rho[m:][rows]) for term, rows in p.h)

    def hessian(self, x: Array) -> Any:
        """For a problem without h."""
        return self.with_binding_rows(self.p.hessian(x, self.multipliers(x)), x)

    def with_binding_rows(self, H: Any, x: Array) -> Any:
        J = scaled(compact(self.p.jacobian(x)), np.sqrt(self.rho), np.ones(x.size))
        return plus_gram(finite(H), J[~self._is_idle(x)])
