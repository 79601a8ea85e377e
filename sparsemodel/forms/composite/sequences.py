"""Differences along a chain of entries, read as a function of that sequence, whose prox is exact."""

import numpy as np
import scipy.sparse as sp

from sparsemodel.arrays import Array
from sparsemodel.forms.composite.rows import Rows


def chain_of(rows: Rows) -> tuple[Array, float] | None:
    """(columns, gain) if row i is gain · (x[columns[i + 1]] - x[columns[i]]), for two rows or more."""
    A, m = rows.A, rows.b.size
    if isinstance(A, np.ndarray) and m < A.shape[1] and np.count_nonzero(A[0]) == 2:
        A = sp.csr_array(A)
    if not sp.issparse(A) or m < 2 or A.nnz != 2 * m or rows.b.any() or rows.b.dtype.kind == "c":
        return None
    A.sort_indices()
    earlier, later, gain = A.indices[::2], A.indices[1::2], A.data[1]
    is_chain = (np.diff(A.indptr) == 2).all() and (later[:-1] == earlier[1:]).all()
    if not (is_chain and (A.data[1::2] == gain).all() and (A.data[::2] == -gain).all()):
        return None
    return np.append(earlier, later[-1]), float(gain)
