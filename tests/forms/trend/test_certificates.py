"""Long series keep their digits, and rounding never lets a wrong trend pass."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

import sparsemodel as sm
from trend_problems import exact, exact_gap, slopes_under_noise, uneven, walk

SHARES = [1e-6, 1e-4, 1e-2, 0.5]


def at_share(share, y, order, t=None):
    problem = sm.TrendFilter(y, 1, order, t)
    return problem.with_lam(share * problem.lam_max)


@pytest.mark.parametrize("even", [True, False])
@pytest.mark.parametrize(
    ("order", "n"),
    [(0, 10**5), (1, 10**5), (2, 10**4), (3, 10**4), *(pytest.param(k, 10**6, marks=pytest.mark.slow) for k in (1, 3))],
)
def test_long_series_are_certified_over_the_range_of_lam(order, n, even):
    problem = sm.TrendFilter(slopes_under_noise(n), 1, order, None if even else uneven(n))
    for share in SHARES:
        result = sm.solve(problem.with_lam(share * problem.lam_max))
        assert result.status == "optimal" and result.solver == ("ipm" if order else "dynamic-programming")
        assert result.iterations <= 30 and result.kinks.size


@pytest.mark.parametrize(("order", "n", "even"), [(3, 10**4, True), (3, 300, False), (2, 300, False), (1, 300, False)])
@pytest.mark.parametrize("share", [1e-6, 0.5])
def test_the_proven_gap_holds_in_exact_arithmetic(order, n, even, share):
    y, t = slopes_under_noise(n), np.arange(float(n)) if even else np.round(8 * uneven(n)) / 8
    result = sm.solve(problem := at_share(share, y, order, t))
    spline = result.spline
    x, v = exact(spline.x, spline.x_low), exact(spline.v, spline.v_low)
    assert 0 <= exact_gap(y, t, problem.lam, order, x, v) <= result.certificate.gap <= 1e-6
    assert np.array_equal(result.x, spline.x)


@pytest.mark.parametrize("order", [0, 1, 2, 3])
@pytest.mark.parametrize("share", [1e-6, 0.5])
def test_the_rounded_optimum_passes_and_its_wrong_neighbours_do_not(order, share):
    problem = at_share(share, y := slopes_under_noise(10_000), order)
    result = sm.solve(problem)
    assert sm.certify(problem, result.x).passed
    # The objective is strongly convex, so a point this far from the optimum is at least 2·tol above it.
    distance = np.sqrt(4e-6 * result.objective / y.size)
    noise = np.random.default_rng(0).choice([-distance, distance], y.size)
    other = sm.solve(problem.with_lam(1.5 * problem.lam))
    assert np.sum((other.x - result.x) ** 2) / 2 > 2e-6 * result.objective
    for wrong in (result.x + distance, result.x + noise, other.x, y, 0 * y):
        assert not sm.certify(problem, wrong).passed and not sm.certify(problem, wrong, result.dual).passed
    assert other.spline is None or not sm.certify(problem, other.spline).passed


@pytest.mark.parametrize("form", [sm.TrendFilter, sm.HodrickPrescott])
def test_a_few_ulps_of_a_vast_offset_do_not_hide_a_wrong_trend(form):
    problem = form(1e13 + walk(200), 5)
    result = sm.solve(problem)
    wrong = result.x + 3 * np.spacing(1e13)
    assert np.sum((wrong - result.x) ** 2) / 2 > 1e-5 * result.objective
    assert sm.certify(problem, result.x).passed and not sm.certify(problem, wrong).passed


def test_the_low_parts_of_a_spline_vouch_for_nothing():
    problem = sm.TrendFilter(walk(50), 5)
    right, wrong = sm.solve(problem).spline, sm.solve(problem.with_lam(10)).spline
    assert not sm.certify(problem, replace(right, x=right.x + 1, x_low=right.x_low - 1)).passed
    assert not sm.certify(problem, replace(wrong, v=wrong.v / 2, v_low=wrong.v / 2)).passed


@pytest.mark.parametrize(("y", "order"), [([1, -1], 0), ([1, -2, 1], 1)])
def test_a_trend_of_zeros_can_be_the_optimum(y, order):
    problem = sm.TrendFilter(y, 10, order)
    assert sm.certify(problem, np.zeros(len(y))).passed and sm.solve(problem).iterations == 0


@pytest.mark.parametrize("order", [0, 1, 2, 3])
def test_data_on_a_polynomial_are_their_own_trend(order):
    y = 0.1 * np.arange(500.0) ** order
    result = sm.solve(sm.TrendFilter(y, 3, order))
    assert result.x == pytest.approx(y, abs=1e-14 * y.max()) and not result.kinks.size


def test_kinks_as_small_as_rounding_error_get_their_signs_right():
    result = sm.solve(at_share(1e-9, np.sin(np.linspace(0, 9, 10_000)), 3), "ipm")
    assert result.certificate.gap < 1e-9 and (result.spline.jumps * result.dual >= 0).all()


@pytest.mark.parametrize("order", [1, 2, 3])
def test_long_gaps_and_missing_ends_are_certified(order):
    y = slopes_under_noise(10_000)
    y[:20] = y[500:900] = y[-30:] = y[::7] = np.nan
    assert all(sm.solve(at_share(share, y, order), "ipm").certificate.passed for share in SHARES)


def test_where_doubles_cannot_hold_the_trend_the_result_says_so():
    with pytest.warns(sm.UnprovenWarning, match="rounding error alone"):
        result = sm.solve(sm.TrendFilter(1e15 + walk(200), 5))
    assert result.status == "feasible" and result.remedy == "Raise tol."


def test_a_cvxpy_statement_is_judged_on_its_rounded_values_and_points_to_the_form():
    named = at_share(0.5, slopes_under_noise(10_000), 3)
    x = cp.Variable(10_000)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(named.y - x) / 2 + named.lam * cp.norm1(cp.diff(x, 4))))
    with pytest.warns(sm.UnprovenWarning, match="rounding error alone.*sparsemodel.TrendFilter"):
        assert sm.solve(problem).status == "feasible"
    assert x.value == pytest.approx(sm.solve(named).x, abs=1e-9)
