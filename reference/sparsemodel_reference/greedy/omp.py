from collections.abc import Iterator
from typing import Any

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.common import EPS, Array, norm
from sparsemodel_reference.greedy import batch
from sparsemodel_reference.greedy.basis import Basis, pruned
from sparsemodel_reference.greedy.task import Problem, Task, each_signal

AHEAD = 32  # columns whose inner products are computed together


@sm.register(
    "omp",
    solves=(sm.SparseApproximation, sm.BasisPursuit, sm.BPDN),
    handles=("weights", "complex", "matrix-free", "many-signals"),
    exact=False,
    family="greedy",
)
def omp(p: Problem) -> Iterator[Any]:
    """Orthogonal matching pursuit: take the column with the largest |aⱼᴴr|/‖aⱼ‖, and refit on all that were taken.

    A step costs one product with Aᴴ and one update of a QR factorisation. Many real signals go through a compiled loop
    on the Gram matrix. The first method to try. Pati, Rezaiifar and Krishnaprasad (1993).
    """
    if batch.suits(p):
        return batch.code_all(p, lambda task: last(pursue(task)))
    return each_signal(p, lambda task, _: pursue(task))


def pursue(task: Task) -> Iterator[Array]:
    basis, x = Basis(task), task.zeros()
    correlations = Correlations(task)
    while not basis.is_done(x):
        scores = np.abs(correlations.at(x, basis))
        scores[basis.support] = 0
        j = int(np.argmax(scores))
        if scores[j] <= 4 * EPS * norm(basis.r) or not basis.add(j):
            break
        yield (x := basis.point())
    if (clean := pruned(task, x)) is not x or not basis.support:
        yield clean


def last(points: Iterator[Array]) -> Array:
    for x in points:  # noqa: B007
        pass
    return x


class Correlations:
    """Aᴴr. A large dense matrix is read once for many steps, since memory is slower than arithmetic.

    Then Aᴴr = Aᴴr₀ - AᴴA(x - x₀), and the columns of AᴴA are computed ahead for the likeliest next choices.
    """

    def __init__(self, task: Task) -> None:
        (m, n), self.A = task.A.shape, task.A
        self._ahead = task.A.A.storage == "dense" and m * n >= 2e6 and task.k >= 8 and m >= 4 * AHEAD
        self._gram: dict[int, Array] = {}
        self._rows = np.empty((task.k if self._ahead else 0, n), task.A.dtype)  # those of the support, in its order
        self._last = self._c0 = self._x0 = task.zeros()
        self._r0 = 0.0

    def at(self, x: Array, basis: Basis) -> Array:
        S, r = basis.support, basis.r
        if not self._ahead:
            return self.A.H @ r
        if S:
            self._rows[len(S) - 1] = self._gram_row(S[-1])
        move = x[S] - self._x0[S]
        if S and self._r0 + np.abs(move).sum() <= 1e4 * norm(r):
            self._last = self._c0 - move @ self._rows[: len(S)]
        else:  # the update would lose more than four digits
            self._x0, self._r0, self._c0 = x, norm(r), self.A.H @ r
            self._last = self._c0
        return self._last

    def _gram_row(self, j: int) -> Array:
        if j not in self._gram:
            likely = np.argsort(-np.abs(self._last))[: 4 * AHEAD].tolist()
            new = [j, *(i for i in likely[:AHEAD] if i != j and i not in self._gram)]
            new += [i for i in likely[AHEAD:] if i != j and i not in self._gram][: AHEAD - len(new)]
            rows = self.A.rmatmat(self.A.columns(new)).T
            self._gram = {i: self._gram[i] for i in likely if i in self._gram}
            self._gram.update(zip(new, rows, strict=True))
        return self._gram.pop(j)
