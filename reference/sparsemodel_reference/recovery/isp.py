"""Iterative sparsification and projection, and the two older methods that are cases of it."""

import math
from collections.abc import Iterator

from sparsemodel_reference.recovery.continuation import Projection, finished, shrink_and_project, thresholds
from sparsemodel_reference.recovery.shrinkage import Shrinkage, hard, smooth_l0, smooth_l1, soft
from sparsemodel_reference.recovery.task import Task, heuristic
from sparsemodel_reference.shared.common import Array
from sparsemodel_reference.shared.options import is_number, require

SHRINKAGES: dict[str, Shrinkage] = {"hard": hard, "l0": smooth_l0, "soft": soft, "l1": smooth_l1}


@heuristic("isp", "non-convex")
def isp(
    task: Task,
    shrinkage: str = "hard",
    extrapolation: float = 0.0,
    decay: float = 0.9,
    inner: int = 3,
    floor: float = 1e-8,
    refit: bool = True,
) -> Iterator[Array]:
    """Iterative sparsification and projection: alternate a falling threshold with projection on the constraint.

    x ← P(T(x, t)), `inner` times for each t. T is the shrinkage "hard", "l0", "soft" or "l1", and P projects on ‖Ax -
    b‖ ≤ sigma. `extrapolation=0.95` recovers more. A step costs a product with A and one with Aᴴ, whatever the
    sparsity. Sadeghi and Babaie-Zadeh (2016).
    """
    require(shrinkage in SHRINKAGES, "shrinkage", shrinkage, "'hard', 'l0', 'soft' or 'l1'")
    P = Projection(task)
    levels = thresholds(3 * P.peak, decay, floor)
    return finished(task, shrink_and_project(P, SHRINKAGES[shrinkage], P.start, levels, inner, extrapolation), refit)


@heuristic("sl0", "non-convex")
def sl0(task: Task, decay: float = 0.9, inner: int = 3, floor: float = 1e-8, refit: bool = True) -> Iterator[Array]:
    """Smoothed l0: projected gradient steps on a smooth count of the non-zeros, which grows ever sharper.

    The count is Σ 1 - exp(-|xⱼ|²/t²), for falling t. With the exact projection on ‖Ax - b‖ ≤ sigma, as here, noise does
    not break it. A step costs a product with A and one with Aᴴ. Mohimani, Babaie-Zadeh and Jutten (2009).
    """
    return isp(task, "l0", 0.0, decay, inner, floor, refit)


@heuristic("imat", "non-convex")
def imat(task: Task, rate: float = 0.035, floor: float = 1e-8, refit: bool = True) -> Iterator[Array]:
    """Iterative method with adaptive thresholding: hard thresholds that fall exponentially, and projections.

    x ← P(hard(x, t)), where t falls as exp(-rate·step) and P projects on ‖Ax - b‖ ≤ sigma. For samples of an orthogonal
    transform, P puts the known samples back. A step costs a product with A and one with Aᴴ. Marvasti and others (2012).
    """
    require(is_number(rate) and 1e-9 < rate < 700, "rate", rate, "above 0, such as 0.035")
    return isp(task, "hard", 0.0, math.exp(-rate), 1, floor, refit)
