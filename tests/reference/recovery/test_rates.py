"""Rates of recovery against those of an independent implementation, on other draws of the same ensembles."""

import numpy as np
import pytest
from scipy.stats import fisher_exact

import sparsemodel as sm
from recovery_problems import planted

slow = pytest.mark.slow


def successes(name, shape, s, trials, given_k=False, **options):
    count = 0
    for seed in range(trials):
        A, x = planted(seed, *shape, s)
        p = sm.SparseApproximation(A, A @ x, **{"k": s} if given_k else {"sigma": 0}, budget=0)
        result = sm.solve(sm.BasisPursuit(A, A @ x)) if name == "l1" else sm.solve(p, name, **options)
        count += np.linalg.norm(result.x - x) < 1e-3 * np.linalg.norm(x)
    return count


def assert_alike(ours, theirs, trials):
    """Where they always or never succeeded, one draw may differ. In between, the two counts must fit one rate."""
    if theirs in (0, trials):
        assert abs(ours - theirs) <= 1, (ours, theirs)
    else:
        assert fisher_exact([[ours, trials - ours], [theirs, trials - theirs]]).pvalue > 0.05, (ours, theirs)


def test_ipp_recovers_where_basis_pursuit_mostly_fails():
    assert successes("ipp", (80, 200), 30, 10) == 10 and successes("l1", (80, 200), 30, 10) <= 4
    A, x = planted(0, 80, 200, 30)
    heuristic, convex = (sm.solve(sm.BasisPursuit(A, A @ x), name) for name in ("ipp", "auto"))
    assert heuristic.x == pytest.approx(x) and heuristic.objective > convex.objective * 1.0001


@pytest.mark.parametrize(
    ("name", "given_k", "options", "expected"),
    [
        pytest.param("omp", False, {}, (20, 20, 19), marks=slow),
        pytest.param("omp", True, {}, (20, 20, 15), marks=slow),
        ("thresholding", True, {}, (0, 0, 0)),
        pytest.param("iht", True, {"step": 1}, (2, 0, 0), marks=slow),
        pytest.param("iht", True, {"step": 1 / (1 + 2**0.5) ** 2}, (8, 11, 4), marks=slow),
        pytest.param("iht", True, {}, (20, 20, 16), marks=slow),
        ("htp", True, {}, (20, 20, 18)),
        ("cosamp", True, {}, (20, 20, 20)),
        ("subspace-pursuit", True, {}, (20, 20, 19)),
    ],
)
def test_greedy_rates_at_100_by_200(name, given_k, options, expected):
    assert successes(name, (100, 200), 1, 20, given_k, **options) == 20  # one unit column is always found
    for s, theirs in zip((10, 20, 30), expected, strict=True):
        assert_alike(successes(name, (100, 200), s, 20, given_k, **options), theirs, 20)


@slow
@pytest.mark.parametrize(
    ("shape", "s", "theirs", "trials"),
    [((100, 1000), 30, 13, 30), ((100, 800), 24, 33, 40), ((100, 200), 38, 36, 40), ((100, 200), 46, 26, 40)],
)
def test_the_phase_transition_of_omp(shape, s, theirs, trials):
    assert_alike(successes("omp", shape, s, trials), theirs, trials)


@slow
@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("l1", {}, (20, 4, 0)),
        ("isp", {"shrinkage": "soft"}, (20, 0, 0)),
        ("isp", {"shrinkage": "l1"}, (20, 0, 0)),
        ("isp", {}, (20, 17, 3)),
        ("sl0", {}, (20, 17, 3)),
        ("ipp", {"shrinkage": "hard"}, (20, 17, 5)),
        ("ipp", {"extrapolation": 0}, (20, 17, 1)),
        ("ipp", {}, (20, 20, 11)),
        ("ipp", {"a": 3.7}, (20, 17, 9)),
        ("ipp", {"step": 0.5, "refit": False}, (20, 5, 0)),
        ("l0soft", {}, (20, 19, 7)),
        ("l0soft", {"extrapolation": 0}, (19, 0, 0)),
        ("l0soft", {"beta": 10}, (19, 0, 0)),
        ("l0soft", {"beta": 5, "step": 0.8, "extrapolation": 0.85}, (20, 16, 9)),
    ],
)
def test_nonconvex_rates_at_80_by_200(name, options, expected):
    for s, theirs in zip((10, 30, 40), expected, strict=True):
        assert_alike(successes(name, (80, 200), s, 20, **options), theirs, 20)


@slow
@pytest.mark.parametrize("m", [80, 190])
@pytest.mark.parametrize("name", ["sl0", "isp", "ipp", "l0soft", "scsa", "irls-lp"])
def test_with_noise_the_error_is_near_that_of_knowing_the_support(name, m):
    errors = []
    for seed in range(10):
        (A, x), e = planted(seed, m, 200, 10), 0.01 * np.random.default_rng(100 + seed).standard_normal(m)
        found = sm.solve(sm.BPDN(A, A @ x + e, np.linalg.norm(e)), name).x
        errors.append(np.linalg.norm(found - x) / np.linalg.norm(x))
    assert np.median(errors) < 0.018


@slow
@pytest.mark.parametrize(("noise", "theirs"), [(0, 50), (1e-6, 41), (1e-3, 14)])
def test_prony_breaks_with_noise(noise, theirs):
    A, ours = np.fft.fft(np.eye(64))[:16], 0
    for seed in range(50):
        x, e = planted(seed, 1, 64, 8)[1], noise * np.random.default_rng(100 + seed).standard_normal(16)
        ours += np.array_equal(sm.solve(sm.SparseApproximation(A, A @ x + e, k=8), "prony").support, np.flatnonzero(x))
    assert_alike(ours, theirs, 50)
