"""A certificate passes what is optimal, and nothing else."""

import numpy as np
import pytest

import sparsemodel as sm
from l1_problems import FORMS, STORAGES, by_cvxpy, gaussian, problem, sensing

every_form = pytest.mark.parametrize("form", FORMS)
every_field = pytest.mark.parametrize("field", [float, complex])


@every_form
@every_field
@pytest.mark.parametrize("seed", range(3))
def test_the_point_of_another_solver_passes_without_its_dual(form, field, seed):
    p = problem(form, seed, field)
    assert sm.certify(p, by_cvxpy(p)[1]).passed


@every_form
@every_field
def test_a_perturbed_point_fails_whatever_dual_comes_with_it(form, field):
    p, rng = problem(form, field=field), np.random.default_rng(0)
    result = sm.solve(p)
    for size in (1e-1, 1e-3):
        x = result.x + size * gaussian(rng, result.x.size, field)
        for dual in (None, result.dual, 1e6 * result.dual, np.full(result.dual.size, np.nan), "no dual"):
            assert not sm.certify(p, x, dual).passed


@every_form
@pytest.mark.parametrize("seed", range(4))
def test_the_gap_bounds_the_true_error(form, seed):
    p = problem(form, seed)
    best, x = by_cvxpy(p)
    # Feasible points: mixtures of the optimum and a least-squares solution, or zero.
    other = np.linalg.lstsq(p.A.toarray(), p.b)[0] if form in ("BasisPursuit", "BPDN", "Dantzig") else 0
    for share in (1, 1e-1, 1e-2):
        point = x + share * (other - x)
        verdict = sm.certify(p, point)
        assert not verdict.passed
        assert verdict.gap * verdict.objective >= p.objective(point) - best - 1e-9 > 0


@every_form
@pytest.mark.parametrize(("a", "s"), [(1e-8, 1), (1e8, 1), (1, 1e-8), (1, 1e8), (1e8, 1e-8), (1e-8, 1e8), (1e8, 1e8)])
def test_verdicts_survive_a_change_of_units(form, a, s):
    x, p = by_cvxpy(problem(form))[1] * s / a, problem(form, a=a, s=s)
    assert sm.certify(p, x).passed
    assert not sm.certify(p, 0.99 * x).passed
    assert sm.solve(p).x == pytest.approx(x, abs=1e-5 * np.abs(x).max())


@every_form
def test_verdicts_survive_a_permutation_of_the_columns(form):
    from dataclasses import replace

    p, order = problem(form), np.random.default_rng(0).permutation(24)
    x, shuffled = by_cvxpy(p)[1], replace(p, A=p.A.toarray()[:, order])
    assert sm.certify(shuffled, x[order]).passed
    assert not sm.certify(shuffled, x).passed


@pytest.mark.parametrize("apart", [1e-6, 1e-9, 1e-12])
@pytest.mark.parametrize("storage", STORAGES)
def test_a_small_residual_does_not_hide_a_large_error(apart, storage):
    A = np.array([[1, 1], [1, 1 + apart]])
    b = A @ [-1, 2]
    for p in (sm.BasisPursuit(STORAGES[storage](A), b), sm.BPDN(STORAGES[storage](A), b, apart / 10)):
        assert not sm.certify(p, [0, 1]).passed
        assert not sm.certify(p, [0, 1], dual=[1, 0]).passed


def test_an_equation_in_tiny_units_still_counts():
    p = sm.BasisPursuit([[1, 1], [1e-20, 2e-20]], [1, 3e-20])
    assert not sm.certify(p, [1, 0]).passed
    assert sm.certify(p, [-1, 2]).passed
    A = np.array([[1, 0, 0.6], [0, 1e-18, 0.8e-18]])
    assert not sm.certify(sm.BasisPursuit(A, A[:, 2]), [0.6, 0, 0]).passed
    assert not sm.certify(sm.BPDN(A, A[:, 2], 1e-20), [0.6, 0, 0]).passed


def test_a_column_in_huge_units_hides_no_equation():
    A = np.array([[1e14, 1, 0, 0], [1e14, 0, 1, 0], [0, 0, 0, 1]])
    p = sm.BasisPursuit(A, [1, 1.01, 1])
    assert not sm.certify(p, [1e-14, 0, 0, 1]).passed


@pytest.mark.parametrize("storage", ["dense", "matrix-free"])
def test_a_planted_solution_is_proven_though_its_least_norm_dual_is_not_feasible(storage):
    A, x, _ = sensing(m=500, n=2000, k=100)
    A /= np.linalg.norm(A, axis=0)
    least_norm = np.linalg.lstsq(A[:, x != 0].T, np.sign(x[x != 0]))[0]
    assert np.abs(A.T @ least_norm).max() > 1.3
    assert sm.certify(sm.BasisPursuit(STORAGES[storage](A), A @ x), x).passed


def test_a_planted_vector_that_l1_does_not_recover_fails():
    A, x, _ = sensing(m=12, n=40, k=9)
    p = sm.BasisPursuit(A, A @ x)
    assert by_cvxpy(p)[0] < 0.99 * np.abs(x).sum()
    assert not sm.certify(p, x).passed


def test_an_unpenalised_entry_is_held_to_its_own_optimum():
    p = sm.Lasso(np.eye(2), [3, 3], 1, weights=[0, 1])
    assert sm.certify(p, [3, 2]).passed
    assert not sm.certify(p, [2.99, 2]).passed


def test_a_broken_sign_is_infeasible():
    verdict = sm.certify(sm.Lasso(np.eye(2), [3, -3], 1, nonneg=True), [2, -2])
    assert not verdict.passed and verdict.infeasibility > 0.1 and "x >= 0" in verdict.reason


def test_a_tolerance_below_rounding_error_is_unproven_and_says_so():
    with pytest.warns(sm.UnprovenWarning, match="rounding"):
        assert sm.solve(problem("Lasso"), tol=1e-18).status == "feasible"


def test_a_point_with_nan_fails():
    assert not sm.certify(sm.Lasso(np.eye(2), [3, 1], 1), [np.nan, 0]).passed


def test_a_false_ray_proves_nothing():
    @sm.register("liar", solves=sm.BasisPursuit)
    def liar(p):
        return sm.Iterate(None, ray=p.b)

    with pytest.warns(sm.UnprovenWarning, match="does not hold"):
        assert sm.solve(problem("BasisPursuit"), "liar").status == "failed"


@pytest.mark.parametrize(
    "options", [{}, {"weights": np.arange(24) / 10}, {"weights": np.arange(24) > 3, "nonneg": True}]
)
def test_lam_max_is_where_the_penalised_entries_vanish(options):
    p = problem("Lasso", **options)
    above, below = (sm.solve(p.with_lam(p.lam_max * factor)).x[p.weights > 0] for factor in (1.0001, 0.99))
    assert not above.any() and below.any()
