"""A CVXPY problem is left as CVXPY would leave it, or as it was."""

import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest

import sparsemodel as sm


def soft(b=(3.0, -1.0)):
    x, data, lam = cp.Variable(2), cp.Parameter(2, value=np.array(b)), cp.Parameter(nonneg=True, value=2.0, name="lam")
    return cp.Problem(cp.Minimize(0.5 * cp.sum_squares(x - data) + lam * cp.norm1(x))), x, data, lam


def test_parameters_are_read_anew_at_each_solve():
    problem, x, data, lam = soft()
    assert problem.solve(method="sparsemodel") == 4.5 and list(x.value) == [1, 0]
    data.value, lam.value = np.array([0.0, -4]), 1.0
    assert problem.solve(method="sparsemodel") == 3.5 and list(x.value) == [0, -3]


def test_nothing_is_left_of_an_earlier_solve():
    x, side = cp.Variable(1), cp.Parameter(2, value=np.array([1.0, 1]))
    problem = cp.Problem(cp.Minimize(cp.norm1(x)), [np.ones((2, 1)) @ x == side])
    problem.solve(solver="SCS")
    result = sm.solve(problem)
    assert problem.solver_stats.solver_name == result.solver and problem.solver_stats.num_iters == result.iterations
    side.value = np.array([1.0, 2])
    assert problem.solve(method="sparsemodel") == np.inf
    assert problem.status == "infeasible" and x.value is None


def test_an_unproven_answer_is_not_written_back_as_optimal():
    x, rng = cp.Variable(9), np.random.default_rng(0)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(rng.random((5, 9)) @ x - 1) + 0.01 * cp.norm1(x)))
    with pytest.warns(sm.UnprovenWarning):
        problem.solve(method="sparsemodel", solver="ista", max_iter=2)
    assert problem.status == "user_limit" and x.value.any()


@pytest.mark.parametrize("call", [sm.explain, sm.recognize, sm.crosscheck, sm.path, lambda p: sm.certify(p, [1, 0])])
def test_only_solve_changes_a_problem(call):
    problem, x, _, lam = soft()
    x.value = np.array([7.0, 7])
    call(problem)
    assert list(x.value) == [7, 7] and lam.value == 2 and problem.status is None


def test_a_broadcast_column_gets_a_warning_and_is_solved_as_written():
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(np.eye(2) @ x - np.array([[1.0], [3.0]]))))
    with pytest.warns(sm.SparseModelWarning, match=r"\(2,\) and \(2, 1\)"):
        assert sm.solve(problem).objective == pytest.approx(4)
    assert x.value == pytest.approx([2, 2])


@pytest.mark.parametrize(
    ("cost", "words"),
    [
        (lambda x: cp.sum_squares(x - 1) - cp.norm1(x), "DCP"),
        (lambda x: cp.sum_squares(x - 1) + cp.Parameter(value=1.0, name="lam") * cp.norm1(x), "nonneg=True"),
        (lambda x: cp.sum_squares(x - cp.Parameter(2, name="b")) + cp.norm1(x), "Parameter b has no value"),
        (lambda x: cp.sum_squares(x - np.array([1, np.nan])) + cp.norm1(x), "NaN"),
        (lambda x: cp.norm(x - np.array([1, np.nan])) + cp.norm1(x), "NaN"),
        (lambda x: cp.sum_squares(np.diag([1, np.inf]) @ x - 1) + cp.norm1(x), "infinity"),
    ],
)
def test_a_bad_problem_gets_a_clear_error_and_keeps_its_values(cost, words):
    x = cp.Variable(2, value=np.array([7.0, 7]))
    with pytest.raises(sm.InputError, match=words):
        sm.solve(cp.Problem(cp.Minimize(cost(x))))
    assert list(x.value) == [7, 7]


def test_the_method_is_known_to_a_cvxpy_that_is_imported_later():
    program = (
        "import sys, sparsemodel\n"
        "assert not {'cvxpy', 'numba', 'matplotlib', 'pandas'} & set(sys.modules)\n"
        "import cvxpy as cp\n"
        "x = cp.Variable()\n"
        "print(cp.Problem(cp.Minimize((x - 3) ** 2 / 2 + cp.abs(x))).solve(method='sparsemodel'))"
    )
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "2.5\n"


def test_a_problem_stated_by_name_is_solved_without_importing_cvxpy():
    program = (
        "import sys, sparsemodel as sm\n"
        "A, b = [[1, 0, 0.6], [0, 1, 0.8]], [0.6, 0.8]\n"
        "terms = [sm.Term(sm.prox.Squares(), A, b), sm.Term(sm.prox.L1(), [[1, 0, 0], [0, 1, 0], [0, 0, 1]])]\n"
        "forms = sm.Lasso(A, b, 0.1), sm.BasisPursuit(A, b), sm.TrendFilter([1, 3, 2, 5, 4], 1), sm.Composite(terms)\n"
        "print({sm.solve(form).status == 'optimal' for form in forms}, 'cvxpy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "{True} False\n"
