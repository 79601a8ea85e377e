"""The real l1 forms as linear and quadratic programs.

Each writes x = u - v with u, v ≥ 0, so that ‖w∘x‖₁ is wᵀ(u + v). An entry with a sign constraint needs no v, and
neither does one without a weight, whose u is free. Other variables follow u and v.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel.arrays import Array
from sparsemodel.forms.base import Reduction
from sparsemodel.forms.l1.basis_pursuit import BasisPursuit
from sparsemodel.forms.l1.dantzig import Dantzig
from sparsemodel.forms.l1.lasso import Lasso
from sparsemodel.forms.program.lp import LP
from sparsemodel.forms.program.qp import QP
from sparsemodel.operators import Operator
from sparsemodel.reductions.rule import Rule


class _Parts:
    """The variables (u, v), and `extra` more."""

    def __init__(self, weights: Array, nonneg: Any, extra: int = 0) -> None:
        self.n, self.extra = weights.size, extra
        self.signed = np.flatnonzero((weights > 0) & ~np.broadcast_to(nonneg, self.n))
        self.size = self.n + self.signed.size
        self.cost = np.concatenate([weights, weights[self.signed], np.zeros(extra)])
        self.bounds = np.tile([-np.inf, np.inf], (self.size + extra, 1))
        self.bounds[: self.size, 0] = np.append(np.where((weights > 0) | nonneg, 0, -np.inf), 0 * self.signed)

    def columns(self, M: Any) -> Any:
        """The matrix that does to (u, v) what M does to x."""
        M = sp.csc_array(M)
        return sp.hstack([M, -M[:, self.signed]], format="csc")

    def reduction(self, form: QP, extras: Callable[[Array], Array], multipliers: Callable[[Array], Any]) -> Reduction:
        """`extras` gives the other variables for an x, and `multipliers` the source's dual, or ray, for the form's."""

        def start(x: Array) -> Array:
            v = np.maximum(-x[self.signed], 0)
            parts = np.concatenate([x, v, extras(x)])
            parts[self.signed] += v
            return parts

        def point(parts: Array) -> Array:
            x = parts[: self.n].copy()
            x[self.signed] -= parts[self.n : self.size]
            return x

        def duals(_: Any, dual: Any) -> Any:
            y = form.vector_from(dual, form.b.size)
            return None if y is None else multipliers(y)

        return Reduction(form, duals=duals, point=point, start=start)


def basis_pursuit_to_lp(p: BasisPursuit) -> Reduction:
    parts = _Parts(p.weights, p.nonneg)
    form = LP(parts.cost, A_eq=parts.columns(p.A.tomatrix()), b_eq=p.b, bounds=parts.bounds)
    return parts.reduction(form, lambda x: x[:0], np.negative)


def dantzig_to_lp(p: Dantzig) -> Reduction:
    """With s = Aᵀ(b - Ax) between -lam and lam. A sparse A is not multiplied out: r = b - Ax stands between."""
    A, (m, n) = p.A.tomatrix(), p.A.shape
    parts = _Parts(p.weights, False, n + m if sp.issparse(A) else n)
    parts.bounds[-n:] = -p.lam, p.lam
    if sp.issparse(A):
        rows = sp.block_array([[parts.columns(A), sp.eye_array(m), None], [None, -A.T, sp.eye_array(n)]])
        sides = np.append(p.b, np.zeros(n))
    else:
        rows, sides = sp.hstack([parts.columns(A.T @ A), sp.eye_array(n)]), p.correlations

    def extras(x: Array) -> Array:
        r = p.b - A @ x
        return np.append(r, A.T @ r)[-parts.extra :]

    return parts.reduction(LP(parts.cost, A_eq=rows, b_eq=sides, bounds=parts.bounds), extras, lambda y: -y[-n:])


def lasso_to_qp(p: Lasso) -> Reduction:
    """With the residual r = b - Ax as a variable, unless A is so tall that AᵀA is the smaller."""
    A, (m, n) = p.A.tomatrix(), p.A.shape
    tall = m >= 4 * n and not sp.issparse(A)
    parts = _Parts(p.penalties, p.nonneg, 0 if tall else m)
    ridge = np.broadcast_to(p.l2, n)  # on u and v apart, which is the same where one of them is 0
    P = sp.diags_array(np.concatenate([ridge, ridge[parts.signed], np.ones(parts.extra)]))
    if tall:
        q = parts.cost - np.append(p.correlations, -p.correlations[parts.signed])
        form = QP(P + parts.columns(parts.columns(A.T @ A).T), q, bounds=parts.bounds)
        return parts.reduction(form, lambda x: x[:0], lambda y: None)
    form = QP(P, parts.cost, A_eq=sp.hstack([parts.columns(A), sp.eye_array(m)]), b_eq=p.b, bounds=parts.bounds)
    return parts.reduction(form, lambda x: p.b - A @ x, np.negative)


def _refusal(p: Any, rows: int) -> str | None:
    if p.is_complex:
        return "it does not handle complex data"
    return None if p.A.storage == "sparse" else Operator.too_large(rows, 4 * p.A.shape[1])


RULES = [
    Rule(BasisPursuit, LP, basis_pursuit_to_lp, lambda p: _refusal(p, p.A.shape[0])),
    Rule(Dantzig, LP, dantzig_to_lp, lambda p: _refusal(p, max(p.A.shape))),
    Rule(Lasso, QP, lasso_to_qp, lambda p: _refusal(p, p.A.shape[0])),
]
