"""Pursuits that keep a support of k columns and revise it, until one comes round again."""

from collections.abc import Callable, Iterator

import numpy as np

from sparsemodel_reference.recovery import cost
from sparsemodel_reference.recovery.basis import pruned
from sparsemodel_reference.recovery.task import Task, heuristic, kept, largest
from sparsemodel_reference.shared.common import Array, norm
from sparsemodel_reference.shared.options import require_between, require_count


@heuristic("cosamp", "greedy", needs_k=True)
def cosamp(task: Task, x0: Array, steps: int = 50) -> Iterator[Array]:
    """Compressive sampling matching pursuit: fit on the support and the 2k best columns, and keep the k largest.

    A step costs a fit with 3k columns, so it wants 3k ≤ m. Needell and Tropp (2009).
    """
    return revised(task, x0, steps, lambda x, g: kept(_merged(task, x, largest(g, 2 * task.k)), task.k))


@heuristic("subspace-pursuit", "greedy", needs_k=True, cost=cost.subspace_pursuit)
def subspace_pursuit(task: Task, x0: Array, steps: int = 50) -> Iterator[Array]:
    """Subspace pursuit: fit on the support and the k most correlated columns, keep the k largest, and fit again.

    A step costs a fit with 2k columns and one with k. It can undo a wrong choice. Dai and Milenkovic (2009).
    """
    return revised(task, x0, steps, lambda x, g: task.fit(largest(_merged(task, x, largest(g, task.k)), task.k)))


@heuristic("htp", "greedy", needs_k=True)
def htp(task: Task, x0: Array, step: float = 1.0, steps: int = 50) -> Iterator[Array]:
    """Hard thresholding pursuit: least squares on the k largest entries of x + step·Aᴴr, with unit columns.

    A step costs a fit with k columns, and few are needed. Foucart (2011).
    """
    require_between("step", step, 0)
    return revised(task, x0, steps, lambda x, g: task.fit(largest(x + step * g, task.k)))


def _merged(task: Task, x: Array, more: Array) -> Array:
    return task.fit(np.union1d(np.flatnonzero(x), more))


def revised(task: Task, x: Array, steps: int, revise: Callable[[Array, Array], Array]) -> Iterator[Array]:
    """x ← revise(x, Aᴴr). None of them is monotone, so the answer is the best support seen, refitted."""
    require_count("steps", steps)
    r, seen = task.b - task.A @ x, set()
    best, least = x, norm(r)
    for _ in range(steps):
        x = revise(x, task.A.H @ r)
        r = task.b - task.A @ x
        if norm(r) < least:
            best, least = x, norm(r)
        yield x
        state = np.flatnonzero(x).tobytes(), f"{norm(r):.9e}"
        if least <= task.enough(best) or state in seen:
            break
        seen.add(state)
    yield pruned(task, task.fit(np.flatnonzero(best)))
