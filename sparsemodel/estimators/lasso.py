"""The LASSO and the elastic net, in scikit-learn's scaling."""

from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import MultiOutputMixin
from sklearn.utils.metadata_routing import UNUSED

from sparsemodel import checks
from sparsemodel.arrays import Array
from sparsemodel.errors import InputError
from sparsemodel.estimators.base import (
    LinearModel,
    convex_options,
    fitted,
    flag,
    penalty_factors,
    share,
    shares,
    solved,
    warm_start,
)
from sparsemodel.estimators.paths import enet_path, lasso_path, squares_model
from sparsemodel.estimators.search import CrossValidated, alphas_of
from sparsemodel.selection.data import Data, condensed
from sparsemodel.selection.glm import Glm
from sparsemodel.selection.regression import Regression


class _SquaredLoss(LinearModel):
    fit_intercept: bool
    positive: bool
    solver: str
    tol: float
    penalty_factor: Any

    path = staticmethod(enet_path)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Release 0.1 pickled it without penalty factors."""
        super().__setstate__({"penalty_factor": None} | state)

    def _settings(self, features: int) -> dict[str, Any]:
        intercept, positive = flag("fit_intercept", self.fit_intercept), flag("positive", self.positive)
        return {"intercept": intercept, "positive": positive, "factors": penalty_factors(self.penalty_factor, features)}

    def _fit(self, X: Any, y: Array, w: Array, alpha: float, l1_ratio: float, starts: Array | None = None) -> Self:
        options = convex_options(self)
        results, coefficients, intercepts = [], [], []
        for i, target in enumerate(y.reshape(len(y), -1).T):
            model = Regression(X, target, w, **self._settings(X.shape[1]))
            form = model.lasso(alpha, l1_ratio, self.solver)
            results.append(solved(form, x0=None if starts is None else model.point(starts[i], form), **options))
            coefficients.append(model.coefficients(results[-1].x))
            intercepts.append(float(model.intercept(coefficients[-1])))
        certificates, solvers = [r.certificate for r in results], [r.solver for r in results]
        iterations = [r.iterations for r in results]
        self._keep(y, coef_=coefficients, intercept_=intercepts, certificate_=certificates, solver_=solvers)
        self._keep(y, n_iter_=iterations, dual_gap_=[c.gap * c.scale / w.sum() for c in certificates])
        return self


class ElasticNet(MultiOutputMixin, _SquaredLoss):
    """min ‖y - Xw - c‖² / (2·samples) + alpha·l1_ratio·‖w‖₁ + ½·alpha·(1 - l1_ratio)·‖w‖².

    `penalty_factor` multiplies each coefficient's penalty, and 0 leaves it free.
    `tol` is the relative duality gap to prove, and `certificate_` holds the proof. `solver` is any registered name, and
    gets `solver_options`. `precompute`, `copy_X` and `selection` tune scikit-learn's own algorithm, and change nothing.
    """

    __metadata_request__fit: ClassVar = {"check_input": UNUSED}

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
        penalty_factor: Any = None,
        solver: str = "auto",
        solver_options: dict[str, Any] | None = None,
    ) -> None:
        self.alpha, self.l1_ratio, self.fit_intercept, self.positive = alpha, l1_ratio, fit_intercept, positive
        self.max_iter, self.tol, self.warm_start, self.random_state = max_iter, tol, warm_start, random_state
        self.precompute, self.copy_X, self.selection = precompute, copy_X, selection
        self.penalty_factor, self.solver, self.solver_options = penalty_factor, solver, solver_options

    def fit(self, X: Any, y: Any, sample_weight: Any = None, check_input: bool = True) -> Self:
        """The input is checked whatever `check_input` says, since a proof must not rest on NaN."""
        alpha, l1_ratio = checks.nonnegative("alpha", self.alpha), share("l1_ratio", self.l1_ratio)
        X, y, w = self._checked(X, y, sample_weight)
        start = warm_start(self, (y.size // len(y), X.shape[1]))
        return self._fit(X, y, w, alpha, l1_ratio, None if start is None else start[0])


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
        penalty_factor: Any = None,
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
            penalty_factor=penalty_factor,
            solver=solver,
            solver_options=solver_options,
        )


class MultiTaskLasso(MultiOutputMixin, _SquaredLoss):
    """min ‖Y - XWᵀ - c‖² / (2·samples) + alpha·Σⱼ‖W[:, j]‖₂, so that each feature serves all the outputs or none."""

    positive = False

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        fit_intercept: bool = True,
        copy_X: bool = True,
        max_iter: int | None = None,
        tol: float = 1e-6,
        warm_start: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
        penalty_factor: Any = None,
        solver: str = "auto",
        solver_options: dict[str, Any] | None = None,
    ) -> None:
        self.alpha, self.fit_intercept, self.penalty_factor = alpha, fit_intercept, penalty_factor
        self.max_iter, self.tol, self.warm_start, self.random_state = max_iter, tol, warm_start, random_state
        self.copy_X, self.selection, self.solver, self.solver_options = copy_X, selection, solver, solver_options

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        alpha, data = checks.nonnegative("alpha", self.alpha), Data(*self._checked(X, y, sample_weight))
        if data.y.ndim == 1:
            raise InputError("y has one output. Give it a column for each task, or for mono-task outputs use Lasso.")
        model, shape = squares_model(data, 1.0, **self._settings(data.X.shape[1])), (data.y.shape[1], data.X.shape[1])
        assert isinstance(model, Glm)
        self.coef_, self.intercept_ = fitted(self, model, alpha, warm_start(self, shape))
        self.dual_gap_ = self.certificate_.gap * self.certificate_.scale
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.single_output = False
        return tags


class _SquaredLossCV(CrossValidated, _SquaredLoss):
    alphas: Any
    eps: float

    def _search(self, whole: Data, groups: Any, ratios: list[float]) -> float:
        """Fits at the best alpha and the best of these values of l1_ratio, which it gives."""
        data, splits = condensed(whole, self._splits(whole, groups))
        settings, options = self._settings(data.X.shape[1]), convex_options(self)

        def alpha_max(ratio: float) -> float | None:
            return Regression(*data, **settings).alpha_max() / ratio if ratio else None

        def held_out(ratio: float, alphas: Array, train: Array, test: Array) -> Array:
            fits = squares_model(data.on(train), ratio, **settings).path(alphas, **options)
            return fits.squared_errors(data.on(test))

        grids = np.array([alphas_of(self.alphas, self.eps, partial(alpha_max, ratio)) for ratio in ratios])
        runs = [(ratio, alphas, *split) for ratio, alphas in zip(ratios, grids, strict=True) for split in splits]
        errors = np.reshape(self._for_each(held_out, runs), (len(ratios), len(splits), -1)).swapaxes(1, 2)
        best, place = np.unravel_index(errors.mean(axis=2).argmin(), grids.shape)
        self.alphas_ = grids[0] if len(ratios) == 1 or np.ndim(self.alphas) else grids
        self.mse_path_, self.alpha_ = errors[0] if len(ratios) == 1 else errors, float(grids[best, place])
        self._fit(*whole, self.alpha_, ratios[best])
        return ratios[best]


class LassoCV(_SquaredLossCV):
    """`Lasso` at the alpha with the least held-out error. Every point of every fold's path is certified.

    `alphas` is a list, or the size of a grid from the least alpha that gives w = 0 down to `eps` times that.
    """

    path = staticmethod(lasso_path)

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
        penalty_factor: Any = None,
        solver: str = "auto",
        solver_options: dict[str, Any] | None = None,
    ) -> None:
        self.eps, self.alphas, self.cv, self.fit_intercept, self.positive = eps, alphas, cv, fit_intercept, positive
        self.max_iter, self.tol, self.verbose, self.n_jobs = max_iter, tol, verbose, n_jobs
        self.precompute, self.copy_X, self.selection, self.random_state = precompute, copy_X, selection, random_state
        self.penalty_factor, self.solver, self.solver_options = penalty_factor, solver, solver_options

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """`groups` go to the splitter."""
        self._search(Data(*self._checked(X, y, sample_weight)), groups, [1.0])
        return self


class ElasticNetCV(_SquaredLossCV):
    """`ElasticNet` at the alpha, and the one of `l1_ratio`, with the least held-out error. The rest is as `LassoCV`."""

    def __init__(
        self,
        *,
        l1_ratio: Any = 0.5,
        eps: float = 1e-3,
        alphas: Any = 100,
        fit_intercept: bool = True,
        precompute: Any = "auto",
        max_iter: int | None = None,
        tol: float = 1e-6,
        cv: Any = None,
        copy_X: bool = True,
        verbose: int = 0,
        n_jobs: int | None = None,
        positive: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
        penalty_factor: Any = None,
        solver: str = "auto",
        solver_options: dict[str, Any] | None = None,
    ) -> None:
        self.eps, self.alphas, self.cv, self.fit_intercept, self.positive = eps, alphas, cv, fit_intercept, positive
        self.max_iter, self.tol, self.verbose, self.n_jobs = max_iter, tol, verbose, n_jobs
        self.precompute, self.copy_X, self.selection, self.random_state = precompute, copy_X, selection, random_state
        self.l1_ratio, self.penalty_factor = l1_ratio, penalty_factor
        self.solver, self.solver_options = solver, solver_options

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """`groups` go to the splitter."""
        ratios = shares("l1_ratio", self.l1_ratio)
        self.l1_ratio_ = self._search(Data(*self._checked(X, y, sample_weight)), groups, ratios)
        return self
