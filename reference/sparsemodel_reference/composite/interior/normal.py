"""The matrix H = Σ wᵢ·rᵢrᵢᵀ of Newton's equations, factorised as its structure allows.

    dense      all of H, by BLAS: for tall data, and for small problems
    bordered   the short rows make a diagonal, banded or sparse matrix. The long ones, if any, border it, and are
               eliminated last (Woodbury, 1950): for series, graphs and images, wide data, factor models and budgets

Which is the quicker is worked out before the first step.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

import sparsemodel as sm
from sparsemodel_reference.composite.interior import cost
from sparsemodel_reference.composite.interior.gram import Panels, SparseGram, dense_gram
from sparsemodel_reference.composite.interior.rows import WeightedRows
from sparsemodel_reference.shared.common import Array, Solve, dense
from sparsemodel_reference.shared.rates import MULTIPLICATION

RIDGES = 1e-15 * 100.0 ** np.arange(7)  # of the diagonal, for where rounding has made a pivot negative


class _Chosen:
    """Some of the rows of a `WeightedRows`."""

    def __init__(self, rows: WeightedRows, chosen: Array) -> None:
        self.rows = rows
        self._chosen: Any = slice(None) if chosen.all() else chosen
        self._matrix = None

    @property
    def matrix(self) -> Any:
        if self._matrix is None or not self.rows.is_fixed:
            self._matrix = self.rows.matrix if isinstance(self._chosen, slice) else self.rows.matrix[self._chosen]
        return self._matrix

    @property
    def weights(self) -> Array:
        return self.rows.weights[self._chosen]


def _split(rows: list[WeightedRows], longest: float) -> tuple[list[_Chosen], list[_Chosen]]:
    """The sparse rows of up to so many entries, and the others."""
    short, long = [], []
    for each in rows:
        is_short = (each.lengths <= longest) & sp.issparse(each.matrix)
        if is_short.any():
            short.append(_Chosen(each, is_short))
        if not is_short.all():
            long.append(_Chosen(each, ~is_short))
    return short, long


class _Short:
    def __init__(self, parts: list[_Chosen], n: int) -> None:
        self._parts = parts
        for part in parts:
            part.matrix.sort_indices()
        self.gram = SparseGram(sp.vstack([part.matrix for part in parts] or [sp.csr_array((1, n))], format="csr"))

    def values(self) -> Array:
        if not all(part.rows.is_fixed for part in self._parts):
            self.gram.S.data = np.concatenate([part.matrix.data for part in self._parts])
        return self.gram.values(np.concatenate([*(part.weights for part in self._parts), np.zeros(1)]))


def _with_ridge(factorise: Callable[[float], sm.linalg.Factor]) -> sm.linalg.Factor:
    for ridge in RIDGES[:-1]:
        try:
            return factorise(ridge)
        except np.linalg.LinAlgError:
            continue
    return factorise(RIDGES[-1])


def _cholesky(H: Array, floor: Any) -> sm.linalg.Factor:
    diagonal = np.abs(H.diagonal())

    def factorise(ridge: float) -> sm.linalg.Factor:
        np.fill_diagonal(H, (1 + ridge) * diagonal + floor)
        return sm.linalg.factorise(H)

    return _with_ridge(factorise)


class DenseLayout:
    has_border, method = False, "dense"

    def __init__(self, rows: list[WeightedRows], n: int) -> None:
        short, self._long = _split(rows, n / cost.SPARSE_SHARE)
        self._n, self._short = n, _Short(short, n)
        upper = self._short.gram.upper
        self._where = np.repeat(np.arange(n), np.diff(upper.indptr)), upper.indices
        self._panels = [
            Panels(part.matrix) if part.rows.is_fixed and sp.issparse(part.matrix) else None for part in self._long
        ]
        self._last: list[tuple[Array, Array] | None] = [None] * len(self._long)

    def factorise(self, floor: Array) -> Solve:
        H = np.zeros((self._n, self._n))
        H[self._where] = self._short.values()
        for i, (part, panels) in enumerate(zip(self._long, self._panels, strict=True)):
            if panels is not None:
                panels.add_to(H, part.weights)
                continue
            last = self._last[i]
            if last is None or not (part.rows.is_fixed and np.array_equal(last[0], part.weights)):
                last = part.weights, dense_gram(dense(part.matrix), part.weights)
            self._last[i] = last if part.rows.is_fixed else None  # the weights of squares never change
            H += last[1]
        return _cholesky(H, floor).solve


class BorderedLayout:
    def __init__(self, rows: list[WeightedRows], shape: cost.Shape, longest: float) -> None:
        n, (short, self._long) = shape.n, _split(rows, longest)
        self._short = _Short(short, n)
        self._pattern = sm.linalg.Pattern(self._short.gram.upper)
        k, entries = shape.beyond(longest)
        self._is_sparse = self._short.gram.upper.nnz == n and cost.SPARSE_SHARE * entries < k * n
        self._border: Any = None
        self.has_border = bool(self._long)
        self.estimate = cost.bordered(shape, longest, cost.Estimate(self._pattern.seconds, self._pattern.numbers))

    def factorise(self, floor: Array) -> Solve:
        values, places = self._short.values(), self._short.gram.diagonal
        diagonal = np.abs(values[places])

        def factorise(ridge: float) -> sm.linalg.Factor:
            values[places] = (1 + ridge) * diagonal + floor
            return self._pattern.factorise(values)

        inner = _with_ridge(factorise)
        self.method = f"{inner.method}, bordered" if self._long else inner.method
        if not self._long:
            return inner.solve
        U, weights = self._long_rows(), np.concatenate([part.weights for part in self._long])
        sm.linalg.announce(0 if self._is_sparse else U.size * len(U) / 2)
        # The identity plus a matrix in the roots of the weights allows weights of 0.
        roots, Ut, S = np.sqrt(np.abs(weights)), U.T, inner.inverse_between(U)
        S *= roots[:, None]
        S *= roots
        if (weights >= 0).all():
            outer = _cholesky(S, 1.0).solve
        else:
            S += np.diag(np.where(weights < 0, -1.0, 1.0))
            outer = sm.linalg.factorise(S, "indefinite").solve
        return lambda right: inner.solve(right - Ut @ (roots * outer(roots * (U @ inner.solve(right)))))

    def _long_rows(self) -> Any:
        if self._border is None or not all(part.rows.is_fixed for part in self._long):
            matrices = [part.matrix for part in self._long]
            if self._is_sparse:
                self._border = sp.vstack([sp.csr_array(M) for M in matrices], format="csr")
            else:
                self._border = np.vstack([dense(M) for M in matrices]) if matrices[1:] else dense(matrices[0])
        return self._border


def quickest(rows: list[WeightedRows], n: int) -> tuple[DenseLayout | BorderedLayout, float]:
    """With the seconds of its factorisation. If none fits in memory, it raises `SparseModelError`."""
    counts = np.bincount(np.concatenate([[0], *(each.lengths for each in rows if sp.issparse(each.matrix))]))
    dense_rows = sum(len(each.matrix) for each in rows if not sp.issparse(each.matrix))
    shape = cost.Shape(n, np.flatnonzero(counts).astype(float), counts[counts > 0].astype(float), dense_rows)
    seconds, numbers = cost.dense(shape)
    seconds, best = math.inf if sm.linalg.too_large(numbers) else seconds, None
    for hoped, longest in cost.borders(shape):
        if hoped.seconds < seconds and not sm.linalg.too_large(hoped.numbers):
            sm.linalg.announce(hoped.seconds / MULTIPLICATION)
            layout = BorderedLayout(rows, shape, longest)
            numbers = min(numbers, layout.estimate.numbers)
            if layout.estimate.seconds < seconds and not sm.linalg.too_large(layout.estimate.numbers):
                best, seconds = layout, layout.estimate.seconds
    if seconds == math.inf:
        raise sm.SparseModelError(f"its Newton system is too large: {sm.linalg.too_large(numbers)}")
    return best or DenseLayout(rows, n), seconds
