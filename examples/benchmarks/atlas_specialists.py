"""The specialised libraries for some models of the atlas. Each takes a tolerance of its own, and gives the point."""

from collections.abc import Callable
from typing import Any

import numpy as np


def _skglm(tol: float, A: Any, b: Any, lam: float) -> np.ndarray:
    from skglm.experimental.sqrt_lasso import SqrtLasso

    return SqrtLasso(alpha=lam, tol=tol, fit_intercept=False).fit(A, b).coef_


def _sortedl1(tol: float, A: Any, b: Any, weights: Any) -> np.ndarray:
    from sortedl1 import Slope

    return Slope(lam=weights, alpha=1 / len(b), fit_intercept=False, tol=tol).fit(A, b).coef_


def _multitask(tol: float, A: Any, B: Any, lam: float) -> np.ndarray:
    from sklearn.linear_model import MultiTaskLasso

    return MultiTaskLasso(lam / len(A), fit_intercept=False, tol=tol).fit(A, B).coef_.T


def _saga(tol: float, A: Any, classes: Any, lam: float) -> np.ndarray:
    from sklearn.linear_model import LogisticRegression

    options = {"l1_ratio": 1, "solver": "saga", "fit_intercept": False, "max_iter": 10_000, "random_state": 0}
    return LogisticRegression(C=1 / lam, tol=tol, **options).fit(A, classes).coef_.T


def _liblinear(tol: float, A: Any, labels: Any) -> np.ndarray:
    from sklearn.svm import LinearSVC

    model = LinearSVC(loss="hinge", C=0.1, fit_intercept=False, tol=tol, max_iter=10**6, random_state=0)
    return model.fit(A, labels).coef_


def _nnls(tol: float, A: Any, b: Any) -> np.ndarray:
    from scipy.optimize import nnls

    return nnls(A, b)[0]


def _isotonic(tol: float, y: Any) -> np.ndarray:
    from scipy.optimize import isotonic_regression

    return isotonic_regression(y).x


def _glasso(tol: float, S: Any, lam: float) -> np.ndarray:
    from sklearn.covariance import graphical_lasso

    return graphical_lasso(S, lam, tol=tol, enet_tol=tol, max_iter=1000)[1]


SPECIALISTS: dict[str, tuple[str, Callable[..., np.ndarray]]] = {
    "square_root_lasso": ("skglm", _skglm),
    "slope": ("sortedl1", _sortedl1),
    "multitask_lasso": ("sklearn", _multitask),
    "multinomial_lasso": ("sklearn", _saga),
    "support_vector_machine": ("sklearn", _liblinear),
    "nonnegative_least_squares": ("scipy", _nnls),
    "isotonic": ("scipy", _isotonic),
    "graphical_lasso": ("sklearn", _glasso),
}
"""For a model: the package, and the call."""
