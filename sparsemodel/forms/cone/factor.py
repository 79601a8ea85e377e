"""Factors of the symmetric quasi-definite systems that polishing and rays need."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel.arrays import Array


def factorised(K: Any, pivoting: bool = False) -> Callable[[Array], Array]:
    """A function that solves with the sparse matrix K. A zero pivot raises RuntimeError, or gives NaN."""
    size = K.shape[0]
    if 10 * K.nnz > size**2:
        from scipy.linalg.lapack import dgetrf, dgetrs

        factors, pivots, _ = dgetrf(K.toarray(order="F"), overwrite_a=True)
        return lambda right: dgetrs(factors, pivots, right)[0]
    if pivoting:
        from scipy.sparse.linalg import splu

        # A dense row that became a pivot early would fill the factor, so it is made to look small.
        scale = np.where(np.diff(sp.csr_array(K).indptr) > 5 * size**0.5, 2.0**-30, 1.0)
        factor = splu(sp.csc_array(sp.diags_array(scale) @ K), diag_pivot_thresh=0.1, options={"SymmetricMode": True})
        return lambda right: factor.solve(scale * right)
    import qdldl

    return qdldl.Solver(sp.triu(K, format="csc"), upper=True).solve
