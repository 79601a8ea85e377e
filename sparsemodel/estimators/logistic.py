"""Logistic regression for two classes, and multinomial regression for more, in scikit-learn's scaling."""

import copy
import math
import numbers
from typing import Any, Self

import numpy as np
from scipy.special import expit, log_expit, log_softmax, softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.metrics import get_scorer
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from sparsemodel import checks
from sparsemodel.arrays import Array
from sparsemodel.errors import InputError
from sparsemodel.estimators.base import (
    convex_options,
    fitted,
    flag,
    penalty_factors,
    share,
    shares,
    warm_start,
    weights,
)
from sparsemodel.estimators.search import CrossValidated
from sparsemodel.selection.data import Data
from sparsemodel.selection.folds import require_classes
from sparsemodel.selection.glm import Glm, elastic_net, of_classes
from sparsemodel.solving.registry import REGISTRY

SCIKIT_LEARNS_SOLVERS = ("lbfgs", "liblinear", "newton-cg", "newton-cholesky", "sag", "saga")
L1_RATIOS = {"l1": 1.0, "l2": 0.0}


class _Classifier(ClassifierMixin, BaseEstimator):
    class_weight: Any
    fit_intercept: bool
    penalty: Any
    penalty_factor: Any
    solver: str
    n_iter_: Any

    def _checked(self, X: Any, y: Any, sample_weight: Any) -> Data:
        """With the classes counted from 0."""
        if self.penalty not in ("deprecated", "elasticnet", None, *L1_RATIOS):
            raise InputError(f"penalty must be 'l1', 'l2', 'elasticnet' or None, not {self.penalty!r}.")
        X, y = validate_data(self, X, y, accept_sparse=("csc", "csr"), dtype=np.float64)
        check_classification_targets(y)
        self.classes_, labels = np.unique(y, return_inverse=True)
        w = weights(sample_weight, len(y))
        if np.unique(labels[w > 0]).size < 2:
            raise InputError(f"y has only one class, {y[w > 0][0]}. A classifier needs samples of two or more.")
        if self.class_weight == "balanced":
            totals = np.bincount(labels, w)
            return Data(X, labels, w * w.sum() / (totals.size * np.where(totals > 0, totals, 1))[labels])
        return Data(X, labels, w * compute_class_weight(self.class_weight, classes=self.classes_, y=y)[labels])

    def _model(self, data: Data, l1_ratio: float) -> Glm:
        penalty = elastic_net(l1_ratio, penalty_factors(self.penalty_factor, data.X.shape[1]))
        return Glm(data, of_classes(self.classes_.size), penalty, intercept=flag("fit_intercept", self.fit_intercept))

    @property
    def _solver(self) -> str:
        is_theirs = self.solver in SCIKIT_LEARNS_SOLVERS and all(name != self.solver for name, _ in REGISTRY.own)
        return "auto" if is_theirs else self.solver

    def _fit(self, data: Data, C: float, l1_ratio: float, start: tuple[Array, Array] | None = None) -> None:
        model = self._model(data, l1_ratio)
        coefficients, intercepts = fitted(self, model, 1 / (C * data.w.sum()), start, solver=self._solver)
        is_free = (penalty_factors(self.penalty_factor, data.X.shape[1]) == 0) | math.isinf(C)
        self.coef_ = np.where(is_free, _about_zero(coefficients, axis=0), coefficients)
        self.intercept_, self.n_iter_ = _about_zero(intercepts), np.array([self.n_iter_])

    def decision_function(self, X: Any) -> Array:
        check_is_fitted(self)
        X = validate_data(self, X, accept_sparse=("csr", "csc", "coo"), reset=False)
        scores = X @ self.coef_.T + self.intercept_
        return scores[:, 0] if self.classes_.size == 2 else scores

    def predict(self, X: Any) -> Array:
        scores = self.decision_function(X)
        return self.classes_[(scores > 0).astype(int) if scores.ndim == 1 else scores.argmax(axis=1)]

    def predict_proba(self, X: Any) -> Array:
        scores = self.decision_function(X)
        return expit(np.column_stack([-scores, scores])) if scores.ndim == 1 else softmax(scores, axis=1)

    def predict_log_proba(self, X: Any) -> Array:
        scores = self.decision_function(X)
        return log_expit(np.column_stack([-scores, scores])) if scores.ndim == 1 else log_softmax(scores, axis=1)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def _about_zero(values: Array, axis: int = -1) -> Array:
    """Adding one number to the scores of all the classes changes nothing, so they are given the sum 0."""
    return values - values.mean(axis=axis, keepdims=True) if values.shape[axis] > 1 else values


