"""How long a sparse factorisation will take, told before it starts, since nothing can stop it afterwards."""

import zlib
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel import clock
from sparsemodel.arrays import Array

SPARSE_SECONDS = 5e-10  # for each unit of Σ countⱼ², over the columns of a sparse factor
ENTRY_SECONDS = 3e-7  # for each entry of a matrix, to order it once
HUB_SECONDS = 5e-9  # for each unit of Σ degree² over its long rows, which a minimum-degree order visits again and again
DENSE_ROW = 5  # times the root of the size: the entries from which a row of a sparse matrix counts as dense
SAMPLES = 16  # columns whose counts are taken, at each place in the order
REMEMBERED = 64  # patterns

_known: dict[tuple[int, int, bool], float] = {}  # an interior-point method factorises one pattern many times


def announce_factor(M: Any, pivoting: bool = False) -> None:
    """Raises `OutOfTime` if factorising the CSC array M would run past the deadline."""
    left = clock.seconds_left()
    if SPARSE_SECONDS * M.shape[0] ** 3 / 3 <= left:
        return
    key = zlib.crc32(M.indptr.tobytes()), zlib.crc32(M.indices.tobytes()), pivoting
    if (seconds := _known.get(key, np.inf)) > left:
        if pivoting:  # any row may be swapped in, so the factor can fill as that of MᵀM does (George and Ng, 1985)
            rows = abs(M[:, np.diff(M.indptr) <= DENSE_ROW * M.shape[0] ** 0.5])
            clock.spend(ENTRY_SECONDS * _squares(np.diff(rows.indptr)))
            M = abs(M) + rows @ rows.T
        if len(_known) >= REMEMBERED:
            _known.clear()
        seconds = _known[key] = factor_seconds(M, left / 2)
    clock.spend(seconds)


def factor_seconds(M: Any, enough: float) -> float:
    """For a sparse matrix with a symmetric pattern, or one triangle of it. It stops at an estimate below `enough`.

    It is that of the best of a few orders of elimination, and so tends to err on the long side.
    """
    n, ordering = M.shape[0], ENTRY_SECONDS * M.nnz
    seconds = SPARSE_SECONDS * n**3 / 3
    if seconds <= enough or ordering > enough:
        return ordering + seconds
    M = sp.csc_array(M)
    pattern = sp.csr_array((np.ones(M.nnz, np.float32), M.indices, M.indptr), M.shape)
    pattern = pattern + pattern.T
    degrees = np.diff(pattern.indptr)
    is_hub = _hubs(pattern)
    ordering += HUB_SECONDS * _squares(degrees[is_hub & (degrees <= 10 * n**0.5)])
    for order in _orders(pattern, is_hub) if ordering <= enough else ():
        seconds = min(seconds, SPARSE_SECONDS * _work(pattern, order))
        if seconds <= enough or 3 * ordering > clock.seconds_left():
            break
    return ordering + seconds


def factor_work(pattern: Any) -> float:
    """Σ countⱼ² for a symmetric CSR array of positive entries, in the best of a few orders."""
    return min(_work(pattern, order) for order in _orders(pattern, _hubs(pattern)))


def _hubs(pattern: Any) -> Array:
    degrees = np.diff(pattern.indptr)
    return degrees > 10 * np.median(degrees)


def _squares(counts: Array) -> float:
    return float(np.sum(counts.astype(float) ** 2))


def _orders(pattern: Any, is_hub: Array) -> Iterator[Array]:
    """As a band; by degree, as the normal equations have it; and by minimum degree, if that is quick to find."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee
    from scipy.sparse.linalg import spilu

    degrees, rest, hubs = np.diff(pattern.indptr), np.flatnonzero(~is_hub), np.flatnonzero(is_hub)
    inner = pattern[rest][:, rest] if hubs.size else pattern
    yield np.append(rest[reverse_cuthill_mckee(inner, symmetric_mode=True)], hubs)
    yield np.argsort(degrees, kind="stable")
    if inner.nnz <= 30 * rest.size and 20 * ENTRY_SECONDS * inner.nnz <= clock.seconds_left():
        dominant = sp.csc_array(inner + sp.diags_array(100.0 * degrees[rest] + 1))
        places = spilu(dominant, drop_tol=1.0, fill_factor=1, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0).perm_c
        yield np.append(rest[np.argsort(places)], hubs)


def _work(pattern: Any, order: Array) -> float:
    """Σ countⱼ², from samples. A column reaches the later ones that border on what was eliminated around it."""
    from scipy.sparse.csgraph import connected_components

    n, work, places, entries = order.size, 0.0, np.argsort(order), pattern.tocoo()
    rows, columns = places[entries.row], places[entries.col]
    lower = sp.csr_array((entries.data[rows > columns], (rows[rows > columns], columns[rows > columns])), (n, n))
    left = np.unique(np.geomspace(1, n, int(np.log(n)) + 2).astype(int))
    for later, earlier in pairwise(left):
        k = n - (later + earlier + 1) // 2
        done = sp.csr_array((lower.data, lower.indices, lower.indptr[: k + 1]), (k, k))
        count, labels = connected_components(done, directed=False)
        # Each later column, against the groups that were eliminated and the sampled columns themselves.
        labels = np.append(labels, count + np.minimum(np.arange(n - k), SAMPLES))
        rest = lower[k:]
        borders = sp.csr_array((rest.data, labels[rest.indices], rest.indptr), (n - k, count + SAMPLES + 1))
        taken = min(SAMPLES, n - k)
        reached = borders[:taken] + sp.eye_array(taken, borders.shape[1], k=count)
        work += (earlier - later) * _squares(np.diff((borders @ reached.T).tocsc().indptr)) / taken
    return work
