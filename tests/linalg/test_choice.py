import numpy as np
import pytest
import scipy.sparse as sp

import sparsemodel as sm
from sparsemodel import linalg

rng = np.random.default_rng(0)
N = 600


def gram(M):
    return M.conj().T @ M + sp.eye_array(M.shape[1])


def saddle(corner):
    B = sp.eye_array(N // 2, N) + sp.random_array((N // 2, N), density=0.003, rng=0)
    return sp.block_array([[sp.eye_array(N), B.T], [B, -corner * sp.eye_array(N // 2)]])


SHUFFLED_BAND = gram((sp.eye_array(N) - sp.eye_array(N, k=2)).tocsc()[:, rng.permutation(N)])
ARROW = sp.block_array([[sp.eye_array(N), np.ones((N, 1))], [np.ones((1, N)), [[2.0 * N]]]])
CASES = [
    (gram(rng.standard_normal((9, 5))), {}, "dense Cholesky"),
    (gram(rng.standard_normal((9, 5)) + 1j), {}, "dense Cholesky"),
    (gram(sp.random_array((N, N), density=0.1, rng=0)), {}, "dense Cholesky"),
    (SHUFFLED_BAND, {}, "banded Cholesky"),
    (SHUFFLED_BAND, {"many_solves": True}, "sparse LDL"),
    (gram(sp.eye_array(N) + 1j * sp.eye_array(N, k=1)), {"many_solves": True}, "sparse LU"),
    (ARROW, {}, "sparse LDL"),
    (saddle(1), {"kind": "quasi-definite"}, "sparse LDL"),
    (saddle(0), {"kind": "indefinite"}, "sparse LU"),
    (np.array([[0, 1], [1, 0]]), {"kind": "indefinite"}, "dense LU"),
]


@pytest.mark.parametrize(("M", "options", "method"), CASES, ids=[case[2] for case in CASES])
def test_the_factor_suits_the_structure_and_solves(M, options, method):
    factor = linalg.factorise(M, **options)
    assert factor.method == method
    for x in (rng.standard_normal(M.shape[0]), rng.standard_normal(M.shape[0]) * (1 + 2j)):
        assert factor.solve(M @ x) == pytest.approx(x, abs=1e-9)


def test_a_low_rank_update_of_a_diagonal_is_solved():
    d, U, x = rng.uniform(1, 2, 50), rng.standard_normal((50, 3)) + 1j, rng.standard_normal(50)
    assert linalg.LowRank(d, U).solve(d * x + U @ (U.conj().T @ x)) == pytest.approx(x)


@pytest.mark.parametrize("store", [np.asarray, sp.csr_array])
def test_a_singular_matrix_needs_a_ridge_and_an_indefinite_one_is_told(store):
    M = store(np.kron(np.eye(150), np.ones((2, 2))))
    with pytest.raises(np.linalg.LinAlgError):
        linalg.factorise(M)
    assert M @ linalg.factorise(M, ridge=1e-12).solve(np.ones(300)) == pytest.approx(1)
    assert linalg.is_definite(M + 1e-3 * sp.eye_array(300)) and not linalg.is_definite(M - 1e-3 * sp.eye_array(300))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: linalg.factorise(np.ones((2, 3))), "square"),
        (lambda: linalg.factorise(np.eye(2), "lu"), "kind must be"),
        (lambda: linalg.LowRank([1, 0], np.ones((2, 1))), "positive d"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(sm.InputError, match=words):
        call()


@pytest.mark.parametrize("entry", [np.nan, np.inf])
def test_a_matrix_that_is_not_finite_is_not_definite(entry):
    assert not linalg.is_definite(np.diag([1.0, entry]))
