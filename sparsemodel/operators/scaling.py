"""Rows brought to like sizes, so that an equation in small units counts as much as any other."""

import numpy as np
import scipy.sparse as sp

from sparsemodel.arrays import EPS, Array, largest, positive
from sparsemodel.operators.base import Operator
from sparsemodel.operators.convert import operator
from sparsemodel.operators.matrices import Dense, Sparse

EVEN_ENOUGH = 64.0


def balancing_rows(A: Operator) -> Array | None:
    """Powers of two for the rows; None if they are of like lengths already."""
    if A.matrix is None and A.frame_bound:
        return None
    even = _with_even_columns(A)
    factors = _for_even_rows(even)
    if even is A or A.matrix is None:
        return factors
    # A short column may be in small units, or may lie in rows that are. The entries tell which.
    other = _for_even_rows(A)
    return factors if other is None or _spread(A, factors) <= _spread(A, other) + 1 else other


def _spread(A: Operator, factors: Array | None) -> float:
    """How many binary digits an entry lies below the length of its column, on average, once the rows are scaled."""
    B = A if factors is None else scale_rows(A, factors)
    entries = sp.coo_array(B.matrix)
    kept = entries.data != 0
    return float(np.log2(positive(B.column_scales)[entries.col[kept]] / np.abs(entries.data[kept])).mean())


def _for_even_rows(A: Operator) -> Array | None:
    if A.matrix is not None:
        lengths = (Dense if A.storage == "dense" else Sparse)(A.matrix.T).column_norms()
    else:
        lengths = _beyond_noise(A.H)
    lengths = positive(lengths)
    if lengths.max() <= EVEN_ENOUGH * lengths.min():
        return None
    return np.exp2(np.round(np.log2(lengths.max() / lengths)).clip(max=200))


def _with_even_columns(A: Operator) -> Operator:
    """Otherwise the rows that one long column misses would be blown up, and mask the others."""
    lengths = positive(_beyond_noise(A) if A.matrix is None else A.column_scales)
    if lengths.max() <= 8 * lengths.min():
        return A
    D = sp.diags_array(1 / lengths, format="csc")
    return A @ D if A.matrix is None else operator(A.matrix @ D)


def _beyond_noise(A: Operator) -> Array:
    """The column scales, with 0 for a column that is only the rounding error of a product and must not be blown up."""
    lengths = A.column_scales
    return np.where(lengths > 10 * (EPS + A.roundoff) * largest(lengths), lengths, 0)


def scale_rows(A: Operator, factors: Array) -> Operator:
    D = sp.diags_array(factors, format="csr")
    return operator(D) @ A if A.matrix is None else operator(D @ A.matrix)
