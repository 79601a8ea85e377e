import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy.optimize import Bounds, linprog
from scipy.sparse.linalg import aslinearoperator

import sparsemodel as sm

A, b, c = np.array([[1.0, 2, -1], [3, -1, 1]]), np.array([4.0, 6]), np.array([-1.0, -2, 0.5])


@pytest.mark.parametrize("bounds", [(0, None), None, (-1, 2), [(0, 1), (None, 5), (1, 1)], np.array([[-2, 3]] * 3)])
@pytest.mark.parametrize("kind", [np.array, np.ndarray.tolist, sp.csr_matrix, pd.DataFrame, aslinearoperator])
def test_arguments_mean_what_they_do_in_linprog(kind, bounds):
    expected = linprog(c, A, b, [[1, 1, 1]], [3], bounds)
    result = sm.solve(sm.LP(c, kind(A), b, kind(np.ones((1, 3))), [3], bounds))
    assert result.objective == pytest.approx(expected.fun)
    assert result.slack == pytest.approx(b - A @ result.x)


def test_variables_of_a_qp_are_free_and_those_of_an_lp_are_not():
    assert sm.solve(sm.QP([[2]], [4])).x == pytest.approx([-2])
    assert sm.solve(sm.LP([4])).x == [0]
    assert sm.solve(sm.QP([[2]], [4], bounds=Bounds(-1, 1))).x == [-1]


def test_ranges_a_constant_and_maximising():
    problem = sm.LP([1, -1], [[1, 0], [0, 1]], [5, None], b_lb=[2, 3], constant=10, maximize=True, row_names=["a", "b"])
    result = sm.solve(problem)
    assert [result.objective, *result.x] == pytest.approx([12, 5, 3])
    assert result.row_duals == pytest.approx({"a": 1, "b": -1})
    assert problem.to_cvxpy().problem.solve() == pytest.approx(12)


def test_the_users_arrays_are_left_as_they_were():
    given = [np.array([[2.0, 2], [0, 2]]), np.ones(2), sp.csr_array([[1.0, 1]]), np.array([np.inf])]
    copies = [part.copy() for part in given]
    sm.solve(sm.QP(*given))
    for part, copy in zip(given, copies, strict=True):
        assert (part != copy).sum() == 0
    assert given[1].flags.writeable


@pytest.mark.parametrize("kind", [np.array, sp.csc_array])
def test_p_is_taken_as_its_symmetric_part(kind):
    result = sm.solve(sm.QP(kind([[2, 2], [0, 2]]), [-3, -3]))
    assert (result.x, result.objective) == (pytest.approx([1, 1]), pytest.approx(-3))


@pytest.mark.parametrize("kind", [np.array, sp.csc_array])
@pytest.mark.parametrize("n", [3, 200])
def test_p_may_be_indefinite_by_rounding_and_by_no_more(kind, n):
    units = 10.0 ** np.linspace(-2, 2, n)
    D = np.diff(np.eye(n), axis=0) / 3 * units
    P = D.T @ D
    assert sm.QP(kind(P - 1e-13 * np.diag(units**2)), units).P.shape == (n, n)
    with pytest.raises(sm.InputError, match="not positive semidefinite"):
        sm.QP(kind(P - 1e-6 * np.diag(units**2)), units)


@pytest.mark.parametrize("solver", ["auto", "active-set", "clarabel", "highs"])
def test_crossed_bounds_are_infeasible(solver):
    result = sm.solve(sm.LP([1, 1], bounds=[(0, 1), (3, 2)], column_names=["a", "b"]), solver)
    assert result.status == "infeasible"
    assert "lower bound of b" in result.certificate.reason


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: sm.LP([]), "objective is empty"),
        (lambda: sm.LP([1, np.nan]), "c contains"),
        (lambda: sm.LP([1j]), "c is complex"),
        (lambda: sm.LP(c, A), "A_ub is given without b_ub"),
        (lambda: sm.LP(c, b_eq=b), "b_eq is given without A_eq"),
        (lambda: sm.LP(c, A.T, c), "A_ub has 2 columns"),
        (lambda: sm.LP(c, A, c), "b_ub has"),
        (lambda: sm.LP(c, A, [1, -np.inf]), "nothing can meet"),
        (lambda: sm.LP(c, A_eq=A, b_eq=[1, np.inf]), "b_eq contains"),
        (lambda: sm.LP(c, bounds=([0, 0, 0], [1, 1, 1])), "column_stack"),
        (lambda: sm.LP(c, bounds=(np.nan, 1)), "lower side of bounds"),
        (lambda: sm.LP(c, column_names=["a", "a", "b"]), "a name twice"),
        (lambda: sm.LP(c, maximize="yes"), "True or False"),
        (lambda: sm.QP(A, c), "must be 3 x 3"),
        (lambda: sm.QP([[0, 1], [1, 0]], b), "not positive semidefinite"),
        (lambda: sm.QP(np.diag([1, -1e-9]), b), "not positive semidefinite"),
        (lambda: sm.QP(np.eye(2), b, maximize=True), "not negative semidefinite"),
    ],
)
def test_bad_input_is_named(make, words):
    with pytest.raises(sm.InputError, match=words):
        make()
