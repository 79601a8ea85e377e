"""Paths beside separate solves, and cross-validation beside scikit-learn and skglm."""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any

import cvxpy as cp
import numpy as np

import sparsemodel as sm
from harness import at_loosest, show, timed
from l1_data import SEED, correlated, measured, sparse_vector

Objective = Callable[[Any], Any]


def penalised(m: int, n: int) -> dict[str, Objective]:
    """Each from lam to the objective."""
    A, b, _ = correlated(m, n, m // 15, 1.0)
    rng, x = np.random.default_rng(SEED), cp.Variable(n)
    steps = A @ np.repeat(sparse_vector(rng, n // 20, max(m // 50, 2)), 20) + rng.standard_normal(m)
    groups = cp.sum(cp.norm(cp.reshape(x, (10, n // 10), order="F"), axis=0))
    return {
        "sparse-group": lambda lam: cp.sum_squares(A @ x - b) / 2 + lam * (cp.norm1(x) + groups),
        "square-root": lambda lam: cp.norm(A @ x - b) + lam * cp.norm1(x),
        "fused": lambda lam: cp.sum_squares(A @ x - steps) / 2 + lam * (cp.norm1(x) + 3 * cp.tv(x)),
    }


def beside_separate_solves(title: str, objective: Objective, min_ratio: float) -> None:
    def path() -> Any:
        problem = cp.Problem(cp.Minimize(objective(cp.Parameter(nonneg=True))))
        return sm.path(problem, min_ratio=min_ratio, progress=False)

    def separately() -> list[sm.Result]:
        return [sm.solve(cp.Problem(cp.Minimize(objective(lam))), progress=False) for lam in first.lams]

    def apart(results: list[sm.Result]) -> float:
        return max(abs(one.objective / other.objective - 1) for one, other in zip(results, first.results, strict=True))

    first = path()
    show(title, timed(lambda: path().results, apart), {"separate solves": timed(separately, apart, warm=True)})


def tall_lasso() -> None:
    from sklearn import linear_model

    from sparsemodel import estimators

    A, b, _ = correlated(50_000, 100, 10, 1.0)
    exact = linear_model.LassoCV(tol=1e-13, max_iter=100_000).fit(A, b).mse_path_

    def error(model: Any) -> float:
        return float(np.abs(model.mse_path_ / exact - 1).max())

    peer = at_loosest(lambda tol: linear_model.LassoCV(tol=tol).fit(A, b), 10.0 ** -np.arange(4, 11), error)
    show("LassoCV, 50,000 x 100", timed(lambda: estimators.LassoCV().fit(A, b), error), {"scikit-learn": peer})


def logistic_paths(A: np.ndarray, y: np.ndarray) -> None:
    """Five folds of 100 values down to lam_max/100. Each call gives all the coefficients, the intercept last."""
    from skglm import SparseLogisticRegression
    from sklearn import linear_model
    from sklearn.model_selection import StratifiedKFold

    from sparsemodel import estimators

    lams, splits = np.abs(A.T @ y).max() / 2 * np.geomspace(1, 1e-2, 100), list(StratifiedKFold().split(A, y))

    def searched(module: Any, **options: Any) -> np.ndarray:
        options |= {"Cs": 1 / lams, "l1_ratios": [1.0], "cv": splits, "scoring": "neg_log_loss"}
        return module.LogisticRegressionCV(**options, use_legacy_attributes=False).fit(A, y).coefs_paths_[:, 0, :, 0]

    def by_skglm(tol: float) -> np.ndarray:
        paths = np.empty((len(splits), lams.size, A.shape[1] + 1))
        for path, (train, _) in zip(paths, splits, strict=True):
            model, X = SparseLogisticRegression(tol=tol, max_iter=100, warm_start=True), np.asfortranarray(A[train])
            for row, lam in zip(path, lams, strict=True):
                model.alpha = lam / train.size
                row[:] = np.append(model.fit(X, y[train]).coef_, model.intercept_)
        return paths

    def objectives(paths: np.ndarray) -> np.ndarray:
        margins = [
            y[train] * (path[:, :-1] @ A[train].T + path[:, -1:])
            for path, (train, _) in zip(paths, splits, strict=True)
        ]
        return [np.logaddexp(0, -each).sum(axis=1) for each in margins] + lams * np.abs(paths[..., :-1]).sum(axis=2)

    def excess(paths: np.ndarray) -> float:
        return float((objectives(paths) / least - 1).max())

    least, tolerances = objectives(by_skglm(1e-10)), 10.0 ** -np.arange(4, 9)
    # liblinear penalises the intercept, the less the larger its column is.
    liblinear = partial(searched, linear_model, solver="liblinear", intercept_scaling=1e3, max_iter=10_000)
    peers = {"skglm": at_loosest(by_skglm, tolerances, excess)}
    peers["scikit-learn"] = at_loosest(lambda tol: liblinear(tol=tol), tolerances, excess)
    show("Logistic paths in five folds, leukemia", timed(partial(searched, estimators), excess), peers)


def run() -> None:
    for m, n, min_ratio in ((100, 500, 1e-2), (500, 2500, 1e-1), (500, 2500, 1e-3)):
        for name, objective in penalised(m, n).items():
            beside_separate_solves(f"Path of the {name} lasso, {m} x {n}, to {min_ratio:g}", objective, min_ratio)
    if find_spec("sklearn"):
        tall_lasso()
    if find_spec("skglm") and (leukemia := measured("leukemia", 1.0)):
        logistic_paths(np.sqrt(72) * leukemia[0], np.sign(leukemia[1]))
