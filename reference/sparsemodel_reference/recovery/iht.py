from collections.abc import Iterator

import numpy as np

from sparsemodel_reference.recovery.basis import pruned
from sparsemodel_reference.recovery.task import Task, heuristic, kept, largest
from sparsemodel_reference.shared.common import Array, norm
from sparsemodel_reference.shared.options import is_number, require, require_count


@heuristic("iht", "greedy", needs_k=True)
def iht(task: Task, x0: Array, step: float | None = None, steps: int = 500) -> Iterator[Array]:
    """Iterative hard thresholding: keep the k largest entries of x + step·Aᴴr, with unit columns.

    By default the step is normalised: the best one on the support, and halved until it is safe if the support changes.
    A fixed `step` above 1/‖A‖² may diverge, which ends the run. It needs products alone, and one fit at the end, so it
    suits large operators. Blumensath and Davies (2009, 2010).
    """
    require(
        step is None or (is_number(step) and 0 < step < np.inf),
        "step",
        step,
        "above 0, or None for the normalised step",
    )
    require_count("steps", steps)
    A, x = task.A, x0
    r = task.b - A @ x
    best, least = x, norm(r)
    for _ in range(steps):
        g = A.H @ r
        new = _normalised(task, x, g) if step is None else kept(x + step * g, task.k)
        moved, x = norm(new - x), new
        r = task.b - A @ x
        if not norm(r) < 1e6 * norm(task.b):
            break
        if norm(r) <= least:
            best, least = x, norm(r)
        yield x
        if moved <= 1e-10 * norm(x):
            break
    yield pruned(task, task.fit(np.flatnonzero(best)))


def _normalised(task: Task, x: Array, g: Array) -> Array:
    S = np.flatnonzero(x)
    if S.size < task.k or norm(g[S]) <= 1e-12 * norm(g):
        S = np.union1d(S, largest(g, task.k))
    along = task.zeros()
    along[S] = g[S]
    if not (image := norm(task.A @ along)):
        return x
    step = (norm(along) / image) ** 2
    while True:
        new = kept(x + step * g, task.k)
        if np.array_equal(np.flatnonzero(new), S) or step * norm(task.A @ (new - x)) ** 2 <= 0.99 * norm(new - x) ** 2:
            return new
        step /= 2
