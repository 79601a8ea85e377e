"""Regression with a loss and a penalty of the user's choice."""

from typing import Any, Self

import numpy as np

from sparsemodel import checks, prox
from sparsemodel.arrays import Array
from sparsemodel.errors import InputError
from sparsemodel.estimators.base import LinearModel, convex_options, fitted, flag, penalty_factors, share, warm_start
from sparsemodel.estimators.penalties import penalty_of
from sparsemodel.estimators.search import CrossValidated, alphas_of
from sparsemodel.selection.cross_validation import RULES, Curve
from sparsemodel.selection.data import Data
from sparsemodel.selection.glm import Glm, Likelihood, of_residuals, poisson
from sparsemodel.selection.loss import LIKELIHOODS

LOSSES = ("squared", "huber", "absolute", "quantile", "poisson")


class _AnyLoss(LinearModel):
    loss: Any
    penalty: Any
    delta: float
    quantile: float
    l1_ratio: float
    groups: Any
    gamma: float | None
    penalty_factor: Any
    fit_intercept: bool
    positive: bool

    def _data(self, X: Any, y: Any, sample_weight: Any) -> Data:
        data = Data(*self._checked(X, y, sample_weight))
        if self.loss == "poisson" and ((data.y < 0).any() or not data.y @ data.w):
            raise InputError(
                "The Poisson loss is for counts, of 0 or more and not all 0. Check y, or use another loss."
            )
        return data

    def _likelihood(self) -> Likelihood:
        if isinstance(self.loss, prox.Function) and not isinstance(self.loss, LIKELIHOODS):
            return of_residuals(self.loss)
        if self.loss not in LOSSES:
            raise InputError(
                f"loss must be one of {', '.join(LOSSES)}, or a sparsemodel.prox.Function of the residuals, not "
                f"{self.loss!r}.{checks.suggestion(self.loss, LOSSES)} For classes use LogisticRegression."
            )
        if self.loss == "quantile":
            if not 0 < checks.nonnegative("quantile", self.quantile) < 1:
                raise InputError(
                    f"quantile must lie between 0 and 1, not {self.quantile!r}. Divide a percentage by 100."
                )
            return of_residuals(prox.Quantile(self.quantile))
        if self.loss == "huber":
            if not checks.nonnegative("delta", self.delta):
                raise InputError("delta is 0, which leaves no loss. Pass about the size of an ordinary residual.")
            return of_residuals(prox.Huber(self.delta, 0.5))
        if self.loss == "poisson":
            return poisson
        return of_residuals(prox.L1() if self.loss == "absolute" else prox.Squares(0.5))

    def _model(self, data: Data) -> Glm:
        factors, l1_ratio = penalty_factors(self.penalty_factor, data.X.shape[1]), share("l1_ratio", self.l1_ratio)
        penalty = penalty_of(self.penalty, factors, l1_ratio, self.groups, self.gamma)
        intercept, positive = flag("fit_intercept", self.fit_intercept), flag("positive", self.positive)
        return Glm(data, self._likelihood(), penalty, intercept=intercept, positive=positive)

    def _fit(self, model: Glm, alpha: float, start: tuple[Array, Array] | None) -> Self:
        (self.coef_,), (self.intercept_,) = fitted(self, model, alpha, start)
        return self

    def predict(self, X: Any) -> Array:
        """With the Poisson loss it is the expected count."""
        linear = super().predict(X)
        return np.exp(linear) if self.loss == "poisson" else linear

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self.loss == "poisson"
        return tags


