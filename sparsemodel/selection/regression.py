"""Linear regression as a form: an intercept, weights on the samples, and penalties per unit of weight."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel.arrays import EPS, Array, read_only
from sparsemodel.forms.l1.lasso import Lasso
from sparsemodel.operators import Operator, operator
from sparsemodel.reductions.compiled import Compiled
from sparsemodel.selection.path import path
from sparsemodel.solving import choice
from sparsemodel.solving.registry import REGISTRY
from sparsemodel.solving.result import Stopped, require_point


class Centred(Operator, trusted=True):
    """A - u·meansᵀ, which would be dense if it were formed."""

    def __init__(self, A: Any, u: Array, means: Array) -> None:
        super().__init__(A.shape)
        self.A, self.u, self.means = operator(A), u, means
        self._parts = [self.A]

    def matvec(self, x: Array) -> Array:
        return self.A.matvec(x) - self.u * (self.means @ x)

    def rmatvec(self, y: Array) -> Array:
        return self.A.rmatvec(y) - self.means * (self.u @ y)

    def columns(self, indices: Any) -> Array:
        return self.A.columns(indices) - np.outer(self.u, self.means[indices])

    @cached_property
    def _column_norms(self) -> Array:
        squares = self.A.column_norms() ** 2
        left = squares - (self.u @ self.u) * self.means**2
        close = np.flatnonzero(left < 1e-6 * squares)  # there the difference has lost its digits
        left[close] = [np.sum(self.columns([j]) ** 2) for j in close]
        return read_only(np.sqrt(left))


class Regression:
    """y ≈ X·coefficients + intercept, with the loss Σ wᵢrᵢ² / (2 Σ wᵢ). A sparse X stays sparse.

    `standardise`, for a dense X, penalises the coefficients that columns of unit variance would have.
    """

    def __init__(
        self, X: Any, y: Array, w: Array | None = None, *, intercept: bool = True, standardise: bool = False
    ) -> None:
        w = np.ones(len(y)) if w is None else w
        self.total, self._roots, self._by_column = float(w.sum()), np.sqrt(w), intercept and sp.issparse(X)
        self.means = X.T @ w / self.total if intercept else np.zeros(X.shape[1])
        self.level = float(w @ y / self.total) if intercept else 0.0
        self.b, self.scales = self._roots * _centred(y, self.level, w), np.ones(X.shape[1])
        if sp.issparse(X):
            self._X = sp.csc_array(sp.diags_array(self._roots) @ X)
        else:
            self._X = np.asfortranarray(_centred(X, self.means, w))
            self._X *= self._roots[:, None]
        if standardise:
            self.scales = np.linalg.norm(self._X, axis=0) / np.sqrt(self.total)
            self._X /= np.where(self.scales > 0, self.scales, 1)

    @property
    def A(self) -> Any:
        """The columns with their means taken out."""
        return Centred(self._X, self._roots, self.means) if self._by_column else self._X

    def lasso(self, alpha: float, l1_ratio: float = 1.0, positive: bool = False, solver: str = "auto") -> Lasso:
        """For a sparse X the intercept is one more column, without a penalty, unless the solver cannot take that."""
        lam, l2 = self.total * alpha * l1_ratio, self.total * alpha * (1 - l1_ratio)
        if self._by_column:
            penalised = np.arange(self.means.size + 1) < self.means.size
            A = sp.hstack([self._X, sp.csc_array(self._roots[:, None])], format="csc")
            form = Lasso(A, self.b, lam, penalised, l2 * penalised, penalised & positive)
            if solver == "auto" or _takes(solver, form):
                return form
        return Lasso(self.A, self.b, lam, l2=l2, nonneg=positive)

    def coefficients(self, x: Array) -> Array:
        """In the units of X, from a form's point or from rows of them."""
        return x[..., : self.means.size] / np.where(self.scales > 0, self.scales, 1)

    def intercept(self, coefficients: Array) -> Any:
        return self.level - coefficients @ self.means

    def point(self, coefficients: Array, form: Lasso) -> Array:
        x = coefficients * self.scales
        return np.append(x, -self.means @ x)[: form.A.shape[1]]


def _centred(values: Array, means: Any, w: Array) -> Array:
    """A constant becomes exactly zero, or else its rounding error would be fitted."""
    centred = values - means
    seen = centred[w > 0]
    constant = (np.ptp(seen, axis=0) == 0) & (np.abs(seen[0]) <= len(w) * EPS * np.abs(means))
    return np.where(constant, 0.0, centred)


def _takes(solver: str, form: Lasso) -> bool:
    return isinstance(choice.plan(REGISTRY.find(solver), Compiled(form)), choice.Plan)


def held_out_errors(
    X: Any,
    y: Array,
    w: Array,
    splits: Iterable[tuple[Array, Array]],
    alphas: Array,
    model: Callable[[Any, Array, Array], Regression],
    positive: bool = False,
    solver: str = "auto",
    **options: Any,
) -> Array:
    """The mean squared error of the LASSO, with a row for each alpha and a column for each (train, test) split."""
    errors = []
    for train, test in splits:
        fold = model(X[train], y[train], w[train])
        found = path(fold.lasso(1.0, 1.0, positive, solver), fold.total * alphas, solver=solver, **options)
        if len(found.results) < alphas.size or any(r.stopped == Stopped.INTERRUPTED for r in found.results):
            raise KeyboardInterrupt
        for result in found.results:
            require_point(result)
        coefficients = fold.coefficients(found.x)
        residuals = X[test] @ coefficients.T + fold.intercept(coefficients) - y[test, None]
        errors.append(np.average(residuals**2, axis=0, weights=w[test]))
    return np.transpose(errors)
