"""Problems that no named form fits: solved by a backend, and certified on their conic form."""

import cvxpy as cp
import numpy as np
import pytest

import sparsemodel as sm

BACKENDS = ["clarabel", "ecos", "osqp", "scs", "highs"]


def closed_forms():
    x, X, z = cp.Variable(3), cp.Variable((2, 2), symmetric=True), cp.Variable(2, complex=True)
    c = np.array([1.0, 2, 2])
    return {
        "second-order": (cp.Minimize(c @ x), [cp.norm(x) <= 1], -3),
        "exponential": (cp.Maximize(cp.sum(cp.entr(x))), [cp.sum(x) == 1], np.log(3)),
        "semidefinite": (cp.Minimize(cp.trace(np.array([[2, 1], [1, 2]]) @ X)), [X >> 0, cp.trace(X) == 1], 1),
        "power": (cp.Maximize(x[2]), [cp.PowCone3D(x[0], x[1], x[2], 0.5), x[0] + x[1] <= 2], 1),
        "huber": (cp.Minimize(cp.sum(cp.huber(x - 3)) + cp.sum_squares(x)), [], 12),
        "complex": (cp.Minimize(cp.norm(z - np.array([3 + 4j, 0]))), [cp.abs(z) <= 1], 4),
        "optimum of zero": (cp.Minimize(cp.norm(x - c) + cp.norm_inf(x - c)), [], 0),
        "large constant": (cp.Minimize(cp.norm(x - c) + 1e9), [cp.norm(x) <= 1], 1e9 + 2),
    }


@pytest.mark.parametrize("case", closed_forms())
def test_each_kind_of_cone_is_proven_at_its_closed_form(case):
    objective, constraints, expected = closed_forms()[case]
    problem = cp.Problem(objective, constraints)
    result = sm.solve(problem)
    assert result.status == "optimal" and result.objective == pytest.approx(expected, abs=1e-6)
    assert sm.certify(problem, result.x).passed
    off = {variable: variable.value + 0.01 for variable in problem.variables()}
    assert not sm.certify(problem, off).passed


@pytest.mark.parametrize("name", BACKENDS)
@pytest.mark.parametrize("s", [1e-8, 1, 1e4, 1e8])
def test_no_backend_is_misled_by_units(name, s):
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(0.5 * cp.sum_squares(x - s * np.array([3, 0.5])) + s * cp.norm1(x)))
    assert sm.solve(problem, name).status == "optimal"
    assert x.value == pytest.approx([2 * s, 0], rel=1e-6, abs=0)


@pytest.mark.parametrize("name", BACKENDS)
def test_infinite_bounds_are_dropped(name):
    x = cp.Variable(2)
    limits = [x <= np.array([np.inf, 1]), x >= np.array([-np.inf, 0])]
    assert sm.solve(
        cp.Problem(cp.Minimize(cp.sum_squares(x - np.array([1, 2]))), limits), name
    ).objective == pytest.approx(1)
    assert x.value == pytest.approx([1, 1], abs=1e-3)
    assert limits[0].dual_value == pytest.approx([0, 2], abs=1e-3)


def test_a_singular_quadratic_form_is_accepted():
    x, D = cp.Variable(3), np.diff(np.eye(3), axis=0)
    assert sm.solve(
        cp.Problem(cp.Minimize(0.5 * cp.quad_form(x, D.T @ D)), [x[0] == 0, x[2] == 2])
    ).objective == pytest.approx(1)
    assert x.value == pytest.approx([0, 1, 2], abs=1e-5)


@pytest.mark.parametrize("name", ["clarabel", "ecos", "scs"])
def test_infeasible_and_unbounded_are_proven_by_rays(name):
    x = cp.Variable(2)
    impossible = cp.Problem(cp.Minimize(cp.norm(x)), [cp.norm(x) <= 1, x[0] >= 2])
    assert sm.solve(impossible, name).status == impossible.status == "infeasible"
    assert impossible.value == np.inf and x.value is None
    endless = cp.Problem(cp.Maximize(x[0]), [cp.norm(cp.hstack([x[1], 1])) <= x[0]])
    result = sm.solve(endless, name)
    assert result.status == endless.status == "unbounded" and endless.value == np.inf
    assert result.ray[0] >= abs(result.ray[1]) and result.ray[0] > 0


def test_integer_problems_are_at_best_feasible():
    x = cp.Variable(2, integer=True)
    result = sm.solve(cp.Problem(cp.Maximize(3 * x[0] + 2 * x[1]), [2 * x[0] + 2 * x[1] <= 5, x >= 0]))
    assert (result.status, result.solver, result.objective) == ("feasible", "highs", pytest.approx(6))


@pytest.mark.parametrize("name", BACKENDS)
def test_each_backend_honours_an_iteration_limit(name):
    from l1_problems import problem

    with pytest.warns(sm.UnprovenWarning, match="max_iter"):
        result = sm.solve(problem("Lasso", 3, a=1.0).with_lam(1e-3), name, max_iter=1, tol=1e-12)
    assert result.stopped == "iteration_limit" and result.status != "optimal"


@pytest.mark.filterwarnings("ignore::sparsemodel.UnprovenWarning")
@pytest.mark.parametrize("name", ["clarabel", "ecos"])
def test_unbounded_needs_a_point_that_is_feasible_as_the_user_wrote_it(name):
    t, x = cp.Variable(), cp.Variable()
    for impossible in (cp.square(x) <= -1e-9, cp.exp(t) <= 0):
        assert sm.solve(cp.Problem(cp.Minimize(t), [impossible]), name).status != "unbounded"
    for possible in (cp.square(x) <= 1e-3, cp.exp(t) <= 1, cp.norm(cp.hstack([x, 1])) <= -t):
        assert sm.solve(cp.Problem(cp.Minimize(t), [possible]), name).status == "unbounded"


def test_the_rounding_error_of_hermitian_data_makes_no_equation():
    A, X = np.array([[1, 0.02j], [-0.02j + 1e-15, 2]]), cp.Variable((2, 2), hermitian=True)
    p = sm.Conic(cp.Problem(cp.Minimize(cp.real(cp.trace(X))), [X >> 0, cp.trace(A @ X) == 3])).standard_form().program
    assert np.count_nonzero(abs(p.A[: p.cones.zero]).sum(axis=1)) == 1
