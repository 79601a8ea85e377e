"""Every solver of the generalised LASSO against CVXPY, in any units."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import sparsemodel as sm
from trend_problems import assert_all_agree, walk


@pytest.mark.parametrize("scale", [1e-8, 1e8])
@pytest.mark.parametrize("kind", ["fused", "wide", "sparse", "matrix-free", "complex"])
def test_generalized_lasso(kind, scale):
    rng = np.random.default_rng(3)
    n = 120 if kind == "sparse" else 10
    A = np.eye(n) if kind == "sparse" else rng.standard_normal((6 if kind == "wide" else 15, n))
    b = walk(len(A)) + (1j * walk(len(A), 1) if kind == "complex" else 0)
    W = np.vstack([np.diff(np.eye(n), axis=0), np.eye(n)[: n if kind in ("fused", "sparse") else 0] / 2])
    x = cp.Variable(n, complex=kind == "complex")
    optimum = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) / 2 + cp.norm1(W @ x))).solve("CLARABEL")
    store = {"sparse": sp.csr_array, "matrix-free": aslinearoperator}.get(kind, np.asarray)
    problem = sm.GeneralizedLasso(store(A / scale), scale * b, store(W), 1.0)  # x is in units of scale²
    assert_all_agree(problem, optimum * scale**2, ["auto", "admm"])


def test_a_generalized_lasso_is_certified_without_a_dual_and_a_near_miss_is_not():
    D = np.diff(np.eye(6), axis=0)
    W = np.vstack([np.kron(D, np.eye(6)), np.kron(np.eye(6), D)])  # an image's differences depend on each other
    problem = sm.GeneralizedLasso(np.eye(36), walk(36), W, 0.5)
    result = sm.solve(problem)
    assert sm.certify(problem, result.x).passed
    assert not sm.certify(problem, sm.solve(problem.with_lam(0.51)).x, result.dual).passed
