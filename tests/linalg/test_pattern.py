import numpy as np
import pytest
import scipy.sparse as sp

import sparsemodel as sm
from sparsemodel.linalg import supernodal

rng = np.random.default_rng(0)


def chain(n):
    return sp.diags_array([-1, 2.5, -1], offsets=[-1, 0, 1], shape=(n, n), format="csr")


def shuffled(M):
    order = rng.permutation(M.shape[0])
    return sp.csr_array(M)[order][:, order]


def star(n):
    return sp.block_array([[2 * sp.eye_array(n), np.ones((n, 1))], [np.ones((1, n)), [[n]]]])


def factorised(M):
    upper = sp.triu(M, format="csc")
    upper.sort_indices()
    pattern = sm.linalg.Pattern(upper)
    pattern.factorise(3 * upper.data)
    return pattern.factorise(upper.data)


def assert_solves(factor, M):
    U = rng.standard_normal((3, M.shape[0]))
    solved = np.array([factor.solve(row) for row in U])
    assert solved @ M == pytest.approx(U, abs=1e-9)
    assert factor.inverse_between(U) == pytest.approx(solved @ U.T)


@pytest.mark.parametrize(
    ("M", "method"),
    [
        (2 * sp.eye_array(50), "diagonal"),
        (sp.csr_array(np.eye(300) + 1), "dense Cholesky"),
        (chain(3000), "banded Cholesky"),
        (shuffled(sp.kron(chain(300), np.eye(20) + 1)), "banded Cholesky"),
        (star(3000), "sparse LDL"),
    ],
)
def test_the_factor_suits_the_pattern_and_takes_new_numbers(M, method):
    factor = factorised(M)
    assert factor.method == method
    assert_solves(factor, M)


@pytest.mark.skipif(not supernodal.is_installed(), reason="needs the extra cholmod")
def test_a_large_grid_gets_a_supernodal_factor():
    factor = factorised(M := sp.kronsum(chain(200), chain(200)))
    assert factor.method == "supernodal Cholesky"
    assert_solves(factor, M)


def test_a_matrix_that_is_not_definite_has_no_factor():
    with pytest.raises(np.linalg.LinAlgError):
        factorised(chain(500) - 2 * sp.eye_array(500))


@pytest.mark.parametrize("M", [sp.csc_array(np.ones((3, 3))), sp.csc_array((3, 3)), sp.eye_array(3, format="csr")])
def test_what_is_no_upper_triangle_is_refused(M):
    with pytest.raises(sm.InputError, match="upper triangle"):
        sm.linalg.Pattern(M)
