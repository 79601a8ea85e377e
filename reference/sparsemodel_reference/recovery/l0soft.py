from collections.abc import Iterator

import numpy as np

from sparsemodel_reference.recovery.continuation import Projection, finished, require_steps, thresholds
from sparsemodel_reference.recovery.shrinkage import soft
from sparsemodel_reference.recovery.task import Task, heuristic
from sparsemodel_reference.shared.common import Array, require


@heuristic("l0soft", "non-convex", real_only=True)
def l0soft(
    task: Task,
    beta: float = 3.0,
    extrapolation: float = 0.9,
    step: float = 0.2,
    decay: float = 0.9,
    inner: int = 3,
    floor: float = 1e-8,
    refit: bool = True,
) -> Iterator[Array]:
    """‖x‖₀ is ‖sign x‖₁, so alternate steps on t‖z‖₁ + ½‖z - tanh(beta·x)‖² for x in the fit, as t falls.

    x is measured in units of a typical non-zero, which is estimated from the start. The gradient step is `step`/beta².
    It costs a product with A and one with Aᴴ. Sadeghi, Ghayem, Babaie-Zadeh and others (2018).
    """
    require(0 < beta < np.inf, "beta", beta, "above 0")
    require(0 < step <= 1, "step", step, "above 0 and at most 1")
    require_steps(inner, extrapolation)
    P = Projection(task)
    # The start keeps about m/n of each non-zero, and the largest of a few dozen is about 2.5 times the typical one.
    unit = P.peak * max(task.A.shape[1] / task.A.shape[0], 1) / 2.5 / beta

    def points() -> Iterator[Array]:
        x = previous = P.start
        for t in thresholds(float(unit > 0), decay, floor):
            for _ in range(inner):
                f = np.tanh(x / unit)
                previous, x = x, P(x + extrapolation * (x - previous) - step * unit * (1 - f * f) * (f - soft(f, t)))
            yield x

    return finished(task, points(), refit)
