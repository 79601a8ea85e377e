"""Rows brought to like sizes, so that an equation in small units is not taken for rounding error."""

import numpy as np
import scipy.sparse as sp

from sparsemodel.arrays import EPS, Array, largest, positive
from sparsemodel.operators.base import Operator
from sparsemodel.operators.convert import operator

EVEN_ENOUGH = 64.0


def balancing_rows(A: Operator) -> Array | None:
    """Powers of two for the rows, whatever the units of the columns; None if the rows are of like sizes already."""
    if A.matrix is None and A.frame_bound:
        return None
    if A.matrix is None:
        sizes = A.H.column_scales
        # A row that is only the rounding error of a product must not be blown up.
        sizes = np.where(sizes > 10 * EPS * largest(sizes), sizes, 0)
    else:
        sizes = _row_sizes(A)
    sizes = positive(sizes)
    if sizes.max() <= EVEN_ENOUGH * sizes.min():
        return None
    return np.exp2(np.round(np.log2(sizes.max() / sizes)).clip(max=100))


def _row_sizes(A: Operator) -> Array:
    """Rows and columns are normalised in turn (Sinkhorn and Knopp, 1967)."""
    M, columns = A.matrix, positive(A.column_norms())
    if A.storage == "dense" and A.dtype.kind != "c":
        rows = np.sqrt(np.einsum("ij,ij,j->i", M, M, columns**-2))
        if rows.max() <= EVEN_ENOUGH * rows.min():  # the usual case, which is spared a copy of A
            return rows
    squares, columns = abs(M) ** 2, columns**2
    for _ in range(5):
        rows = positive(squares @ (1 / columns))
        columns = positive(squares.T @ (1 / rows))
    return np.sqrt(rows)


def scale_rows(A: Operator, factors: Array) -> Operator:
    D = sp.diags_array(factors, format="csr")
    return operator(D) @ A if A.matrix is None else operator(D @ A.matrix)
