"""Every solver of the trends against CVXPY, in any units."""

import numpy as np
import pytest

import sparsemodel as sm
from trend_problems import assert_all_agree, by_cvxpy, uneven, walk

SCALES = [1e-8, 1e-3, 1e3, 1e8]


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


def test_a_wrong_trend_solver_is_caught():
    @sm.register("halved", solves=sm.TrendFilter)
    def halved(p):
        return by_cvxpy(p.y, p.lam / 2, p.order)[1]

    assert sm.crosscheck(sm.TrendFilter(walk(30), 2), ["halved"]).rows[0].verdict == "disagrees"
