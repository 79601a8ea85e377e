"""The LASSO and the elastic net, in scikit-learn's scaling."""

import numbers
from functools import partial
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from sklearn.base import MultiOutputMixin
from sklearn.model_selection import check_cv
from sklearn.utils.parallel import Parallel, delayed

from sparsemodel import checks
from sparsemodel.arrays import Array
from sparsemodel.errors import InputError
from sparsemodel.estimators.base import LinearModel, flag, solve_options, solved
from sparsemodel.selection.regression import Regression, held_out_errors


class _Penalised(LinearModel):
    fit_intercept: bool
    positive: bool
    solver: str
    tol: float

    def _model(self) -> Any:
        return partial(Regression, intercept=flag("fit_intercept", self.fit_intercept))

    def _fit(self, X: Any, y: Array, w: Array, alpha: float, l1_ratio: float, starts: Array | None = None) -> Self:
        options = {"tol": self.tol} | solve_options(self)
        results, coefficients, intercepts = [], [], []
        for i, target in enumerate(y.reshape(len(y), -1).T):
            model = self._model()(X, target, w)
            form = model.lasso(alpha, l1_ratio, flag("positive", self.positive), self.solver)
            results.append(solved(form, x0=None if starts is None else model.point(starts[i], form), **options))
            coefficients.append(model.coefficients(results[-1].x))
            intercepts.append(float(model.intercept(coefficients[-1])))
        certificates, solvers = [r.certificate for r in results], [r.solver for r in results]
        iterations = [r.iterations for r in results]
        self._keep(y, coef_=coefficients, intercept_=intercepts, certificate_=certificates, solver_=solvers)
        self._keep(y, n_iter_=iterations, dual_gap_=[c.gap * c.scale / w.sum() for c in certificates])
        return self

    @property
    def sparse_coef_(self) -> Any:
        return sp.csr_matrix(np.atleast_2d(self.coef_))


class ElasticNet(MultiOutputMixin, _Penalised):
    """min ‖y - Xw - c‖² / (2·samples) + alpha·l1_ratio·‖w‖₁ + ½·alpha·(1 - l1_ratio)·‖w‖².

    `tol` is the relative duality gap to prove, and `certificate_` holds the proof. `solver` is any registered name, and
    gets `solver_options`. `precompute`, `copy_X` and `selection` tune scikit-learn's own algorithm, and change nothing.
    """

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        l1_ratio: float = 0.5,
        fit_intercept: bool = True,
        precompute: Any = False,
        max_iter: int | None = None,
        copy_X: bool = True,
        tol: float = 1e-6,
        warm_start: bool = False,
        positive: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
        solver: str = "auto",
        solver_options: dict[str, Any] | None = None,
    ) -> None:
        self.alpha, self.l1_ratio, self.fit_intercept, self.positive = alpha, l1_ratio, fit_intercept, positive
        self.max_iter, self.tol, self.warm_start, self.random_state = max_iter, tol, warm_start, random_state
        self.precompute, self.copy_X, self.selection = precompute, copy_X, selection
        self.solver, self.solver_options = solver, solver_options

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        alpha, l1_ratio = checks.nonnegative("alpha", self.alpha), checks.nonnegative("l1_ratio", self.l1_ratio)
        if l1_ratio > 1:
            raise InputError(f"l1_ratio is the share of the l1 norm in the penalty, from 0 to 1, not {l1_ratio:g}.")
        X, y, w = self._checked(X, y, sample_weight)
        starts = np.atleast_2d(self.coef_) if self.warm_start and hasattr(self, "coef_") else None
        fits = starts is not None and starts.shape == (y.size // len(y), X.shape[1])
        return self._fit(X, y, w, alpha, l1_ratio, starts if fits else None)


class Lasso(ElasticNet):
    """min ‖y - Xw - c‖² / (2·samples) + alpha·‖w‖₁. The rest is as in `ElasticNet`."""

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        fit_intercept: bool = True,
        precompute: Any = False,
        copy_X: bool = True,
        max_iter: int | None = None,
        tol: float = 1e-6,
        warm_start: bool = False,
        positive: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
        solver: str = "auto",
        solver_options: dict[str, Any] | None = None,
    ) -> None:
        super().__init__(
            alpha,
            l1_ratio=1.0,
            fit_intercept=fit_intercept,
            precompute=precompute,
            max_iter=max_iter,
            copy_X=copy_X,
            tol=tol,
            warm_start=warm_start,
            positive=positive,
            random_state=random_state,
            selection=selection,
            solver=solver,
            solver_options=solver_options,
        )


class LassoCV(_Penalised):
    """`Lasso` at the alpha with the least held-out error. Every point of every fold's path is certified.

    `alphas` lists the values, or counts them from the largest useful one down to `eps` times that.
    """

    def __init__(
        self,
        *,
        eps: float = 1e-3,
        alphas: Any = 100,
        fit_intercept: bool = True,
        precompute: Any = "auto",
        max_iter: int | None = None,
        tol: float = 1e-6,
        copy_X: bool = True,
        cv: Any = None,
        verbose: int = False,
        n_jobs: int | None = None,
        positive: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
        solver: str = "auto",
        solver_options: dict[str, Any] | None = None,
    ) -> None:
        self.eps, self.alphas, self.cv, self.fit_intercept, self.positive = eps, alphas, cv, fit_intercept, positive
        self.max_iter, self.tol, self.verbose, self.n_jobs = max_iter, tol, verbose, n_jobs
        self.precompute, self.copy_X, self.selection, self.random_state = precompute, copy_X, selection, random_state
        self.solver, self.solver_options = solver, solver_options

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """`groups` go to the splitter."""
        X, y, w = self._checked(X, y, sample_weight)
        splits = list(check_cv(self.cv).split(X, y, groups))
        if not all(w[part].any() for split in splits for part in split):
            raise InputError("A fold has only samples of weight zero. Leave such samples out, or pass another cv.")
        alphas, options = self._grid(X, y, w), {"tol": self.tol} | solve_options(self)
        # Threads, since plugins that were registered in this process are unknown in others.
        errors = Parallel(self.n_jobs, verbose=self.verbose, prefer="threads")(
            delayed(held_out_errors)(X, y, w, [split], alphas, self._model(), self.positive, **options)
            for split in splits
        )
        self.alphas_, self.mse_path_ = alphas, np.hstack(errors)
        self.alpha_ = float(alphas[self.mse_path_.mean(axis=1).argmin()])
        return self._fit(X, y, w, self.alpha_, 1.0)

    def _grid(self, X: Any, y: Array, w: Array) -> Array:
        if not isinstance(self.alphas, numbers.Integral | None):
            alphas = checks.nonnegative_vector("alphas", self.alphas, np.size(self.alphas), "value")
            return -np.sort(-alphas)
        count, eps = checks.count("alphas", 100 if self.alphas is None else self.alphas, 1), self.eps
        if not 0 < checks.nonnegative("eps", eps) <= 1:
            raise InputError(f"eps is the least alpha over the largest, above 0 and at most 1, not {eps!r}.")
        top = self._model()(X, y, w).lasso(1.0, 1.0, flag("positive", self.positive)).lam_max / w.sum()
        return (top or 1.0) * np.geomspace(1, eps, count)
