"""What a trend is, and what its result tells."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import sparsemodel as sm
from trend_problems import by_cvxpy, differences, uneven, walk

Y, T = walk(80), uneven(80)
ORDERS = [0, 1, 2, 3]


def trend(y, lam, *more):
    return sm.solve(sm.TrendFilter(y, lam, *more)).x


def test_the_published_optimum_and_lam_max_of_the_sp500(data):
    problem = sm.TrendFilter(np.loadtxt(data / "series" / "snp500.txt"), 50)
    assert sm.solve(problem).objective == pytest.approx(1.40161815, abs=1e-8)
    assert problem.lam_max == pytest.approx(37394.82, abs=0.01)


@pytest.mark.parametrize(("lam", "x"), [(0, [0, 1, 0]), (0.1, [0.1, 0.8, 0.1]), (1 / 3, 1 / 3), (1e6, 1 / 3)])
def test_three_samples_by_hand(lam, x):
    assert sm.TrendFilter([0, 1, 0], lam).lam_max == pytest.approx(1 / 3)
    assert trend([0, 1, 0], lam) == pytest.approx(x)


@pytest.mark.parametrize("order", ORDERS)
def test_the_trend_is_the_least_squares_polynomial_from_lam_max_on_and_no_sooner(order):
    problem = sm.TrendFilter(Y, 1, order, T)
    for factor in (1, 1e3):
        result = sm.solve(problem.with_lam(factor * problem.lam_max))
        assert result.x == pytest.approx(np.polynomial.Polynomial.fit(T, Y, order)(T)) and not result.kinks.size
    assert sm.solve(problem.with_lam(0.99 * result.lam_max)).kinks.size


@pytest.mark.parametrize("lam", [0.01, 0.1, 1])
def test_no_sample_is_further_than_four_lam_from_the_trend(lam):
    assert 0 < np.abs(Y - trend(Y, lam)).max() <= 4 * lam * (1 + 1e-9)


@pytest.mark.parametrize("order", ORDERS)
def test_a_polynomial_added_to_the_data_is_added_to_the_trend(order):
    extra = 7 + 100 * (T / 80) ** order
    assert trend(Y + extra, 3, order, T) == pytest.approx(trend(Y, 3, order, T) + extra, abs=1e-9)


def test_a_new_sample_near_the_forecast_only_extends_the_last_piece():
    before = sm.solve(sm.TrendFilter(Y, 20))
    forecast = 2 * before.x[-1] - before.x[-2]
    assert trend(np.append(Y, forecast), 20) == pytest.approx(np.append(before.x, forecast))
    for shift, same in ((-1e-3, True), (1e-3, True), (50, False)):
        after = sm.solve(sm.TrendFilter(np.append(Y, forecast + shift), 20))
        assert np.array_equal(after.kinks, before.kinks) == same


def test_at_the_same_residual_each_filter_wins_on_its_own_penalty():
    from scipy.optimize import brentq

    def smooth(log_lam):
        return sm.solve(sm.HodrickPrescott(Y, np.exp(log_lam))).x

    l1 = trend(Y, 10)
    hp = smooth(brentq(lambda log_lam: np.linalg.norm(Y - smooth(log_lam)) - np.linalg.norm(Y - l1), -5, 20))
    assert np.linalg.norm(np.diff(l1, 2), 1) < np.linalg.norm(np.diff(hp, 2), 1)
    assert np.linalg.norm(np.diff(hp, 2)) < np.linalg.norm(np.diff(l1, 2))


def test_hodrick_prescott_solves_its_normal_equations():
    D, y = np.diff(np.eye(80), 2, axis=0), pd.Series(Y, pd.period_range("2000", periods=80, freq="Q"))
    result = sm.solve(sm.HodrickPrescott(y, 1600))
    assert result.x.to_numpy() == pytest.approx(x := np.linalg.solve(np.eye(80) + 1600 * D.T @ D, Y))
    assert result.objective == pytest.approx(np.sum((Y - x) ** 2) + 1600 * np.sum((D @ x) ** 2))
    pd.testing.assert_series_equal(result.trend + result.cycle, y)


def test_hodrick_prescott_keeps_its_digits_where_the_normal_equations_lose_them():
    line = np.polynomial.Polynomial.fit(np.arange(80), Y, 1)(np.arange(80))
    assert sm.solve(sm.HodrickPrescott(Y, 1e18)).x == pytest.approx(line, abs=1e-10)


def test_total_variation_has_the_published_optima():
    t = np.linspace(0, 1, 129)
    b = np.select([t < 0.25, t < 0.5, t < 0.7], [1, 2, 2 - 100 * (t - 0.5) * (0.7 - t)], 4)
    w = np.where((t == 0) | (t == 1), 0.5, 1) / 128
    for gamma, optimum in ((1e-2, 0.0454673), (1e-3, 0.00491553)):
        assert sm.solve(sm.TrendFilter(b, gamma, 0, sample_weight=w)).objective == pytest.approx(optimum, rel=2e-6)


@pytest.mark.parametrize("form", [sm.TrendFilter, sm.HodrickPrescott])
@pytest.mark.parametrize(
    "y", [[0, 1, np.nan, 3, 4], np.ma.masked_equal([0, 1, 9, 3, 4], 9), pd.Series([0, 1, None, 3, 4], dtype="Int64")]
)
def test_a_missing_value_is_filled(form, y):
    assert np.asarray(sm.solve(form(y, 1)).x) == pytest.approx([0, 1, 2, 3, 4])


@pytest.mark.parametrize("order", ORDERS)
def test_unsorted_times_are_mapped_back_and_repeated_ones_pooled(order):
    rng = np.random.default_rng(order)
    t, w = rng.integers(0, 50, 80), rng.uniform(0.5, 2, 80)
    optimum, x = by_cvxpy(Y, 2, order, t, w)
    result = sm.solve(problem := sm.TrendFilter(Y, 2, order, t, w))
    assert result.objective == pytest.approx(optimum, rel=1e-8) and result.x == pytest.approx(x, abs=1e-4)
    assert result.predict(t) == pytest.approx(result.x)
    torn = result.x + 0.1 * (np.arange(80) == np.flatnonzero(t == np.bincount(t).argmax())[-1])
    assert "same time" in sm.certify(problem, torn).reason


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_dates_count_in_days_and_label_the_result(zone):
    dates = pd.bdate_range("2024-01-01", periods=80, tz=zone)
    result, days = sm.solve(sm.TrendFilter(pd.Series(Y, dates, name="price"), 10)), (dates - dates[0]).days
    assert result.x.index.equals(dates) and result.x.name == "price"
    assert result.x.to_numpy() == pytest.approx(by_cvxpy(Y, 10, 1, days)[1], abs=1e-5)
    assert result.kink_times.equals(dates[result.kinks])
    assert result.slopes.to_numpy()[:-1] == pytest.approx(np.diff(result.x) / np.diff(days))
    saturday = pd.Timestamp("2024-01-06", tz=zone)
    assert result.predict(saturday) == pytest.approx((2 * result.x.iloc[4] + result.x.iloc[5]) / 3)
    with pytest.raises(sm.InputError, match="Pass dates"):
        result.predict(3)


@pytest.mark.parametrize("solver", ["auto", "admm", "irls", "lars", "clarabel"])
@pytest.mark.parametrize("order", ORDERS)
def test_the_kinks_are_exact_whoever_solves(order, solver):
    z = differences(by_cvxpy(Y, 5, order, T)[1], T, order)
    result = sm.solve(sm.TrendFilter(Y, 5, order, T), solver)
    assert result.kinks.tolist() == (np.flatnonzero(np.abs(z) > 1e-6) + order // 2 + 1).tolist()
    assert result.jumps == pytest.approx(z[np.abs(z) > 1e-6], abs=1e-5)


def test_the_pieces_of_a_tent():
    result = sm.solve(sm.TrendFilter(10 - np.abs(np.arange(31) - 10), 1e-6))
    main = result.jumps.argmin()
    assert result.kinks[main] == 10 and result.jumps[main] == pytest.approx(-2, abs=1e-5)
    assert result.pieces.iloc[0].tolist() == pytest.approx([0, 10, 0, 1], abs=1e-5)
    assert result.predict([-5, 2.5, 40]) == pytest.approx([-5, 2.5, -20], abs=1e-5)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_values_between_and_beyond_the_samples_lie_on_the_neighbours_polynomial(order):
    result = sm.solve(sm.TrendFilter(Y, 1, order, T))
    for time, last in ((-2, order), ((T[39] + T[40]) / 2, 40), (T[-1] + 3, 79)):
        near = slice(last - order, last + 1)
        assert result.predict(time) == pytest.approx(np.polynomial.Polynomial.fit(T[near], result.x[near], order)(time))


def test_a_path_runs_from_the_line_and_counts_kinks():
    path = sm.path(sm.TrendFilter(Y, 1), num=5)
    assert path.results[0].kinks.size == 0 and "kinks" in repr(path)
    for lam, x in zip(path.lams, path.x, strict=True):
        assert x == pytest.approx(by_cvxpy(Y, lam, 1)[1], abs=1e-4)


def test_a_path_of_hodrick_prescott_trends():
    D, path = np.diff(np.eye(80), 2, axis=0), sm.path(sm.HodrickPrescott(Y, 1), [6.25, 1600])
    assert path.x == pytest.approx(np.array([np.linalg.solve(np.eye(80) + lam * D.T @ D, Y) for lam in (6.25, 1600)]))


@pytest.mark.parametrize("dependent", [False, True])
def test_the_path_of_a_generalized_lasso_starts_where_the_penalty_vanishes(dependent):
    A, D = np.random.default_rng(0).standard_normal((80, 12)), np.diff(np.eye(12), axis=0)
    W = np.vstack([D, np.eye(12)]) if dependent else D
    path, x = sm.path(sm.GeneralizedLasso(A, Y, W, 1), num=3, min_ratio=0.81 - 0.8 * dependent), cp.Variable(12)
    assert np.abs(W @ path.x[0]).max() < 1e-6 and np.abs(W @ path.x[1]).max() > 1e-3
    last = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - Y) / 2 + path.lams[2] * cp.norm1(W @ x)))
    assert path.results[2].objective == pytest.approx(last.solve("CLARABEL"), rel=1e-6)


@pytest.mark.parametrize(("order", "kinks"), [(0, 4), (1, 0), (1, 5), (2, 3)])
def test_lam_is_chosen_by_the_number_of_kinks(order, kinks):
    choice = sm.choose_lam(sm.TrendFilter(Y, 0, order), kinks=kinks)
    assert np.count_nonzero(np.abs(np.diff(choice.result.x, order + 1)) > 1e-11) == kinks
    assert choice.result.x == pytest.approx(trend(Y, choice.lam, order))


def test_more_kinks_than_a_series_can_have_brings_a_warning():
    with pytest.warns(sm.SparseModelWarning, match="exactly 50 kinks"):
        assert sm.choose_lam(sm.TrendFilter(Y[:10], 0), kinks=50).result.kinks.size == 8


def test_cross_validation_finds_a_trend_near_the_best_one():
    truth = np.abs(np.arange(400) - 150) / 30
    problem = sm.TrendFilter(truth + np.random.default_rng(0).standard_normal(400), 0)
    choice = sm.choose_lam(problem)
    errors = np.mean((sm.path(problem, choice.lams).x - truth) ** 2, axis=1)
    assert np.mean((choice.result.x - truth) ** 2) <= 2 * errors.min() < errors[[0, -1]].min() / 5
    assert choice.errors.min() == pytest.approx(1, abs=0.2)  # the variance of the noise
    assert sm.choose_lam(problem, rule="1se").lam > choice.lam


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: sm.TrendFilter([1, 2, 3], 1, order=2), "too short.*order=1"),
        (lambda: sm.TrendFilter([1, 2, 3], 1, t=[4, 4, 5]), "2 distinct times"),
        (lambda: sm.HodrickPrescott([], 1), "too short"),
        (lambda: sm.TrendFilter([np.nan] * 5, 1), "all of its values are missing"),
        (lambda: sm.TrendFilter(Y, 1, sample_weight=0 * Y), "weight 0"),
        (lambda: sm.TrendFilter([1, np.inf, 3, 4], 1), "infinity at index 1"),
        (lambda: sm.TrendFilter(Y * 1j, 1), "complex"),
        (lambda: sm.TrendFilter(Y, -1), "lam is negative"),
        (lambda: sm.TrendFilter(Y, 1, order=4), "0, 1, 2 or 3"),
        (lambda: sm.TrendFilter(Y, 1, t=T[1:]), "t has 79 entries"),
        (lambda: sm.TrendFilter([1, 2, 3], 1, t=["01/02/2024"] * 3), "2024-01-31"),
        (lambda: sm.TrendFilter([1, 2, 3], 1, t=pd.to_datetime(["2024-01-01", None, "2024-01-03"])), "index 1"),
        (lambda: sm.GeneralizedLasso(np.eye(3), [1, 2, 3], np.eye(2), 1), "W has 2 columns"),
        (lambda: sm.choose_lam(sm.HodrickPrescott(Y, 1)), "Pass lams"),
        (lambda: sm.choose_lam(sm.TrendFilter(Y[:5], 1)), "too few values"),
        (lambda: sm.path(sm.HodrickPrescott(Y, 1)), "Pass lams"),
    ],
)
def test_bad_input_is_named(make, words):
    with pytest.raises(sm.InputError, match=words):
        make()


def test_predicting_by_an_index_that_was_not_used_as_times_brings_a_warning():
    y = pd.Series(2.0 * np.arange(10), index=np.arange(1871, 1881))
    with pytest.warns(sm.SparseModelWarning, match="t=y.index"):
        assert sm.solve(sm.TrendFilter(y, 1)).predict(1880) == pytest.approx(3760)
    assert sm.solve(sm.TrendFilter(y, 1, t=y.index)).predict(1880) == pytest.approx(18)
    assert sm.solve(sm.TrendFilter(y.reset_index(drop=True), 1)).predict(9) == pytest.approx(18)


@pytest.mark.parametrize("length", [30, 20])
def test_a_new_series_brings_its_own_dates(length):
    daily = sm.TrendFilter(pd.Series(walk(30), pd.date_range("2020-01-01", periods=30)), 1.0)
    weekly = pd.Series(walk(length), pd.date_range("2023-01-01", periods=length, freq="7D"))
    assert sm.solve(daily.with_data(y=weekly)).objective == pytest.approx(sm.solve(sm.TrendFilter(weekly, 1)).objective)
    assert (daily.with_data(y=-walk(30)).t == daily.t).all()


def test_a_new_loss_leaves_the_old_ones_setting_behind():
    assert sm.TrendFilter(walk(30), 1.0, loss="huber").with_data(loss="absolute").delta is None


def test_steps_are_proven_without_a_search_and_have_a_spline():
    y, w = walk(60), np.arange(1.0, 61)
    problem = sm.TrendFilter(y, 40.0, order=0, sample_weight=w)
    result = sm.solve(problem, "dynamic-programming")
    assert problem.certificate(result.x, None, 1e-9, careful=False).passed
    assert result.dual == pytest.approx(np.cumsum(w * (result.x - y))[:-1])
    assert result.spline.x == pytest.approx(result.x) and sm.certify(problem, result.spline).passed
