"""An affine expression as Ax - b in the flat point, at a cost in proportion to its own size."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel.arrays import ROUNDING, Array
from sparsemodel.forms.composite.term import Term
from sparsemodel.operators import Operator, vstack
from sparsemodel.operators.blocks import join
from sparsemodel.operators.deferred import held
from sparsemodel.prox import Function
from sparsemodel.symbolic.errors import Unrecognised
from sparsemodel.symbolic.layout import Layout
from sparsemodel.symbolic.maps import AffineMap
from sparsemodel.symbolic.model import RealRows

KEPT_APART = 3  # more terms of one kind than this are stacked into one, so that a solver's step is one array operation


@dataclass(frozen=True, eq=False)
class Rows:
    A: Any  # an array, a CSR array without stored zeros, or an operator, which may have a matrix to give
    b: Array  # complex if A is

    @classmethod
    def of(cls, affine: AffineMap, layout: Layout) -> Rows:
        return SmallRows(affine, layout) if affine.is_small else Rows._assembled(affine, layout)

    @classmethod
    def _assembled(cls, affine: AffineMap, layout: Layout) -> Rows:
        factor, A = affine.assemble(layout)
        A = A if factor == 1 else A * factor
        if sp.issparse(A):
            A = sp.csr_array(A, copy=True)
            A.eliminate_zeros()
        return Rows(A, np.negative(affine.offset, dtype=np.result_type(A.dtype, affine.offset, layout.dtype)))

    @classmethod
    def selecting(cls, columns: Array, n: int) -> Rows:
        m = columns.size
        return cls(sp.csr_array((np.ones(m), columns, np.arange(m + 1)), shape=(m, n)), np.zeros(m))

    @classmethod
    def stacked(cls, parts: list[Rows]) -> Rows:
        if len(parts) == 1:
            return parts[0]
        if len(small := [part for part in parts if isinstance(part, SmallRows)]) == len(parts):
            return Rows._assembled(AffineMap.stacked([part.affine for part in small]), small[0].layout)
        blocks, b = (
            [part.matrix if part.has_matrix else part.A for part in parts],
            np.concatenate([part.b for part in parts]),
        )
        if all(sp.issparse(block) for block in blocks):
            return cls(sp.vstack(blocks, format="csr"), b)
        A = join(blocks, axis=0) if all(part.has_matrix for part in parts) else vstack(blocks)
        return cls(sp.csr_array(A) if sp.issparse(A) else A, b)

    def under(self, f: Function, layout: Layout, **options: Any) -> Term:
        if self.b.dtype.kind == "c" and (layout.dtype.kind != "c" or not f.takes_complex):
            raise Unrecognised(f"{f!r} is taken of a complex expression")
        return Term(f, self.A, self.b, **options)

    @property
    def has_matrix(self) -> bool:
        return not isinstance(self.A, Operator) or self.A.storage != "matrix-free"

    @property
    def matrix(self) -> Any:
        return sp.csr_array(self.A.matrix) if isinstance(self.A, Operator) else self.A

    @cached_property
    def _counts(self) -> Array:
        """How many variables each row has; 2 stands for any more."""
        if sp.issparse(self.A):
            return np.diff(self.A.indptr)
        if self.has_matrix and isinstance(self.A, Operator):
            return 2 * (self.A @ np.random.default_rng(0).standard_normal(self.A.shape[1]) != 0)
        if not self.has_matrix or (self.A.shape[1] > 1 and self.A[:, :2].all()):
            return np.full(self.b.size, 2)
        return np.count_nonzero(self.A, axis=1)

    @property
    def empty(self) -> Array:
        """Which rows have no variable."""
        return self._counts == 0

    @property
    def is_selection(self) -> bool:
        return bool(self._counts.max() <= 1)

    @property
    def rises(self) -> bool:
        return bool(self.matrix.sum().real > 0)

    def dense(self) -> Array:
        return self.A if isinstance(self.A, np.ndarray) else self.A.toarray()

    def only(self, chosen: Array) -> Rows:
        """The rows that a mask or indices choose."""
        chosen = np.arange(self.b.size)[chosen]
        if np.array_equal(chosen, np.arange(self.b.size)):
            return self
        A = held(Rows.selecting(chosen, self.b.size).A) @ self.A if isinstance(self.A, Operator) else self.A[chosen]
        return Rows(A, self.b[chosen])

    def times(self, factors: Array) -> Rows:
        if (factors == 1).all():
            return self
        D = sp.diags_array(factors, format="csr")
        return Rows(held(D) @ self.A if isinstance(self.A, Operator) else D @ self.A, factors * self.b)

    def repeats(self, any_side: bool = False) -> tuple[Array, Array] | None:
        """(the first of each set of equal rows, the set of each row), if single entries stand more than once.

        Both triangles of a symmetric variable do. With `any_side`, rows that differ in b alone count as equal.
        """
        A = self.A
        if not sp.issparse(A) or A.nnz != self.b.size or not self.is_selection or np.bincount(A.indices).max() == 1:
            return None
        _, firsts, sets = np.unique(A.indices, return_index=True, return_inverse=True)
        are_equal = (A.data[firsts][sets] == A.data).all() and (any_side or (self.b[firsts][sets] == self.b).all())
        return (firsts, sets) if are_equal else None

    def embedded(self, n: int) -> Rows:
        """For real variables: a complex n × n matrix as [Re -Im; Im Re], which has each of its eigenvalues twice."""
        real = np.arange(n * n).reshape(n, n, order="F")
        order = np.block([[real, real + n * n], [real + n * n, real]]).ravel(order="F")
        return self.real_and_imaginary().only(order).times(np.kron([[1, -1], [1, 1.0]], np.ones((n, n))).ravel("F"))

    def as_real_equations(self) -> Rows:
        """For real variables. A complex equation is one row, so a part that is the other's rounding error goes."""
        both = self.real_and_imaginary()
        if not both.has_matrix:
            return both
        sizes, sides = abs(both.matrix).sum(axis=1), np.abs(both.b)
        is_noise = np.all([part <= ROUNDING * np.roll(part, self.b.size) for part in (sizes, sides)], axis=0)
        both = both.times(1.0 * ~is_noise)
        if sp.issparse(both.A):
            both.A.eliminate_zeros()
        return both

    def real_and_imaginary(self) -> Rows:
        """For real variables."""
        b = np.concatenate([self.b.real, self.b.imag])
        if not self.has_matrix:
            return Rows(RealRows(self.A), b)
        M = self.matrix
        if not sp.issparse(M):
            return Rows(np.vstack([M.real, M.imag]), b)
        A = sp.vstack([M.real, M.imag], format="csr")
        A.eliminate_zeros()
        return Rows(A, b)


class SmallRows(Rows):
    """One of the many that a loop makes. SciPy's checks would cost more than its entries, so its matrix waits."""

    affine: AffineMap
    layout: Layout

    def __init__(self, affine: AffineMap, layout: Layout) -> None:
        block = affine.multiplied_out
        dtype = np.result_type(block.inner.values, block.factor, affine.offset, layout.dtype)
        flat = AffineMap((block,), affine.offset)
        vars(self).update(affine=flat, layout=layout, b=np.negative(affine.offset, dtype=dtype))

    @cached_property
    def A(self) -> Any:
        return Rows._assembled(self.affine, self.layout).A

    @property
    def has_matrix(self) -> bool:
        return True

    @cached_property
    def _counts(self) -> Array:
        (block,) = self.affine.blocks
        return np.bincount(block.inner.rows, minlength=self.b.size) * (block.factor != 0)

    @property
    def rises(self) -> bool:
        (block,) = self.affine.blocks
        return bool((block.factor * block.inner.values.sum()).real > 0)
