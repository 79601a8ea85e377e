"""One signal and unit columns: what every greedy or non-convex method is written for, and how it becomes a solver."""

import functools
import inspect
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg

import sparsemodel as sm
from sparsemodel_reference.shared.common import EPS, Array, balanced, conjugate_gradients, norm

WRITTEN_OUT = 1e6  # entries up to which an operator is replaced by its dense matrix
MEASURED = 2000  # products that exact column lengths may cost
PROBES = 32  # random products that estimate them otherwise
HANDLES = ("weights", "complex", "matrix-free", "many-signals")

Problem = sm.SparseApproximation | sm.BasisPursuit | sm.BPDN
Algorithm = Callable[..., Iterator[Array]]


class Atoms(sm.Operator):
    """A·diag(scales), whose columns have length 1, or 0. No large matrix is copied."""

    def __init__(self, A: sm.Operator) -> None:
        super().__init__(A.shape, A.dtype)
        small = A.shape[0] * A.shape[1] <= WRITTEN_OUT
        self.A = sm.operator(A.toarray()) if small and A.storage != "dense" else A
        lengths = self.A.column_norms() if self.A.matrix is not None or min(A.shape) <= MEASURED else _estimated(A)
        used = lengths > (10 * EPS * lengths.max() if A.matrix is None else 0.0)  # a transform leaves noise for zeros
        self.scales = used / np.where(used, lengths, 1.0)
        vars(self)["column_scales"] = used.astype(float)

    def matvec(self, x: Array) -> Array:
        return self.A.matvec(self.scales * x)

    def rmatvec(self, y: Array) -> Array:
        return self.scales * self.A.rmatvec(y)

    def rmatmat(self, Y: Array) -> Array:
        return self.scales[:, None] * self.A.rmatmat(Y)

    def columns(self, indices: Any) -> Array:
        return self.A.columns(indices) * self.scales[indices]

    def toarray(self) -> Array:
        return self.A.toarray() * self.scales

    @cached_property
    def shared(self) -> dict[str, Any]:
        """A place for factorisations that serve all the signals."""
        return {}


def _estimated(A: sm.Operator) -> Array:
    """Column lengths from random products. Those that chance could have set apart from the usual one are given that."""
    rng = np.random.default_rng(0)
    probes = (rng.standard_normal(A.shape[0]).astype(A.dtype) for _ in range(PROBES))
    lengths = np.sqrt(sum(np.abs(A.H @ y) ** 2 for y in probes) / PROBES + np.zeros(A.shape[1]))
    usual = np.median(lengths)
    return np.where((lengths > 0.4 * usual) & (lengths < 1.8 * usual), usual, lengths)


@dataclass(frozen=True, eq=False)
class Task:
    """Fit b with at most k of the unit columns of A, and stop at a residual of sigma."""

    A: Atoms
    b: Array
    k: int  # min(m, n) if the problem sets no limit
    sigma: float  # 0 if the problem sets none
    limited: bool  # whether k is a constraint, or else sigma is

    def zeros(self) -> Array:
        return np.zeros(self.A.shape[1], self.b.dtype)

    def enough(self, x: Array) -> float:
        """The residual that counts as reaching sigma, given the rounding error of a product with x."""
        return self.sigma + 2 * np.sqrt(self.b.size) * EPS * (norm(self.b) + float(np.abs(x).sum()))

    def fit(self, S: Array) -> Array:
        """Least squares on the columns S, which may be dependent."""
        x, m = self.zeros(), self.b.size
        if S.size and m * S.size**2 <= 1e9 and (self.A.A.matrix is not None or S.size <= 50):
            level = 4 * np.sqrt(max(m, S.size)) * EPS
            x[S] = scipy.linalg.lstsq(self.A.columns(S), self.b, level, check_finite=False, lapack_driver="gelsy")[0]
        elif S.size:
            inside = np.bincount(S, minlength=x.size) > 0
            for _ in range(2):  # the second pass wins back the digits that the normal equations lose
                g = inside * (self.A.H @ (self.b - self.A @ x))
                x += conjugate_gradients(lambda v: inside * (self.A.H @ (self.A @ v)), g, 1e-9, 300)
        return x


def largest(v: Array, count: int) -> Array:
    """The indices of the largest non-zeros, in rising order. Ties go to the lowest index."""
    return np.flatnonzero(kept(v, count))


def kept(v: Array, count: int) -> Array:
    """v without all but its largest entries."""
    return sm.prox.Cardinality(count).project(v)


def tasks_of(problem: Problem) -> tuple[Atoms, Array, Callable[[int], Task]]:
    """The unit columns, the signals as a matrix, and the task for each."""
    p = balanced(problem)[0]
    A, B, k = Atoms(p.A), p.b.reshape(p.A.shape[0], -1), getattr(p, "k", None)
    most = min(A.shape) if k is None else min(k, *A.shape)
    return A, B, lambda i: Task(A, np.ascontiguousarray(B[:, i]), most, p.sigma or 0.0, k is not None)


def each_signal(p: Problem, points: Callable[[Task, int], Iterator[Array]]) -> Iterator[Any]:
    """The iterates for one signal. For many, an iteration is a signal, and the point is shown now and then."""
    A, B, task = tasks_of(p)
    X, shown, done = p.zeros().reshape(A.shape[1], -1), time.perf_counter(), 0
    for i in range(B.shape[1]):
        if norm(B[:, i]) > task(i).sigma and task(i).k and A.scales.any():
            for x in points(task(i), i):
                X[:, i] = A.scales * x
                if B.shape[1] == 1:
                    yield X
                elif time.perf_counter() > shown + 0.2:
                    yield sm.Iterate(X, steps=i - done)
                    shown, done = time.perf_counter(), i
    yield sm.Iterate(X, steps=B.shape[1] - done if B.shape[1] > 1 else 0, stopped="converged")


def heuristic(
    name: str,
    family: str,
    needs_k: bool = False,
    real_only: bool = False,
    refuses: Callable[[Any], str | None] = lambda p: None,
    cost: Callable[[sm.SparseApproximation], float | None] | None = None,
) -> Callable[[Algorithm], Algorithm]:
    """Register an algorithm for a `Task` as a solver. One that needs no k also takes basis pursuit and BPDN."""

    def decorate(algorithm: Algorithm) -> Algorithm:
        @functools.wraps(algorithm)
        def solver(p: Problem, /, **options: Any) -> Iterator[Any]:
            def points(task: Task, i: int) -> Iterator[Array]:
                if "x0" not in inspect.signature(algorithm).parameters:
                    return algorithm(task, **options)
                scales = np.where(task.A.scales, task.A.scales, np.inf)
                start = options["x0"].reshape(scales.size, -1)[:, i] / scales
                return algorithm(task, **options | {"x0": kept(start, task.k)})

            return each_signal(p, points)

        def refusal(p: Problem) -> str | None:
            return "it needs a sparsity level: give k" if needs_k and getattr(p, "k", None) is None else refuses(p)

        forms: list[Any] = [sm.SparseApproximation, *([] if needs_k else [sm.BasisPursuit, sm.BPDN])]
        handles = [feature for feature in HANDLES if not (real_only and feature == "complex")]
        costs = None if cost is None else {sm.SparseApproximation: cost}
        register = sm.register(
            name, solves=forms, handles=handles, exact=False, family=family, refuses=refusal, cost=costs
        )
        register(solver)
        return algorithm

    return decorate
