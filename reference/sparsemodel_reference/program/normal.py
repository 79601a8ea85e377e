"""The saddle-point system by its normal equations and dense Cholesky factors.

They are in v, e + A(P + d)⁻¹Aᵀ, or in u, P + d + Aᵀe⁻¹A. Rows that share no column make a diagonal block of them,
which is eliminated first: of a transport problem, only the shorter side is left.
"""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

import sparsemodel as sm
from sparsemodel_reference.program.model import ScaledQP
from sparsemodel_reference.shared.common import Array, Solve, kernel

BLAS_GAIN = 12  # how many times faster dense kernels multiply than a sparse factorisation does
SPARSE_PER_ENTRY = 80  # the least work of a sparse factor for each entry, with its share of finding the order
SCATTER = 25  # the work of adding one product of sparse entries to a dense matrix
PASSES = 100  # the work for each entry of that matrix, besides its factorisation
CALLS = 3e6  # the work of the calls in one step
LARGEST_DENSE = 12_000


class Normal:
    """`work` is that of one step, in multiplications of a sparse factorisation."""

    def __init__(self, model: ScaledQP, in_v: bool) -> None:
        self.model, self.in_v = model, in_v
        self.diagonal = model.P.diagonal()
        self.coupled = model.P.nnz > np.count_nonzero(self.diagonal)
        self.B = B = model.A if in_v else sp.csc_array(model.A.T)
        size, counts = B.shape[0], np.diff(B.indptr).astype(float)
        self.full = (5 * counts > size) | (in_v and self.coupled)
        apart = np.zeros(size, bool) if self.coupled or self.full.any() else _rows_apart(B)
        self.order, self.rest = np.argsort(apart, kind="stable"), size - int(apart.sum())
        self.place = np.argsort(self.order)
        work = CALLS + self.rest**3 / 3 + (size - self.rest) * self.rest**2 + PASSES * size * self.rest
        work += np.where(self.full, float(size) ** 2, SCATTER * counts**2).sum()
        largest = size * self.rest
        if in_v and self.coupled:
            n = B.shape[1]
            work, largest = work + n**3 / 3 + n * n * size, max(largest, n * n)
        self.work = work / BLAS_GAIN if largest <= LARGEST_DENSE**2 else np.inf

    @classmethod
    def if_faster(cls, model: ScaledQP, sparse_work: float | None) -> "Normal | None":
        """`sparse_work` is that of the sparse factor. Before it is known, the least that it can be stands in."""
        (m, n), A, P = model.A.shape, model.A, model.P
        least = SPARSE_PER_ENTRY * (A.nnz + P.nnz / 2 + m + n)
        if sparse_work is None and (10 * A.nnz > m * n or 4 * P.nnz > n * n):
            in_columns, in_rows = np.diff(A.indptr).astype(float), np.bincount(A.indices, minlength=m).astype(float)
            sparse_work = min(in_columns @ in_columns, in_rows @ in_rows) + P.nnz**1.5 / 3
        budget = max(least, sparse_work or 0.0)
        if BLAS_GAIN * budget <= 2 * CALLS:
            return None
        best = cls(model, in_v=True)
        # In u, an equality weighs 1 / shift, which costs digits.
        handicap = 1 if model.k == m else 3
        if n < m or best.coupled or best.work > budget:
            best = min(best, cls(model, in_v=False), key=lambda way: way.work * (1 if way.in_v else handicap))
        return best._prepared() if best.work < budget else None

    def _prepared(self) -> "Normal":
        self.P = self.model.P.toarray() if self.coupled else None
        self.dense = self.B[:, self.full].toarray(order="F")
        sparse = self.B[:, ~self.full] if self.full.any() else self.B
        self.sparse = sparse.indptr.astype(np.int64), self.place[sparse.indices], sparse.data
        return self

    def __call__(self, d: Array, e: Array) -> Solve:
        from scipy.linalg.blas import dtrsm

        model, n = self.model, d.size
        if not self.in_v:
            for_u = self._gram_solver(1 / e, d if self.coupled else self.diagonal + d, self.P)

            def solve_in_u(right: Array) -> Array:
                u = for_u(right[:n] + model.Aty(right[n:] / e))
                return np.concatenate([u, (model.Ax(u) - right[n:]) / e])

            return solve_in_u
        inverse: Solve
        if self.P is None:
            weights = 1 / (self.diagonal + d)
            # Not weights.__mul__: NumPy takes a long array that only a method refers to for one that it may overwrite.
            inverse, for_v = partial(np.multiply, weights), self._gram_solver(weights, e)
        else:
            L = _cholesky(self.P + np.diag(d))
            S = _outer(dtrsm(1.0, L, self.dense, side=1, lower=1, trans_a=1))
            S[np.diag_indices(e.size)] += e
            inverse, for_v = _solver(L), _solver(_cholesky(S))

        def solve_in_v(right: Array) -> Array:
            v = for_v(model.Ax(inverse(right[:n])) - right[n:])
            return np.concatenate([inverse(right[:n] - model.Aty(v)), v])

        return solve_in_v

    def _gram_solver(self, weights: Array, diagonal: Array, P: Array | None = None) -> Solve:
        """For B·diag(weights)·Bᵀ + diag(diagonal) + P."""
        rest, order, place = self.rest, self.order, self.place
        S = _outer(self.dense[:rest] * np.sqrt(weights[self.full]))
        S[np.diag_indices(rest)] += diagonal[order[:rest]]
        pivots = diagonal[order[rest:]]
        border = np.zeros((rest, pivots.size), order="F")
        _scatter(*self.sparse, weights[~self.full], S.T, border.T, pivots)
        if not pivots.size:
            return _solver(_cholesky(S if P is None else S + P))
        roots = np.sqrt(pivots)
        border /= roots
        own = S.diagonal().copy()
        S -= _outer(border)
        for_rest = _solver(_cholesky(S, own))

        def solve(right: Array) -> Array:
            apart = right[order[rest:]] / roots
            first = for_rest(right[order[:rest]] - border @ apart)
            return np.concatenate([first, (apart - first @ border) / roots])[place]

        return solve


