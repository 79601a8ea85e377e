"""A sparse definite matrix whose numbers change while its entries stay in place, as in an interior-point method."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sparsemodel import clock
from sparsemodel.arrays import Array
from sparsemodel.errors import InputError
from sparsemodel.linalg import supernodal
from sparsemodel.linalg.factors import BandedCholesky, DenseCholesky, Diagonal, Factor, SparseLDL
from sparsemodel.linalg.fill import SPARSE_SECONDS, factor_work
from sparsemodel.linalg.memory import too_large

# Seconds, as measured on bands and on grids of two and three dimensions.
DENSE_FACTOR_SECONDS = 2.5e-11  # for each unit of Σ countⱼ² over the columns of a factor, in BLAS
BAND_ROW, BAND_ENTRY = 4e-8, 1e-8
SPARSE_ENTRY = 1e-8
SUPERNODAL_ROW, SUPERNODAL_WORK = 4e-7, 5e-11
ANALYSIS_SECONDS, ANALYSIS_ENTRY = 1e-3, 4e-7  # to find an order
SAMPLING_SECONDS, SAMPLING_ENTRY = 2e-2, 1e-6  # to estimate the fill without a factor
REUSES = 20  # factorisations that share that analysis


class Method(NamedTuple):
    seconds: float
    numbers: float  # that the factor holds
    factorise: Callable[[Array], Factor]


class Pattern:
    """The places of the entries of a real symmetric matrix: its upper triangle in CSC, sorted, with all its diagonal.

    It takes the quickest of a dense, a banded and a sparse factor. `seconds` is the estimate for one factorisation.
    """

    def __init__(self, upper: Any) -> None:
        n = upper.shape[0]
        if not (sp.issparse(upper) and upper.format == "csc" and np.diff(upper.indptr).all() and upper.shape[1] == n):
            raise InputError("Pattern needs a square CSC array with all its diagonal. Pass the upper triangle.")
        self._upper, self._rows = upper.copy(), upper.indices
        self._columns = np.repeat(np.arange(n), np.diff(upper.indptr))
        if (self._rows[upper.indptr[1:] - 1] != np.arange(n)).any():
            raise InputError("Each column of a Pattern must end on the diagonal. Pass the upper triangle, sorted.")
        self._ldl: SparseLDL | None = None
        self._method = self._quickest()
        self.seconds = self._method.seconds if too_large(self._method.numbers) is None else math.inf
        self.numbers = self._method.numbers

    @staticmethod
    def band_seconds(size: int, width: float) -> float:
        """For a band with so many entries on each side of the diagonal."""
        return size * (BAND_ROW + BAND_ENTRY * width + DENSE_FACTOR_SECONDS * width**2)

    def factorise(self, values: Array) -> Factor:
        """For these entries, in the order of the pattern's. Earlier factors may be overwritten.

        A matrix that is found not to be positive definite raises `numpy.linalg.LinAlgError`.
        """
        if reason := too_large(self.numbers):
            raise InputError(f"The matrix cannot be factorised: {reason}. Use a method that takes products alone.")
        clock.spend(self.seconds)
        return self._method.factorise(values)

    def _quickest(self) -> Method:
        n, entries = self._upper.shape[0], self._upper.nnz
        if entries == n:
            return Method(1e-9 * n, n, Diagonal)
        best = min(self._dense(), self._banded(None), key=_seconds)
        # An analysis is worth its cost only if the least that it could find would repay it.
        least = SPARSE_ENTRY * entries + SPARSE_SECONDS * entries**2 / n
        least += (ANALYSIS_SECONDS + ANALYSIS_ENTRY * entries) / REUSES
        if best.seconds > least:
            best = min(best, self._banded(self._narrowing_order()), key=_seconds)
        if best.seconds > least:
            best = min(best, *self._sparse(best), key=_seconds)
        return best

    def _dense(self) -> Method:
        n = self._upper.shape[0]

        def factorise(values: Array) -> Factor:
            M = np.zeros((n, n), order="F")
            M[self._columns, self._rows] = values
            return DenseCholesky(M)

        return Method(DENSE_FACTOR_SECONDS * n * n * (n / 3 + 200), float(n) * n, factorise)

    def _narrowing_order(self) -> Array:
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        return np.argsort(reverse_cuthill_mckee(self._whole, symmetric_mode=True))

    @cached_property
    def _whole(self) -> Any:
        upper = sp.csr_array((np.ones(self._rows.size, np.float32), self._rows, self._upper.indptr), self._upper.shape)
        return upper + upper.T

    def _banded(self, place: Array | None) -> Method:
        rows, columns = (self._rows, self._columns) if place is None else (place[self._rows], place[self._columns])
        n, below = self._upper.shape[0], np.abs(columns - rows)
        width = int(below.max())
        slots = np.minimum(rows, columns) * np.int64(width + 1) + below

        def factorise(values: Array) -> Factor:
            band = np.zeros(n * (width + 1))
            band[slots] = values
            return BandedCholesky(band.reshape(n, width + 1).T, place)

        return Method(self.band_seconds(n, width), float(n) * (width + 1), factorise)

    def _sparse(self, rival: Method) -> list[Method]:
        """A factor in minimum-degree order fills in no more than its rival's. If that is little, one is made to see."""
        n = self._upper.shape[0]
        affordable = SAMPLING_SECONDS + SAMPLING_ENTRY * self._rows.size + rival.seconds * REUSES / 4
        if SPARSE_SECONDS * rival.numbers**2 / n <= affordable:
            work = self._simplicial(np.where(self._rows == self._columns, float(n), 0.5)).work
        else:
            work = factor_work(self._whole)
        numbers = 2 * math.sqrt(n * work)  # at most, with their indices
        methods = [Method(SPARSE_ENTRY * self._rows.size + SPARSE_SECONDS * work, numbers, self._simplicial)]
        if supernodal.is_installed():
            methods.append(Method(SUPERNODAL_ROW * n + SUPERNODAL_WORK * work, numbers, self._by_blocks))
        return methods

    def _simplicial(self, values: Array) -> SparseLDL:
        self._upper.data = values
        if self._ldl is None:
            self._ldl = SparseLDL(self._upper)
        else:
            self._ldl.update(self._upper)
        return self._ldl

    def _by_blocks(self, values: Array) -> Factor:
        self._supernodal.update(values)
        return self._supernodal

    @cached_property
    def _supernodal(self) -> supernodal.Supernodal:
        return supernodal.Supernodal(self._columns, self._rows, self._upper.shape[0])


def _seconds(method: Method) -> float:
    return method.seconds
