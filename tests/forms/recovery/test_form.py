"""The form's proofs against brute force in rational arithmetic, and what it does with odd input."""

import math

import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.linalg

import sparsemodel as sm
from l1_problems import STORAGES, gaussian
from recovery_problems import exact_squares, least_residual, planted

approx = pytest.approx
SEEDS = [*range(24), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(24, 1500))]


def awkward(seed):
    """Small problems with zero, repeated, dependent or nearly parallel columns, in odd units. Dependence is exact."""
    rng = np.random.default_rng(seed)
    m, n = rng.integers(2, 7), rng.integers(3, 7)
    A = rng.integers(-4, 5, (m, n)).astype(float)
    if seed % 6 == 1:
        A[:, 0], A[:, 1] = 0, -3 * A[:, 2]
    elif seed % 6 == 2:
        A[:, 0] = A[:, 1] + A[:, 2]
    elif seed % 6 == 3:
        A[:, 0] = A[:, 1] + 2.0 ** -rng.integers(5, 40) * A[:, 0]
    elif seed % 6 == 4:
        A += 16 * np.eye(m, n)
    elif seed % 6 == 5:
        A *= 2.0 ** -rng.integers(0, 24, (m, 1))
    b = A @ (rng.integers(-3, 4, n) * (rng.random(n) < 0.5))
    b += rng.choice([0, 0, 2.0**-25, 2.0**-12, 1]) * rng.integers(-3, 4, m)
    return A * 2.0 ** (rng.integers(-30, 30, n) + rng.integers(-90, 90)), b * 2.0 ** rng.integers(-90, 90), rng


def candidates(A, b, rng, count):
    """Fits on random supports, as they are and a little off."""
    lengths = np.where(A.any(axis=0), np.linalg.norm(A, axis=0), 1)
    for _ in range(count):
        x, S = np.zeros(A.shape[1]), rng.permutation(A.shape[1])[: rng.integers(0, A.shape[1] + 1)]
        x[S] = np.linalg.lstsq(A[:, S] / lengths[S], b)[0] / lengths[S]
        yield x * (1 + rng.choice([0, 0, 1e-8, 1e-3]) * rng.standard_normal(x.size))


@pytest.mark.filterwarnings("ignore::sparsemodel.UnprovenWarning")
@pytest.mark.parametrize("seed", SEEDS)
def test_optimal_is_never_wrong(seed):
    A, b, rng = awkward(seed)
    least, size = [math.sqrt(value) for value in exact_squares(A, b)], np.linalg.norm(b)
    budget = 1e9 if seed % 5 else 1e4  # the small one leaves only the bounds
    plain = seed % 6 not in (3, 5) and budget == 1e9
    for k in range(A.shape[1] + 1):
        p = sm.SparseApproximation(A, b, k=k, budget=budget)
        result = sm.solve(p)
        is_blurred = 0 < least[k] < 1e-6 * size and result.certificate.at_rounding_limit  # tiny, and yet not 0
        assert result.status == "optimal" or not plain or is_blurred
        for x in [result.x, *candidates(A, b, rng, 8)]:
            if sm.certify(p, x).passed:
                assert np.count_nonzero(x) <= k
                assert np.linalg.norm(A @ x - b) <= (
                    least[k] * (1 + 1.01e-6) if least[k] > 1e-12 * size else 1e-6 * size
                )
    for sigma in {0.0, *(value * factor for value in least[:4] for factor in (1 - 1e-7, 1.5))}:
        p = sm.SparseApproximation(A, b, sigma=sigma, budget=budget)
        fewest, nearly = (
            next((k for k, value in enumerate(least) if value <= sigma + slack * size), math.inf)
            for slack in (0, 1e-13 if plain else 1e-9)
        )
        result = sm.solve(p)
        assert (
            result.certificate.passed or not plain or min(abs(v - sigma) for v in least) < 1e-6 * max(sigma, size / 1e3)
        )
        assert result.status != "infeasible" or fewest == math.inf
        for x in [*([] if result.x is None else [result.x]), *candidates(A, b, rng, 8)]:
            if sm.certify(p, x).passed:
                assert nearly <= np.count_nonzero(x) <= fewest


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("field", [float, complex])
def test_the_truth_is_that_of_brute_force_for_each_of_many_signals(field, storage):
    rng = np.random.default_rng(0)
    A, B = gaussian(rng, (6, 9), field), gaussian(rng, (6, 4), field)
    least = np.array([[least_residual(A, b, k) for k in range(7)] for b in B.T])
    for options, value in [({"k": 3}, np.linalg.norm(least[:, 3])), ({"sigma": 0.4}, (least > 0.4).sum())]:
        report = sm.crosscheck(sm.SparseApproximation(STORAGES[storage](A), B, **options), ["exhaustive", "omp"])
        assert report.ok and report.truth.objective == approx(value) and report.truth.x.shape == (9, 4)
        exhaustive, omp = report.rows
        assert exhaustive.verdict == "agrees"
        assert omp.verdict == ("agrees" if omp.result.objective == approx(value) else "heuristic")


