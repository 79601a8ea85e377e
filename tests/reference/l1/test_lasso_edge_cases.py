"""Small inputs that have broken other libraries' solvers, for every plugin."""

import numpy as np
import pytest

import sparsemodel as sm
from l1_problems import results_of_all

ZERO_COLUMN = np.array([[1.0, 0, 0], [0, 0, 2]])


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
