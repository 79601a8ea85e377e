"""What the methods for a smooth `Composite` share: its derivatives, and one line search."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.composite.domain import inside_domain
from sparsemodel_reference.shared.common import ANY_COMPOSITE, EPS, Array, inner, without_zeros
from sparsemodel_reference.shared.line_search import FARTHEST, SUFFICIENT, shortening


def _refusal(p: sm.Composite) -> str | None:
    return next((f"the term {term!r} is not smooth" for term in p.terms if not term.function.is_smooth), None)


def register_smooth(
    name: str,
    too_large: Callable[[sm.Composite], str | None] = lambda p: None,
    cost: Callable[[sm.Composite], float | None] | None = None,
    claims: Iterable[str] = (),
) -> Any:
    return sm.register(
        name,
        solves=sm.Composite,
        handles=ANY_COMPOSITE,
        family="smooth",
        refuses=lambda p: _refusal(p) or too_large(p),
        cost=cost,
        claims=claims,
    )


class Evaluated(NamedTuple):
    x: Array
    z: Array  # Kx - b
    value: float
    slope: Array  # of the terms, in z
    gradient: Array
    length: float = 1.0  # of the step that led here, as a share of the direction


class SmoothSum:
    def __init__(self, p: sm.Composite) -> None:
        self.p, self.f, self.K = p, p.stack, p.stack.K
        self._steps = 0

    def start(self, x0: Array) -> Evaluated:
        x = inside_domain(self.p, x0)
        return self._at(x, self.K @ x - self.f.b)

    def _at(self, x: Array, z: Array, length: float = 1.0) -> Evaluated:
        slope = self.f.gradient(z)
        return Evaluated(x, z, self._value(x, z), slope, self.K.H @ slope + self.p.linear, length)

    def _value(self, x: Array, z: Array) -> float:
        return self.f.cost(z) + inner(self.p.linear, x)

    def units(self, at: Evaluated) -> Array:
        """A positive stand-in for the Hessian's diagonal, so that no method depends on the units of x."""
        diagonal = np.zeros(at.x.size)
        for term, rows in self.f:
            z = at.z[rows]
            # Where a loss is straight, the slope of a chord stands in.
            second = term.curvature(z)
            diagonal += term.gram_diagonal(np.where(second > 0, second, np.abs(at.slope[rows]) / np.abs(z + (z == 0))))
        return without_zeros(diagonal)

    def renewed(self, units: Array, at: Evaluated) -> Array:
        """The units, worked out anew ever more rarely."""
        self._steps += 1
        return units if self._steps & (self._steps - 1) else self.units(at)

    def model_length(self, at: Evaluated, d: Array) -> float:
        """The step along d that is best for the local quadratic model."""
        Kd = self.K @ d
        curvature = inner(Kd, self.f.curvature(at.z) * Kd)
        return -inner(at.gradient, d) / curvature if curvature > 0 else 1.0

    def search(self, at: Evaluated, d: Array, length: float = 1.0, reference: float | None = None) -> Evaluated | None:
        """Armijo's (1966) rule, shortening by a parabola. None if no step gains on the value, or `reference`."""
        rate, Kd, top = inner(at.gradient, d), self.K @ d, at.value if reference is None else reference
        noise = 8 * EPS * (abs(at.value) + inner(np.abs(at.slope), np.abs(at.z)) + abs(inner(self.p.linear, at.x)))
        while -np.inf < rate < 0 and ((x := at.x + length * d) != at.x).any() and np.abs(at.x).max() < FARTHEST:
            z = at.z + length * Kd
            value = self._value(x, z)
            if abs(value - at.value) <= noise:  # the values have lost their digits, and the slopes have not
                value = at.value
                if inner(self.f.gradient(z) - at.slope, Kd) <= -1.9 * rate:
                    return self._at(x, z, length)
            elif value <= top + SUFFICIENT * length * rate:
                return self._at(x, z, length)
            length *= shortening(length * rate, value - at.value)
        return None


def stalled(at: Evaluated) -> sm.Iterate:
    return sm.Iterate(at.x, stopped="stalled", steps=0)
