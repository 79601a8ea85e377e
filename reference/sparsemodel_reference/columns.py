"""A dense or sparse matrix in the one layout that the compiled kernels read, column by column."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel_reference.common import Array, kernel

Columns = tuple[Array, Array, Array]
"""(values, rows, starts), as in CSC. A dense matrix has no `rows`."""


def frozen(array: Array) -> Array:
    """Numba compiles anew for writable and read-only arrays, so inputs are always read-only."""
    view = array.view()
    view.flags.writeable = False
    return view


_NO_ROWS = frozen(np.zeros(0, np.int32))


def columns_of(matrix: Any) -> Columns:
    """Copies only a dense matrix that is stored by rows."""
    if sp.issparse(matrix):
        return frozen(matrix.data), frozen(matrix.indices), frozen(matrix.indptr.astype(np.int64))
    m, n = matrix.shape
    return frozen(matrix.ravel(order="F")), _NO_ROWS, frozen(np.arange(0, m * n + 1, m, dtype=np.int64))


def per_entry(value: Any, n: int, dtype: type = float) -> Array:
    """A setting that may be one value for all entries, as one value for each."""
    return frozen(np.full(n, value, dtype))


@kernel
def dot_column(A: Columns, j: int, v: Array) -> Any:
    """aⱼᴴ v."""
    values, rows, starts = A
    first, count = np.uint64(starts[j]), np.uint64(starts[j + 1] - starts[j])  # unsigned: no checks for wrap-around
    total = v.dtype.type(0)
    if rows.size == 0:
        for i in range(count):
            total += values[first + i].conjugate() * v[i]
    else:
        for i in range(first, first + count):
            total += values[i].conjugate() * v[np.uint64(rows[i])]
    return total


@kernel
def add_column(A: Columns, j: int, factor: Any, v: Array) -> None:
    """v += factor · aⱼ."""
    values, rows, starts = A
    first, count = np.uint64(starts[j]), np.uint64(starts[j + 1] - starts[j])
    if rows.size == 0:
        for i in range(count):
            v[i] += factor * values[first + i]
    else:
        for i in range(first, first + count):
            v[np.uint64(rows[i])] += factor * values[i]
