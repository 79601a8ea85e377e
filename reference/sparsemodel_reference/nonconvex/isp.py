from collections.abc import Iterator

import sparsemodel as sm
from sparsemodel_reference.composite.metric import ANY_COMPOSITE
from sparsemodel_reference.nonconvex.continuation import continuation_of, refusal
from sparsemodel_reference.recovery.continuation import shrink_and_project
from sparsemodel_reference.shared.common import Array


@sm.register("isp", solves=sm.Nonlinear, handles=ANY_COMPOSITE, family="non-convex", refuses=refusal)
def isp(
    p: sm.Nonlinear, x0: Array, extrapolation: float = 0.0, decay: float = 0.9, inner: int = 3
) -> Iterator[sm.Iterate]:
    """Iterative sparsification and projection: x ← P(prox(x, t)), `inner` times for each of a falling series of t.

    The prox is that of the problem's own penalty. P projects on the fit, or beside a smooth loss takes a gradient step.
    Descent then ends on a stationary point. Sadeghi and Babaie-Zadeh (2016).
    """
    way = continuation_of(p, x0)
    return way.finished(shrink_and_project(way.project, way.shrink, way.start, way.levels(decay), inner, extrapolation))
