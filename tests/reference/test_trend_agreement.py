"""Every solver of the trends and the generalised LASSO against CVXPY, in any units."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import sparsemodel as sm
from trend_problems import by_cvxpy, uneven, walk

SCALES = [1e-8, 1e-3, 1e3, 1e8]


def assert_all_agree(problem, optimum, required):
    """Those `required` must arrive. The others, which a badly conditioned conversion slows, must not be wrong."""
    names = [solver.name for solver in sm.solvers(problem) if solver.family != "backend"]
    report = sm.crosscheck(problem, names, max_iter=200, time_limit=None)
    assert report.truth.objective == pytest.approx(optimum, rel=2e-6, abs=0) and report.truth.certificate.passed
    assert {str(row.verdict) for row in report.rows} <= {"agrees", "unconverged"}, report
    for name in required:
        assert sm.solve(problem, name).objective == pytest.approx(optimum, rel=2e-6, abs=0), name


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize("order", [0, 1, 2, 3])
def test_trend_filter(order, scale):
    seed = 4 * order + SCALES.index(scale)
    rng, y = np.random.default_rng(seed), walk(20, seed)
    t = [None, uneven(20, seed), rng.integers(0, 40, 20)][seed % 3]
    w = rng.uniform(0.5, 2, 20) if seed % 2 else np.ones(20)
    y[rng.choice(20, seed % 5 // 2)] = np.nan
    required = ["ipm", "admm", "irls", "lars", *["dynamic-programming"] * (order == 0)]
    optimum = by_cvxpy(y, 0.7, order, t, w)[0] * scale**2
    assert_all_agree(sm.TrendFilter(scale * y, 0.7 * scale, order, t, w), optimum, required)


@pytest.mark.parametrize("solver", ["fista", "cd", "working-set"])
def test_the_lasso_solvers_reach_a_trend_by_conversion(solver):
    result = sm.solve(sm.TrendFilter(walk(30), 2), solver)
    assert result.solver == solver and result.objective == pytest.approx(by_cvxpy(walk(30), 2, 1)[0], rel=1e-6)


@pytest.mark.parametrize("scale", SCALES)
def test_hodrick_prescott(scale):
    y, w, D = walk(25), uneven(25) % 1 * (np.arange(25) != 7), np.diff(np.eye(25), 2, axis=0)
    x = np.linalg.solve(np.diag(w) + 30 * D.T @ D, w * y)
    optimum = (w @ (y - x) ** 2 + 30 * np.sum((D @ x) ** 2)) * scale**2
    assert_all_agree(sm.HodrickPrescott(scale * y, 30, w), optimum, ["riccati", "svd", "cg"])


@pytest.mark.parametrize("scale", [1e-8, 1e8])
@pytest.mark.parametrize("kind", ["fused", "wide", "sparse", "matrix-free", "complex"])
def test_generalized_lasso(kind, scale):
    rng = np.random.default_rng(3)
    n = 120 if kind == "sparse" else 10
    A = np.eye(n) if kind == "sparse" else rng.standard_normal((6 if kind == "wide" else 15, n))
    b = walk(len(A)) + (1j * walk(len(A), 1) if kind == "complex" else 0)
    W = np.vstack([np.diff(np.eye(n), axis=0), np.eye(n)[: n if kind in ("fused", "sparse") else 0] / 2])
    x = cp.Variable(n, complex=kind == "complex")
    optimum = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) / 2 + cp.norm1(W @ x))).solve("CLARABEL")
    store = {"sparse": sp.csr_array, "matrix-free": aslinearoperator}.get(kind, np.asarray)
    problem = sm.GeneralizedLasso(store(A / scale), scale * b, store(W), 1.0)  # x is in units of scale²
    assert_all_agree(problem, optimum * scale**2, ["auto", "admm"])


def test_a_generalized_lasso_is_certified_without_a_dual_and_a_near_miss_is_not():
    D = np.diff(np.eye(6), axis=0)
    W = np.vstack([np.kron(D, np.eye(6)), np.kron(np.eye(6), D)])  # an image's differences depend on each other
    problem = sm.GeneralizedLasso(np.eye(36), walk(36), W, 0.5)
    result = sm.solve(problem)
    assert sm.certify(problem, result.x).passed
    assert not sm.certify(problem, sm.solve(problem.with_lam(0.51)).x, result.dual).passed


def test_a_wrong_trend_solver_is_caught():
    @sm.register("halved", solves=sm.TrendFilter)
    def halved(p):
        return by_cvxpy(p.y, p.lam / 2, p.order)[1]

    assert sm.crosscheck(sm.TrendFilter(walk(30), 2), ["halved"]).rows[0].verdict == "disagrees"
