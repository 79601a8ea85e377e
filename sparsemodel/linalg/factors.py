"""Each kind of factorisation. All raise `numpy.linalg.LinAlgError` at a pivot that they cannot use."""

from __future__ import annotations

import math
import threading
from abc import ABC, abstractmethod
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel import clock
from sparsemodel.arrays import Array
from sparsemodel.errors import InputError
from sparsemodel.linalg.fill import DENSE_ROW, announce_factor

UNBLOCKED = 32  # the width up to which LAPACK works on a band without blocks, and so without threads
MIDDLING = range(64, 2000)  # rows of a dense matrix for which LAPACK starts threads that gain less than they cost


class Factor(ABC):
    """A factorised matrix M."""

    method: str
    """What was chosen, in words."""

    _is_real = True

    def solve(self, right: Array) -> Array:
        """The x with Mx = right, for one vector, real or complex."""
        right = np.asarray(right)
        if self._is_real and right.dtype.kind == "c":
            return self._solve(right.real.copy()) + 1j * self._solve(right.imag.copy())
        return self._solve(right)

    @abstractmethod
    def _solve(self, right: Array) -> Array: ...

    def inverse_between(self, U: Array) -> Array:
        """UM⁻¹Uᵀ, for a real U of few rows: what is left of a border once M is eliminated."""
        return U @ np.column_stack([self.solve(np.ascontiguousarray(row)) for row in U])

    def __repr__(self) -> str:
        return f"<{self.method} factor>"


class DenseCholesky(Factor):
    method = "dense Cholesky"

    def __init__(self, M: Array) -> None:
        from scipy.linalg import get_lapack_funcs

        potrf, self._potrs = get_lapack_funcs(("potrf", "potrs"), (M,))
        self._is_real = M.dtype.kind != "c"
        with _on_one_thread(len(M) in MIDDLING):
            self._L, failed = potrf(M, lower=1, clean=0)
        if failed:
            raise np.linalg.LinAlgError("the matrix is not positive definite")

    def _solve(self, right: Array) -> Array:
        return self._potrs(self._L, right, lower=1)[0]

    def inverse_between(self, U: Array) -> Array:
        return U @ self._potrs(self._L, U.T, lower=1)[0]


class DenseLU(Factor):
    method = "dense LU"

    def __init__(self, M: Array) -> None:
        from scipy.linalg import get_lapack_funcs

        getrf, self._getrs = get_lapack_funcs(("getrf", "getrs"), (M,))
        self._is_real = M.dtype.kind != "c"
        with _on_one_thread(len(M) in MIDDLING):
            self._factors, self._pivots, failed = getrf(M)
        if failed:
            raise np.linalg.LinAlgError("the matrix is singular")

    def _solve(self, right: Array) -> Array:
        return self._getrs(self._factors, self._pivots, right)[0]


class BandedCholesky(Factor):
    """For LAPACK's lower band of M, which it overwrites. Row and column i stand at `place[i]` in it, or else at i."""

    method = "banded Cholesky"

    def __init__(self, band: Array, place: Array | None) -> None:
        from scipy.linalg import get_lapack_funcs

        pbtrf, self._tbtrs = get_lapack_funcs(("pbtrf", "tbtrs"), (band,))
        with _on_one_thread(len(band) > UNBLOCKED):
            self._band, failed = pbtrf(band, lower=1, overwrite_ab=1)
        if failed:
            raise np.linalg.LinAlgError("the matrix is not positive definite")
        # With a unit diagonal, no step of a substitution waits for a division.
        self._inverse_roots = 1 / self._band[0].real
        self._band *= self._inverse_roots
        self._place: Any = slice(None) if place is None else place
        self._is_real = band.dtype.kind != "c"

    def _placed(self, right: Array) -> Array:
        placed = np.empty(right.shape, self._band.dtype, order="F")
        placed[self._place] = right
        return placed

    def _solve(self, right: Array) -> Array:
        half = self._tbtrs(self._band, self._placed(right), uplo="L", diag="U", overwrite_b=1)[0]
        half *= self._inverse_roots**2
        return self._tbtrs(self._band, half, uplo="L", trans="C", diag="U", overwrite_b=1)[0][self._place]

    def inverse_between(self, U: Array) -> Array:
        half = self._tbtrs(self._band, self._placed(U.T), uplo="L", diag="U", overwrite_b=1)[0]
        half *= self._inverse_roots[:, None]
        return half.conj().T @ half


