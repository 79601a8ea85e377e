from collections.abc import Iterator

import sparsemodel as sm
from sparsemodel_reference.nonconvex.continuation import continuation_of, refusal
from sparsemodel_reference.recovery.continuation import shrink_and_project
from sparsemodel_reference.shared.common import ANY_COMPOSITE, Array


@sm.register("isp", solves=sm.Nonlinear, handles=ANY_COMPOSITE, family="non-convex", refuses=refusal)
def isp(
    p: sm.Nonlinear, x0: Array, extrapolation: float = 0.0, decay: float = 0.9, inner: int = 3
) -> Iterator[sm.Iterate]:
    """Iterative sparsification and projection: alternate the penalty's prox and projection on the constraint.

    x ← P(prox(x, t)), `inner` times for each of a falling series of t. P projects on ‖Ax - b‖ ≤ sigma, or beside a
    smooth loss takes a gradient step. Descent then ends on a stationary point. It costs what `ipp` does, and is a
    baseline for it. Sadeghi and Babaie-Zadeh (2016).
    """
    way = continuation_of(p, x0)
    return way.finished(shrink_and_project(way.project, way.shrink, way.start, way.levels(decay), inner, extrapolation))
