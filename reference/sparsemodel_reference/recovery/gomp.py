from collections.abc import Iterator

import numpy as np

from sparsemodel_reference.recovery.basis import Basis, pruned
from sparsemodel_reference.recovery.task import Task, heuristic, kept, largest
from sparsemodel_reference.shared.common import EPS, Array, norm
from sparsemodel_reference.shared.options import require_count


@heuristic("gomp", "greedy")
def gomp(task: Task, atoms: int = 4) -> Iterator[Array]:
    """Generalised orthogonal matching pursuit: take the best `atoms` columns in each step, and refit.

    Given k, it takes k steps, and then keeps the k largest entries. It needs fewer products than `omp`, and survives
    more wrong choices. Wang, Kwon and Shim (2012).
    """
    require_count("atoms", atoms)
    basis, x = Basis(Task(task.A, task.b, min(task.k * atoms, *task.A.shape), task.sigma, False)), task.zeros()
    while not basis.is_done(x):
        scores, before = np.abs(task.A.H @ basis.r), len(basis.support)
        scores[basis.support] = 0
        best = largest(scores * (scores > 4 * EPS * norm(basis.r)), atoms)
        for j in best[np.argsort(-scores[best], kind="stable")]:
            if not basis.is_done(x):
                basis.add(j)
        if len(basis.support) == before:
            break
        yield kept(x := basis.point(), task.k)
    yield pruned(task, task.fit(largest(x, task.k)) if len(basis.support) > task.k else x)
