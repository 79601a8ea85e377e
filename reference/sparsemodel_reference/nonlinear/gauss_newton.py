from collections.abc import Iterator

import sparsemodel as sm
from sparsemodel_reference.nonlinear import cost
from sparsemodel_reference.nonlinear.box import BoxBounds
from sparsemodel_reference.nonlinear.ending import NonlinearIterate, offered, own_limit
from sparsemodel_reference.nonlinear.forward_backward import after_long_step
from sparsemodel_reference.nonlinear.marquardt import marquardt_steps
from sparsemodel_reference.shared.common import Array


def _refusal(p: sm.Nonlinear) -> str | None:
    if not p.is_least_squares or not (p.smooth.terms or (p.curved is not None and p.curved.squares.any())):
        return "the smooth part of the objective is not a sum of squares"
    if p.h.terms:
        return f"the term {p.h.terms[0]!r} has no cheap prox; use augmented-lagrangian"
    return cost.constrained(p) or (None if p.penalties else cost.too_large(p))


@sm.register("gauss-newton", solves=sm.Nonlinear, family="smooth", refuses=_refusal, cost=cost.gauss_newton)
def gauss_newton(p: sm.Nonlinear, x0: Array, max_iter: int | None) -> Iterator[sm.Iterate]:
    """Gauss-Newton with Levenberg-Marquardt damping, for nonlinear least squares with bounds or a penalty.

    For ½‖r(x)‖² + g(x), a step d minimises ½‖r + Jd‖² + ½μ‖d‖² + g(x + d), and μ rises after a failure. It needs no
    second derivatives, and is fast where the fit is good. A step takes one factorisation, or, if g is more than bounds,
    a few dozen products with J. Levenberg (1944), Marquardt (1963), and Lewis and Wright (2016).
    """
    box = BoxBounds(*p.bounds)
    points = _with_penalty(p, box, x0) if p.penalties else marquardt_steps(p.residuals, box, box.clip(x0))
    return offered(p, x0, points, own_limit(max_iter, 1000 + 5 * x0.size))


def _with_penalty(p: sm.Nonlinear, box: BoxBounds, x0: Array) -> Iterator[NonlinearIterate]:
    x: Array | None = p.g.nearest(x0)
    while x is not None:
        yield (point := NonlinearIterate(x))
        for point in marquardt_steps(p.residuals, box, x, p.g):
            yield point
        x = after_long_step(p, point.x)
