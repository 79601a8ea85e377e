"""CVXPY problems and l1 forms, given to the solvers of linear and quadratic programs."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import sparsemodel as sm
from program_cases import BACKENDS, PLUGINS

rng = np.random.default_rng(0)
A, b, wide = rng.standard_normal((20, 4)), rng.standard_normal(20), rng.standard_normal((6, 12))


def least_deviations(x):
    return cp.Problem(cp.Minimize(cp.norm1(A @ x - b) + 3), [x[0] == 1])


def chebyshev_fit(x):
    t = cp.Variable()
    return cp.Problem(cp.Minimize(t), [A @ x - b <= t, b - A @ x <= t])


def svm(x):
    bias, slack = cp.Variable(), cp.Variable(20, nonneg=True)
    margins = cp.multiply(np.sign(A.sum(axis=1) + b), A @ x + bias) >= 1 - slack
    return cp.Problem(cp.Minimize(cp.sum_squares(x) + cp.sum(slack)), [margins])


def portfolio(x):
    gain = np.arange(4) @ x - cp.quad_form(x, A.T @ A / 20)
    return cp.Problem(cp.Maximize(gain), [cp.sum(x) == 1, x >= 0, 2 * x <= 1.2])


def transport(_):
    X = cp.Variable((2, 3))
    limits = [cp.sum(X, axis=1) <= [5, 9], cp.sum(X, axis=0) == [2, 4, 6], X >= 0]
    return cp.Problem(cp.Minimize(cp.sum(cp.multiply(np.abs(A[:2, :3]), X))), limits)


@pytest.mark.parametrize("solver", PLUGINS)
@pytest.mark.parametrize("state", [least_deviations, chebyshev_fit, svm, portfolio, transport])
def test_values_and_duals_are_those_of_cvxpy(state, solver):
    expected, problem = state(cp.Variable(4)), state(cp.Variable(4))
    expected.solve("CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11)
    result = sm.solve(problem, solver)
    assert (result.status, problem.status) == ("optimal", "optimal")
    assert isinstance(result.form, sm.LP) == expected.is_lp()
    assert result.objective == pytest.approx(expected.value)
    for ours, theirs in zip(problem.variables(), expected.variables(), strict=True):
        assert ours.value == pytest.approx(theirs.value, abs=1e-4)
    for ours, theirs in zip(problem.constraints, expected.constraints, strict=True):
        assert ours.dual_value == pytest.approx(theirs.dual_value, abs=1e-4)


@pytest.mark.parametrize("solver", PLUGINS)
def test_rays_come_back_in_the_users_terms(solver):
    x = cp.Variable(2)
    high, low = cp.sum(x) >= 2, 2 * cp.sum(x) <= 1
    ray = sm.solve(cp.Problem(cp.Minimize(cp.norm1(x - 1)), [high, low]), solver).ray
    assert ray[high] == pytest.approx(2 * ray[low])
    assert ray[low] > 0
    result = sm.solve(cp.Problem(cp.Maximize(x[0]), [x[0] == 2 * x[1]]), solver)
    assert (result.status, result.objective) == ("unbounded", np.inf)
    assert result.ray / result.ray[1] == pytest.approx([2, 1])


@pytest.mark.parametrize("solver", [*PLUGINS, *BACKENDS])
def test_infinite_bounds_and_a_singular_p_are_no_obstacle(solver):
    x, u, D = cp.Variable(2), cp.Variable(3), np.diff(np.eye(3), axis=0)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - [1, 2])), [x <= [np.inf, 1], x >= [-np.inf, 0]])
    assert sm.solve(problem, solver).objective == pytest.approx(1)
    problem = cp.Problem(cp.Minimize(0.5 * cp.quad_form(u, D.T @ D)), [u[0] == 0, u[2] == 2])
    assert sm.solve(problem, solver, tol=1e-11).x == pytest.approx([0, 1, 2], abs=1e-5)


def test_other_cones_and_integers_are_refused():
    x, k = cp.Variable(4), cp.Variable(integer=True)
    for problem in (cp.Problem(cp.Minimize(cp.norm2(A @ x - b) + x[0])), cp.Problem(cp.Minimize(k), [k >= 0.5])):
        with pytest.raises(sm.InputError, match="'barrier' cannot take this problem"):
            sm.solve(problem, "barrier")


WEIGHTS = np.arange(12) % 4 / 2
L1_FORMS = {
    "basis pursuit": lambda M: sm.BasisPursuit(M(wide), b[:6], WEIGHTS),
    "non-negative basis pursuit": lambda M: sm.BasisPursuit(M(wide), wide @ WEIGHTS, nonneg=True),
    "dantzig": lambda M: sm.Dantzig(M(wide), b[:6], 0.1, WEIGHTS),
    "lasso": lambda M: sm.Lasso(M(wide), b[:6], 0.1, WEIGHTS, l2=0.01, nonneg=np.arange(12) < 5),
    "tall lasso": lambda M: sm.Lasso(M(A), b, 0.5, l2=0.2),
}


@pytest.mark.parametrize("solver", ["active-set", "barrier"])
@pytest.mark.parametrize("storage", [np.array, sp.csr_array])
@pytest.mark.parametrize("name", L1_FORMS)
def test_real_l1_forms_reach_these_solvers(name, storage, solver):
    problem = L1_FORMS[name](storage)
    assert sm.solve(problem, solver).objective == pytest.approx(problem.to_cvxpy().problem.solve("CLARABEL"), rel=2e-6)


def test_an_infeasible_basis_pursuit_gets_its_ray_and_a_complex_one_is_refused():
    assert sm.solve(sm.BasisPursuit([[1, 2]], [-1], nonneg=True), "barrier").ray[0] < 0
    with pytest.raises(sm.InputError, match="complex"):
        sm.solve(sm.BasisPursuit([[1j, 2]], [1]), "barrier")
