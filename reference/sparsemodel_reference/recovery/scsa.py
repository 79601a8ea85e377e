from collections.abc import Iterator
from functools import partial

from sparsemodel_reference.recovery.continuation import Projection, finished, shrink_and_project, thresholds
from sparsemodel_reference.recovery.shrinkage import exponential
from sparsemodel_reference.recovery.task import Task, heuristic
from sparsemodel_reference.shared.common import Array
from sparsemodel_reference.shared.options import require_between, require_count


@heuristic("scsa", "non-convex")
def scsa(
    task: Task,
    stages: int = 3,
    narrowing: float = 0.1,
    extrapolation: float = 0.9,
    decay: float = 0.9,
    inner: int = 3,
    floor: float = 1e-8,
    refit: bool = True,
) -> Iterator[Array]:
    """Successive concave sparsity approximation: a series of penalties that lead from the l1 norm to the count.

    Each is Σ 1 - exp(-|xⱼ|/width), subject to ‖Ax - b‖ ≤ sigma. The first width is so large that this is the l1 norm.
    Each stage starts from the last, and alternates the penalty's prox with the projection at falling weights, so that
    no weight has to be chosen. A step costs a product with A and one with Aᴴ. Malek-Mohammadi and others (2016).
    """
    require_count("stages", stages)
    require_between("narrowing", narrowing, 0, 1)
    P = Projection(task)

    def points() -> Iterator[Array]:
        x, width = P.start, 8 * P.peak
        for stage in range(1, stages + 1):
            levels = thresholds(min(width, P.peak), decay, floor if stage == stages else max(floor, 1e-2))
            for x in shrink_and_project(P, partial(exponential, width=width), x, levels, inner, extrapolation):  # noqa: B020
                yield x
            width *= narrowing

    return finished(task, points(), refit)
