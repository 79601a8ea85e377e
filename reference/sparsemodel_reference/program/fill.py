"""The multiplications that a sparse factorisation would take, told before it starts."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel_reference.shared.common import Array, kernel

DENSE_ROW = 5  # times the root of the size: the entries from which a row is left to the end, where it fills nothing


def _is_short(M: Any) -> Array:
    return np.diff(M.indptr) <= DENSE_ROW * M.shape[0] ** 0.5


def separator_work(M: Any) -> float:
    """Roughly, for a symmetric M: a level of a search in breadth cuts its graph, and becomes a dense block."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    short = _is_short(M)
    inner = sp.csr_array(M[short][:, short])
    place = np.argsort(reverse_cuthill_mckee(inner, symmetric_mode=True)) if inner.nnz else np.zeros(0, int)
    entries = inner.tocoo()
    width = (place[entries.row] - place[entries.col]).max(initial=0) + np.count_nonzero(~short)
    return float(width) ** 3 / 3


def pivoted_work(M: Any, enough: float) -> float:
    """At most, for the LU factor of a symmetric M in CSC. Counting stops above `enough`.

    Any row may be swapped in, so the factor can fill as that of MᵀM does (George and Ng, 1985).
    """
    from scipy.sparse.linalg import spilu

    size, short = M.shape[0], _is_short(M)
    cliques = float(np.diff(M.indptr)[short].max(initial=0)) ** 3 / 3
    if size**3 / 3 <= enough or cliques > enough:
        return size**3 / 3
    pattern = sp.csc_array((np.ones(M.nnz), M.indices, M.indptr), M.shape)[short][:, short]
    if not pattern.nnz:
        return size**3 / 3
    # An incomplete factor that keeps nothing is the way to SuperLU's order of the columns.
    dominant = sp.csc_array(pattern + 100.0 * size * sp.eye_array(pattern.shape[0]))
    order = np.argsort(spilu(dominant, drop_tol=1.0, fill_factor=1, diag_pivot_thresh=0).perm_c)
    return _counted(order, dominant.indptr.astype(np.int64), dominant.indices.astype(np.int64), enough)


@kernel
def _counted(order: Array, starts: Array, rows: Array, enough: float) -> float:
    """Σ count² over the columns of the Cholesky factor of MᵀM, by walks up its elimination tree."""
    n, work = order.size, 0.0
    first, parent, seen, counts = np.full(n, -1), np.full(n, -1), np.full(n, -1), np.zeros(n)
    for k in range(n):
        seen[k] = k
        for entry in range(starts[order[k]], starts[order[k] + 1]):
            if first[rows[entry]] < 0:
                first[rows[entry]] = k
            j = first[rows[entry]]
            while seen[j] != k:
                seen[j], work = k, work + 2 * counts[j] + 1
                counts[j] += 1
                if parent[j] < 0:
                    parent[j] = k
                j = parent[j]
        if work > enough:
            break
    return work
