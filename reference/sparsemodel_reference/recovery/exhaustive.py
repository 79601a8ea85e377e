from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.recovery import cost
from sparsemodel_reference.recovery.basis import pruned
from sparsemodel_reference.recovery.omp import last, pursue
from sparsemodel_reference.recovery.task import HANDLES, Problem, Task, each_signal
from sparsemodel_reference.shared.common import EPS, SLICE, Array, kernel, leaf, norm


@sm.register("exhaustive", solves=sm.SparseApproximation, handles=HANDLES, family="greedy", cost=cost.exhaustive)
def exhaustive(p: sm.SparseApproximation) -> Iterator[Any]:
    """Exhaustive search: try every support of size k or, given sigma, of each size in turn until one fits.

    The point of `omp` is the one to beat, and is all that comes back if the problem's `budget` does not cover the
    search. Depth first, with Gram-Schmidt on the columns that are left, a support costs about 4m operations. Choose it
    for small problems, where the best support must be proven.
    """
    cut_short = False

    def points(task: Task, _: int) -> Iterator[Array]:
        nonlocal cut_short
        yield (x := last(pursue(task)))
        residual = norm(task.b - task.A @ x)
        fits = residual <= task.enough(x)
        most = np.count_nonzero(x) - 1 if fits else task.k
        for size in ([] if fits else [task.k]) if task.limited else range(1, most + 1):
            if not p.can_enumerate(size):
                cut_short = True
                return
            z = yield from _best(task, size, x)
            left = norm(task.b - task.A @ z)
            if left <= task.enough(z) or (left < residual and task.limited):
                yield pruned(task, z)
                return

    for point in each_signal(p, points):
        yield replace(point, stopped="stalled") if cut_short and getattr(point, "stopped", None) else point


def _sparsest(p: sm.BasisPursuit | sm.BPDN) -> sm.SparseApproximation:
    return sm.SparseApproximation(p.A, p.b, sigma=p.sigma)


def _refusal(p: sm.BasisPursuit | sm.BPDN) -> str | None:
    return None if _sparsest(p).can_enumerate(min(p.A.shape) - 1) else "there are too many supports to try"


@sm.register(
    "exhaustive", solves=(sm.BasisPursuit, sm.BPDN), handles=HANDLES, exact=False, family="greedy", refuses=_refusal
)
def sparsest(p: Problem) -> Iterator[Any]:
    """Exhaustive search for the feasible point with the fewest non-zeros, which need not have the least l1 norm.

    The cost grows with the number of supports, so it takes only small problems. Choose it to see whether the l1
    solution is the sparsest.
    """
    assert not isinstance(p, sm.SparseApproximation)
    return exhaustive(_sparsest(p))


def _best(task: Task, size: int, meanwhile: Array) -> Generator[Array, None, Array]:
    """Returns the best fit of this size, and yields `meanwhile` so that limits can act."""
    m, n = task.A.shape
    W = np.empty((size, n + 1, min(m, n + 1)), task.b.dtype)
    both = np.column_stack([task.A.toarray(), task.b])
    W[0] = (both if m <= n + 1 else np.linalg.qr(both)[1]).T
    H, path, depth = np.zeros((size, n + 1), W.dtype), np.zeros(size, np.int64), 0
    least, chosen = np.array([np.inf]), np.arange(size)
    while (depth := _search(W, H, path, depth, least, chosen, norm(task.b), 4 * np.sqrt(m) * EPS)) >= 0:
        yield meanwhile
    return task.fit(chosen)


@kernel
def _search(
    W: Array, H: Array, path: Array, depth: int, least: Array, chosen: Array, length: float, noise: float
) -> int:
    """Go on from `path[: depth + 1]` for a while. Returns the new depth, which is -1 at the end.

    W[d] holds the columns, and last of them b, without their parts along the first d of the path; H[d] holds the
    multiples of the next that were taken off. `least` is the best residual with its rounding error, at `chosen`.
    """
    size, n, m = W.shape[0], W.shape[1] - 1, W.shape[2]
    z, spare, work = np.empty(size, W.dtype), np.empty(m, W.dtype), 0
    while depth >= 0 and work < SLICE:
        j, at_end = path[depth], depth == size - 1
        if j > n - size + depth:
            depth -= 1
            path[max(depth, 0)] += 1
            continue
        w = W[depth, j]
        pivot = _inner(w, w).real
        inverse = 1 / pivot if pivot > noise * noise else 0.0  # a dependent column gets no coefficient
        for later in range(n if at_end else j + 1, n + 1):
            v, out = W[depth, later], spare if at_end else W[depth + 1, later]
            H[depth, later] = overlap = _inner(w, v) * inverse
            for i in range(m):
                out[i] = v[i] - overlap * w[i]
            work += 4 * m + 40
        if not at_end:
            depth += 1
            path[depth] = j + 1
            continue
        residual = np.sqrt(_inner(spare, spare).real)
        if residual < least[0]:
            total = length
            for d in range(size - 1, -1, -1):
                z[d] = H[d, n]
                for e in range(d + 1, size):
                    z[d] -= H[d, path[e]] * z[e]
                total += abs(z[d])
            # Nearly dependent columns can seem to fit anything, with coefficients that lose the fit in rounding error.
            if residual + 8 * noise * total < least[0]:
                least[0] = residual + 8 * noise * total
                for d in range(size):
                    chosen[d] = path[d]
        path[depth] += 1
    return depth


@leaf
def _inner(u: Array, v: Array) -> Any:
    total = u.dtype.type(0)
    for i in range(u.size):
        total += u[i].conjugate() * v[i]
    return total
