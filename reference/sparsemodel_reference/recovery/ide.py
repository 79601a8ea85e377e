from collections.abc import Iterator

import numpy as np

from sparsemodel_reference.recovery.continuation import finished, thresholds
from sparsemodel_reference.recovery.shrinkage import hard
from sparsemodel_reference.recovery.task import Task, heuristic, largest
from sparsemodel_reference.shared.common import Array, norm


@heuristic("ide", "non-convex")
def ide(task: Task, decay: float = 0.95, floor: float = 1e-12, refit: bool = True) -> Iterator[Array]:
    """Iterative detection and estimation: least squares on the entries of x + Aᴴr that exceed a falling threshold.

    It keeps at most k columns, or m. A step costs a fit whenever they change, and it ends as soon as they fit.
    Amini, Babaie-Zadeh and Jutten (2006).
    """

    def points() -> Iterator[Array]:
        x, activity, active = task.zeros(), task.A.H @ task.b, np.zeros(0, int)
        for t in thresholds(float(np.abs(activity).max()), decay, floor):
            detected = largest(hard(activity, t), task.k)
            if not np.array_equal(detected, active):
                active, x = detected, task.fit(detected)
                yield x
                if norm(r := task.b - task.A @ x) <= task.enough(x):
                    return
                activity = x + task.A.H @ r

    return finished(task, points(), refit)
