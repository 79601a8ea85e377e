"""Σ wᵢ·rᵢrᵢᵀ over rows rᵢ that keep their patterns, by a compiled loop for short rows and by BLAS for long ones."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

import sparsemodel as sm
from sparsemodel_reference.shared.common import Array, kernel


class Indices(NamedTuple):
    """Of a sparse matrix by rows and by columns. `places` leads from an entry of the second to the first."""

    firsts: Array
    columns: Array
    starts: Array
    rows: Array
    places: Array


class SparseGram:
    """For the CSR array S, whose `data` may change. The sum is held as the values of its `upper` triangle."""

    def __init__(self, S: Any) -> None:
        self.S, n = S, S.shape[1]
        by_columns = sp.csr_array((np.arange(1, S.nnz + 1), S.indices, S.indptr), S.shape).tocsc()
        parts = S.indptr, S.indices, by_columns.indptr, by_columns.indices, by_columns.data - 1
        # Indices without a sign spare the kernels a test of each.
        self._indices = Indices(*(np.asarray(part, np.uint32) for part in parts))
        self._starts, rows = _pattern(self._indices)
        self.upper = sp.csc_array((np.ones(rows.size), rows, self._starts), (n, n))
        self.upper.sort_indices()
        self._rows = np.asarray(self.upper.indices, np.uint32)
        self.diagonal = self._starts[1:] - 1

    def values(self, weights: Array) -> Array:
        return _values(self._indices, self._starts, self._rows, self.S.data, weights)


@kernel
def _pattern(indices: Indices) -> tuple[Array, Array]:
    """Column j has an entry wherever a row through j has one, up to j. Gustavson (1978)."""
    firsts, columns, starts, rows, places = indices
    n = starts.size - 1
    ends, found = np.zeros(n + 1, np.int64), np.empty(0, np.int64)
    for is_counted in (False, True):
        seen, count = np.full(n, -1), 0
        for j in range(n):
            for k in range(starts[j], starts[j + 1]):
                for other in range(firsts[rows[k]], places[k]):
                    i = columns[other]
                    if seen[i] != j:
                        seen[i] = j
                        if is_counted:
                            found[count] = i
                        count += 1
            if is_counted:
                found[count] = j
            count += 1
            ends[j + 1] = count
        if not is_counted:
            found = np.empty(count, np.int64)
    return ends, found


@kernel
def _values(indices: Indices, ends: Array, found: Array, data: Array, weights: Array) -> Array:
    firsts, columns, starts, rows, places = indices
    values, column = np.empty(found.size), np.zeros(starts.size - 1)
    for j in range(column.size):
        for k in range(starts[j], starts[j + 1]):
            factor = weights[rows[k]] * data[places[k]]
            for other in range(np.uint64(firsts[rows[k]]), np.uint64(places[k] + 1)):
                column[columns[other]] += factor * data[other]
        for k in range(np.uint64(ends[j]), np.uint64(ends[j + 1])):
            values[k] = column[found[k]]
            column[found[k]] = 0.0
    return values


def dense_gram(B: Array, weights: Array) -> Array:
    """Bᵀ diag(weights) B, for weights of one sign."""
    sm.linalg.announce(B.size * B.shape[1] / 2)
    half = np.sqrt(np.abs(weights))[:, None] * B
    return half.T @ half if weights.sum() >= 0 else -(half.T @ half)


class Panels:
    """Long sparse rows as dense arrays, each on the columns that its rows use, as the copies of A in AX do."""

    def __init__(self, S: Any) -> None:
        pattern = sp.csr_array((np.ones(S.nnz), S.indices, S.indptr), S.shape)
        _, kinds = np.unique(pattern @ np.random.default_rng(0).random(S.shape[1]), return_inverse=True)
        is_alike = (kinds.max() + 1) ** 2 <= kinds.size  # or the panels would be too thin to pay
        self._panels = []
        for rows in (np.flatnonzero(kinds == kind) for kind in range(kinds.max() + 1)) if is_alike else [slice(None)]:
            used = np.unique(S[rows].indices)
            self._panels.append((rows, np.ix_(used, used), S[rows][:, used].toarray()))

    def add_to(self, H: Array, weights: Array) -> None:
        for rows, where, B in self._panels:
            H[where] += dense_gram(B, weights[rows])
