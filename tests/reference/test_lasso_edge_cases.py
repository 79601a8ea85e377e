"""Small inputs that have broken other libraries' solvers, for every plugin."""

import numpy as np
import pytest

import sparsemodel as sm
from l1_problems import results_of_all

ZERO_COLUMN = np.array([[1.0, 0, 0], [0, 0, 2]])

CASES = {
    "zero b": (sm.Lasso(np.eye(2), [0, 0], 1), [0, 0], 0),
    "zero A and b": (sm.Lasso(np.zeros((2, 2)), [0, 0], 1), [0, 0], 0),
    "zero A": (sm.Lasso(np.zeros((2, 2)), [3, 4], 1), [0, 0], 12.5),
    "zero column": (sm.Lasso(ZERO_COLUMN, [3, 4], 1), [2, 0, 1.75], 4.375),
    "tie": (sm.Lasso([[1, 0, 0], [0, 0, 1]], [2, 2], 0.5), [1.5, 0, 1.5], 1.75),
    "no penalty": (sm.Lasso([[1, 0], [0, 1], [1, 1]], [1, 2, 4], 0), [4 / 3, 7 / 3], 1 / 6),
    "zero weight": (sm.Lasso(np.eye(2), [3, 3], 1, weights=[0, 1]), [3, 2], 2.5),
    "at lam_max": (sm.Lasso(np.eye(2), [3, 1], 3), [0, 0], 5),
    "past lam_max": (sm.Lasso(np.eye(2), [3, 1], 30), [0, 0], 5),
    "float32": (sm.Lasso(ZERO_COLUMN.astype(np.float32), np.float32([3, 4]), 1), [2, 0, 1.75], 4.375),
    "one predictor": (sm.Lasso([[1], [2]], [1, 2], 1), [0.8], 0.9),
    "complex": (sm.Lasso(np.eye(3), [3 + 4j, 0, 0.5j], 1), [2.4 + 3.2j, 0, 0], 4.625),
    "signs": (sm.Lasso(np.eye(2), [3, -3], 1, nonneg=True), [2, 0], 7),
    "ridge": (sm.Lasso(np.eye(2), [3, 0.5], 1, l2=1), [1, 0], 3.625),
    "column b": (sm.Lasso(np.eye(2), [[3], [1]], 2), [1, 0], 4.5),
}


@pytest.mark.parametrize("case", CASES)
def test_every_solver_finds_the_closed_form(case):
    p, x, objective = CASES[case]
    for result in results_of_all(p, tol=1e-9):
        assert result.objective == pytest.approx(objective, rel=1e-8), result.solver
        assert result.x == pytest.approx(np.array(x), abs=1e-4), result.solver
        assert list(result.support) == list(np.flatnonzero(x)), result.solver


def test_dependent_columns_share_their_coefficient():
    for result in results_of_all(sm.Lasso([[1, 1, 0], [0, 0, 1]], [3, 2], 1), tol=1e-9):
        assert result.objective == pytest.approx(4, rel=1e-8)
        assert (result.x[0] + result.x[1], result.x[2]) == pytest.approx((2, 1), abs=1e-4)
        assert result.x.min() >= 0


def test_read_only_inputs_are_accepted_and_left_alone():
    A, b = ZERO_COLUMN.copy(), np.array([3.0, 4])
    A.flags.writeable = b.flags.writeable = False
    for result in results_of_all(sm.Lasso(A, b, 1)):
        assert result.objective == pytest.approx(4.375)
    assert np.array_equal(A, ZERO_COLUMN) and list(b) == [3, 4]


def test_float32_data_give_the_answer_of_their_float64_copy():
    rng = np.random.default_rng(0)
    A = rng.random((10_000, 50), np.float32)
    A[:, :2] = rng.random((10_000, 2)) < 0.001
    b = rng.random(10_000, np.float32)
    expected = sm.solve(sm.Lasso(A.astype(float), b.astype(float), 1.0), "lars").x
    for name in ("auto", "lars", "working-set"):
        assert sm.solve(sm.Lasso(A, b, 1.0), name, tol=1e-10).x == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("seed", range(25))
def test_the_homotopy_survives_ties_and_dependent_columns(seed):
    rng = np.random.default_rng(seed)
    A, b = rng.integers(-1, 2, (6, 14)), rng.integers(-2, 3, 6)
    for lam in (1, 0.5, 1e-3):
        assert sm.solve(sm.Lasso(A, b, lam), "lars", tol=1e-10).status == "optimal"
