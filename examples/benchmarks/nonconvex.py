"""MCP regression against skglm, and how often the square root recovers a signal that basis pursuit misses."""

import statistics
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec

import cvxpy as cp
import numpy as np

import sparsemodel as sm
from harness import Timing, show, timed
from l1_data import SEED, sparse_vector

GAMMA = 3.0


def regression(seed: int, fraction: float, m: int = 1000, n: int = 5000) -> tuple[np.ndarray, np.ndarray, float]:
    """Neighbouring columns correlate by 0.6, and 50 of them make a signal that is three times the noise."""
    rng = np.random.default_rng([SEED, seed])
    A = np.asfortranarray(rng.standard_normal((m, n)))
    for left, column in zip(A.T, A.T[1:], strict=False):
        column[:] = 0.6 * left + 0.8 * column
    signal, noise = A @ sparse_vector(rng, n, 50), rng.standard_normal(m)
    b = signal + np.linalg.norm(signal) / np.linalg.norm(noise) / 3 * noise
    return A, b, fraction * np.abs(A.T @ b).max() / m


def objective(A: np.ndarray, b: np.ndarray, lam: float, x: np.ndarray) -> float:
    t = np.minimum(np.abs(x), GAMMA * lam)
    return float(np.mean((A @ x - b) ** 2) / 2 + np.sum(lam * t - t**2 / (2 * GAMMA)))


def violation(A: np.ndarray, b: np.ndarray, lam: float, x: np.ndarray) -> float:
    """Of the first-order conditions, relative to the largest slope at 0."""
    gradient, slopes = A.T @ (A @ x - b) / len(b), np.maximum(lam - np.abs(x) / GAMMA, 0)
    misses = np.where(x != 0, np.abs(gradient + slopes * np.sign(x)), np.abs(gradient) - lam)
    return float(misses.max() / np.abs(A.T @ b / len(b)).max())


def as_terms(A: np.ndarray, b: np.ndarray, lam: float) -> np.ndarray:
    terms = [sm.Term(sm.prox.Squares(0.5 / len(b)), A, b), sm.Term(sm.prox.MCP(lam, GAMMA), A.shape[1])]
    return sm.solve(sm.Composite(terms)).x


def in_cvxpy(A: np.ndarray, b: np.ndarray, lam: float) -> np.ndarray:
    x = cp.Variable(A.shape[1])
    return sm.solve(cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) / (2 * len(b)) + sm.prox.MCP(lam, GAMMA)(x)))).x


def by_skglm(A: np.ndarray, b: np.ndarray, lam: float) -> np.ndarray:
    from skglm import MCPRegression

    return MCPRegression(lam, GAMMA, fit_intercept=False, tol=1e-6).fit(A, b).coef_


def compare(fraction: float, draws: int = 10) -> None:
    calls: dict[str, Callable[..., np.ndarray]] = {"as terms": as_terms, "in CVXPY": in_cvxpy}
    calls |= {"skglm": by_skglm} if find_spec("skglm") else {}
    timings: dict[str, list[Timing]] = {name: [] for name in calls}
    values: dict[str, list[float]] = {name: [] for name in calls}
    for seed in range(draws):
        data = regression(seed, fraction)
        for name, call in calls.items():
            timings[name].append(timed(partial(call, *data), partial(violation, *data)))
            values[name].append(objective(*data, call(*data)))
    medians = {
        name: Timing(statistics.median(t.seconds for t in each), max(t.error for t in each))
        for name, each in timings.items()
    }
    peers = {name: medians[name] for name in medians.keys() & {"skglm"}}
    for name in ("as terms", "in CVXPY"):
        show(f"MCP 1000 x 5000, lam = {fraction} of the largest, {name}", medians[name], peers, f"{draws} draws")
        for peer in peers:
            ratios = np.divide(values[name], values[peer])
            print(
                f"  objective over {peer}'s: median {np.median(ratios):.6f}, {ratios.min():.4f} to {ratios.max():.4f}"
            )


def recovery(draws: int = 100) -> None:
    x, found = cp.Variable(100), {"square root": 0, "basis pursuit": 0}
    for seed in range(draws):
        rng = np.random.default_rng([SEED, seed])
        A, planted = rng.standard_normal((70, 100)), sparse_vector(rng, 100, 35)
        for name, penalty in zip(found, (cp.sum(cp.sqrt(cp.abs(x))), cp.norm1(x)), strict=True):
            x.value = None
            result = sm.solve(cp.Problem(cp.Minimize(penalty), [A @ x == A @ planted]), nlp=not penalty.is_convex())
            found[name] += bool(np.linalg.norm(result.x - planted) <= 1e-3 * np.linalg.norm(planted))
    print(f"\nRecovery of 35 non-zeros of 100 from 70 Gaussian rows  ({draws} draws)")
    for name, count in found.items():
        print(f"  {name:<18}{count / draws:>10.0%}")


def run() -> None:
    for fraction in (0.1, 0.05, 0.02):
        compare(fraction)
    recovery()
