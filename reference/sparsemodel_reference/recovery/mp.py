from collections.abc import Iterator

import numpy as np

from sparsemodel_reference.recovery.task import Task, heuristic
from sparsemodel_reference.shared.common import Array, norm
from sparsemodel_reference.shared.options import require_count, require_fraction


@heuristic("mp", "greedy")
def mp(task: Task, weak: float = 1.0, steps: int = 20_000) -> Iterator[Array]:
    """Matching pursuit: add a multiple of the column most correlated with the residual, without a refit.

    With `weak` below 1 it takes the first column that scores that share of the best. Once k columns are in use it goes
    on among those alone. A step costs one product with Aᴴ, and the residual falls only linearly. A baseline.
    Mallat and Zhang (1993); the weak rule is Temlyakov's (2000).
    """
    require_fraction("weak", weak)
    require_count("steps", steps)
    x, r = task.zeros(), task.b.copy()
    for _ in range(steps):
        c = task.A.H @ r
        scores = np.abs(c * (x != 0) if task.limited and np.count_nonzero(x) >= task.k else c)
        j = int(np.argmax(scores >= weak * scores.max()))
        if norm(r) <= task.enough(x) or scores[j] <= 1e-9 * norm(r):
            return
        x[j] += c[j]
        r -= c[j] * task.A.columns([j])[:, 0]
        yield x
