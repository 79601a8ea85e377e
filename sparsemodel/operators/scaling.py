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
    A = _with_even_columns(A)
    if A.matrix is not None:
        lengths = (Dense if A.storage == "dense" else Sparse)(A.matrix.T).column_norms()
    else:
        # A row that is only the rounding error of a product must not be blown up.
        lengths = A.H.column_scales
        lengths = np.where(lengths > 10 * EPS * largest(lengths), lengths, 0)
    lengths = positive(lengths)
    if lengths.max() <= EVEN_ENOUGH * lengths.min():
        return None
    return np.exp2(np.round(np.log2(lengths.max() / lengths)).clip(max=200))


def _with_even_columns(A: Operator) -> Operator:
    """Otherwise the rows that one long column misses would be blown up, and drown the others."""
    lengths = A.column_scales
    lengths = positive(np.where(lengths > 10 * EPS * largest(lengths), lengths, 0) if A.matrix is None else lengths)
    if lengths.max() <= 8 * lengths.min():
        return A
    D = sp.diags_array(1 / lengths, format="csc")
    return A @ D if A.matrix is None else operator(A.matrix @ D)


def scale_rows(A: Operator, factors: Array) -> Operator:
    D = sp.diags_array(factors, format="csr")
    return operator(D) @ A if A.matrix is None else operator(D @ A.matrix)
