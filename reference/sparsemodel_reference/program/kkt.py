"""The saddle-point system that every method here solves, for diagonals d, e ≥ 0 that change from step to step:

    [ P + d   Aᵀ ] [u]   [f]
    [ A       -e ] [v] = [g]

Small shifts of d and e make the matrix quasi-definite, so that it has an LDLᵀ factor in any order, even with dependent
rows and free variables (Vanderbei, 1995). The order that keeps the factor sparse leaves dense columns to the end.
Iterative refinement takes the shifts out again.
"""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

import sparsemodel as sm
from sparsemodel_reference.program.loops import top
from sparsemodel_reference.program.model import ScaledQP
from sparsemodel_reference.program.normal import Normal, Solve
from sparsemodel_reference.shared.common import Array

FIRST_SHIFT, LEAST_SHIFT = 1e-8, 1e-15
KEPT = 1e-3  # the share of the shifts that refinement leaves in, so that a singular matrix cannot blow up a step


class KKT:
    """With `pivoting` it is slower and more accurate. If `firm`, the shifts stay in, as proximal terms."""

    def __init__(self, model: ScaledQP, pivoting: bool = False, firm: bool = False) -> None:
        self.model, self.pivoting, self.firm, self.shift = model, pivoting, firm, FIRST_SHIFT
        self.m, self.n = model.A.shape
        self._ldl: sm.linalg.SparseLDL | None = None
        self._normal = Normal.if_faster(model, None)

    def factor(self, d: Array, e: Array, exchange: float = 1.0) -> None:
        """`exchange` is the size of the multipliers over that of x: it shares the shift between d and e."""
        self._given, n = (d, e, exchange), self.n
        self._shifts = np.empty(n + self.m)
        self._shifts[:n], self._shifts[n:] = self.shift * exchange, -self.shift / exchange
        exact = np.concatenate([d, -e])
        self._shifted = exact + self._shifts
        self._diagonal = self._shifted if self.firm else exact + KEPT * self._shifts
        try:
            if self.pivoting:
                self.solve = self._pivoted()
            else:
                self.solve = self._normal(self._shifted[:n], -self._shifted[n:]) if self._normal else self._sparse()
        except np.linalg.LinAlgError:  # a pivot of zero
            self.solve = lambda right: np.full(right.size, np.nan)

    def times(self, step: Array) -> Array:
        model, u, product = self.model, step[: self.n], self._diagonal * step
        product[: self.n] += model.Aty(step[self.n :]) + model.Px(u)
        product[self.n :] += model.Ax(u)
        return product

    def refined(self, right: Array, allowed: Array) -> Array:
        """A solution whose residual is within `allowed`, entry by entry, if any factorisation can give one.

        If the shifts are in the way they are lowered, and if rounding is, raised. If both are, it turns to pivoting.
        """
        best, least = np.zeros(right.size), np.inf
        while True:
            first = self.solve(right)
            left = (right - self.times(first)) / allowed
            step, error = self._refine(first, left, allowed)
            if not self.firm:
                error = max(error, KEPT * top(self._shifts * step / allowed))
            if error < least:
                best, least = step, error
            if error <= 30:
                return best
            unstable = not top(left - (self._shifted - self._diagonal) * first / allowed) <= top(left) / 10
            if not self.pivoting and (self.shift > FIRST_SHIFT or (unstable and self.shift < FIRST_SHIFT)):
                self.pivoting, self.shift = True, min(self.shift, FIRST_SHIFT)
            elif not self.pivoting and unstable:
                self.shift *= 100
            elif not (unstable or self.firm) and self.shift > LEAST_SHIFT:
                self.shift = max(self.shift / 100, LEAST_SHIFT)
            else:
                return best
            self.factor(*self._given)

    def _refine(self, step: Array, left: Array, allowed: Array) -> tuple[Array, float]:
        """Generalised conjugate residuals (Eisenstat, Elman and Schultz, 1983), with the factor as preconditioner."""
        taken: list[tuple[Array, Array]] = []
        errors = [top(left)]
        while errors[-1] > 1 and len(taken) < 12 and (len(errors) < 4 or errors[-1] < errors[-4] / 2):
            change = self.solve(left * allowed)
            effect = self.times(change) / allowed
            for earlier, its_effect in taken:
                overlap = effect @ its_effect
                change, effect = change - overlap * earlier, effect - overlap * its_effect
            length = np.sqrt(effect @ effect)
            if not length > 1e-7 * errors[-1]:  # what is left lies outside the range of the matrix
                break
            taken.append((change / length, effect / length))
            share = left @ effect / length**2
            step, left = step + share * change, left - share * effect
            errors.append(top(left))
        return step, errors[-1]

    @cached_property
    def _upper(self) -> tuple[Any, Array, Array]:
        """The upper triangle, the places of its diagonal, and what P puts there."""
        P, A, size = self.model.P, self.model.A, self.n + self.m
        P_columns, A_columns = (np.repeat(np.arange(self.n), np.diff(M.indptr)) for M in (P, A))
        above, every = P.indices < P_columns, np.arange(size)
        rows = np.concatenate([P.indices[above], A_columns, every])
        columns = np.concatenate([P_columns[above], self.n + A.indices, every])
        upper = sp.csc_array((np.concatenate([P.data[above], A.data, np.ones(size)]), (rows, columns)), (size, size))
        return upper, upper.indptr[1:] - 1, np.concatenate([P.diagonal(), np.zeros(self.m)])

    def _filled(self) -> Any:
        upper, places, own = self._upper
        upper.data[places] = own + self._shifted
        return upper

    def _sparse(self) -> Solve:
        if self._ldl is not None:
            self._ldl.update(self._filled())
            return self._ldl.solve
        self._ldl = sm.linalg.SparseLDL(self._filled())
        if min(self.m, self.n) > 200:
            self._normal = Normal.if_faster(self.model, self._ldl.work)
        return self._ldl.solve

    def _pivoted(self) -> Solve:
        upper = self._filled()
        # Scaled, so that the huge entries of the diagonal do not decide the pivots elsewhere.
        scale = 1 / np.sqrt(np.maximum(np.abs(self._shifted), 1))
        K = sp.csc_array(upper + sp.triu(upper, 1).T)
        K.data *= scale[K.indices] * np.repeat(scale, np.diff(K.indptr))
        factor = sm.linalg.factorise(K, "indefinite")
        return lambda right: scale * factor.solve(scale * right)
