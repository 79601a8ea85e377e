"""A LASSO path of 100 values down to lam_max/1000, every point at the accuracy."""

from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np

import sparsemodel as sm
from harness import at_loosest, show, timed
from l1_data import correlated, lasso_gap, measured


def coordinate_descent(A: Any, b: np.ndarray, lams: np.ndarray, tol: float) -> np.ndarray:
    from sklearn.linear_model import lasso_path

    return lasso_path(A, b, alphas=lams / b.size, tol=tol, max_iter=100_000)[1].T


def lars(A: Any, b: np.ndarray, lams: np.ndarray, _: float) -> np.ndarray:
    from scipy.interpolate import interp1d
    from sklearn.linear_model import lars_path

    kinks, _, points = lars_path(A, b, alpha_min=lams[-1] / b.size, method="lasso", max_iter=100_000)
    return interp1d(kinks * b.size, points, fill_value="extrapolate")(lams).T


def celer(A: Any, b: np.ndarray, lams: np.ndarray, tol: float) -> np.ndarray:
    from celer import celer_path

    return celer_path(A, b, "lasso", alphas=lams / b.size, tol=tol, prune=True, max_iter=100)[1].T


def compare(name: str, A: Any, b: np.ndarray, lam_max: float, slow_peers: bool) -> None:
    lams = lam_max * np.geomspace(1, 1e-3, 100)

    def gap(points: np.ndarray) -> float:
        return max(lasso_gap(A, b, lam, x) for lam, x in zip(lams, points, strict=True))

    tolerances = 10.0 ** -np.arange(8, 13)
    calls = {"scikit-learn LARS": ("sklearn", lars, [0.0]), "celer": ("celer", celer, tolerances)}
    if slow_peers:
        calls["scikit-learn CD"] = ("sklearn", coordinate_descent, tolerances)
    ours = timed(lambda: sm.path(sm.Lasso(A, b, lam_max), progress=False).x, gap)
    peers = {
        peer: at_loosest(partial(call, A, b, lams), settings, gap)
        for peer, (package, call, settings) in calls.items()
        if find_spec(package)
    }
    show(f"Path of 100 values, {name}", ours, peers)


def run() -> None:
    if leukemia := measured("leukemia", 1.0):
        compare("leukemia", *leukemia, slow_peers=True)
    # Plain coordinate descent takes minutes on this one.
    compare("dense 1000 x 5000", *correlated(1000, 5000, 50, 1.0), slow_peers=False)
