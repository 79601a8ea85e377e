from collections.abc import Iterator

import sparsemodel as sm
from sparsemodel_reference.composite.metric import ANY_COMPOSITE
from sparsemodel_reference.nonconvex import cost
from sparsemodel_reference.nonconvex.continuation import continuation_of, refusal
from sparsemodel_reference.recovery.continuation import require_steps
from sparsemodel_reference.shared.common import Array, require


@sm.register("ipp", solves=sm.Nonlinear, handles=ANY_COMPOSITE, family="non-convex", refuses=refusal, cost=cost.ipp)
def ipp(
    p: sm.Nonlinear, x0: Array, extrapolation: float = 0.95, step: float = 1.0, decay: float = 0.9, inner: int = 3
) -> Iterator[sm.Iterate]:
    """Iterative proximal projection: alternate steps on g(z) + ‖x - z‖²/(2t) for x in the fit, as t falls.

    g is the problem's own penalty. Beside a smooth loss, a gradient step takes the place of the projection. t falls by
    `decay` after every `inner` steps, and descent then ends on a stationary point. Ghayem, Sadeghi and others (2018).
    """
    require(0 < step <= 1, "step", step, "above 0 and at most 1")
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
