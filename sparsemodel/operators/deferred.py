"""Operators on matrix variables, such as X ↦ AX, whose own matrix would be a Kronecker product.

They take products, and give columns and norms, from their parts. If those have matrices, `matrix` builds the sparse
whole when it is first asked for, so a solver that needs it still gets it.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel import checks
from sparsemodel.arrays import Array, index_type, read_only
from sparsemodel.operators.base import Operator
from sparsemodel.operators.blocks import SideBySide
from sparsemodel.operators.matrices import Dense, Sparse

CHUNK = 100_000  # entries that are built at a time, where only their sums are needed


def held(M: Any) -> Operator:
    """A dense or sparse matrix as an operator, without checks or a copy."""
    return M if isinstance(M, Operator) else Sparse(M) if sp.issparse(M) else Dense(checks.numeric("A matrix", M))


class Deferred(Operator, trusted=True):
    def __init__(self, shape: tuple[int, int], parts: Sequence[Operator], factor: complex = 1.0) -> None:
        super().__init__(shape, np.result_type(factor, *(part.dtype for part in parts)))
        self._parts = list(parts)

    @abstractmethod
    def submatrix(self, indices: Any) -> Any: ...

    @property
    def storage(self) -> str:
        return "sparse" if self._dense_shape is None else "matrix-free"

    @cached_property
    def _dense_shape(self) -> tuple[int, int] | None:
        return max((part._dense_shape for part in self._parts if part._dense_shape), key=math.prod, default=None)

    @cached_property
    def matrix(self) -> Any:
        return None if self._dense_shape else Sparse(self.submatrix(slice(None))).matrix

    def tomatrix(self) -> Any:
        return self.submatrix(slice(None)) if self._dense_shape else self.matrix

    def columns(self, indices: Any) -> Array:
        chosen = self._column_numbers(indices)
        self.require_size(self.shape[0], chosen.size)
        return self.submatrix(chosen).toarray()

    def toarray(self) -> Array:
        return self.columns(slice(None))

    @cached_property
    def _column_norms(self) -> Array:
        n = self.shape[1]
        count = min(n, 1 + int(self._built_entries or math.prod(self.shape)) // CHUNK)
        squares = [(abs(self.submatrix(chunk)) ** 2).sum(axis=0) for chunk in np.array_split(np.arange(n), count)]
        return read_only(np.sqrt(np.concatenate(squares)))

    def _times(self, factor: complex) -> Operator:
        return Chained([self], factor)

    def _product(self, left: Operator, right: Operator) -> Operator:
        return Chained([left, right])

    def _plus(self, other: Operator) -> Operator:
        identity = sp.eye_array(self.shape[1], format="csc")
        return Chained([Beside([self, other]), held(sp.vstack([identity, identity]))])


class Repeated(Deferred, trusted=True):
    """X ↦ CX for an X of so many columns or, unless `left`, X ↦ XCᵀ for one of so many rows, held by columns."""

    def __init__(self, C: Operator, copies: int, left: bool) -> None:
        super().__init__((C.shape[0] * copies, C.shape[1] * copies), [C])
        self.C, self.copies, self._order = C, copies, "F" if left else "C"

    def _each(self, product: Any, v: Array) -> Array:
        return product(v.reshape((-1, self.copies), order=self._order)).ravel(order=self._order)  # type: ignore

    def matvec(self, x: Array) -> Array:
        return self._each(self.C.matmat, x)

    def rmatvec(self, y: Array) -> Array:
        return self._each(self.C.rmatmat, y)

    def norm(self) -> float:
        return self.C.norm()

    @cached_property
    def _entries(self) -> int:
        dense = self.C.storage == "dense"
        return self.copies * (int(np.count_nonzero(self.C.matrix)) if dense else self.C._entries)

    def _for_each_copy(self, values: Array) -> Array:
        return read_only(np.tile(values, self.copies) if self._order == "F" else np.repeat(values, self.copies))

    @cached_property
    def _column_norms(self) -> Array:
        return self._for_each_copy(self.C.column_norms())

    @cached_property
    def column_scales(self) -> Array:
        return self._for_each_copy(self.C.column_scales)

    def submatrix(self, indices: Any) -> Any:
        chosen, (m, n) = self._column_numbers(indices), self.C.shape
        column, copy = (chosen % n, chosen // n) if self._order == "F" else np.divmod(chosen, self.copies)
        distinct, places = np.unique(column, return_inverse=True)
        block = sp.csc_array(self.C.submatrix(distinct))[:, places]
        index = index_type(*self.shape, block.nnz)
        stride, first = (1, m * copy) if self._order == "F" else (self.copies, copy)
        rows = np.repeat(first.astype(index), np.diff(block.indptr))
        rows += stride * block.indices.astype(index, copy=False)
        return sp.csc_array((block.data, rows, block.indptr.astype(index)), shape=(self.shape[0], chosen.size))


class Chained(Deferred, trusted=True):
    """factor · parts[0] @ parts[1] @ ..."""

    def __init__(self, parts: Sequence[Operator], factor: complex = 1.0) -> None:
        super().__init__((parts[0].shape[0], parts[-1].shape[1]), parts, factor)
        self.factor = factor

    def matvec(self, x: Array) -> Array:
        for part in reversed(self._parts):
            x = part.matvec(x)
        return self.factor * x

    def rmatvec(self, y: Array) -> Array:
        for part in self._parts:
            y = part.rmatvec(y)
        return np.conj(self.factor) * y

    @cached_property
    def _entries(self) -> int:
        return sum(part._entries for part in self._parts)

    @cached_property
    def _built_entries(self) -> float:
        per_row = math.prod(part._built_entries / max(part.shape[0], 1) for part in self._parts)
        return self.shape[0] * min(per_row, self.shape[1])

    @cached_property
    def _column_norms(self) -> Array:
        if len(self._parts) > 1:
            return super()._column_norms
        return read_only(abs(self.factor) * self._parts[0].column_norms())

    def submatrix(self, indices: Any) -> Any:
        block = sp.csc_array(self._parts[-1].submatrix(indices))
        for part in reversed(self._parts[:-1]):
            used = np.unique(block.indices)
            block = sp.csc_array(sp.csc_array(part.submatrix(used)) @ sp.csr_array(block)[used])
        return block if self.factor == 1 else block * self.factor


class Beside(Deferred, trusted=True):
    """[parts[0] parts[1] ...]"""

    def __init__(self, parts: Sequence[Operator]) -> None:
        self._products = SideBySide(parts)
        self._starts = np.cumsum([0, *(part.shape[1] for part in parts)])
        super().__init__(self._products.shape, parts)

    def matvec(self, x: Array) -> Array:
        return self._products.matvec(x)

    def rmatvec(self, y: Array) -> Array:
        return self._products.rmatvec(y)

    @cached_property
    def _entries(self) -> int:
        return sum(part._entries for part in self._parts)

    @cached_property
    def _built_entries(self) -> float:
        return sum(part._built_entries for part in self._parts)

    @cached_property
    def _column_norms(self) -> Array:
        return read_only(np.concatenate([part.column_norms() for part in self._parts]))

    def submatrix(self, indices: Any) -> Any:
        chosen = self._column_numbers(indices)
        owners = np.searchsorted(self._starts, chosen, side="right") - 1
        blocks = [
            sp.csc_array(part.submatrix(chosen[owners == i] - self._starts[i])) for i, part in enumerate(self._parts)
        ]
        return sp.hstack(blocks, format="csc")[:, np.argsort(np.argsort(owners, kind="stable"))]