@pytest.mark.parametrize("seed", range(6))
def test_the_uniqueness_bound_is_never_above_the_optimum(seed):
    rng = np.random.default_rng(seed)
    field = complex if seed % 2 else float
    A = np.eye(12, 9) + 0.03 * gaussian(rng, (12, 9), field)
    b = gaussian(rng, 12, field)
    least, p = least_residual(A, b, 4), sm.SparseApproximation(A, b, k=4, budget=3e4)
    assert not p.can_enumerate(4)
    for x in [sm.solve(p, "omp").x, sm.solve(p, "omp").x * 1.1, p.zeros()]:
        certificate = sm.certify(p, x)
        assert 0 < certificate.objective * (1 - certificate.gap) <= least * (1 + 1e-12)


def test_a_uniqueness_bound_proves_what_no_enumeration_could():
    A, x = np.hstack([np.eye(256), scipy.linalg.hadamard(256)]), np.zeros(512)
    x[[3, 99, 200, 300, 400]] = [16, -20, 30, 1, -2]
    e = 0.01 * np.random.default_rng(0).standard_normal(256)
    for p in (
        sm.SparseApproximation(A, A @ x, sigma=0),
        sm.SparseApproximation(A, A @ x + e, k=5),
        sm.SparseApproximation(A, A @ x + e, sigma=0.2),
    ):
        result = sm.solve(p)
        assert result.status == "optimal" and "uniqueness bound" in result.certificate.reason
        assert result.support.tolist() == [3, 99, 200, 300, 400]


def test_past_the_budget_there_are_bounds_but_no_truth_and_no_proof():
    A, x = planted(0, 40, 100, 8)
    for p in (sm.SparseApproximation(A, A @ x + 0.01, k=8), sm.SparseApproximation(A, A @ x, sigma=0, budget=1e7)):
        result = sm.solve(p, "exhaustive")
        assert (result.status, result.stopped) == ("feasible", "stalled")
        assert all(word in result.certificate.reason for word in ("undecided", "between", "budget"))
        report = sm.crosscheck(p, ["omp"])
        assert not report.ok and report.rows[0].verdict == "undecided" and "budget" in str(report)
        assert sm.solve(p).status == "feasible"


def test_a_plugin_that_wrongly_claims_to_be_exact_is_found_out():
    sm.register("first", solves=sm.SparseApproximation)(lambda p: np.array([1.0, 0, 0]))
    report = sm.crosscheck(sm.SparseApproximation(np.eye(3), [1, 2, 3], k=1), "first")
    assert not report.ok and report.rows[0].verdict == "disagrees"


def test_a_point_that_only_nearly_fits_is_not_the_sparsest():
    A = np.array([[1, 1], [1, 1 + 1e-6]])
    p = sm.SparseApproximation(A, A @ [-1, 2], sigma=0)
    assert not sm.certify(p, [0, 1]).passed and sm.certify(p, [-1, 2]).passed
    assert sm.solve(p).x == approx([-1, 2])


def test_rows_and_columns_in_tiny_units_still_count():
    assert sm.solve(sm.SparseApproximation([[1, 1], [0, 1e-20]], [0, 1e-20], sigma=0)).x == approx([-1, 1])
    assert not sm.certify(sm.SparseApproximation([[1, 1], [0, 1e-20]], [0, 1], k=2), [0, 0]).passed
    assert not sm.certify(sm.SparseApproximation(np.diag([1, 1e-200]), [1, 2], k=1), [1, 0]).passed


def test_an_exact_cover_is_the_sparsest_solution():
    A = np.array([[i in part for part in ({1, 2, 3}, {4, 5, 6}, {1, 2, 4}, {2, 3, 5})] for i in range(1, 7)])
    result = sm.solve(sm.SparseApproximation(A, np.ones(6), sigma=0.5))
    assert result.status == "optimal" and result.x == approx([1, 1, 0, 0])


def test_one_signal_out_of_reach_is_shown_by_the_ray():
    A, B = np.array([[1.0, 2], [0, 0]]), np.array([[1.0, 1, 0], [0.1, 3, 0]])
    result = sm.solve(sm.SparseApproximation(A, B, sigma=1))
    assert result.status == "infeasible" and result.ray.any(axis=0).tolist() == [False, True, False]
    assert A.T @ result.ray == approx(0) and np.vdot(B, result.ray) > np.linalg.norm(result.ray)
    assert sm.crosscheck(sm.SparseApproximation(A, B, sigma=1)).ok


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({}, "neither"),
        ({"k": 1, "sigma": 1}, "both"),
        ({"k": -1}, "k must be a whole number"),
        ({"k": 1.5}, "k must be a whole number"),
        ({"sigma": np.nan}, "sigma is NaN"),
        ({"k": 1, "budget": -1}, "budget is negative"),
        ({"k": 1, "b": np.ones((5, 3))}, "Pass b.T"),
        ({"k": 1, "b": np.ones((3, 0))}, "a column for each signal"),
        ({"k": 1, "b": np.full((3, 2), np.inf)}, "infinity at index"),
    ],
)
def test_bad_input_is_named(arguments, words):
    with pytest.raises(sm.InputError, match=words):
        sm.SparseApproximation(**{"A": np.eye(3), "b": np.ones(3)} | arguments)


def test_results_can_be_drawn():
    X = np.array([[3.0, 0], [0, 0], [0, -2]])
    many, one = (sm.solve(sm.SparseApproximation(np.eye(3), b, k=1)) for b in (X, X[:, 0]))
    assert sm.plot(many, truth=X).collections[0].get_offsets().tolist() == [[0, 0], [1, 2]]
    assert "1 non-zeros of 3" in sm.plot(one).get_title() and sm.plot(one, "history").lines
    plt.close("all")
