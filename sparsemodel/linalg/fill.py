"""How long a sparse factorisation will take, told before it starts, since nothing can stop it afterwards."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel import clock
from sparsemodel.arrays import Array

SPARSE_SECONDS = 5e-10  # for each unit of Σ countⱼ², over the columns of a sparse factor
PRODUCT_SECONDS = 2e-7  # for each entry of a sparse product, to make it and to try orders on it
DENSE_ROW = 5  # times the root of the size: the entries from which a row of a sparse matrix counts as dense
SAMPLES = 16  # columns whose counts are taken, at each place in the order


def announce(M: Any, pivoting: bool = False) -> None:
    """Raises `OutOfTime` if factorising M would run past the deadline."""
    left = clock.seconds_left()
    if SPARSE_SECONDS * M.shape[0] ** 3 / 3 <= left:
        return
    if pivoting:  # any row may then be swapped in, so the factor can fill as that of MᵀM does (George and Ng, 1985)
        lengths = np.diff(M.indptr)
        rows = abs(M[:, lengths <= DENSE_ROW * M.shape[0] ** 0.5])
        clock.spend(PRODUCT_SECONDS * float(np.sum(np.diff(rows.indptr).astype(float) ** 2)))
        M = abs(M) + rows @ rows.T
    clock.spend(factor_seconds(M, left))


def factor_seconds(M: Any, enough: float) -> float:
    """For a sparse matrix with a symmetric pattern, or one triangle of it. It stops at an estimate below `enough`.

    It is that of the best of a few orders of elimination, and so tends to err on the long side.
    """
    n = M.shape[0]
    seconds = SPARSE_SECONDS * n**3 / 3
    if seconds <= enough:
        return seconds
    M = sp.csc_array(M)
    pattern = sp.csr_array((np.ones(M.nnz, np.float32), M.indices, M.indptr), M.shape)
    pattern = pattern + pattern.T
    for order in _orders(pattern):
        seconds = min(seconds, SPARSE_SECONDS * _work(pattern[order][:, order]))
        if seconds <= enough:
            break
    return seconds


def _orders(pattern: Any) -> Iterator[Array]:
    """By degree, as the normal equations have it; as a band; and as SuperLU would, if the matrix is sparse enough."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee
    from scipy.sparse.linalg import spilu

    degrees = np.diff(pattern.indptr)
    yield np.argsort(degrees, kind="stable")
    is_hub = degrees > 10 * np.median(degrees)
    rest = np.flatnonzero(~is_hub)
    yield np.append(rest[reverse_cuthill_mckee(pattern[rest][:, rest], symmetric_mode=True)], np.flatnonzero(is_hub))
    if pattern.nnz <= 30 * degrees.size:
        dominant = sp.csc_array(pattern[rest][:, rest] + sp.diags_array(100.0 * degrees[rest] + 1))
        places = spilu(dominant, drop_tol=1.0, fill_factor=1, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0).perm_c
        yield np.append(rest[np.argsort(places)], np.flatnonzero(is_hub))


def _work(pattern: Any) -> float:
    """Σ countⱼ², from samples. A column reaches the later ones that border on what was eliminated around it."""
    from scipy.sparse.csgraph import connected_components

    n, work = pattern.shape[0], 0.0
    left = np.unique(np.geomspace(1, n, int(np.log2(n)) + 2).astype(int))
    for later, earlier in pairwise(left):
        k = n - (later + earlier + 1) // 2
        count, labels = connected_components(pattern[:k, :k], connection="strong")
        borders = pattern[k:, :k] @ sp.csr_array((np.ones(k, np.float32), labels, np.arange(k + 1)), (k, count))
        counts = np.diff((borders[:SAMPLES] @ borders.T + pattern[k : k + SAMPLES, k:]).indptr)
        work += (earlier - later) * float(np.mean(counts.astype(float) ** 2))
    return work
