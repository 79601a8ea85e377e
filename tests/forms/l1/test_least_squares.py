import numpy as np
import pytest

import sparsemodel as sm
from l1_problems import STORAGES, gaussian


@pytest.mark.parametrize("name", ["svd", "cg", "auto"])
@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("field", [float, complex])
@pytest.mark.parametrize(("m", "n", "rank"), [(12, 5, 5), (5, 12, 5), (10, 10, 4)])
def test_the_shortest_minimiser_is_found(name, storage, field, m, n, rank):
    rng = np.random.default_rng(0)
    A, b = gaussian(rng, (m, rank), field) @ gaussian(rng, (rank, n), field), gaussian(rng, m, field)
    result = sm.solve(sm.LeastSquares(STORAGES[storage](A), b), name, tol=1e-10)
    assert result.x == pytest.approx(np.linalg.pinv(A, rtol=1e-10) @ b, abs=1e-5)


@pytest.mark.parametrize("name", ["svd", "cg", "clarabel"])
def test_a_ridge_term_gives_its_closed_form(name):
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((5, 9)), rng.standard_normal(5)
    expected = np.linalg.solve(A.T @ A + 0.3 * np.eye(9), A.T @ b)
    assert sm.solve(sm.LeastSquares(A, b, l2=0.3), name, tol=1e-10).x == pytest.approx(expected, abs=1e-5)


def test_a_minimiser_that_is_not_the_shortest_fails():
    p = sm.LeastSquares([[1, 0, 0.6], [0, 1, 0.8]], [0.6, 0.8])
    assert sm.certify(p, [0.3, 0.4, 0.5]).passed
    assert "null space" in sm.certify(p, [0, 0, 1]).reason


def test_a_column_in_tiny_units_is_not_dropped():
    p = sm.LeastSquares([[1, 0], [0, 1e-18], [0, 0]], [1, 1, 1])
    assert not sm.certify(p, [1, 0]).passed
    assert sm.solve(p).x == pytest.approx([1, 1e18])


def test_truncation_regularises_and_is_not_called_optimal():
    with pytest.warns(sm.UnprovenWarning):
        result = sm.solve(sm.LeastSquares(np.diag([2, 1e-3]), [2, 1]), "svd", rank=1)
    assert result.status == "feasible" and list(result.x) == [1, 0]


def test_the_published_prostate_coefficients_are_reproduced(data):
    table = np.loadtxt(data / "regression" / "prostate.csv", delimiter=",", skiprows=1)
    X, train = table[:, 1:9], table[:, 9] == 1
    X = np.column_stack([np.ones(97), (X - X.mean(axis=0)) / X.std(axis=0, ddof=1)])
    published = [2.464933, 0.679528, 0.263053, -0.141465, 0.210147, 0.305201, -0.288493, -0.021305, 0.266956]
    assert sm.solve(sm.LeastSquares(X[train], table[train, 0])).x == pytest.approx(published, abs=1e-6)