class PenalizedRegression(_AnyLoss):
    """min the mean loss of Xw + c, plus alpha times the penalty of w.

    `loss` is "squared" (½r²), "huber" (the same up to `delta`), "absolute", "quantile", "poisson", or a `prox.Function`
    of the residuals. `penalty` is "l1", "l2" (½‖w‖²), "elasticnet", "group", "sparse-group", "sorted-l1", "mcp",
    "scad", or a `prox.Function`. `groups` labels the features, `l1_ratio` is the share of the l1 norm in a mixture, and
    `gamma` says where MCP and SCAD level off. `penalty_factor` multiplies each feature's penalty.
    """

    def __init__(
        self,
        loss: Any = "squared",
        penalty: Any = "l1",
        alpha: float = 1.0,
        *,
        delta: float = 1.35,
        quantile: float = 0.5,
        l1_ratio: float = 0.5,
        groups: Any = None,
        gamma: float | None = None,
        penalty_factor: Any = None,
        fit_intercept: bool = True,
        positive: bool = False,
        max_iter: int | None = None,
        tol: float = 1e-6,
        warm_start: bool = False,
        solver: str = "auto",
        solver_options: dict[str, Any] | None = None,
    ) -> None:
        self.loss, self.penalty, self.alpha, self.delta, self.quantile = loss, penalty, alpha, delta, quantile
        self.l1_ratio, self.groups, self.gamma, self.penalty_factor = l1_ratio, groups, gamma, penalty_factor
        self.fit_intercept, self.positive, self.max_iter, self.tol = fit_intercept, positive, max_iter, tol
        self.warm_start, self.solver, self.solver_options = warm_start, solver, solver_options

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        alpha, model = checks.nonnegative("alpha", self.alpha), self._model(self._data(X, y, sample_weight))
        return self._fit(model, alpha, warm_start(self, (1, model.means.size)))


class PenalizedRegressionCV(CrossValidated, _AnyLoss):
    """`PenalizedRegression` at the alpha with the least held-out deviance, or by `rule="1se"` the largest that is
    within one standard error of it.

    `alphas` is a list, or the size of a grid from the least alpha that gives w = 0 down to `eps` times that.
    """

    def __init__(
        self,
        loss: Any = "squared",
        penalty: Any = "l1",
        *,
        alphas: Any = 100,
        eps: float = 1e-3,
        cv: Any = None,
        rule: str = "min",
        delta: float = 1.35,
        quantile: float = 0.5,
        l1_ratio: float = 0.5,
        groups: Any = None,
        gamma: float | None = None,
        penalty_factor: Any = None,
        fit_intercept: bool = True,
        positive: bool = False,
        max_iter: int | None = None,
        tol: float = 1e-6,
        n_jobs: int | None = None,
        verbose: int = 0,
        solver: str = "auto",
        solver_options: dict[str, Any] | None = None,
    ) -> None:
        self.loss, self.penalty, self.delta, self.quantile = loss, penalty, delta, quantile
        self.alphas, self.eps, self.cv, self.rule, self.n_jobs, self.verbose = alphas, eps, cv, rule, n_jobs, verbose
        self.l1_ratio, self.groups, self.gamma, self.penalty_factor = l1_ratio, groups, gamma, penalty_factor
        self.fit_intercept, self.positive, self.max_iter, self.tol = fit_intercept, positive, max_iter, tol
        self.solver, self.solver_options = solver, solver_options

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """These `groups` label the samples, and go to the splitter."""
        if self.rule not in RULES:
            raise InputError(f"rule must be 'min' or '1se', not {self.rule!r}.")
        data, options = self._data(X, y, sample_weight), convex_options(self)
        splits, model = self._splits(data, groups), self._model(data)
        alphas = self.alphas_ = alphas_of(self.alphas, self.eps, model.alpha_max)

        def held_out(train: Array, test: Array) -> Array:
            fold = self._model(data.on(train))
            return fold.errors(fold.path(alphas, **options), data.on(test))

        self.deviance_path_ = np.transpose(self._for_each(held_out, splits))
        best = Curve.of(alphas, self.deviance_path_.T).best(self.rule)
        self.alpha_ = float(alphas[best])
        # Without convexity the solution depends on the way to it, which must be the one that the folds went.
        start = None if model.form.convex else model.unpacked(model.path(alphas[: best + 1], **options).points[-1].x)
        return self._fit(model, self.alpha_, start)
