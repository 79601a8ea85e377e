"""A matrix from its blocks. On small ones, SciPy's own way costs ten times as much as a factorisation."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel.arrays import Array, index_type

PlacedBlock = tuple[
    Any, int, int
]  # a dense or sparse matrix, or a vector for a diagonal, with its first row and column


def from_blocks(*blocks: PlacedBlock) -> Any:
    """Their sum, just large enough to hold them: a CSC array if any is sparse, and otherwise a dense one."""
    shape = max(top + M.shape[0] for M, top, _ in blocks), max(left + M.shape[-1] for M, _, left in blocks)
    if not any(sp.issparse(M) for M, _, _ in blocks):
        whole = np.zeros(shape, np.result_type(*(M for M, _, _ in blocks)))
        for M, top, left in blocks:
            whole[top : top + M.shape[0], left : left + M.shape[-1]] += M if M.ndim == 2 else np.diag(M)
        return whole
    parts = [(_entries(M), top, left) for M, top, left in blocks]
    index = index_type(*shape)
    rows = np.concatenate([i + top for (i, _, _), top, _ in parts], dtype=index, casting="same_kind")
    columns = np.concatenate([j + left for (_, j, _), _, left in parts], dtype=index, casting="same_kind")
    return sp.csc_array((np.concatenate([values for (_, _, values), _, _ in parts]), (rows, columns)), shape)


def upper_triangle(M: Any) -> Any:
    """Of a CSC array."""
    rows, columns, values = _entries(M)
    kept = rows <= columns
    starts = np.searchsorted(columns[kept], np.arange(M.shape[1] + 1)).astype(rows.dtype)
    return sp.csc_array((values[kept], rows[kept], starts), M.shape)


def _entries(M: Any) -> tuple[Array, Array, Array]:
    if M.ndim == 1:
        return np.arange(M.size), np.arange(M.size), M
    M = M if sp.issparse(M) and M.format in ("csr", "csc") else sp.csr_array(M)
    major = np.arange(M.indptr.size - 1, dtype=M.indices.dtype).repeat(np.diff(M.indptr))
    return (major, M.indices, M.data) if M.format == "csr" else (M.indices, major, M.data)
