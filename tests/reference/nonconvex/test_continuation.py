import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

import sparsemodel as sm
from local_problems import needs_engine
from sparsemodel import prox


def draw(seed, m, n, k):
    rng = np.random.default_rng(seed)
    return rng.standard_normal((m, n)), np.bincount(rng.choice(n, k, replace=False), rng.standard_normal(k), n)


@needs_engine
def test_the_square_root_recovers_more_often_than_basis_pursuit():
    by_root = by_norm = 0
    for seed in range(12):
        (A, planted), x = draw(seed, 70, 100, 35), cp.Variable(100)
        result = sm.solve(cp.Problem(cp.Minimize(cp.sum(cp.sqrt(cp.abs(x)))), [A @ x == A @ planted]), nlp=True)
        assert result.status == "stationary"
        by_root += np.allclose(x.value, planted, atol=1e-4)
        cp.Problem(cp.Minimize(cp.norm1(x)), [A @ x == A @ planted]).solve("CLARABEL")
        by_norm += np.allclose(x.value, planted, atol=1e-4)
    assert by_root >= 11 and by_norm <= 8


@pytest.mark.parametrize(
    "penalty",
    [prox.Lq(0.5), prox.L0(), prox.LogSum(0.1), prox.Cardinality(6), prox.Lq(0.5).of_groups(np.arange(60) // 2)],
    ids=repr,
)
@pytest.mark.parametrize("solver", ["ipp", "isp", "reweighted"])
def test_equations_in_any_units_give_the_planted_signal(solver, penalty):
    A, planted = draw(0, 40, 60, 6)
    A *= np.geomspace(1e-4, 1e4, 40)[:, None]
    result = sm.solve(sm.Composite([sm.Term(prox.Box(0, 0), A, A @ planted), sm.Term(penalty, 60)]), solver)
    assert result.certificate.passed and result.x == approx(planted, abs=1e-5)


@pytest.mark.parametrize("solver", ["ipp", "isp", "reweighted"])
def test_in_a_ball_the_slopes_point_along_the_residual(solver):
    A, planted = draw(1, 40, 60, 6)
    b = A @ planted + 0.05 * np.random.default_rng(0).standard_normal(40)
    x = sm.solve(sm.Composite([sm.Term(prox.L2Ball(0.4), A, b), sm.Term(prox.Lq(0.5), 60)]), solver).x
    ratios = (A.T @ (b - A @ x) * np.sign(x) * np.sqrt(np.abs(x)))[x != 0]
    assert np.linalg.norm(A @ x - b) == approx(0.4, abs=1e-6 * np.linalg.norm(np.abs(A) @ np.abs(x) + np.abs(b)))
    assert ratios.size <= 6 and ratios == approx(np.abs(ratios).mean(), rel=1e-3)


@pytest.mark.parametrize("solver", ["ipp", "isp"])
def test_without_a_sparse_solution_it_ends_on_a_vertex(solver):
    A, dense = draw(2, 15, 30, 30)
    result = sm.solve(sm.Composite([sm.Term(prox.Box(0, 0), A, A @ dense), sm.Term(prox.Lq(0.5), 30)]), solver)
    assert result.status == "stationary" and np.count_nonzero(result.x) == 15
    assert A @ result.x == approx(A @ dense, abs=1e-4)


def test_a_start_that_is_better_than_the_continuations_end_is_kept():
    A, planted = draw(3, 20, 60, 13)
    problem = sm.Composite([sm.Term(prox.Box(0, 0), A, A @ planted), sm.Term(prox.L0(), 60)])
    assert sm.solve(problem, "isp").objective > 13
    assert sm.solve(problem, "isp", x0=1.001 * planted).x == approx(planted, abs=1e-4)
