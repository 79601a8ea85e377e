"""The linear system of `admm`, M = Σ ρᵢAᵢᴴ diag(rowsᵢ) Aᵢ + diag(shift), for changing ρ and shift.

Any P ≽ M may stand in for M: the method then has the proximal term ‖x⁺ - x‖² in P - M, and still converges.
"""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import scipy.sparse as sp

import sparsemodel as sm
from sparsemodel_reference.composite.grid import Diagonalisation, GridTransform, best_transform
from sparsemodel_reference.composite.metric import row_weights
from sparsemodel_reference.shared.common import Array, Solve, conjugate_gradients, dense, gram, scaled, without_zeros
from sparsemodel_reference.shared.rates import SPARSE_ENTRY

SMALL = 200  # unknowns up to which a dense factor costs next to nothing
MOST_DENSE = 4000  # the side of a dense factor
SURELY_FITS = 15_000  # unknowns, for which a full factor takes 2 GB
MOST_PRODUCTS = 1e4  # with the matrix, in a run by conjugate gradients
COPIES = 8  # numbers that are held at one time, for each entry of a sparse matrix
LONG_ROW = 5  # times the root of the unknowns: the entries from which a row would fill a sparse factor
LOOSEST_FIT = 0.5  # of an operator that a transform is still taken to suit
SAFETY = 1e-14  # of the diagonal, against a pivot that rounding makes negative


class ADMMSystem(ABC):
    is_even = False
    """Whether the shift must be one number."""

    least_change = 0.0
    """The logarithmic change in the ratios of the penalties that is worth a new solver."""

    def __init__(self, terms: list[sm.Term], rows: list[Array], fixed: Array) -> None:
        """The entries that are `fixed` are no unknowns of it."""
        self.blocks, self.rows, self.fixed = [term.A for term in terms], rows, fixed
        self.diagonals = np.array([term.gram_diagonal(r) for term, r in zip(terms, rows, strict=True)])
        self._last: tuple[Array, Solve] | None = None

    def solver(self, rho: Array, shift: Array) -> Solve:
        """One for a multiple of the last matrix costs nothing."""
        key = np.append(rho, shift[~self.fixed])
        if self._last is None or not np.allclose(key / key[0], self._last[0] / self._last[0][0], rtol=1e-14, atol=0):
            self._last = key, self._solver(rho, shift)
        solve, factor = self._last[1], self._last[0][0] / key[0]
        return solve if factor == 1 else lambda right: factor * solve(right)

    @abstractmethod
    def _solver(self, rho: Array, shift: Array) -> Solve: ...


class TransformedSystem(ADMMSystem):
    """By an FFT or a DCT."""

    is_even = True

    def __init__(self, terms: list[sm.Term], transform: GridTransform, fits: list[Diagonalisation]) -> None:
        super().__init__(terms, [np.ones(term.b.size) for term in terms], np.zeros(terms[0].A.shape[1], bool))
        self._transform, self._bounds = transform, [fit.bound for fit in fits]

    def _solver(self, rho: Array, shift: Array) -> Solve:
        gains = 1 / sum((r * bound for r, bound in zip(rho, self._bounds, strict=True)), shift.max())
        return lambda right: self._transform.filtered(right, gains)


class FactoredSystem(ADMMSystem):
    """By one factor. A few long rows are kept out of it, and come in by the identity of Woodbury (1950)."""

    def __init__(self, terms: list[sm.Term], rows: list[Array], fixed: Array, apart: list[Array]) -> None:
        super().__init__(terms, rows, fixed)
        self._free = np.flatnonzero(~fixed) if fixed.any() else slice(None)
        self._grams, self._long_rows, n = [], [], np.count_nonzero(~fixed)
        for A, weights, is_apart in zip(self.blocks, rows, apart, strict=True):
            B = scaled(A.tomatrix()[:, self._free], np.sqrt(weights), np.ones(n))
            self._long_rows.append(dense(B[is_apart]) if is_apart.any() else np.zeros((0, n)))
            self._grams.append(sp.csc_array((n, n)) if is_apart.all() else gram(B[~is_apart] if is_apart.any() else B))
        if n <= SMALL or not all(map(sp.issparse, self._grams)):  # dense ones are the quicker to add up
            self._grams = [dense(G) for G in self._grams]
        self.least_change = 0.0 if n <= SMALL else 1.0

    def fills_in(self) -> bool:
        """Whether the factor would not fit in memory, or take longer than a whole run by conjugate gradients."""
        n = self._grams[0].shape[0]
        if n <= SURELY_FITS:
            return False
        upper = sp.triu(sum(map(abs, self._grams), sp.eye_array(n)), format="csc")
        upper.sort_indices()
        pattern = sm.linalg.Pattern(upper)
        return pattern.seconds > MOST_PRODUCTS * SPARSE_ENTRY * upper.nnz

    def _solver(self, rho: Array, shift: Array) -> Solve:
        M: Any = sum(r * G for r, G in zip(rho, self._grams, strict=True))
        diagonal = shift[self._free] + SAFETY * (rho @ self.diagonals)[self._free]
        U = np.vstack([math.sqrt(r) * B for r, B in zip(rho, self._long_rows, strict=True)]).conj().T
        solve = _factor(M + (sp.diags_array(diagonal) if sp.issparse(M) else np.diag(diagonal)), U)
        if not self.fixed.any():
            return solve

        def on_free(right: Array) -> Array:
            change = np.zeros_like(right)
            change[self._free] = solve(right[self._free])
            return change

        return on_free


