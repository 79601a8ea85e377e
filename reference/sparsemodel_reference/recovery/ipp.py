from collections.abc import Iterator
from functools import partial

from sparsemodel_reference.recovery import cost
from sparsemodel_reference.recovery.continuation import Projection, finished, require_steps, thresholds
from sparsemodel_reference.recovery.shrinkage import Shrinkage, hard, scad, soft
from sparsemodel_reference.recovery.task import Task, heuristic
from sparsemodel_reference.shared.common import Array
from sparsemodel_reference.shared.options import is_number, require, require_fraction


@heuristic("ipp", "non-convex", cost=cost.ipp)
def ipp(
    task: Task,
    shrinkage: str = "scad",
    a: float = 30.0,
    extrapolation: float = 0.95,
    step: float = 1.0,
    decay: float = 0.9,
    inner: int = 3,
    floor: float = 1e-8,
    refit: bool = True,
) -> Iterator[Array]:
    """Iterative proximal projection: alternate shrinkage and projection on the constraint, with extrapolation.

    It takes alternate steps on J(z) + ‖x - z‖²/(2t), subject to ‖Ax - b‖ ≤ sigma, as t falls. J is the penalty of the
    shrinkage "hard", "soft" or "scad", whose shape is `a`. Convergence is proven for extrapolation < 1/step - 1, but
    the defaults, outside that, recover far more. A step costs a product with A and one with Aᴴ. Ghayem, Sadeghi,
    Babaie-Zadeh and others (2018).
    """
    shrinkages: dict[str, Shrinkage] = {"hard": hard, "soft": soft, "scad": partial(scad, a=a)}
    require(shrinkage in shrinkages, "shrinkage", shrinkage, "'hard', 'soft' or 'scad'")
    require(is_number(a) and 2 < a < 1e100, "a", a, "above 2")
    require_fraction("step", step)
    require_steps(inner, extrapolation)
    P, T = Projection(task), shrinkages[shrinkage]

    def points() -> Iterator[Array]:
        x = previous = z = P.start
        for t in thresholds(3 * P.peak, decay, floor):
            for _ in range(inner):
                z = T(z + step * (x + extrapolation * (x - previous) - z), step * t)
                previous, x = x, P(x + step * (z - x))
            yield x

    return finished(task, points(), refit)
