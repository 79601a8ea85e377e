"""Rough counts of multiplications, from which a solver can estimate its `cost`."""

from sparsemodel import clock
from sparsemodel.operators import Operator
from sparsemodel.operators.subspace import DENSE_SECONDS

WORK_PER_SIDE = 10  # what a product with a fast transform is taken to cost, for each row and column


def entries(A: Operator) -> int:
    """About the multiplications in one product with A: the entries of its matrix, if it has one."""
    return WORK_PER_SIDE * sum(A.shape) if A.storage == "matrix-free" else A._entries


def work(A: Operator) -> float:
    """About the multiplications that A adds to one step of a general interior-point method."""
    m, n = A.shape
    return sparse_work(A._built_entries) if A.storage == "sparse" else 10.0 * m * n * min(m, n)


def sparse_work(count: float) -> float:
    """For a matrix with so many entries that fills in as a planar grid does (George, 1973)."""
    return 30.0 * count**1.5


def announce(multiplications: float = 0.0) -> None:
    """Call it before a long step in dense linear algebra. If that would run past `time_limit`, the run ends here.

    An SVD counts as about 15·m·n·min(m, n). `factorise` announces its own work. With no count, it only minds the time.
    """
    clock.spend(DENSE_SECONDS * multiplications)