def _factor(M: Any, U: Array) -> Solve:
    """For M + UUᴴ."""
    if sp.issparse(M) and M.nnz == M.shape[0]:
        diagonal = M.diagonal().real
        return sm.linalg.LowRank(diagonal, U).solve if U.size else lambda right: right / diagonal
    solve = sm.linalg.factorise(M, many_solves=True).solve
    if not U.size:
        return solve
    V = np.column_stack([solve(u.copy()) for u in U.T])
    inner = sm.linalg.factorise(np.eye(U.shape[1]) + U.conj().T @ V).solve
    return lambda right: solve(right) - V @ inner(V.conj().T @ right)


class IterativeSystem(ADMMSystem):
    """By conjugate gradients."""

    def _solver(self, rho: Array, shift: Array) -> Solve:
        def times(x: Array) -> Array:
            parts = zip(rho, self.blocks, self.rows, strict=True)
            return sum((A.H @ (r * weights * (A @ x)) for r, A, weights in parts), shift * x)

        inverse = 1 / (rho @ self.diagonals + shift)
        return lambda right: conjugate_gradients(times, right, 1e-3, 200, inverse)


def system_for(p: sm.Composite, weights: list[Array | None], fixed: Array) -> ADMMSystem:
    """`weights` are those that the rows of a term must have, if any."""
    terms, n, covered = p.splitting.h.terms, p.linear.size, p.splitting.g.covered
    apart = _rows_apart(terms, n)
    is_even = not fixed.any() and covered.all() == covered.any()
    is_on_grid = all(term.A.storage != "dense" for term in terms) and is_even
    if n > SMALL and (apart is None or is_on_grid):
        found = best_transform([term.A for term in terms], p.linear.dtype, 1 if apart is None else 2)
        if found is not None and _suits(terms, found[1], has_factor=apart is not None):
            return TransformedSystem(terms, *found)
    rows = [
        row_weights(term, without_zeros(term.A.column_scales)) if given is None else given
        for term, given in zip(terms, weights, strict=True)
    ]
    if apart is not None and not (factored := FactoredSystem(terms, rows, fixed, apart)).fills_in():
        return factored
    return IterativeSystem(terms, rows, np.zeros(n, bool))


def _suits(terms: list[sm.Term], fits: list[Diagonalisation], has_factor: bool) -> bool:
    """Without a factor, a term that does not fit may go by its norm, unless that is far off for some columns."""
    misfits = [term for term, fit in zip(terms, fits, strict=True) if fit.misfit > LOOSEST_FIT]
    if has_factor or len(misfits) == len(terms):
        return not misfits
    lengths = sum((term.A.column_scales**2 / (term.A.column_scales**2).max() for term in terms), np.zeros(1))
    return bool(lengths.max() <= 100 * np.quantile(lengths, 0.01))


def _rows_apart(terms: list[sm.Term], n: int) -> list[Array] | None:
    """For each term, the rows that are better kept out of a factor. None if no factor is within reach."""
    none = [np.zeros(term.b.size, bool) for term in terms]
    if n <= SMALL:
        return none
    if any(term.A.storage == "matrix-free" for term in terms):
        return None
    lengths = [
        np.bincount(term.A.matrix.indices, minlength=term.b.size)
        if term.A.storage == "sparse"
        else np.full(term.b.size, n)
        for term in terms
    ]
    long = [own > LONG_ROW * math.sqrt(n) for own in lengths]
    count = sum(map(np.count_nonzero, long))
    if 2 * count > n or count * n > MOST_DENSE**2:
        return none if n <= MOST_DENSE else None
    products = sum(float(np.sum(own[~is_long].astype(float) ** 2)) for own, is_long in zip(lengths, long, strict=True))
    return None if sm.linalg.too_large(COPIES * min(products, float(n) * n)) else long
