"""Small matrices and vectors whose constants are known in closed form."""

import math

import numpy as np
import pytest
import scipy.linalg

import sparsemodel as sm
from recovery_problems import HD, SX, K, M, T, planted

an, approx = sm.analysis, pytest.approx

TABLE = {  # coherence, spark, δ₁ to δ₃, α₁ and α₂, and the largest order of the null space property
    "T": (T, 0.8, 3, (0, 0.8, 1), (5 / 12, 3 / 4), 1),
    "M": (M, 0.5, 3, (0, 0.5, 1), (1 / 3, 2 / 3), 1),
    "K": (K, 0.5**0.5, 3, (7 / 9, 0.9011, 1), (3 / 5, 4 / 5), 0),
    "Hd": (HD, 0.5, 4, (0, 0.5, 0.5**0.5), (1 / 3, 1 / 2), 1),
    "Sx": (SX, 0.25, 5, (0, 0.25, 0.5), (1 / 5, 2 / 5), 2),
}


@pytest.mark.parametrize("name", TABLE)
def test_the_constants_of_five_matrices(name):
    A, mu, spark, deltas, alphas, order = TABLE[name]
    assert an.coherence(A) == approx(mu)
    found = an.spark(A)
    assert found.value == spark == an.count_nonzeros(found.witness) and A @ found.witness == approx(0, abs=1e-14)
    assert [an.rip_constant(A, s).value for s in (1, 2, 3)] == approx(deltas, abs=5e-5)
    for s, alpha in enumerate(alphas, 1):
        check = an.nullspace_property(A, s)
        assert (check.value, check.margin) == approx((alpha, 0.5 - alpha))
        assert check.verdict == ("holds" if s <= order else "fails") and bool(check) == (s <= order)
        assert A @ check.witness == approx(0, abs=1e-14)
        assert an.best_term_error(check.witness, s) == approx((1 - alpha) * np.abs(check.witness).sum())
    assert an.diagnose(A).basis_pursuit.value == order


def test_the_measures_of_a_vector():
    x = [3, -4, 0, 1]
    assert an.count_nonzeros(x) == 3
    errors = [an.best_term_error(x, *arguments) for arguments in [(1, 1), (1, 2), (2, 1), (1, math.inf), (9, 1)]]
    assert errors == approx([4, 10**0.5, 1, 3, 0])
    assert (an.weak_lp(x, 1), an.weak_lp(x, 2)) == approx((6, 3 * 2**0.5))
    assert [an.gini(v) for v in (np.ones(5), np.eye(5)[2], np.zeros(5), x)] == approx([0, 0.8, 0, 0.4375])
    assert an.best_term_error(np.ones(6), 3, 2) == approx(6 / (2 * 3**0.5))


def test_equiangular_frames_and_unbiased_bases_have_the_least_coherence():
    assert (an.welch_bound(2, 3), an.welch_bound(4, 5), an.welch_bound(5, 5)) == approx((0.5, 0.25, 0))
    assert an.coherence(sm.operators.hstack([np.eye(100), sm.operators.fourier(100)])) == approx(0.1)
    assert an.coherence(np.hstack([np.eye(128), scipy.linalg.hadamard(128)])) == approx(0.0884, abs=5e-5)
    assert [an.babel(SX, s) for s in range(6)] == approx([0, 0.25, 0.5, 0.75, 1, 1])


def test_the_spark_of_special_matrices():
    vandermonde, A = np.vander(np.arange(1.0, 8), 4, increasing=True).T, planted(0, 5, 9, 1)[0]
    cases = [vandermonde, sm.operators.fourier(8, range(4)), A, A[:, :4], A[:, [0, 1, 2, 1]] * [1, 1, 1, -1e9], 0 * A]
    assert [float(an.spark(case)) for case in cases] == [5, 5, 6, math.inf, 2, 1]


def test_the_guarantee_by_coherence_needs_the_column_norms_as_weights():
    assert sm.solve(sm.BasisPursuit(K, K[:, 2])).x == approx([1 / 3, 1 / 3, 0])
    assert sm.solve(sm.BasisPursuit(K, K[:, 2], "column-norms")).x == approx([0, 0, 1])
    assert sm.solve(sm.SparseApproximation(K, K[:, 2], k=1), "omp").x == approx([0, 0, 1])
    assert an.diagnose(K).omp.value == 1 and "column-norms" in str(an.diagnose(K))


def test_the_constants_of_the_error_bounds():
    assert an.rip_error_constants(0.2) == approx((4.19, 8.47), abs=5e-3)
    assert an.rip_error_constants(an.rip_constant(SX, 2).value) == approx((5.567, 11.281), abs=5e-4)
    assert an.rip_error_constants(0.42) == (math.inf, math.inf)
    assert an.robust_error_constants(0.5, 1) == approx((4.5, 7))
    assert an.rip_constant(7 * SX, 3, rescale=True).value == approx((1.25 - 0.5) / (1.25 + 0.5))


def test_the_phase_boundary():
    deltas = [0.01, 0.05, 0.1, 0.125, 0.2, 0.25, 0.5, 0.75]
    assert an.phase_boundary(deltas) == approx([0.107, 0.154, 0.189, 0.204, 0.243, 0.267, 0.386, 0.534], abs=5e-4)
    assert (an.phase_boundary(0), an.phase_boundary(1), round(100 * an.phase_boundary(0.5))) == (0, 1, 39)
    assert an.measurements_needed(200, 30) == approx(85.6, abs=0.05)
    assert (an.measurements_needed(9, 0), an.measurements_needed(9, 9)) == approx((0, 9))