def _rows_apart(B: Any) -> Array:
    """Rows of which no two share a column, taken greedily from the shortest."""
    rows = B.tocsr()
    order = np.argsort(np.diff(rows.indptr), kind="stable")
    return _greedily(order, rows.indptr.astype(np.int64), rows.indices.astype(np.int64), B.shape[1])


@kernel
def _greedily(order: Array, starts: Array, columns: Array, n: int) -> Array:
    chosen, used = np.zeros(order.size, np.bool_), np.zeros(n, np.bool_)
    for i in order:
        chosen[i] = True
        for k in range(starts[i], starts[i + 1]):
            chosen[i] &= not used[columns[k]]
        for k in range(starts[i], starts[i + 1]):
            used[columns[k]] |= chosen[i]
    return chosen


@kernel
def _scatter(
    starts: Array, rows: Array, entries: Array, weights: Array, S: Array, border: Array, pivots: Array
) -> None:
    """Adds B·diag(weights)·Bᵀ to the blocks [[S, borderᵀ], [border, diag(pivots)]], and of S to the upper triangle."""
    rest = len(S)
    for j in range(weights.size):
        for a in range(starts[j], starts[j + 1]):
            for b in range(starts[j], starts[j + 1]):
                first, second, product = rows[a], rows[b], weights[j] * entries[a] * entries[b]
                if first > second:
                    continue
                if second < rest:
                    S[first, second] += product
                elif first < rest:
                    border[second - rest, first] += product
                else:
                    pivots[first - rest] += product


def _outer(B: Array) -> Array:
    """The lower triangle of BBᵀ."""
    from scipy.linalg.blas import dsyrk

    sm.linalg.announce(B.size * len(B) / 2)
    return dsyrk(1.0, B, lower=1) if B.size else np.zeros((len(B), len(B)), order="F")


def _cholesky(S: Array, sizes: Array | None = None) -> Array:
    """The lower factor. Where rounding has made S indefinite, its diagonal grows by a share of `sizes` or itself."""
    from scipy.linalg.lapack import dpotrf

    for growth in (1e-14, 1e-12, 1e-10, 1e-8):
        sm.linalg.announce(len(S) ** 3 / 3)
        L, failed = dpotrf(S, lower=1, clean=0) if S.size else (S, 0)
        if not failed:
            return L
        S[np.diag_indices(len(S))] += growth * (S.diagonal() if sizes is None else sizes)
    raise np.linalg.LinAlgError("the matrix is not positive definite")


def _solver(L: Array) -> Solve:
    from scipy.linalg.blas import dtrsv

    return lambda right: dtrsv(L, dtrsv(L, right, lower=1), lower=1, trans=1) if right.size else right
