"""Worked examples and degenerate inputs of the constrained l1 forms, for every plugin."""

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import sparsemodel as sm
from l1_problems import plugins, results_of_all, sensing

A, B = np.array([[1, 0, 0.6], [0, 1, 0.8]]), np.array([0.6, 0.8])
TALL = np.array([[1.0, 0], [0, 1], [1, 1]])


def test_a_near_solution_of_nearly_parallel_rows_is_not_taken():
    M = np.array([[1, 1], [1, 1 + 1e-6]])
    p = sm.BasisPursuit(M, M @ [-1, 2])
    assert sm.solve(p).objective == pytest.approx(3, rel=1e-6)
    for name in ("lars", "ipm", "irls", "douglas-rachford"):
        assert sm.solve(p, name).x == pytest.approx([-1, 2], abs=1e-5)
    # The others may be too slow for it, but must not stop at (0, 1).
    rows = sm.crosscheck(p, max_iter=300).rows
    assert {row.verdict for row in rows if row.solver in plugins(p)} <= {
        "agrees",
        "unconverged",
    }
    assert all(row.result.objective == pytest.approx(3) for row in rows if row.result.status == "optimal")


def test_the_homotopy_takes_no_rounding_error_for_a_kink():
    M, x, _ = sensing(m=200, n=800, k=40)
    result = sm.solve(sm.BasisPursuit(M, M @ x), "lars")
    assert result.iterations < 200 and result.x == pytest.approx(x, abs=1e-12)


def test_the_homotopy_keeps_its_digits_over_many_orders_of_magnitude():
    assert sm.solve(sm.Lasso(np.diag([1e7, 1]), [1e7, 3], 1), "lars", tol=1e-8).x == pytest.approx([1, 2])
    assert sm.solve(sm.BPDN(np.diag([1e7, 1]), [1e7, 3], 1), "lars").x == pytest.approx([1, 2])


def test_the_support_jump_recovers_a_planted_vector_exactly():
    J, z = np.random.default_rng(0).standard_normal((260, 570)), np.zeros(570)
    z[19:260:20] = 1 - 10 / np.arange(20, 261, 20)
    jumped, plain = (sm.solve(sm.BasisPursuit(J, J @ z), "ipm", support_jump=jump) for jump in (True, False))
    assert jumped.objective == pytest.approx(11.409933, abs=1e-6)
    assert np.abs(jumped.x - z).max() < 1e-13
    assert jumped.iterations < plain.iterations <= 12


@pytest.mark.parametrize("wrap", [np.asarray, aslinearoperator])
@pytest.mark.parametrize(
    "make",
    [
        lambda wrap: sm.BasisPursuit(wrap(TALL), [1, 2, 4]),
        lambda wrap: sm.BasisPursuit(wrap(A[[0, 1, 0]]), [0.6, 0.8, 0.6 + 1e-9]),
        lambda wrap: sm.BasisPursuit(wrap(np.zeros((1, 2))), [1]),
        lambda wrap: sm.BasisPursuit(wrap(TALL * 1j), [1, 2j, 4]),
        lambda wrap: sm.BPDN(wrap(TALL), [1, 2, 4], 0.57),  # the least residual is 0.577
    ],
)
def test_inconsistent_data_are_infeasible_with_a_witness(make, wrap):
    p = make(wrap)
    for result in [*results_of_all(p), sm.solve(p, "clarabel")]:
        y = result.ray / np.linalg.norm(result.ray)
        assert (result.status, result.x) == ("infeasible", None)
        assert np.abs(p.A.H @ y).max() < 1e-14
        assert np.vdot(p.b, y).real > p.sigma
    assert sm.crosscheck(p).ok


def test_signs_can_make_a_system_infeasible():
    for result in results_of_all(sm.BasisPursuit(A, [1, -1], nonneg=True)):
        assert result.status == "infeasible"
        assert (A.T @ result.ray <= 1e-15).all() and result.ray @ [1, -1] > 0


@pytest.mark.parametrize("name", ["auto", "lars", "spg", "douglas-rachford", "ipm"])
def test_infeasibility_is_found_when_it_is_too_costly_to_look_for_first(name):
    M, x, _ = sensing(m=250, n=500, k=10)
    M[-1] = M[0]
    b = M @ x
    b[-1] += 1
    assert sm.solve(sm.BasisPursuit(M, b), name).status == "infeasible"


def test_a_long_column_with_zeros_does_not_make_a_square_system_infeasible():
    M = np.array([[3, 3, 3, 0, 4], [4, 4, 1, 0, -4], [3, 3, 4, 4, 3], [2.0**-31, 0, 3, 1, 4], [2, 2, -2, 3, 0]])
    p = sm.BasisPursuit(M * [1e6, 1e8, 1e4, 1e12, 1], [3, -1, 2, 2, -2])
    assert p.row_scales is None and p.suspected_ray(careful=True) is None
