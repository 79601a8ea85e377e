"""Sums of terms written in CVXPY: against specialised libraries, and against CVXPY's own backends."""

import statistics
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import cvxpy as cp
import numpy as np
from matplotlib.cbook import get_sample_data
from matplotlib.image import imread
from scipy.special import entr, expit

import sparsemodel as sm
from harness import Timing, at_loosest, show, timed
from l1_data import SEED, correlated

TOLERANCES = 10.0 ** -np.arange(2, 12)
PEER_SECONDS = 150


def logistic(fraction: float) -> None:
    A, signal, _ = correlated(1000, 5000, 50, 1.0)
    labels, (m, n) = np.sign(signal), A.shape
    lam = fraction * np.abs(A.T @ labels).max() / 2

    def gap(x: np.ndarray) -> float:
        margins = labels * (A @ x)
        theta = expit(-margins)
        theta /= max(1, np.abs(A.T @ (labels * theta)).max() / lam)
        return 1 - (entr(theta) + entr(1 - theta)).sum() / (np.logaddexp(0, -margins).sum() + lam * np.abs(x).sum())

    def ours() -> np.ndarray:
        x = cp.Variable(n)
        margins = cp.multiply(labels, sm.operator(A) @ x)
        return sm.solve(cp.Problem(cp.Minimize(cp.sum(cp.logistic(-margins)) + lam * cp.norm1(x)))).x

    def skglm(tol: float) -> np.ndarray:
        from skglm import SparseLogisticRegression

        return SparseLogisticRegression(lam / m, tol=tol, fit_intercept=False).fit(A, labels).coef_.ravel()

    def liblinear(tol: float) -> np.ndarray:
        from sklearn.linear_model import LogisticRegression

        model = LogisticRegression(C=1 / lam, l1_ratio=1, solver="liblinear", tol=tol, fit_intercept=False)
        return model.fit(A, labels).coef_.ravel()

    peers = _installed({"skglm": ("skglm", skglm), "scikit-learn": ("sklearn", liblinear)}, gap)
    show(f"Sparse logistic regression, 1000 x 5000, lam_max/{1 / fraction:g}", timed(ours, gap), peers)


def group_lasso(fraction: float) -> None:
    A, b, _ = correlated(1000, 5000, 50, 1.0)
    m, n = A.shape

    def lengths(v: np.ndarray) -> np.ndarray:
        return np.linalg.norm(v.reshape(-1, 10), axis=1)

    lam = fraction * lengths(A.T @ b).max()

    def gap(x: np.ndarray) -> float:
        r = b - A @ x
        theta = r / max(1, lengths(A.T @ r).max() / lam)
        return 1 - (b @ theta - theta @ theta / 2) / (r @ r / 2 + lam * lengths(x).sum())

    def ours() -> np.ndarray:
        x = cp.Variable(n)
        penalty = cp.mixed_norm(cp.reshape(x, (n // 10, 10), order="C"), 2, 1)
        return sm.solve(cp.Problem(cp.Minimize(cp.sum_squares(sm.operator(A) @ x - b) / 2 + lam * penalty))).x

    def by(package: str, tol: float) -> np.ndarray:
        return __import__(package).GroupLasso(10, lam / m, tol=tol, fit_intercept=False).fit(A, b).coef_

    peers = _installed({name: (name, partial(by, name)) for name in ("skglm", "celer")}, gap)
    show(f"Group lasso, 1000 x 5000 in groups of 10, lam_max/{1 / fraction:g}", timed(ours, gap), peers)


def _installed(peers: dict[str, tuple[str, Any]], gap: Callable[[Any], float]) -> dict[str, Timing]:
    return {name: at_loosest(call, TOLERANCES, gap) for name, (package, call) in peers.items() if find_spec(package)}


def denoising() -> cp.Problem:
    image = imread(get_sample_data("grace_hopper.jpg", asfileobj=False))[:512].mean(axis=2) / 255
    noisy = image + 0.1 * np.random.default_rng(SEED).standard_normal(image.shape)
    X = cp.Variable(image.shape)
    return cp.Problem(cp.Minimize(cp.sum_squares(X - noisy) / 2 + 0.1 * cp.tv(X)))


def robust_pca() -> cp.Problem:
    rng = np.random.default_rng(SEED)
    outliers = 10 * rng.standard_normal((100, 100)) * (rng.random((100, 100)) < 0.05)
    M = rng.standard_normal((100, 5)) @ rng.standard_normal((5, 100)) + outliers
    L = cp.Variable(M.shape)
    return cp.Problem(cp.Minimize(cp.normNuc(L) + 0.1 * cp.norm1(M - L)))


def against_backends(name: str, stated: Callable[[], cp.Problem], backends: dict[str, dict[str, Any]]) -> None:
    """Neither problem has constraints, so the error is the objective's excess over the best that anyone found."""
    values, seconds = {}, {}
    sm.solve(stated(), tol=0.1)  # warms up
    for who, options in {"sparsemodel": {"method": "sparsemodel"}, **backends}.items():
        began = time.perf_counter()
        with warnings.catch_warnings(action="ignore"):
            (problem := stated()).solve(**options)
        seconds[who], values[who] = time.perf_counter() - began, problem.objective.value
    timings = {who: Timing(seconds[who], values[who] / min(values.values()) - 1) for who in values}
    show(name, timings.pop("sparsemodel"), timings)


def small_problems(count: int = 200) -> None:
    sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
    from composite_problems import random_problem

    ratios = []
    with warnings.catch_warnings(action="ignore"):
        for seed in range(count):
            times = []
            for options in ({"method": "sparsemodel"}, {}):
                problem, began = random_problem(seed)[0], time.perf_counter()
                problem.solve(**options)
                times.append(time.perf_counter() - began)
            ratios.append(times[0] / times[1])
    print(
        f"\n{count} small random problems: our time over plain CVXPY's is {statistics.median(ratios):.2f} in the median"
    )
    print(f"  and {np.percentile(ratios, 90):.2f} at the 90th percentile", flush=True)


def run() -> None:
    for fraction in (0.1, 0.01):
        logistic(fraction)
    for fraction in (0.1, 0.02):
        group_lasso(fraction)
    small_problems()
    scs = {"solver": "SCS", "eps_abs": 1e-6, "eps_rel": 1e-6, "time_limit_secs": PEER_SECONDS}
    clarabel = {"solver": "CLARABEL", "tol_gap_rel": 1e-6, "tol_feas": 1e-6, "time_limit": PEER_SECONDS}
    # Clarabel would factor a dense block of 20,100 rows for the nuclear norm at each step.
    against_backends("Robust PCA, 100 x 100", robust_pca, {"SCS": scs})
    against_backends("Total-variation denoising, 512 x 512", denoising, {"Clarabel": clarabel, "SCS": scs})
