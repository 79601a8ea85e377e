"""The `path` of the estimators, with the arguments and the results of scikit-learn's `enet_path` and `lasso_path`."""

from typing import Any

import numpy as np
from sklearn.utils import check_X_y

from sparsemodel import prox
from sparsemodel.arrays import Array
from sparsemodel.errors import InputError
from sparsemodel.estimators.base import Unconverged, flag, share
from sparsemodel.estimators.search import alphas_of
from sparsemodel.forms.composite.term import Term
from sparsemodel.selection.data import Data
from sparsemodel.selection.glm import Glm, Penalty, elastic_net, of_residuals
from sparsemodel.selection.regression import Regression

SQUARES = of_residuals(prox.Squares(0.5))

WITHOUT_EFFECT = ("precompute", "Xy", "copy_X", "coef_init", "verbose", "check_input", "selection", "random_state")


def squares_model(data: Data, l1_ratio: float, intercept: bool, positive: bool, factors: Array) -> Regression | Glm:
    """With several outputs, each feature enters for all of them at once."""
    if data.y.ndim == 1 and l1_ratio == 1:
        return Regression(*data, intercept=intercept, positive=positive, factors=factors)
    penalty = elastic_net(l1_ratio, factors) if data.y.ndim == 1 else _by_feature(l1_ratio, factors)
    return Glm(data, SQUARES, penalty, intercept=intercept, positive=positive)


def _by_feature(l1_ratio: float, factors: Array) -> Penalty:
    def terms(picks: Any) -> list[Term]:
        shape = factors.size, picks.shape[0] // factors.size
        norm = [Term(prox.Groups(weights=factors), picks, weight=l1_ratio, shape=shape)] if l1_ratio else []
        return norm + (elastic_net(0.0, (1 - l1_ratio) * factors)(picks) if l1_ratio < 1 else [])

    return terms


def enet_path(
    X: Any,
    y: Any,
    *,
    l1_ratio: float = 0.5,
    eps: float = 1e-3,
    n_alphas: int = 100,
    alphas: Any = None,
    return_n_iter: bool = False,
    positive: bool = False,
    tol: float = 1e-6,
    max_iter: int | None = None,
    solver: str = "auto",
    **others: Any,
) -> tuple[Any, ...]:
    """(alphas, coefs, dual_gaps), without an intercept. The alphas fall, along the last axis of the others."""
    if unknown := sorted(others.keys() - set(WITHOUT_EFFECT)):
        raise InputError(f"path has no argument {unknown[0]!r}. Leave it out.")
    X, y = check_X_y(X, y, accept_sparse=("csc", "csr"), dtype=np.float64, y_numeric=True, multi_output=True)
    data = Data(X, y.astype(float), np.ones(len(y)))
    model = squares_model(data, share("l1_ratio", l1_ratio), False, flag("positive", positive), np.ones(X.shape[1]))
    alphas = alphas_of(n_alphas if alphas is None else alphas, eps, model.alpha_max)
    fits = model.path(alphas, solver, tol=tol, max_iter=max_iter, _warning=Unconverged)
    results = [point.result for point in fits.points]
    gaps = np.array([r.certificate.gap * r.certificate.scale for r in results])
    coefs = np.moveaxis(fits.coefficients.reshape(alphas.size, *y.shape[1:], -1), 0, -1)
    found = alphas, coefs, gaps / len(y) if isinstance(model, Regression) else gaps
    return (*found, [result.iterations for result in results]) if return_n_iter else found


def lasso_path(X: Any, y: Any, **options: Any) -> tuple[Any, ...]:
    """`enet_path` with l1_ratio = 1."""
    return enet_path(X, y, l1_ratio=1.0, **options)
