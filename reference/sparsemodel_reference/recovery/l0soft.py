from collections.abc import Iterator

import numpy as np

from sparsemodel_reference.recovery.continuation import Projection, finished, require_steps, thresholds
from sparsemodel_reference.recovery.shrinkage import soft
from sparsemodel_reference.recovery.task import Task, heuristic
from sparsemodel_reference.shared.common import Array
from sparsemodel_reference.shared.options import require_between, require_fraction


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
    """L0Soft: write the count of non-zeros as the l1 norm of a smoothed sign, and take projected gradient steps.

    It takes alternate steps on t‖z‖₁ + ½‖z - tanh(beta·x)‖², subject to ‖Ax - b‖ ≤ sigma, as t falls. x is measured in
    units of a typical non-zero, which is estimated from the start. The gradient step is `step`/beta². It costs a
    product with A and one with Aᴴ. Sadeghi, Ghayem, Babaie-Zadeh and others (2018).
    """
    require_between("beta", beta, 0)
    require_fraction("step", step)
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
