from collections.abc import Iterator

from sparsemodel_reference.common import Array
from sparsemodel_reference.greedy.basis import pruned
from sparsemodel_reference.greedy.task import Task, heuristic, largest


@heuristic("thresholding", "greedy", needs_k=True)
def thresholding(task: Task) -> Iterator[Array]:
    """Basic thresholding: least squares on the k columns with the largest |aⱼᴴb|/‖aⱼ‖.

    One product and one fit. It is exact for orthogonal columns, and otherwise needs non-zeros of like sizes.
    """
    yield pruned(task, task.fit(largest(task.A.H @ task.b, task.k)))
