"""Products with a matrix variable are read without a copy of the matrix for each column."""

import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import sparsemodel as sm

rng = np.random.default_rng(0)
A, B, MASK = rng.standard_normal((13, 11)), rng.standard_normal((9, 10)), rng.random((13, 9)) < 0.6
X, c = cp.Variable((11, 9)), cp.Variable((1, 9))
PRODUCTS = {
    "left": (lambda: A @ X, "sparse"),
    "right": (lambda: X @ B, "sparse"),
    "both": (lambda: -2 * (A @ X @ B), "sparse"),
    "sparse": (lambda: sp.csr_array(A * (A > -1)) @ X, "sparse"),
    "transposed": (lambda: (X.T @ A.T)[:2], "sparse"),
    "masked": (lambda: cp.multiply(MASK, A @ X), "sparse"),
    "summed": (lambda: A[:11] @ X + X @ B[:, :9], "sparse"),
    "intercept": (lambda: A @ X + np.ones((13, 1)) @ c, "sparse"),
    "operator": (lambda: sm.operator(A) @ X, "sparse"),
    "matrix-free": (lambda: sm.operator(aslinearoperator(A)) @ X, "matrix-free"),
}


def fitted(e):
    target = np.cos(np.arange(e.size)).reshape(e.shape)
    return cp.Problem(cp.Minimize(cp.sum(cp.huber(e - target)) + 0.3 * cp.sum(cp.norm(X, 2, axis=1))))


@pytest.mark.parametrize("name", PRODUCTS)
def test_products_columns_and_norms_are_those_of_cvxpys_own_evaluation(name):
    e, storage = PRODUCTS[name][0](), PRODUCTS[name][1]
    problem = fitted(e)
    K, columns = sm.recognize(problem).splitting.h.K, []
    for unit in np.eye(K.shape[1]):
        for variable, part in zip(problem.variables(), np.split(unit, [X.size]), strict=False):
            variable.value = part.reshape(variable.shape, order="F")
        columns.append(e.value.ravel(order="F"))
    M = np.array(columns).T
    M, chosen = M[M.any(axis=1)], [K.shape[1] - 1, 0, 7, 0]
    assert K.storage == storage and K.column_norms() == pytest.approx(np.linalg.norm(M, axis=0))
    assert K.columns(chosen) == pytest.approx(M[:, chosen]) and K.H @ M[:, 0] == pytest.approx(M.T @ M[:, 0])
    assert K @ np.arange(K.shape[1], dtype=float) == pytest.approx(M @ np.arange(K.shape[1]))
    assert K.matrix is None if storage == "matrix-free" else K.matrix.toarray() == pytest.approx(M)


@pytest.mark.parametrize("name", PRODUCTS)
def test_every_solver_agrees(name):
    report = sm.crosscheck(fitted(PRODUCTS[name][0]()), ["auto", "fista", "admm", "pdhg"], time_limit=None)
    assert report.ok, report


@pytest.mark.parametrize("penalty", [lambda W: cp.sum(cp.norm(W, 2, axis=1)), lambda W: cp.sum(cp.abs(W)) / 3])
def test_a_lasso_of_many_tasks_takes_less_than_five_times_its_data(penalty):
    draws = np.random.default_rng(1)
    F, W = draws.standard_normal((300, 2000)), cp.Variable((2000, 30))
    Y = F[:, :20] @ draws.standard_normal((20, 30)) + draws.standard_normal((300, 30))
    lam = np.linalg.norm(F.T @ Y, axis=1).max() / 4
    problem = cp.Problem(cp.Minimize(cp.sum_squares(F @ W - Y) / 2 + lam * penalty(W)))
    sm.solve(problem)  # loads the kernels
    tracemalloc.start()
    try:
        status, peak = sm.solve(problem).status, tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert status == "optimal" and peak <= 5 * (F.nbytes + Y.nbytes)


def test_a_thin_product_is_not_multiplied_out():
    F, W = rng.standard_normal((2000, 3)), cp.Variable((3, 200))
    problem = cp.Problem(cp.Minimize(cp.sum(cp.huber(F @ W - 1)) + cp.sum(cp.norm(W, 2, axis=1))))
    K = sm.recognize(problem).splitting.h.K
    assert K.storage == "sparse" and "matrix" not in vars(K)


def test_the_work_of_a_product_on_both_sides_is_that_of_its_whole_matrix():
    K, Z = sp.diags_array([1.0, 4, 6, 4, 1], offsets=range(-2, 3), shape=(40, 40)), cp.Variable((40, 40))
    (term, _) = sm.recognize(cp.Problem(cp.Minimize(cp.sum(cp.huber(K @ Z @ K.T - 1)) + cp.sum(cp.abs(Z))))).terms
    assert sm.linalg.work(term.A) == pytest.approx(sm.linalg.work(sm.operator(sp.kron(K, K))))
