from collections.abc import Iterator
from typing import Any

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.recovery.continuation import Projection, finished, thresholds
from sparsemodel_reference.recovery.task import Task, heuristic
from sparsemodel_reference.shared.common import Array, norm
from sparsemodel_reference.shared.normal_system import NormalSystem
from sparsemodel_reference.shared.options import is_number, require, require_count


def _too_large(problem: Any) -> str | None:
    return sm.Operator.too_large(*problem.A.shape)


@heuristic("irls-lp", "non-convex", refuses=_too_large)
def irls_lp(
    task: Task, p: float = 0.5, decay: float = 0.8, inner: int = 2, floor: float = 1e-6, refit: bool = True
) -> Iterator[Array]:
    """Iteratively reweighted least squares for the non-convex lp penalty, with p below 1.

    Each step minimises Σ|xⱼ|²/(|lastⱼ|² + t²)^(1 - p/2) subject to ‖Ax - b‖ ≤ sigma, and the smoothing t falls. A step
    factorises a min(m, n) square matrix. Chartrand and Yin (2008).
    """
    require(is_number(p) and 0 <= p < 1, "p", p, "at least 0 and below 1 (for 1, use the solver 'irls')")
    require_count("inner", inner)
    P = Projection(task)
    if "system" not in task.A.shared:
        task.A.shared["system"] = NormalSystem(sm.operator(task.A.toarray()))
    system, none = task.A.shared["system"], task.zeros()

    def points() -> Iterator[Array]:
        x, kappa = P.start, task.sigma / norm(task.b)
        for t in thresholds(P.peak, decay, floor):
            for _ in range(inner):
                system.factor(np.hypot(np.abs(x) / P.peak, t / P.peak) ** (2 - p), kappa)
                x, y = system.solve(task.b, none)
                kappa = task.sigma / norm(y)  # the residual is kappa·y, so this brings it towards sigma
            yield P(x)

    return finished(task, points(), refit)
