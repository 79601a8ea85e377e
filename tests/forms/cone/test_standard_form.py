"""What CVXPY compiles means what was written, and a point is held to that. The expected values are closed forms."""

import operator
import warnings

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from cvxpy.utilities.warn import CvxpyDeprecationWarning

import sparsemodel as sm

needs_1_10 = pytest.mark.skipif(not hasattr(cp, "RSOC"), reason="CVXPY cannot state it")


@needs_1_10
@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_a_rotated_cone_is_held_to_the_same_in_any_units(unit):
    v = cp.Variable(3)
    form = sm.recognize(cp.Problem(cp.Minimize(v[0]), [cp.RSOC(v[0], v[1], v[2:])]))
    inside, outside = (form.evaluator.infeasibility(unit * np.array([1, 2, x])) for x in (1.99, 2.01))
    assert inside == 0 and 1e-3 < outside < 1e-2


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_a_constraint_whose_variables_cancel_binds_nothing_and_a_small_one_still_binds(unit):
    x, A = cp.Variable(3), np.random.default_rng(0).standard_normal((3, 3))
    cost = cp.Minimize(cp.sum_squares(x - 1) + 1)
    for left, right, value in [
        (0.1 * x + 0.2 * x, 0.3 * x, 1),
        (A @ (A.T @ (A @ x)), (A @ A.T @ A) @ x, 1),
        (x, cp.multiply([1, 1, 1 + 1e-9], x), 2),
    ]:
        result = sm.solve(sm.Conic(cp.Problem(cost, [unit * left == unit * right])))
        assert (result.status, result.objective) == ("optimal", pytest.approx(value))


@needs_1_10
def test_a_product_of_parameters_stays_symmetric_when_it_varies():
    p, S, X = cp.Parameter(pos=True), cp.Parameter((2, 2), PSD=True), cp.Variable((2, 2), PSD=True)
    problem = cp.Problem(cp.Maximize(cp.von_neumann_entr(X + p * S)), [cp.trace(X) == 3])
    for p.value in (1.0, 0.5, 0.25):
        S.value = np.diag([1.0, 2.0]) * p.value
        eigenvalue = (3 + 3 * p.value**2) / 2
        assert sm.solve(problem).objective == pytest.approx(-2 * eigenvalue * np.log(eigenvalue), rel=1e-5)


def test_a_parameter_may_take_a_sparse_value_between_solves():
    P, x = cp.Parameter((2, 2)), cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [P @ x == [2, 3]])
    for P.value, value in [(np.eye(2), 5), (sp.csc_array([[0.0, 2], [3, 0]]), 2), (sp.csc_array(2 * np.eye(2)), 2.5)]:
        assert sm.solve(problem).objective == pytest.approx(value)


def test_a_hermitian_cone_is_held_with_its_imaginary_part():
    t = cp.Variable(1)
    cone = t[0] * np.eye(2) - np.array([[0, 1j], [-1j, 0]]) >> 0
    evaluator = sm.Conic(cp.Problem(cp.Minimize(t), [cone])).evaluator
    assert evaluator.infeasibility(np.array([1.01])) == 0 and evaluator.infeasibility(np.array([0.5])) > 0.1


@needs_1_10
def test_the_listed_entries_of_a_matrix_are_whole():
    X, target = cp.Variable((2, 2), integer=[(0, 0), (1, 1)]), np.array([[0.3, 1.2], [2.4, 2.7]])
    assert sm.solve(cp.Problem(cp.Minimize(cp.sum(cp.abs(X - target))))).status == "feasible"
    assert X.value == pytest.approx(np.array([[0, 1.2], [2.4, 3]]))


@pytest.mark.parametrize("action", ["error", "always", "ignore"])
def test_compiling_warns_of_nothing_and_hides_no_deprecation_from_the_user(action):
    x = cp.Variable(2)
    with warnings.catch_warnings(record=True, action=action) as caught:
        before = [*warnings.filters]
        result = sm.solve(sm.Conic(cp.Problem(cp.Minimize(cp.log_sum_exp(x)), [cp.sum(x) == 0])))
        assert result.objective == pytest.approx(np.log(2)) and not caught
        assert action != "ignore" or warnings.filters == before
        if action == "error":
            with pytest.raises(CvxpyDeprecationWarning):
                warnings.warn("of the user's own code", CvxpyDeprecationWarning, stacklevel=1)


@pytest.mark.parametrize("relation", [operator.eq, operator.ge])
@pytest.mark.parametrize(("shape", "other"), [((3, 1), (1, 3)), ((3,), (2, 3)), ((3, 1), (2, 1, 4))])
def test_the_sides_of_a_constraint_broadcast(relation, shape, other):
    x = cp.Variable(shape)
    problem = cp.Problem(cp.Minimize(cp.sum(cp.exp(x))), [relation(x, np.ones(other))])
    result = sm.solve(sm.Conic(problem))
    assert (result.status, result.objective) == ("optimal", pytest.approx(3 * np.e))
