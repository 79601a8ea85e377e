from collections.abc import Iterator

import sparsemodel as sm
from sparsemodel_reference.nonconvex import cost
from sparsemodel_reference.nonconvex.continuation import continuation_of, refusal
from sparsemodel_reference.recovery.continuation import require_steps
from sparsemodel_reference.shared.common import ANY_COMPOSITE, Array
from sparsemodel_reference.shared.options import require_fraction


@sm.register("ipp", solves=sm.Nonlinear, handles=ANY_COMPOSITE, family="non-convex", refuses=refusal, cost=cost.ipp)
def ipp(
    p: sm.Nonlinear, x0: Array, extrapolation: float = 0.95, step: float = 1.0, decay: float = 0.9, inner: int = 3
) -> Iterator[sm.Iterate]:
    """Iterative proximal projection: alternate a prox and a projection on the constraint, with extrapolation.

    It takes alternate steps on g(z) + ‖x - z‖²/(2t), for the problem's own penalty g and for x with ‖Ax - b‖ ≤ sigma.
    Beside a smooth loss, a gradient step takes the place of the projection. t falls by `decay` after every `inner`
    steps, and descent then ends on a stationary point. A step costs a prox and two products. Choose it where there is
    no good start. Ghayem, Sadeghi and others (2018).
    """
    require_fraction("step", step)
    require_steps(inner, extrapolation)
    way = continuation_of(p, x0)

    def points() -> Iterator[Array]:
        x = previous = z = way.start
        for t in way.levels(decay):
            for _ in range(inner):
                z = way.shrink(z + step * (x + extrapolation * (x - previous) - z), step * t)
                previous, x = x, way.project(x + step * (z - x))
            yield x

    return way.finished(points())
