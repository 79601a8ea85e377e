from collections.abc import Iterator

from sparsemodel_reference.recovery.basis import pruned
from sparsemodel_reference.recovery.task import Task, heuristic, largest
from sparsemodel_reference.shared.common import Array


@heuristic("thresholding", "greedy", needs_k=True)
def thresholding(task: Task) -> Iterator[Array]:
    """Basic thresholding: least squares on the k columns that are most correlated with b.

    One product and one fit. It is exact for orthogonal columns, and otherwise needs non-zeros of like sizes. A
    baseline.
    """
    yield pruned(task, task.fit(largest(task.A.H @ task.b, task.k)))