def test_a_smaller_q_can_succeed_where_l1_fails():
    assert [an.nullspace_property(K, 1, q=q).verdict for q in (0.63, 0.632, 1)] == ["holds", "fails", "fails"]
    assert an.nullspace_property(HD, 1, q=0.5).verdict == "holds"


def test_the_stable_and_robust_constants():
    assert [an.nullspace_property(A, 1, "stable").value for A in (M, HD, T)] == approx([0.5, 0.5, 5 / 7])
    assert [an.nullspace_property(M, 1, rho=rho).verdict for rho in (0.4, 0.5)] == ["fails", "holds"]
    for A, rho, tau in [(M, 0.5, 1), (HD, 0.5, 1), (T, 5 / 7, 1.0102), (T, 0.8, 1)]:
        assert an.nullspace_property(A, 1, "robust", rho=rho).value == approx(tau, abs=5e-5)
    assert an.nullspace_property(M, 1, "robust", rho=0.4).verdict == "fails"
    assert an.nullspace_property(M, 1, rho=0.5, tau=1).verdict == "holds"
    refuted = an.nullspace_property(T, 1, rho=0.72, tau=1.005)
    v = np.sort(np.abs(refuted.witness))
    assert refuted.verdict == "fails" and v[-1] > 0.72 * v[:-1].sum() + 1.005 * np.linalg.norm(T @ refuted.witness)


def test_errors_and_their_bounds():
    x = np.array([1, 0.1, 0.1])
    assert sm.solve(sm.BasisPursuit(M, M @ x)).x == approx([0.9, 0, 0])
    assert an.error_bounds(M, x, 1).by["null space property"].l1 == approx(1.2)
    assert sm.solve(sm.BPDN(M, M[:, 0], 0.1)).x == approx([0.9, 0, 0])
    bounds = an.error_bounds(M, [1, 0, 0], sigma=0.1, rho=0.5)
    assert bounds.by["null space property"].l1 == approx(0.8)
    assert bounds.by["dual certificate"].l2 == approx(2 * 0.1 / 0.25)
    assert an.error_bounds(K, [0, 0, 1]).l2 == math.inf and "None is proven" in str(an.error_bounds(K, [0, 0, 1]))


@pytest.mark.parametrize(
    ("A", "x", "value", "least_squares", "verdict", "minimiser"),
    [
        (T, [0, 0, 1], 5 / 7, 0.8, "holds", True),
        (T, [1, -1, 0], 0.2, 0.2, "holds", True),
        (T, [1, 1, 0], 1.4, 1.4, "fails", False),
        (M, [1, 1, 0], 2, 2, "fails", False),
        (HD, [1, 0, 0, 0, 1, 0, 0, 0], 1 / 3, 1 / 3, "holds", True),
        (HD, [1, 0, 0, 0, -1, 0, 0, 0], 1, 1, "fails", True),
        ([[1, 1]], [0.5, 0.5], 0, 0, "fails", True),
        ([[1, 0, -1], [0, 1, -1]], [*np.exp([-1j * np.pi / 3, 1j * np.pi / 3]), 0], 1, 1, "undecided", True),
        ([[1, 0, -1], [0, 1, -1]], np.exp(2j * np.pi * np.arange(3) / 3), 0, 0, "undecided", True),
    ],
)
def test_the_uniqueness_of_one_vector(A, x, value, least_squares, verdict, minimiser):
    check = an.uniqueness(A, x)
    assert (check.value, check.constants["least_squares"]) == approx((value, least_squares), abs=1e-9)
    assert (check.verdict, check.constants["minimiser"]) == (verdict, minimiser)
    if verdict == "fails":
        assert A @ check.witness == approx(0, abs=1e-14)
        assert np.abs(x + 1e-3 * check.witness).sum() <= np.abs(x).sum() + 1e-14


def test_the_sparsest_solution_is_unique_below_half_the_spark():
    points = [[1, -2, 0, 0, 0], [1, 2, 3, 0, 0], [1, 2, 3, 4, 5]]
    assert [an.uniqueness(SX, x, "l0").verdict for x in points] == ["holds", "undecided", "fails"]


@pytest.mark.parametrize(
    ("A", "support", "value"), [(T, [2], 0.8), (T, [0, 1], 1.4), (SX, {0, 1}, 2 / 3), (HD, [0, 4], 1), (K, [2], 1.5)]
)
def test_the_exact_recovery_condition(A, support, value):
    check = an.exact_recovery_condition(A, support)
    assert (check.value, check.margin, check.verdict) == (
        approx(value),
        approx(1 - value),
        "holds" if value < 1 else "fails",
    )


def test_the_condition_for_thresholding():
    assert (an.thresholding_condition(T, [0, 0, 1]).value, an.thresholding_condition(T, [1, 1, 0]).value) == approx(
        (0.8, 1.4)
    )
    assert an.thresholding_condition(K, [0, 0, 1], normalize=True) and not an.thresholding_condition(K, [0, 0, 1])
