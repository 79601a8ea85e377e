"""The one choice between a dense, a banded and a sparse factorisation."""

from typing import Any, Literal

import numpy as np
import scipy.sparse as sp

from sparsemodel import checks
from sparsemodel.arrays import Array, positive
from sparsemodel.errors import InputError
from sparsemodel.linalg.blocks import upper_triangle
from sparsemodel.linalg.counts import announce
from sparsemodel.linalg.factors import BandedCholesky, DenseCholesky, DenseLU, Factor, SparseLDL, SparseLU

Definiteness = Literal["definite", "quasi-definite", "indefinite"]

SMALL = 200  # rows up to which a dense Cholesky factor costs less than setting up a sparse one
DENSE_SHARE = 1 / 20  # of the entries, from which a sparse factor fills in completely
BAND_FILL, LARGEST_BAND = 30, 10**8  # entries in a band: per entry of the matrix, and in all
RIDGE_GROWTH = 100.0 ** np.arange(8)


def factorise(M: Any, kind: Definiteness = "definite", *, ridge: float = 0.0, many_solves: bool = False) -> Factor:
    """A factor of the symmetric or Hermitian M, dense or sparse, whose `solve(right)` gives the x with Mx = right.

    A "quasi-definite" matrix has a positive and a negative definite block on its diagonal. An "indefinite" one is
    pivoted, which is slower and more accurate. With `ridge`, the diagonal of a definite matrix grows by that share, and
    by more if it must, so that a singular one has a factor too. `many_solves` prefers a factor that is quick to use
    over one that is quick to make. A matrix that is found to have no factor raises `numpy.linalg.LinAlgError`.
    """
    M = _square(M)
    if _is_filled(M):
        announce(M.shape[0] ** 3 / (3 if kind == "definite" else 1))
    if kind == "definite":
        return _with_ridge(M, ridge, many_solves) if ridge else _definite(M, many_solves)
    if kind not in ("quasi-definite", "indefinite"):
        raise InputError(f"kind must be 'definite', 'quasi-definite' or 'indefinite', not {kind!r}.")
    if _is_filled(M):
        return DenseLU(_dense(M))
    return SparseLU(M, pivoting=True) if kind == "indefinite" else _without_pivoting(M)


def is_definite(M: Any) -> bool:
    """Whether the symmetric or Hermitian M has a Cholesky factor."""
    M = _square(M)
    if not np.isfinite(M.data if sp.issparse(M) else M).all():
        return False
    try:
        if _is_filled(M):
            return bool(DenseCholesky(_dense(M)))
        real = M if M.dtype.kind != "c" else sp.block_array([[M.real, -M.imag], [M.imag, M.real]])
        return bool((SparseLDL(sp.triu(real, format="csc")).pivots > 0).all())
    except np.linalg.LinAlgError:
        return False


def _square(M: Any) -> Any:
    if not sp.issparse(M):
        M = checks.numeric("M", M)
    elif not isinstance(M, sp.csc_array) or M.dtype.char not in "dD":
        M = sp.csc_array(M, dtype=np.result_type(M.dtype, float))
    if M.ndim != 2 or M.shape[0] != M.shape[1] or not M.shape[0]:
        raise InputError(f"M has shape {M.shape}. Pass a square matrix with at least one row.")
    return M


def _is_filled(M: Any) -> bool:
    return not sp.issparse(M) or M.nnz > DENSE_SHARE * M.shape[0] ** 2


def _dense(M: Any) -> Array:
    return M.toarray(order="F") if sp.issparse(M) else M


def _definite(M: Any, many_solves: bool) -> Factor:
    if M.shape[0] <= SMALL or _is_filled(M):
        return DenseCholesky(_dense(M))
    return (None if many_solves else _banded(M)) or _without_pivoting(M)


def _without_pivoting(M: Any) -> Factor:
    return SparseLU(M, pivoting=False) if M.dtype.kind == "c" else SparseLDL(upper_triangle(M))


def _with_ridge(M: Any, least: float, many_solves: bool) -> Factor:
    diagonal = positive(M.diagonal().real)
    for ridge in least * RIDGE_GROWTH:
        try:
            shift = sp.diags_array(ridge * diagonal, format="csc") if sp.issparse(M) else np.diag(ridge * diagonal)
            return _definite(M + shift, many_solves)
        except np.linalg.LinAlgError:  # a pivot that rounding made negative, or zero
            continue
    raise np.linalg.LinAlgError("the matrix is not finite, or far from positive definite")


def _banded(M: Any) -> Factor | None:
    """LAPACK factorises a narrow band many times faster than a sparse method does."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    size, entries = M.shape[0], M.tocoo()
    places = np.arange(size), np.argsort(reverse_cuthill_mckee(M, symmetric_mode=True))
    widths = [int((place[entries.row] - place[entries.col]).max(initial=0)) for place in places]
    width = min(widths)
    if size * width > min(BAND_FILL * M.nnz, LARGEST_BAND):
        return None
    place, band = places[widths.index(width)], np.zeros((width + 1, size), M.dtype, order="F")
    rows, columns = place[entries.row], place[entries.col]
    lower = rows >= columns
    band[(rows - columns)[lower], columns[lower]] = entries.data[lower]
    return BandedCholesky(band, place)
