"""The certificates of many points of a path at once, for f(Ax - b) + lam‖w∘x‖₁ with a smooth, entrywise loss f.

The matrix is then read once for them all. With z = Ax - b, any y with |Aᵀy| ≤ lam·w gives the lower bound

    ⟨y, z⟩ - f*(y) - ⟨Aᵀy, x⟩

Here y is the gradient of the loss, made orthogonal to the column of an intercept, and shrunk until it is feasible.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from sparsemodel import prox
from sparsemodel.arrays import ROUNDING, Array, norm
from sparsemodel.forms.certificate import Certificate, judge
from sparsemodel.forms.composite.form import Composite
from sparsemodel.forms.composite.term import Term
from sparsemodel.forms.l1.lasso import Lasso

LOSSES = (prox.Squares, prox.Logistic, prox.Poisson, prox.Huber, prox.SquaredHinge)


class Batch(NamedTuple):
    form: Lasso | Composite
    loss: Term
    weights: Array
    nonneg: Any = False

    @classmethod
    def of(cls, form: Any) -> Batch | None:
        """None for a form of another kind, or one that needs a search for y at each point."""
        if type(form) is Lasso and form.features <= {"weights", "nonneg", "per-entry"}:
            found = cls(form, Term(prox.Squares(0.5), form.A, form.b), form.weights, form.nonneg)
        elif type(form) is Composite and _is_loss_and_norm(form):
            penalty: Any = form.penalty[0]
            (columns, gains), weights = penalty.selection, np.zeros(form.linear.size)
            weights[columns] = penalty.weight * penalty.per_entry(penalty.function.weights) * np.abs(gains)
            found = cls(form, form.splitting.h.terms[0], weights)
        else:
            return None
        return found if np.count_nonzero(found.weights == 0) <= 1 else None

    def certificates(self, lams: Array, X: Array, tol: float) -> list[Certificate]:
        """For the rows of X, one for each lam."""
        A, f = self.loss.A, self._function
        used = np.flatnonzero(X.any(axis=0))
        X_used, sizes = X[:, used], np.abs(X[:, used])
        Z = np.ascontiguousarray((A.submatrix(used) @ X_used.T).T) - self.loss.b
        Y, is_balanced = self._balanced(f.gradient(Z), Z)
        C = Y @ A.matrix
        products, duals = np.vecdot(C[:, used], X_used), self._duals(Y, C)
        dual_norms = self._dual_norms(C)
        shrink = np.divide(lams, dual_norms, out=np.ones(lams.size), where=dual_norms > lams)
        Y *= shrink[:, None]

        objectives = np.sum(f.weights * f._values(Z), axis=1) + lams * (sizes @ self.weights[used])
        slopes, conjugates = np.vecdot(Y, Z), np.sum(f.weights * f._conjugates(Y / f.weights), axis=1)
        bounds = slopes - conjugates - shrink * products
        # Rounding moves z and Aᵀy by a share of their terms.
        terms = norm(self.loss.b) + sizes @ A.column_scales[used]
        roundings = ROUNDING * (np.abs(objectives) + np.abs(conjugates) + np.sqrt(np.vecdot(Y, Y)) * terms)
        has_signs = ~((X_used < 0) & np.broadcast_to(self.nonneg, X.shape[1])[used]).any(axis=1)
        gaps = np.where(is_balanced & has_signs, np.abs(objectives - bounds) + roundings, np.inf)
        figures = zip(objectives.tolist(), gaps.tolist(), roundings.tolist(), shrink[:, None] * duals, strict=True)
        return [judge(tol, value, gap, abs(value), rounding=error, dual=y) for value, gap, error, y in figures]

    @property
    def _function(self) -> Any:
        f: Any = self.loss.function
        return f._weighted(self.loss.weight * f.weights)

    def _balanced(self, Y: Array, Z: Array) -> tuple[Array, Any]:
        """By a Newton step on the intercept, if there is one. With it, whether only rounding error is left."""
        if self.weights.all():
            return Y, True
        (column,) = self.loss.A.columns(np.flatnonzero(self.weights == 0)).T
        bent = self._function.curvature(Z) * column
        for _ in range(2):
            Y = Y - bent * np.nan_to_num(Y @ column / (bent @ column))[:, None]
        return Y, np.abs(Y @ column) <= ROUNDING * (np.abs(Y) @ np.abs(column))

    def _dual_norms(self, C: Array) -> Array:
        """The least lam for which each row of C = YA is feasible. It overwrites C."""
        if self.nonneg is False:
            np.abs(C, out=C)
        else:
            C = np.where(self.nonneg, -C, np.abs(C))
        if (self.weights != 1).any():
            C /= np.where(self.weights > 0, self.weights, np.inf)
        return C.max(axis=1)

    def _duals(self, Y: Array, C: Array) -> Array:
        """Those of the form."""
        if isinstance(self.form, Lasso):
            return -Y
        penalty: Any = self.form.penalty[0]
        columns, gains = penalty.selection
        own = {self.loss: Y, penalty: C[:, columns] / -gains}
        return np.hstack([own[term] for term in self.form.terms])


def _is_loss_and_norm(form: Composite) -> bool:
    if form.features or form.linear.any() or form.constant or len(form.terms) != 2 or len(form.penalty) != 1:
        return False
    (penalty,), split_off = form.penalty, form.splitting.h.terms
    if type(penalty.function) is not prox.L1 or penalty.b.any() or form.splitting.g.terms != [penalty]:
        return False
    loss: Any = split_off[0].function
    return type(loss) in LOSSES and len(split_off[0].shape) == 1 and bool(np.all(loss.weights))