def _inverse_strength(name: str, C: Any) -> float:
    if not isinstance(C, numbers.Real) or not float(C) > 0:
        raise InputError(f"{name} is the inverse of the penalty's strength, and must be above 0, not {C!r}.")
    return float(C)


class LogisticRegression(_Classifier):
    """min C·Σ log-loss + l1_ratio·‖w‖₁ + ½(1 - l1_ratio)·‖w‖². More than two classes get the multinomial loss.

    `penalty` may say "l1", "l2" or None in place of `l1_ratio`. `penalty_factor` multiplies each feature's penalty.
    `solver` is any registered name, and scikit-learn's names mean "auto". The intercept is never penalised, and
    `dual`, `intercept_scaling`, `verbose` and `n_jobs` change nothing.
    """

    def __init__(
        self,
        penalty: Any = "deprecated",
        *,
        C: float = 1.0,
        l1_ratio: float | None = 0.0,
        dual: bool = False,
        tol: float = 1e-6,
        fit_intercept: bool = True,
        intercept_scaling: float = 1,
        class_weight: Any = None,
        random_state: Any = None,
        solver: str = "auto",
        max_iter: int | None = None,
        verbose: int = 0,
        warm_start: bool = False,
        n_jobs: int | None = None,
        penalty_factor: Any = None,
        solver_options: dict[str, Any] | None = None,
    ) -> None:
        self.penalty, self.C, self.l1_ratio, self.penalty_factor = penalty, C, l1_ratio, penalty_factor
        self.fit_intercept, self.class_weight, self.warm_start = fit_intercept, class_weight, warm_start
        self.tol, self.max_iter, self.random_state = tol, max_iter, random_state
        self.dual, self.intercept_scaling, self.verbose, self.n_jobs = dual, intercept_scaling, verbose, n_jobs
        self.solver, self.solver_options = solver, solver_options

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        data, C = self._checked(X, y, sample_weight), _inverse_strength("C", self.C)
        l1_ratio = L1_RATIOS.get(self.penalty, share("l1_ratio", self.l1_ratio or 0.0))
        shape = 1 if self.classes_.size == 2 else self.classes_.size, data.X.shape[1]
        self._fit(data, math.inf if self.penalty is None else C, l1_ratio, warm_start(self, shape))
        return self


