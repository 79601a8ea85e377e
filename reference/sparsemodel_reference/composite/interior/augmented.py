"""Newton's equations with the multipliers of the rows that join entries kept as unknowns:

    [ H    Cᵀ  ] [dx]   [dual residual]
    [ C   -W⁻¹ ] [du] = [ row residual]

H is the diagonal that the rows of one entry make, and W⁻¹ = 0 on equations.

The normal equations square the condition of C, which a long chain of differences does not survive. This system keeps
it as it is, at several times the cost, since it needs pivoting. Björck (1992).
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

import sparsemodel as sm
from sparsemodel_reference.composite.interior.lifted import Lifted
from sparsemodel_reference.composite.interior.system import NewtonStep, NewtonSystem
from sparsemodel_reference.shared.common import EPS, Array

PIVOTING = 10  # times the cost of the normal equations
NARROW = 1e-6  # seconds of a factorisation for each unknown, up to which that is affordable
CROWDED, WIDEST_BORDER = 50, 200  # the entries from which a row joins the border, and the rows that it may have
SOFTEST = 1e-200  # a weight whose inverse can still be multiplied


class AugmentedSystem(NewtonSystem):
    def __init__(self, lifted: Lifted) -> None:
        super().__init__(lifted)
        self.seconds *= PIVOTING
        K = sp.vstack([block.A for block in self.lifted.blocks], format="csr")
        self._is_kept = (np.diff(K.indptr) > 1) | self.lifted.is_equation
        self._C = K[self._is_kept]

    @staticmethod
    def can_replace(normal: NewtonSystem) -> bool:
        lifted = normal.lifted
        is_sparse = all(sp.issparse(block.A) for block in lifted.blocks) and not any(p.ties for p in lifted.pieces)
        return is_sparse and type(normal) is NewtonSystem and normal.seconds <= max(NARROW * lifted.c.size, 1e-3)

    def factorise(self) -> None:
        lifted, kept = self.lifted, self._is_kept
        self.weights = lifted.gathered((piece.weights for piece in lifted.pieces), is_signed=False)
        H = self._diagonal(np.where(kept, 0.0, self.weights)) + EPS * self.units
        inverse_weights = 1 / np.maximum(self.weights, SOFTEST)
        inverse_weights[self.equations] = EPS**2 / self._least_firmness
        self._inverse_weights = inverse_weights[kept]
        M = sp.block_array(
            [[sp.diags_array(H), self._C.T], [self._C, sp.diags_array(-self._inverse_weights)]], format="csc"
        )
        self._solve = _bordered(M)

    def _rough(self, dual_residual: Array, row_residual: Array) -> NewtonStep:
        lifted, kept = self.lifted, self._is_kept
        sides = np.zeros(lifted.size)
        sides[self.equations] = row_residual
        dx, of_kept = np.split(self._solve(np.concatenate([dual_residual, sides[kept]])), [dual_residual.size])
        dz = lifted.times(dx)
        du = self.weights * dz
        # On a stiff row the product K dx is all rounding error, and the multiplier is what is known.
        du[kept] = of_kept
        dz[kept] = np.where(lifted.is_equation[kept], dz[kept], self._inverse_weights * of_kept)
        return NewtonStep(dx, dz, du)


def _bordered(M: Any) -> Callable[[Array], Array]:
    """Pivoting would spread a crowded row through the whole factor, so a few such rows are eliminated last."""
    entries = np.diff(M.indptr)
    is_border = entries > max(CROWDED, np.sort(entries)[-min(WIDEST_BORDER, entries.size)])
    is_border |= np.diff(M[~is_border].tocsc().indptr) <= 1  # it has no neighbour inside
    if not 0 < np.count_nonzero(is_border) <= 2 * WIDEST_BORDER or is_border.all():
        return sm.linalg.factorise(M, "indefinite").solve
    inside, border = np.flatnonzero(~is_border), np.flatnonzero(is_border)
    inner, U = sm.linalg.factorise(M[inside][:, inside], "indefinite"), sp.csr_array(M[border][:, inside])
    effects = [U @ inner.solve(U[[i]].toarray()[0]) for i in range(border.size)]
    outer = sm.linalg.factorise(M[border][:, border].toarray() - np.array(effects), "indefinite")

    def solve(right: Array) -> Array:
        x = np.empty(right.size)
        x[border] = outer.solve(right[border] - U @ inner.solve(right[inside]))
        x[inside] = inner.solve(right[inside] - U.T @ x[border])
        return x

    return solve
