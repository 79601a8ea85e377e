from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.recovery import batch, cost
from sparsemodel_reference.recovery.basis import Basis, pruned
from sparsemodel_reference.recovery.task import HANDLES, Problem, Task, each_signal
from sparsemodel_reference.shared.common import EPS, SINGLE_EPS, Array, norm

AHEAD = 48  # columns whose inner products are computed together


@sm.register(
    "omp",
    solves=(sm.SparseApproximation, sm.BasisPursuit, sm.BPDN),
    handles=HANDLES,
    exact=False,
    family="greedy",
    cost={sm.SparseApproximation: cost.omp},
)
def omp(p: Problem, normalise: bool = True) -> Iterator[Any]:
    """Orthogonal matching pursuit: add the column most correlated with the residual, and refit by least squares.

    A step costs one product with Aᴴ and one update of a QR factorisation. Many real signals go through a compiled loop
    on the Gram matrix. The first method to try. Pati, Rezaiifar and Krishnaprasad (1993). Without `normalise` it takes
    the largest |aⱼᴴr| in place of |aⱼᴴr|/‖aⱼ‖, as scikit-learn does, which favours long columns.
    """
    if normalise and batch.suits(p):
        return batch.code_all(p, lambda task: last(pursue(task)))
    return each_signal(p, lambda task, _: pursue(task, normalise))


def pursue(task: Task, normalise: bool = True) -> Iterator[Array]:
    basis, x = Basis(task), task.zeros()
    m, n = task.A.shape
    large = task.A.A.storage == "dense" and m * n >= 2e6 and min(task.k, m / 4) >= 24
    best = LookAhead(task) if large and normalise else partial(_best, normalise=normalise)
    while not basis.is_done(x):
        j, score = best(task, basis, x)
        if score <= 4 * EPS * norm(basis.r) or not basis.add(j):
            break
        yield (x := basis.point())
    if (clean := pruned(task, x)) is not x or not basis.support:
        yield clean


def last(points: Iterator[Array]) -> Array:
    for x in points:  # noqa: B007
        pass
    return x


def _best(task: Task, basis: Basis, x: Array, normalise: bool) -> tuple[int, float]:
    scores = np.abs(task.A.H @ basis.r)
    scores[basis.support] = 0
    j = int(np.argmax(scores if normalise else scores / np.where(task.A.scales > 0, task.A.scales, np.inf)))
    return j, float(scores[j])


class LookAhead:
    """The same choice for a large dense matrix, which is read once for many steps: memory is slower than arithmetic.

    Aᴴr = Aᴴr₀ - AᴴA(x - x₀), and the columns of AᴴA are computed ahead for the likeliest choices, in single precision.
    Whichever columns its error leaves in the running are then scored exactly.
    """

    def __init__(self, task: Task) -> None:
        self.A, single = task.A, np.complex64 if task.A.dtype.kind == "c" else np.float32
        self._rough = np.multiply(task.A.A.matrix, task.A.scales, out=np.empty_like(task.A.A.matrix, single))
        self._gram: dict[int, Array] = {}
        self._rows = np.empty((task.k, task.A.shape[1]), single)  # those of the support, in its order
        self._x0, self._c0 = task.zeros(), task.A.H @ task.b
        self._scores, self._r0 = np.abs(self._c0), norm(task.b)

    def __call__(self, task: Task, basis: Basis, x: Array) -> tuple[int, float]:
        S, error = basis.support, 0.0
        if S:
            self._rows[len(S) - 1] = self._gram_row(S[-1])
            move = x[S] - self._x0[S]
            total = float(np.abs(move).sum()) or 1.0
            shares = (move / total).astype(np.complex64 if move.dtype.kind == "c" else np.float32)
            self._scores = np.abs(self._c0 - np.float64(total) * (shares @ self._rows[: len(S)]))
            self._scores[S] = 0
            error = (task.b.size + len(S) + 4) * (SINGLE_EPS * total + EPS * self._r0)
            if error > 0.05 * self._scores.max():
                self._x0, self._c0, self._r0, error = x, self.A.H @ basis.r, norm(basis.r), 0.0
                self._scores = np.abs(self._c0)
                self._scores[S] = 0
        running = np.flatnonzero(self._scores >= self._scores.max() - 2 * error)
        exact = (
            np.abs(basis.r.conj() @ self.A.columns(running)) if error and running.size > 1 else self._scores[running]
        )
        return int(running[np.argmax(exact)]), float(exact.max())

    def _gram_row(self, j: int) -> Array:
        if j not in self._gram:
            likely = np.argsort(-self._scores)[: 4 * AHEAD].tolist()
            new = [j, *(i for i in likely if i != j and i not in self._gram)][:AHEAD]
            rows = (self._rough[:, new].conj().T @ self._rough).conj()
            self._gram = {i: self._gram[i] for i in likely if i in self._gram} | dict(zip(new, rows, strict=True))
        return self._gram.pop(j)