class LogisticRegressionCV(CrossValidated, _Classifier):
    """`LogisticRegression` at the one of `Cs`, and of `l1_ratios`, with the best held-out score.

    `Cs` is a list, or the size of a grid from 1e-4 to 1e4. `scoring` is any of scikit-learn's, and None is accuracy.
    Every point of every fold's path is certified.
    """

    def __init__(
        self,
        *,
        Cs: Any = 10,
        l1_ratios: Any = None,
        fit_intercept: bool = True,
        cv: Any = None,
        dual: bool = False,
        penalty: Any = "deprecated",
        scoring: Any = "neg_log_loss",
        solver: str = "auto",
        tol: float = 1e-6,
        max_iter: int | None = None,
        class_weight: Any = None,
        n_jobs: int | None = None,
        verbose: int = 0,
        refit: bool = True,
        intercept_scaling: float = 1.0,
        random_state: Any = None,
        use_legacy_attributes: bool = True,
        penalty_factor: Any = None,
        solver_options: dict[str, Any] | None = None,
    ) -> None:
        self.Cs, self.l1_ratios, self.penalty, self.penalty_factor = Cs, l1_ratios, penalty, penalty_factor
        self.cv, self.scoring, self.refit, self.use_legacy_attributes = cv, scoring, refit, use_legacy_attributes
        self.fit_intercept, self.class_weight = fit_intercept, class_weight
        self.tol, self.max_iter, self.random_state = tol, max_iter, random_state
        self.dual, self.intercept_scaling, self.verbose, self.n_jobs = dual, intercept_scaling, verbose, n_jobs
        self.solver, self.solver_options = solver, solver_options

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """`groups` go to the splitter."""
        data, ratios = self._checked(X, y, sample_weight), self._ratios()
        splits, w = self._splits(data, groups), weights(sample_weight, data.w.size)
        require_classes(splits, data.y, self.classes_)
        self.Cs_, self.l1_ratios_ = self._grid(), np.array(ratios)
        runs = ((data.on(train), data._replace(w=w).on(test), ratio) for train, test in splits for ratio in ratios)
        outcomes = zip(*self._for_each(self._held_out, runs), strict=True)
        paths, scores, iterations = (np.reshape(each, (len(splits), len(ratios), *each[0].shape)) for each in outcomes)

        # Of equal scores the first C wins, and then the first ratio.
        by_C = scores.swapaxes(1, 2).reshape(len(splits), -1)
        best = by_C.sum(axis=0).argmax(keepdims=True) if flag("refit", self.refit) else by_C.argmax(axis=1)
        places, mixes = np.divmod(best, len(ratios))
        C, ratio = float(self.Cs_[places].mean()), float(self.l1_ratios_[mixes].mean())
        mean = paths[np.arange(len(splits)), mixes, places].mean(axis=0)
        self.coef_, self.intercept_ = mean[:, :-1], mean[:, -1]
        if self.refit:
            self._fit(data, C, ratio, (self.coef_, self.intercept_))
        self._keep_search(C, ratio, paths if self.fit_intercept else paths[..., :-1], scores, iterations)
        return self

    def _ratios(self) -> list[float]:
        if self.penalty is None:
            raise InputError("penalty=None leaves no C to choose. Use LogisticRegression.")
        if self.penalty in L1_RATIOS:
            return [L1_RATIOS[self.penalty]]
        return [0.0] if self.l1_ratios is None else shares("l1_ratios", self.l1_ratios)

    def _grid(self) -> Array:
        if isinstance(self.Cs, numbers.Integral) or not np.size(self.Cs):
            return np.logspace(-4, 4, checks.count("Cs", self.Cs, 1))
        return np.array([_inverse_strength("Each of Cs", C) for C in np.ravel(self.Cs).tolist()])

    def _held_out(self, train: Data, test: Data, l1_ratio: float) -> tuple[Array, Array, Array]:
        """For each C: the coefficients with the intercept last, the score, and the iterations."""
        model, order = self._model(train, l1_ratio), np.argsort(self.Cs_, kind="stable")
        options = convex_options(self) | {"solver": self._solver}
        fits = model.path(1 / (self.Cs_[order] * train.w.sum()), **options)
        path = np.concatenate([fits.coefficients, _about_zero(fits.intercepts)[..., None]], axis=-1)
        if self.scoring == "neg_log_loss":
            scores = -model.errors(fits, test) / 2
        else:
            scores = np.array([self._score_of(each, test) for each in path])
        back = np.argsort(order)
        return path[back], scores[back], np.array([point.iterations for point in fits.points])[back]

    def _score_of(self, fit: Array, test: Data) -> float:
        model: Any = copy.copy(self)
        model.coef_, model.intercept_ = fit[:, :-1], fit[:, -1]
        vars(model).pop("feature_names_in_", None)
        given = {"sample_weight": test.w} if np.ptp(test.w) else {}
        return get_scorer(self.scoring or "accuracy")(model, test.X, self.classes_[test.y], **given)

    def _keep_search(self, C: float, l1_ratio: float, paths: Array, scores: Array, iterations: Array) -> None:
        """They come by fold, l1_ratio and C. scikit-learn's older layout repeats them for each class."""
        self.C_: Any = C
        self.l1_ratio_: Any = l1_ratio
        self.coefs_paths_: Any = paths
        self.scores_: Any = scores
        self.n_iter_ = iterations
        if not self.use_legacy_attributes:
            return

        def by_C(values: Array) -> Array:
            return values[:, 0] if self.l1_ratios is None else values.swapaxes(1, 2)

        classes = self.classes_[-len(self.coef_) :]
        self.C_, self.l1_ratio_ = np.full(classes.size, C), np.full(classes.size, l1_ratio)
        self.coefs_paths_ = {name: by_C(paths[..., i, :]) for i, name in enumerate(classes)}
        self.scores_, self.n_iter_ = {name: by_C(scores) for name in classes}, by_C(iterations)[None]
