"""The way back to the constraints, for a method that is stuck away from them."""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.nonlinear.box import BoxBounds
from sparsemodel_reference.nonlinear.descent import NOISE
from sparsemodel_reference.nonlinear.ending import NonlinearIterate
from sparsemodel_reference.nonlinear.envelope import Augmented
from sparsemodel_reference.nonlinear.marquardt import marquardt_steps
from sparsemodel_reference.nonlinear.matrices import compact, finite
from sparsemodel_reference.nonlinear.shifted import newton_steps
from sparsemodel_reference.nonlinear.units import Units, violations
from sparsemodel_reference.shared.common import Array, scaled

RESTARTS, MOST_STEPS = 5, 100
ENOUGH, WORTH_A_RESTART = 1e-8, 0.25  # shares of the squared violations that are left


class Infeasibility(Augmented):
    """Half the sum of the squared violations, each in the units of its row. It has the objective's domain."""

    def __init__(self, p: sm.Nonlinear, rows: Array) -> None:
        super().__init__(p, np.zeros(rows.size), rows**-2.0)

    def value(self, x: Array) -> float:
        return self.penalty(x) if np.isfinite(self.p.value(x)) else np.nan

    def gradient(self, x: Array) -> Array:
        return np.where(np.isfinite(self.p.gradient(x)), self.multipliers(x) @ self.p.jacobian(x), np.nan)

    def residuals(self, x: Array) -> tuple[Array, Any]:
        roots, apart = np.sqrt(self.rho), self.apart(x)
        is_binding = (apart != 0) | (self.p.sides[0] == self.p.sides[1])
        is_inside = np.isfinite(self.p.value(x)) and np.isfinite(self.p.gradient(x)).all()
        J = scaled(compact(self.p.jacobian(x)), roots * is_binding, np.ones(x.size))
        return roots * apart if is_inside else np.full(apart.size, np.nan), J

    def hessian(self, x: Array) -> Any:
        # The constraints' Hessians come only with the objective's, and must be large enough to keep their digits.
        y, own = self.multipliers(x), finite(self.p.hessian(x))
        factor = max(abs(self.p.value(x)) / (self.penalty(x) or np.inf), 1.0)
        return self.with_binding_rows((finite(self.p.hessian(x, factor * y)) - own) / factor, x)


def with_restoration(
    p: sm.Nonlinear, x: Array, steps: Callable[[BoxBounds, Array], Iterator[NonlinearIterate]]
) -> Iterator[NonlinearIterate]:
    """The method's steps. Where they end infeasible, they begin again from a point that is much less so."""
    box = BoxBounds(*p.bounds)
    x = box.clip(x)
    for _ in range(RESTARTS):
        for point in steps(box, x):
            x = point.x
            yield point
        if (restored := _restored(p, box, x)) is None:
            return
        x = restored


def _restored(p: sm.Nonlinear, box: BoxBounds, x: Array) -> Array | None:
    """By Gauss-Newton steps on the violations. Where their gradients vanish, second derivatives may lead on."""
    c = p.constraints(x)
    if (violations(p, c) <= NOISE * (abs(p.jacobian(x)) @ np.abs(x) + np.abs(c))).all():
        return None
    f = Infeasibility(p, Units(p).measure(x).rows)
    if not 0 < (first := f.value(x)) < np.inf:
        return None
    for point in islice(marquardt_steps(f.residuals, box, x), MOST_STEPS):
        if f.value(x := point.x) <= ENOUGH * first:
            break
    if f.value(x) <= WORTH_A_RESTART * first:
        return x
    steps = islice(newton_steps(f, box, x), MOST_STEPS)
    return next((at.x for at, _ in steps if at.value <= WORTH_A_RESTART * first), None)
