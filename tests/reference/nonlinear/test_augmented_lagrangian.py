import cvxpy as cp
import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import sparsemodel as sm
from sparsemodel import prox

SOLVER = "augmented-lagrangian"


def test_a_rank_limit_beside_the_semidefinite_cone_keeps_the_largest_positive_eigenvalues():
    Q = np.linalg.qr(np.random.default_rng(0).standard_normal((5, 5)))[0]
    X = cp.Variable((5, 5), PSD=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X - Q * [4, 3, 1, -0.5, -2] @ Q.T)), [prox.Rank(2)(X)])
    result = sm.solve(problem, SOLVER)
    assert result.status == "stationary"
    assert result.x == pytest.approx(Q * [4, 3, 0, 0, 0] @ Q.T, abs=1e-4)


def test_a_cardinality_limit_beside_the_simplex_keeps_the_largest_entries():
    x = cp.Variable(6)
    limits = [prox.Cardinality(2)(x), x >= 0, cp.sum(x) == 1]
    result = sm.solve(cp.Problem(cp.Minimize(cp.sum_squares(x - [0.1, 0.5, -1, 0.3, 0.15, 0])), limits), SOLVER)
    assert result.status == "stationary"
    assert result.x == pytest.approx([0, 0.6, 0, 0.4, 0, 0], abs=1e-5)


def test_a_concave_penalty_of_differences_leaves_the_means_of_the_pieces_unshrunk():
    y = np.repeat([0, 3, -2], 10) + 0.1 * np.random.default_rng(0).standard_normal(30)
    x = cp.Variable(30)
    result = sm.solve(cp.Problem(cp.Minimize(cp.sum_squares(x - y) / 2 + prox.MCP(1.0, 1.5)(cp.diff(x)))), SOLVER)
    assert result.status == "stationary"
    assert result.x == pytest.approx(np.repeat(y.reshape(3, 10).mean(axis=1), 10), abs=1e-4)


@pytest.mark.parametrize("kind", ["real", "complex", "matrix-free"])
def test_an_absolute_loss_ignores_outliers_beside_a_concave_penalty(kind):
    rng = np.random.default_rng(0)
    A, signal = rng.standard_normal((40, 10)), np.r_[3, -2, np.zeros(8)]
    A = A + 1j * rng.standard_normal(A.shape) if kind == "complex" else A
    b = A @ signal + np.r_[20, -30, 10, np.zeros(37)]
    loss = sm.Term(prox.L1(), aslinearoperator(A) if kind == "matrix-free" else A, b)
    result = sm.solve(sm.Composite([loss, sm.Term(prox.MCP(5.0, 0.2), 10)]), SOLVER)
    assert result.status == "stationary"
    assert result.x == pytest.approx(signal, abs=1e-4)
