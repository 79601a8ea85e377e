"""The saddle-point system that every method here solves, for diagonals d, e ≥ 0 that change from step to step:

    [ P + d   Aᵀ ] [u]   [f]
    [ A       -e ] [v] = [g]

Small shifts of d and e make the matrix quasi-definite, so that it has an LDLᵀ factor in any order, even with dependent
rows and free variables (Vanderbei, 1995). The order that keeps the factor sparse leaves dense columns to the end.
Iterative refinement takes the shifts out again.
"""

from functools import cached_property
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp

import sparsemodel as sm
from sparsemodel_reference.program.fill import pivoted_work
from sparsemodel_reference.program.loops import max_norm
from sparsemodel_reference.program.model import ScaledQP
from sparsemodel_reference.program.network import Network
from sparsemodel_reference.program.normal import BLAS_GAIN, SPARSE_PER_ENTRY, Normal
from sparsemodel_reference.shared.common import Array, Solve

FIRST_SHIFT = 1e-8
SHIFTS = (1e-6, FIRST_SHIFT, 1e-10, 1e-12, 1e-14, 1e-15)
KEPT = 1e-3  # the share of the shifts that refinement leaves in, so that a singular matrix cannot blow up a step
DEAREST = 30  # times the work of a usual step: the most that a pivoted one may be estimated at
TRIFLE = 5e8  # multiplications that are always worth a try: a quarter of a second


class ReducedSystem(Protocol):
    """A way to solve the system for the diagonals d and e, with the `work` of one step."""

    work: float

    def __call__(self, d: Array, e: Array) -> Solve: ...


class KKT:
    """With `pivoting`, where it can afford that, it is slower and more accurate. If `firm`, the shifts stay in.

    A caller who knows the model's structure may bring its own `normal` equations.
    """

    def __init__(
        self, model: ScaledQP, pivoting: bool = False, firm: bool = False, normal: ReducedSystem | None = None
    ) -> None:
        self.model, self.firm, self.shift = model, firm, FIRST_SHIFT
        self.m, self.n = model.A.shape
        self._ldl: sm.linalg.SparseLDL | None = None
        self._normal: ReducedSystem | None = normal or Normal.if_faster(model, None) or Network.if_faster(model)
        self.pivoting = pivoting and self._can_pivot

    def factor(self, d: Array, e: Array, exchange: float = 1.0) -> None:
        """`exchange` is the size of the multipliers over that of x: it shares the shift between d and e."""
        self._given, n = (d, e, exchange), self.n
        self._shifts = np.empty(n + self.m)
        self._shifts[:n], self._shifts[n:] = self.shift * exchange, -self.shift / exchange
        exact = np.concatenate([d, -e])
        self._shifted = exact + self._shifts
        self._diagonal = self._shifted if self.firm else exact + KEPT * self._shifts
        if isinstance(self._normal, Network) and self._normal.has_failed:
            self._normal = None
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
        best, least, tried = np.zeros(right.size), np.inf, set()
        while True:
            tried.add((self.shift, self.pivoting))
            first = self.solve(right)
            residual = (right - self.times(first)) / allowed
            step, error = self._refine(first, residual, allowed)
            if not self.firm:
                error = max(error, KEPT * max_norm(self._shifts * step / allowed))
            if error < least:
                best, least = step, error
            if error <= 30:
                return best
            unstable = (
                not max_norm(residual - (self._shifted - self._diagonal) * first / allowed) <= max_norm(residual) / 10
            )
            if (remedy := self._remedy(unstable)) in tried:
                return best
            self.shift, self.pivoting = remedy
            self.factor(*self._given)

    def _remedy(self, unstable: bool) -> tuple[float, bool]:
        """The next shift, and whether to pivot."""
        is_cornered = self.shift > FIRST_SHIFT or (unstable and self.shift < FIRST_SHIFT)
        if not self.pivoting and is_cornered and self._can_pivot:
            return min(self.shift, FIRST_SHIFT), True
        if self.pivoting and unstable:
            return self.shift, True
        if unstable:
            return SHIFTS[max(SHIFTS.index(self.shift) - 1, 0)], self.pivoting
        return self.shift if self.firm else SHIFTS[min(SHIFTS.index(self.shift) + 1, len(SHIFTS) - 1)], self.pivoting

    @cached_property
    def _can_pivot(self) -> bool:
        """Whether a pivoted factor costs no more than a few dozen of the usual ones. It can cost millions."""
        upper = self._upper[0]
        K, size = sp.csc_array(abs(upper) + abs(upper).T), upper.shape[0]
        usual = self._normal.work if self._normal else self._ldl.work if self._ldl else 0.0
        affordable = max(DEAREST * max(usual, SPARSE_PER_ENTRY * upper.nnz), TRIFLE)
        if 20 * K.nnz > size**2:  # it is then factorised as a dense matrix
            return size**3 / 1.5 / BLAS_GAIN <= affordable
        return pivoted_work(K, affordable) <= affordable

    def _refine(self, step: Array, residual: Array, allowed: Array) -> tuple[Array, float]:
        """Generalised conjugate residuals (Eisenstat, Elman and Schultz, 1983), with the factor as preconditioner."""
        taken: list[tuple[Array, Array]] = []
        errors = [max_norm(residual)]
        while errors[-1] > 1 and len(taken) < 12 and (len(errors) < 4 or errors[-1] < errors[-4] / 2):
            change = self.solve(residual * allowed)
            effect = self.times(change) / allowed
            for earlier, its_effect in taken:
                overlap = effect @ its_effect
                change, effect = change - overlap * earlier, effect - overlap * its_effect
            length = np.sqrt(effect @ effect)
            if not length > 1e-7 * errors[-1]:  # what is left lies outside the range of the matrix
                break
            taken.append((change / length, effect / length))
            share = residual @ effect / length**2
            step, residual = step + share * change, residual - share * effect
            errors.append(max_norm(residual))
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
