"""Newton's method, for a minimum or for a root."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.nonlinear import cost
from sparsemodel_reference.nonlinear.box import BoxBounds
from sparsemodel_reference.nonlinear.descent import is_far
from sparsemodel_reference.nonlinear.ending import NonlinearIterate, offered, own_limit
from sparsemodel_reference.nonlinear.marquardt import LEAST_DAMPING, marquardt_steps
from sparsemodel_reference.nonlinear.matrices import column_squares, compact, ridge_solution
from sparsemodel_reference.nonlinear.restoration import with_restoration
from sparsemodel_reference.nonlinear.shifted import newton_steps
from sparsemodel_reference.nonlinear.units import Units
from sparsemodel_reference.shared.common import Array, scaled, without_zeros
from sparsemodel_reference.shared.options import require_flag


def _refusal(p: sm.Nonlinear) -> str | None:
    return cost.nonsmooth(p) or (None if cost.is_system(p) else cost.constrained(p)) or cost.too_large(p)


@sm.register("newton", solves=sm.Nonlinear, family="smooth", refuses=_refusal, cost=cost.newton)
def newton(p: sm.Nonlinear, x0: Array, max_iter: int | None, damped: bool = True) -> Iterator[sm.Iterate]:
    """Newton's method within bounds, for a minimum or for a root, with the Hessian shifted until it is definite.

    It solves (∇²f + μD)d = -∇f, where D is about the Hessian's diagonal, and searches along d. It leaves a saddle or a
    maximum along negative curvature. With no objective and only equations c(x) = 0, square or not, it solves Jd = -c,
    and damps the steps that do not lower ‖c‖. One factorisation per step. Without `damped` every step is the full one
    of the textbook, which may diverge, or end on a saddle. Levenberg (1944), Moré and Sorensen (1979), and Bertsekas
    (1982).
    """
    require_flag("damped", damped)
    box = BoxBounds(*p.bounds)
    x = box.clip(x0)
    if not damped:
        points = _full_steps(p, box, x)
    elif cost.is_system(p):
        points = with_restoration(p, x, partial(_to_root, p))
    else:
        points = (NonlinearIterate(at.x, is_near=is_level) for at, is_level in newton_steps(p, box, x))
    return offered(p, x0, points, own_limit(max_iter, 1000 + 5 * x0.size))


def _to_root(p: sm.Nonlinear, box: BoxBounds, x: Array) -> Iterator[NonlinearIterate]:
    y = np.zeros(p.sides[0].size)
    weights = 1 / Units(p).measure(x).rows

    def residuals(x: Array) -> tuple[Array, Any]:
        return weights * (p.constraints(x) - p.sides[0]), scaled(compact(p.jacobian(x)), weights, np.ones(x.size))

    return (point._replace(multipliers=y) for point in marquardt_steps(residuals, box, x))


def _full_steps(p: sm.Nonlinear, box: BoxBounds, x: Array) -> Iterator[NonlinearIterate]:
    """Where the matrix is singular or not square, the step is the shortest one of least squares."""
    while not is_far(x, 0.0):
        F, J = (p.constraints(x) - p.sides[0], p.jacobian(x)) if p.sides[0].size else (p.gradient(x), p.hessian(x))
        if not np.isfinite(F @ (J := compact(J))).all():
            return
        lengths = without_zeros(column_squares(J)) ** -0.5
        d = lengths * ridge_solution(scaled(J, np.ones(F.size), lengths), -F, LEAST_DAMPING)
        x, before = box.clip(x + d), x
        if (x == before).all() or not np.isfinite(p.value(x) + p.constraints(x).sum() + x.sum()):
            return
        yield NonlinearIterate(x, np.zeros(p.sides[0].size), is_near=True)
