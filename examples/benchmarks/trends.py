"""l1 trend filtering against CVXPY, its growth with the length of the series, and where proof gives out."""

import tracemalloc
import warnings
from importlib.util import find_spec
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.special import huber

import sparsemodel as sm
from harness import at_loosest, show, timed
from l1_data import SEED

LAM = 5000.0
DELTA = 30.0
TOLERANCES = [1e-5, 1e-6, 1e-7, 1e-8, 1e-9]


def series(n: int) -> np.ndarray:
    """A slope within ±0.5 that is drawn anew at one step in a hundred, under noise of deviation 20."""
    rng = np.random.default_rng(SEED)
    piece = np.cumsum(rng.random(n) < 0.01)
    return np.cumsum(rng.uniform(-0.5, 0.5, piece[-1] + 1)[piece]) + 20 * rng.standard_normal(n)


def stated(y: np.ndarray, lam: float, order: int = 1) -> cp.Problem:
    x = cp.Variable(y.size)
    return cp.Problem(cp.Minimize(0.5 * cp.sum_squares(y - x) + lam * cp.norm1(cp.diff(x, order + 1))))


def clarabel(problem: cp.Problem, tol: float) -> np.ndarray:
    problem.solve("CLARABEL", tol_gap_rel=tol, tol_gap_abs=tol, tol_feas=tol)
    return problem.variables()[0].value


def gap_of(y: np.ndarray) -> Any:
    """Every point is held against one dual point, which is made feasible here."""
    D = sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(y.size - 2, y.size))
    v = np.clip(sm.solve(sm.TrendFilter(y, LAM), progress=False).dual, -LAM, LAM)
    bound = v @ (D @ y) - np.sum((D.T @ v) ** 2) / 2
    return lambda x: abs(1 - bound / (np.sum((y - x) ** 2) / 2 + LAM * np.abs(D @ x).sum()))


def ours(y: np.ndarray) -> np.ndarray:
    return sm.solve(sm.TrendFilter(y, LAM), progress=False).x


def peak_megabytes(y: np.ndarray) -> float:
    tracemalloc.start()
    ours(y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def speed() -> None:
    y, longer = series(100_000), series(1_000_000)
    gap = gap_of(y)
    named = timed(lambda: ours(y), gap)
    long = timed(lambda: ours(longer), gap_of(longer))
    written = timed(lambda: sm.solve(stated(y, LAM), progress=False).flat, gap)
    peers = {"Clarabel": at_loosest(lambda tol: clarabel(stated(y, LAM), tol), TOLERANCES, gap)}
    show("Trend of 100,000 samples", named, peers)
    show("The same, written in CVXPY", written, peers)
    show("Trend of 1,000,000 samples", long, {})
    small, large = peak_megabytes(y), peak_megabytes(longer)
    print(f"  time: {long.seconds / named.seconds:.1f}x that of 100,000")
    print(f"  memory: {large:.0f} MB against {small:.0f} MB, {large / small:.1f}x")


def steps() -> None:
    """Order 0, beside Condat's direct method, which gives no proof."""
    y = series(1_000_000)
    bound = sm.solve(sm.TrendFilter(y, LAM, order=0), progress=False).certificate.bound

    def gap(x: np.ndarray) -> float:
        return abs(1 - bound / (np.sum((y - x) ** 2) / 2 + LAM * np.abs(np.diff(x)).sum()))

    peers = {}
    if find_spec("condat_tv"):
        from condat_tv import tv_denoise

        peers["condat-tv"] = timed(lambda: tv_denoise(y, LAM), gap)
    named = timed(lambda: sm.solve(sm.TrendFilter(y, LAM, order=0), progress=False).x, gap)
    show("Trend of order 0, 1,000,000 samples", named, peers)


def robust() -> None:
    """One value in fifty is an outlier. Every point is held against the bound that is proven here."""
    rng, y = np.random.default_rng(SEED + 1), series(100_000)
    y += 300 * rng.standard_normal(y.size) * (rng.random(y.size) < 0.02)
    form = sm.TrendFilter(y, LAM, loss="huber", delta=DELTA)
    bound = sm.solve(form, tol=1e-8, progress=False).certificate.bound

    def gap(x: np.ndarray) -> float:
        return abs(1 - bound / (huber(DELTA, y - x).sum() + LAM * np.abs(np.diff(x, 2)).sum()))

    def written() -> cp.Problem:
        x = cp.Variable(y.size)
        return cp.Problem(cp.Minimize(cp.sum(cp.huber(y - x, DELTA)) / 2 + LAM * cp.norm1(cp.diff(x, 2))))

    named = timed(lambda: sm.solve(sm.TrendFilter(y, LAM, loss="huber", delta=DELTA), progress=False).x, gap)
    recognised = timed(lambda: sm.solve(written(), progress=False).flat, gap)
    peers = {"Clarabel": at_loosest(lambda tol: clarabel(written(), tol), TOLERANCES, gap)}
    show("Robust trend of 100,000 samples", named, peers)
    show("The same, written in CVXPY", recognised, peers)


def boundary() -> None:
    print("\nThe gap that is proven at lam_max/10^6, lam_max/10^3 and lam_max/2; * is beyond double precision")
    named = [(1, 10**6), (2, 10**6), (3, 10**4), (3, 10**5), (3, 10**6), (3, 3 * 10**6)]
    written = [(1, 10**5), (2, 10**3), (2, 10**4), (2, 10**5), (3, 10**3), (3, 10**4)]
    for how, cases in (("TrendFilter", named), ("in CVXPY", written)):
        for order, n in cases:
            form, cells = sm.TrendFilter(y := series(n), 1, order), []
            for lam in form.lam_max * np.array([1e-6, 1e-3, 0.5]):
                problem = form.with_lam(lam) if how == "TrendFilter" else stated(y, lam, order)
                with warnings.catch_warnings(action="ignore"):
                    proof = sm.solve(problem, "ipm", progress=False).certificate
                cells.append(f"{proof.gap:7.0e}{' ' if proof.passed else '*' if proof.at_rounding_limit else '?'}")
            print(f"  {how:<12} order {order}, n = {n:<10,}", *cells, flush=True)


def run() -> None:
    speed()
    steps()
    robust()
    boundary()
