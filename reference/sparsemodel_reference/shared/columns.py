"""A dense or sparse matrix in the one layout that the compiled kernels read, column by column."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel_reference.shared.common import Array, leaf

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


@leaf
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


@leaf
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


@leaf
def correlate(A: Columns, among: Array, v: Array, out: Array) -> None:
    """out[among] = (Aᵀv)[among], for real data."""
    values, rows, _ = A
    m, done = np.uint64(v.size), 0
    # Four columns at a time: they share each load of v, and short columns share the loop's overhead.
    while rows.size == 0 and values.size > 0 and done + 4 <= among.size:
        j0, j1, j2, j3 = among[done], among[done + 1], among[done + 2], among[done + 3]
        s0 = s1 = s2 = s3 = 0.0
        for i in range(m):
            s0 += values[j0 * m + i] * v[i]
            s1 += values[j1 * m + i] * v[i]
            s2 += values[j2 * m + i] * v[i]
            s3 += values[j3 * m + i] * v[i]
        out[j0], out[j1], out[j2], out[j3] = s0, s1, s2, s3
        done += 4
    for i in range(done, among.size):
        out[among[i]] = dot_column(A, np.int64(among[i]), v)  # type: ignore[arg-type]
