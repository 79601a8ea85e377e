"""Every family takes the same kinds of numbers for its options, and refuses the rest with one error."""

import numpy as np
import pytest

import sparsemodel as sm

A, B = np.array([[1.0, 0.0, 0.6], [0.0, 1.0, 0.8]]), np.array([3.0, 4.0])


@pytest.mark.parametrize(
    ("problem", "solver", "option"),
    [
        (sm.Lasso(A, B, 0.1), "admm", "relaxation"),
        (sm.BasisPursuit(A, B), "nesta", "decay"),
        (sm.SparseApproximation(A, B, 1), "mp", "weak"),
        (sm.SparseApproximation(A, B, 1), "iht", "step"),
        (sm.SparseApproximation(A, B, 1), "imat", "rate"),
        (sm.SparseApproximation(A, B, 1), "ipp", "a"),
        (sm.SparseApproximation(A, B, 1), "irls-lp", "p"),
    ],
)
def test_text_in_place_of_a_number_is_refused_by_name(problem, solver, option):
    with pytest.raises(sm.InputError, match=f"option {option} must be"):
        sm.solve(problem, solver, **{option: "0.5"})


@pytest.mark.parametrize("rho", [np.int64(1), np.float32(1)])
def test_a_numpy_number_is_a_number(rho):
    result = sm.solve(sm.GeneralizedLasso(np.eye(2), B, np.eye(2), 1.0), "admm", rho=rho, tol=1e-8)
    assert result.x == pytest.approx(B - 1, abs=1e-3)


def test_a_number_may_come_in_an_array():
    assert sm.solve(sm.Lasso(np.eye(2), [3, 1], 2), "admm", relaxation=np.array(1.5)).status == "optimal"
