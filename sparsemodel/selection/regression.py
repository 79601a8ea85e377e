"""Linear regression as a form: an intercept, weights on the samples, and penalties per unit of weight."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sparsemodel.arrays import EPS, Array, read_only
from sparsemodel.forms.l1.lasso import Lasso
from sparsemodel.operators import Operator, operator
from sparsemodel.reductions.compiled import Compiled
from sparsemodel.selection.cross_validation import fold_path
from sparsemodel.selection.data import Data
from sparsemodel.selection.walk import PathPoint
from sparsemodel.solving import choice
from sparsemodel.solving.registry import REGISTRY


class LinearFits(NamedTuple):
    """A linear model for each value of alpha, along the first axis. Several outputs lie along the second."""

    coefficients: Array
    intercepts: Array
    points: list[PathPoint]

    def predictions(self, X: Any) -> Array:
        """With the samples along the last axis."""
        flat = self.coefficients.reshape(-1, X.shape[1])
        return np.transpose(X @ flat.T).reshape(*self.intercepts.shape, -1) + self.intercepts[..., None]

    def squared_errors(self, held_out: Data) -> Array:
        """The mean for each fit of a single output."""
        residuals = self.predictions(held_out.X).reshape(len(self.points), -1) - held_out.y
        return np.average(residuals**2, axis=1, weights=held_out.w)


class CentredMatrix(Operator, trusted=True):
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

    `standardise`, for a dense X, penalises the coefficients that columns of unit variance would have. `factors`
    multiply the penalty of each.
    """

    def __init__(
        self,
        X: Any,
        y: Array,
        w: Array,
        *,
        intercept: bool = True,
        standardise: bool = False,
        positive: bool = False,
        factors: Array | None = None,
    ) -> None:
        self.total, self._roots, self._by_column = float(w.sum()), np.sqrt(w), intercept and sp.issparse(X)
        self._positive, self._factors = positive, np.ones(X.shape[1]) if factors is None else factors
        self.means = X.T @ w / self.total if intercept else np.zeros(X.shape[1])
        self.level = float(w @ y / self.total) if intercept else 0.0
        self.b, self.scales = self._roots * centred(y[:, None], np.array([self.level]), w)[:, 0], np.ones(X.shape[1])
        if sp.issparse(X):
            self._X = sp.csc_array(sp.diags_array(self._roots) @ X)
        else:
            self._X = centred(X, self.means, w)
            if (w != 1).any():
                self._X *= self._roots[:, None]
        if standardise:
            self.scales = np.linalg.norm(self._X, axis=0) / np.sqrt(self.total)
            self._X /= np.where(self.scales > 0, self.scales, 1)

    @property
    def A(self) -> Any:
        """The columns with their means taken out."""
        return CentredMatrix(self._X, self._roots, self.means) if self._by_column else self._X

    def lasso(self, alpha: float, l1_ratio: float = 1.0, solver: str = "auto") -> Lasso:
        """For a sparse X the intercept is one more column, without a penalty, unless the solver cannot take that."""
        lam, l2 = self.total * alpha * l1_ratio, self.total * alpha * (1 - l1_ratio)
        if self._by_column:
            factors, signs = np.append(self._factors, 0), np.append(np.full(self.means.size, self._positive), False)
            A = sp.hstack([self._X, sp.csc_array(self._roots[:, None])], format="csc")
            form = Lasso(A, self.b, lam, factors, l2 * factors, signs)
            if solver == "auto" or _takes(solver, form):
                return form
        return Lasso(self.A, self.b, lam, self._factors, l2 * self._factors, self._positive)

    def alpha_max(self) -> float:
        return self.lasso(1.0).lam_max / self.total

    def path(self, alphas: Array, solver: str = "auto", **options: Any) -> LinearFits:
        """The LASSO, at falling values."""
        points = fold_path(self.lasso(1.0, 1.0, solver), self.total * alphas, solver, **options)
        coefficients = self.coefficients(np.array([point.x for point in points]))
        return LinearFits(coefficients, self.intercept(coefficients), points)

    def coefficients(self, x: Array) -> Array:
        """In the units of X, from a form's point or from rows of them."""
        return x[..., : self.means.size] / np.where(self.scales > 0, self.scales, 1)

    def intercept(self, coefficients: Array) -> Any:
        return self.level - coefficients @ self.means

    def point(self, coefficients: Array, form: Lasso) -> Array:
        x = coefficients * self.scales
        return np.append(x, -self.means @ x)[: form.A.shape[1]]


def centred(X: Array, means: Array, w: Array) -> Array:
    """A new matrix, held by columns. A constant becomes exactly zero, or else its rounding error would be fitted."""
    result, seen = np.subtract(X, means, order="F"), np.flatnonzero(w)
    near = np.flatnonzero(np.abs(result[seen[0]]) <= len(w) * EPS * np.abs(means))
    result[:, near[np.ptp(result[:, near][seen], axis=0) == 0]] = 0
    return result


def _takes(solver: str, form: Lasso) -> bool:
    return isinstance(choice.plan(REGISTRY.find(solver), Compiled(form)), choice.Plan)
