"""Regression on a few columns, which are chosen one at a time."""

import math
from typing import Any, Self

import numpy as np
from sklearn.base import MultiOutputMixin
from sklearn.exceptions import ConvergenceWarning

from sparsemodel import checks
from sparsemodel.arrays import Array
from sparsemodel.errors import InputError, warn
from sparsemodel.estimators.base import LinearModel, finished, flag, solve_options, solved
from sparsemodel.forms.recovery.form import SparseApproximation
from sparsemodel.selection.regression import Regression
from sparsemodel.solving.result import Status, require_point


class OrthogonalMatchingPursuit(MultiOutputMixin, LinearModel):
    """Least squares on `n_nonzero_coefs` columns, by default a tenth; or on enough to bring Σr² down to `tol`.

    `solver` is any that takes a `SparseApproximation`. Like scikit-learn's, "omp" compares columns at the lengths that
    they have, unless `solver_options` is {"normalise": True}. `precompute` changes nothing.
    """

    def __init__(
        self,
        *,
        n_nonzero_coefs: int | None = None,
        tol: float | None = None,
        fit_intercept: bool = True,
        precompute: Any = "auto",
        solver: str = "omp",
        solver_options: dict[str, Any] | None = None,
    ) -> None:
        self.n_nonzero_coefs, self.tol, self.fit_intercept = n_nonzero_coefs, tol, fit_intercept
        self.precompute, self.solver, self.solver_options = precompute, solver, solver_options

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        X, y, w = self._checked(X, y, sample_weight)
        k, sigma = None, None if self.tol is None else math.sqrt(checks.nonnegative("tol", self.tol))
        if sigma is None:
            given = self.n_nonzero_coefs
            k = max(X.shape[1] // 10, 1) if given is None else checks.count("n_nonzero_coefs", given, 1)
            if k > X.shape[1]:
                raise InputError(f"n_nonzero_coefs is {k}, but X has only {X.shape[1]} feature(s). Lower it.")
        options = ({"normalise": False} if self.solver == "omp" else {}) | solve_options(self)
        coefficients, intercepts = [], []
        for target in y.reshape(len(y), -1).T:
            model = Regression(X, target, w, intercept=flag("fit_intercept", self.fit_intercept))
            # No proof is reported, so none is searched for, except by a solver that lives on that budget.
            budget = {"budget": 0} if self.solver == "omp" else {}
            form = SparseApproximation(model.A, model.b, k, sigma, **budget)
            coefficients.append(_nearest_fit(form, options))
            intercepts.append(float(model.intercept(coefficients[-1])))
        self.n_nonzero_coefs_ = k
        self._keep(y, coef_=coefficients, intercept_=intercepts, n_iter_=list(map(np.count_nonzero, coefficients)))
        return self


def _nearest_fit(form: SparseApproximation, options: dict[str, Any]) -> Array:
    """If no fit comes down to `tol`, the best of them all, as in scikit-learn."""
    result = finished(form, **options)
    if form.sigma is None or result.status != Status.INFEASIBLE:
        return require_point(result).x
    warn(f"No fit has a sum of squares as low as tol = {form.sigma**2:g}, so it is least squares.", ConvergenceWarning)
    return solved(form.with_data(k=min(form.A.shape), sigma=None), **options).x
