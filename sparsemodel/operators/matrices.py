"""Operators that hold a matrix."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel.arrays import Array, read_only
from sparsemodel.operators.base import Operator
from sparsemodel.operators.guard import by_parts


class Matrix(Operator, trusted=True):
    """What dense and sparse matrices share."""

    # Below this many entries, picking out the columns that x uses costs more than it saves.
    _SMALL = 100_000

    def __init__(self, matrix: Any, gather_share: float) -> None:
        super().__init__(matrix.shape, matrix.dtype)
        self.matrix = matrix
        self._gather_below = gather_share * self.shape[1] if matrix.size > self._SMALL else 0

    @cached_property
    def _transpose(self) -> Any:
        return self.matrix.T

    def matvec(self, x: Array) -> Array:
        if self._gather_below and (used := np.flatnonzero(x != 0)).size < self._gather_below:
            return self.matrix[:, used] @ x[used]
        return self._times_all(x)

    def rmatvec(self, y: Array) -> Array:
        return self.rmatmat(y)

    def matmat(self, X: Array) -> Array:
        if self._gather_below and X.ndim == 2 and (used := np.flatnonzero(X.any(axis=1))).size < self._gather_below:
            return self.matrix[:, used] @ X[used]
        return self._times_all(X)

    def _times_all(self, X: Array) -> Array:
        # NumPy would copy a real matrix to multiply a complex vector.
        return self.matrix @ X if self.dtype.kind == "c" else by_parts(self.matrix.__matmul__, X)

    def rmatmat(self, Y: Array) -> Array:
        if self.dtype.kind == "c":
            return (self._transpose @ Y.conj()).conj()
        return by_parts(self._transpose.__matmul__, Y)


class Dense(Matrix, trusted=True):
    def __init__(self, array: Array) -> None:
        if not (array.flags.f_contiguous or array.flags.c_contiguous):
            array = np.asfortranarray(array)
        super().__init__(read_only(array), gather_share=1 / 8 if array.flags.f_contiguous else 1 / 50)

    def columns(self, indices: Any) -> Array:
        return self.matrix[:, indices].reshape(self.shape[0], -1)

    @cached_property
    def _column_norms(self) -> Array:
        A = self.matrix
        with np.errstate(all="ignore"):
            if A.flags.f_contiguous:
                return read_only(np.sqrt(np.vecdot(A.T, A.T).real))
            parts = (A.real, A.imag) if self.dtype.kind == "c" else (A,)
            return read_only(np.sqrt(sum(np.einsum("ij,ij->j", part, part) for part in parts)))

    def toarray(self) -> Array:
        return self.matrix


class Sparse(Matrix, trusted=True):
    def __init__(self, matrix: Any) -> None:
        csc = sp.csc_array(matrix, dtype=complex if matrix.dtype.kind == "c" else float)
        if not csc.has_canonical_format:
            csc = csc.copy()
            csc.sum_duplicates()
        csc.data, csc.indices, csc.indptr = read_only(csc.data), read_only(csc.indices), read_only(csc.indptr)
        super().__init__(csc, gather_share=1 / 8)

    def columns(self, indices: Any) -> Array:
        chosen = self._column_numbers(indices)
        self.require_size(self.shape[0], chosen.size)
        return self.matrix[:, chosen].toarray()

    @cached_property
    def _column_norms(self) -> Array:
        data, starts = self.matrix.data, self.matrix.indptr
        squares = np.zeros(self.shape[1])
        filled = np.flatnonzero(np.diff(starts))
        # In blocks, so that the squared entries stay in cache.
        for block in np.array_split(filled, 1 + data.size // 100_000):
            if block.size:
                entries = data[starts[block[0]] : starts[block[-1] + 1]]
                with np.errstate(all="ignore"):
                    squares[block] = np.add.reduceat((entries.conj() * entries).real, starts[block] - starts[block[0]])
        return read_only(np.sqrt(squares))

    def toarray(self) -> Array:
        self.require_size(*self.shape)
        return self.matrix.toarray()
