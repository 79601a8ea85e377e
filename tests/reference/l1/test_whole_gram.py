import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import sparsemodel as sm
from sparsemodel_reference.l1 import whole_gram, working_set
from sparsemodel_reference.shared.kept_gram import KeptGram

rng = np.random.default_rng(0)
A, b = rng.standard_normal((2500, 30)) + rng.standard_normal((2500, 1)), rng.standard_normal(2500)
TALL = {
    "plain": A,
    "by columns": np.asfortranarray(A),
    "beyond the range of single precision": A * np.geomspace(1e-50, 1e50, 30),
    "nearly parallel": A[:, :1] + 1e-4 * A,
    "repeated and empty": np.column_stack([A, A[:, 0], 0 * b]),
    "sparse": sp.csc_array(A * (A > 0)),
}


@pytest.fixture
def formed(monkeypatch):
    calls = []
    monkeypatch.setattr(working_set, "whole_gram", lambda A: calls.append(A) or whole_gram.whole_gram(A))
    return calls


@pytest.mark.parametrize(("ridge", "nonneg"), [(0, False), (0, True), (0.1, False)])
@pytest.mark.parametrize("name", TALL)
def test_a_tall_lasso_is_solved_to_full_precision_by_one_gram_matrix(name, ridge, nonneg, formed):
    M = TALL[name]
    lengths = sm.operator(M).column_norms()
    units = np.where(lengths > 0, lengths, 1)
    p = sm.Lasso(M, b + M @ (1 / units), 1e-5, units, l2=ridge * units**2, nonneg=nonneg)
    result = sm.solve(p, "working-set", tol=1e-10)
    assert result.status == "optimal" and result.iterations <= 8 and len(formed) == 1
    assert result.objective == pytest.approx(sm.solve(p, "lars").objective, rel=2e-6)


def test_single_precision_serves_only_where_it_resolves_the_least_eigenvalue():
    for name, is_single in (("plain", True), ("nearly parallel", False)):
        M = TALL[name]
        error = np.abs(whole_gram.whole_gram(sm.operator(M)) / (M.T @ M) - 1).max()
        assert 1e-12 < error < 1e-5 if is_single else error < 1e-12


def test_a_very_sparse_solution_needs_no_gram_matrix(formed):
    M = np.random.default_rng(1).standard_normal((1500, 1000))
    assert sm.solve(sm.Lasso(M, M[:, 0], 500), "working-set").support.tolist() == [0]
    assert not formed


def test_the_gram_matrix_is_kept_for_new_measurements(formed):
    x, data = cp.Variable(30), cp.Parameter(2500)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - data) + cp.norm1(x)))
    for data.value in (b, b[::-1]):
        found = sm.solve(problem, "working-set").objective
        assert found == pytest.approx(sm.solve(sm.Lasso(A, data.value, 0.5), "lars").objective * 2)
    assert len(formed) == 1


def test_a_kept_gram_matrix_follows_its_columns():
    kept = KeptGram(30)
    for columns in map(np.array, ([1, 2, 3, 4], [4, 2, 9, 1], [2, 9], [2, 9], [7, 8, 9], [9, 8, 7, 0])):
        assert kept.of(columns, A[:, columns]) == pytest.approx(A[:, columns].T @ A[:, columns])