class Diagonal(Factor):
    method = "diagonal"

    def __init__(self, d: Array) -> None:
        if not (d > 0).all():
            raise np.linalg.LinAlgError("the matrix is not positive definite")
        self._d = d

    def _solve(self, right: Array) -> Array:
        return right / self._d

    def inverse_between(self, U: Any) -> Array:
        half = U * self._d**-0.5
        product = half @ half.T
        return product.toarray() if sp.issparse(product) else product


def _on_one_thread(is_wanted: bool) -> AbstractContextManager[Any]:
    """SciPy's BLAS threads wait for cores on which NumPy's still spin, which can cost ten times a small factor's work.

    Their number is the whole process's to share, so it is left alone where other threads run.
    """
    if is_wanted and threading.active_count() == 1:
        return _libraries().limit(limits=1, user_api="blas")
    return nullcontext()


@cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class SparseLDL(Factor):
    """LDLᵀ without pivoting, of the real matrix whose upper triangle is given in CSC.

    A definite or quasi-definite matrix has this factor in any order (Vanderbei, 1995).
    """

    method = "sparse LDL"

    def __init__(self, upper: Any) -> None:
        import qdldl

        announce_factor(upper)
        began = clock.now() if clock.seconds_left() < math.inf else None
        try:
            self._factor = qdldl.Solver(upper, upper=True)
        except (RuntimeError, ValueError) as error:
            raise np.linalg.LinAlgError(f"the matrix has a pivot of zero ({error})") from None
        self._seconds = 0.0 if began is None else (clock.now() - began) / 2  # the rest went into the ordering

    def update(self, upper: Any) -> None:
        """New numbers in the same places. The order of elimination is kept."""
        clock.spend(self._seconds)
        try:
            self._factor.update(upper, upper=True)
        except RuntimeError as error:
            raise np.linalg.LinAlgError(f"the matrix has a pivot of zero ({error})") from None

    @property
    def pivots(self) -> Array:
        return self._factor.factors()[1]

    @property
    def work(self) -> float:
        """The multiplications that one factorisation takes."""
        counts = np.diff(self._factor.factors()[0].indptr).astype(float)
        return float(counts @ counts)

    def _solve(self, right: Array) -> Array:
        return self._factor.solve(right)


class SparseLU(Factor):
    """Without `pivoting` it keeps to the diagonal, as a definite matrix allows."""

    method = "sparse LU"

    def __init__(self, M: Any, pivoting: bool) -> None:
        from scipy.sparse.linalg import splu

        self._is_real, self._scale, options = M.dtype.kind != "c", np.ones(1), {"SymmetricMode": True}
        announce_factor(M, pivoting)
        try:
            if pivoting:
                # A dense row that became a pivot early would fill the factor, so it is made to look small.
                self._scale = np.where(np.diff(M.indptr) > DENSE_ROW * M.shape[0] ** 0.5, 2.0**-30, 1.0)
                scaled = sp.csc_array((M.data * self._scale[M.indices], M.indices, M.indptr), M.shape)
                self._factor = splu(scaled, diag_pivot_thresh=0.1, options=options)
            else:
                self._factor = splu(M, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
        except RuntimeError as error:
            raise np.linalg.LinAlgError(f"the matrix is singular ({error})") from None

    def _solve(self, right: Array) -> Array:
        return self._factor.solve(self._scale * right)


class LowRank(Factor):
    """diag(d) + UUᴴ for a positive d and a dense U of few columns, by the identity of Woodbury (1950)."""

    method = "low rank"

    def __init__(self, d: Array, U: Array) -> None:
        d, U = np.asarray(d, float), np.asarray(U)
        if U.ndim != 2 or d.shape != U.shape[:1] or not U.size or not (d > 0).all():
            raise InputError(
                f"LowRank needs a matrix U, and a positive d with an entry for each of its rows. U has shape {U.shape}."
            )
        self._d, self._scaled, self._is_real = d, U / d[:, None], U.dtype.kind != "c"
        self._inner = DenseCholesky(np.eye(U.shape[1]) + U.conj().T @ self._scaled)

    def _solve(self, right: Array) -> Array:
        return right / self._d - self._scaled @ self._inner.solve(self._scaled.conj().T @ right)
