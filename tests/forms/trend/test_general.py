import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import isotonic_regression

import sparsemodel as sm
from sparsemodel.studies.fingerprint import digest
from trend_problems import VARIANTS, counts, differences, slopes_under_noise, variant_by_cvxpy

each_variant = pytest.mark.parametrize("settings", VARIANTS.values(), ids=VARIANTS)


@each_variant
@pytest.mark.parametrize("order", range(4))
def test_each_variant_is_cvxpys_with_gaps_weights_and_times_out_of_order(settings, order):
    rng = np.random.default_rng(order)
    t = rng.permutation(np.append(np.delete(np.arange(56), [7, 30, 31]), [3, 3, 40]))
    y, w = np.where(t % 17 == 5, np.nan, counts(56)[t] + rng.integers(0, 3, t.size)), rng.uniform(0.5, 2, t.size)
    problem = sm.TrendFilter(y, 3.0, order, t, w, **settings)
    optimum, result = variant_by_cvxpy(y, 3.0, order, t, w, **settings)[0], sm.solve(problem, "ipm")
    assert result.status == "optimal" and result.objective == pytest.approx(optimum, rel=1e-6)
    assert result.certificate.bound <= optimum + 1e-8 * abs(optimum)
    assert problem.to_cvxpy().problem.solve("CLARABEL") == pytest.approx(optimum, rel=1e-6)


@each_variant
def test_the_kinks_are_exact_and_the_parts_are_cvxpys(settings):
    y = counts(90) + np.random.default_rng(1).random(90)
    _, trend, season = variant_by_cvxpy(y, 12.0, 1, **settings)
    result, bends = sm.solve(sm.TrendFilter(y, 12.0, **settings), tol=1e-9), np.abs(np.diff(trend, 2))
    assert list(result.kinks) == list(1 + np.flatnonzero(bends > 1e-5))
    assert np.abs(np.delete(np.diff(result.x, 2), result.kinks - 1)).max() < 1e-13
    assert result.trend == pytest.approx(trend, abs=2e-3) and result.season == pytest.approx(season, abs=2e-3)
    assert len(result.pieces) == result.kinks.size + 1 and result.predict(np.arange(90)) == pytest.approx(result.x)
    expected = np.exp(trend + season) if settings.get("loss") == "poisson" else trend + season
    assert result.fitted == pytest.approx(expected, rel=1e-3) and result.residual == pytest.approx(y - result.fitted)


@each_variant
def test_a_trend_is_judged_as_it_is_given(settings):
    problem = sm.TrendFilter(counts(48), 5.0, **settings)
    result = sm.solve(problem)
    assert sm.certify(problem, result.x).passed and problem.objective(result.x) == pytest.approx(result.objective)
    assert not sm.certify(problem, result.x + 0.05 * (np.arange(48) > 20), result.dual).passed


def test_values_that_were_changed_cannot_hide_behind_their_spline():
    problem = sm.TrendFilter(counts(48), 5.0, loss="huber")
    result = sm.solve(problem)
    point = problem.accept("x", result.spline)
    point[7] += 100
    assert sm.solve(problem, x0=point).x == pytest.approx(result.x, abs=1e-3)


def test_a_trend_that_differs_at_one_time_is_not_optimal():
    problem = sm.TrendFilter(counts(20), 2.0, t=np.arange(20) // 2, loss="absolute")
    result = sm.solve(problem)
    verdict = sm.certify(problem, result.x + np.eye(20)[5], result.dual)
    assert not verdict.passed and "same time" in verdict.reason


@each_variant
@pytest.mark.parametrize("order", [0, 1])
def test_from_lam_max_on_there_is_no_kink_and_below_it_there_is(settings, order):
    y = counts(60) + np.random.default_rng(2).random(60)
    problem = sm.TrendFilter(y[::-1] if settings.get("monotone") == "decreasing" else y, 0, order, **settings)
    at, below = (sm.solve(problem.with_lam(share * problem.lam_max)) for share in (1, 0.95))
    assert at.status == "optimal" and (at.kinks.size, at.iterations) == (0, 0) and below.kinks.size


@pytest.mark.parametrize(
    "settings", [{"loss": "huber"}, {"loss": "absolute"}, {"loss": "huber", "period": 12}], ids=str
)
def test_a_long_stiff_trend_is_proven(settings):
    """The normal equations lose all their digits here, and rounding the trend would outweigh tol."""
    problem = sm.TrendFilter(slopes_under_noise(2000), 0, 3, **settings)
    problem = problem.with_lam(problem.lam_max / 5)
    result = sm.solve(problem, "ipm")
    assert result.status == "optimal" and 1 <= result.kinks.size <= 6 and sm.certify(problem, result.x).passed


def test_a_huber_loss_that_never_turns_linear_is_the_squared_one():
    plain = sm.TrendFilter(y := slopes_under_noise(2000), 0, 3)
    squared = sm.solve(plain.with_lam(lam := plain.lam_max / 100))
    huber = sm.solve(sm.TrendFilter(y, lam, 3, loss="huber", delta=1e4), "ipm")
    assert huber.objective == pytest.approx(squared.objective, rel=1e-7) and list(huber.kinks) == list(squared.kinks)


@pytest.mark.parametrize(("unit", "level"), [(1e-8, 0), (1e8, 0), (1, 1e7)])
def test_units_and_the_level_change_nothing(unit, level):
    def solved(unit, level):
        return sm.solve(sm.TrendFilter(unit * counts(200) + level, unit * 400, 2, loss="huber", period=6), "ipm")

    one, other = solved(1, 0), solved(unit, level)
    assert other.objective == pytest.approx(unit**2 * one.objective, rel=1e-6) and list(other.kinks) == list(one.kinks)


@pytest.mark.parametrize("loss", ["huber", "quantile"])
@pytest.mark.parametrize("mark", [999_999, -1e9])
def test_a_wild_outlier_counts_for_no_more_than_a_mild_one(loss, mark):
    y = np.abs(np.arange(200) - 80) / 10 + np.random.default_rng(0).standard_normal(200)
    mild, wild = (
        sm.TrendFilter(np.where(np.arange(200) == 100, v, y), 30, loss=loss) for v in (np.sign(mark) * 50, mark)
    )
    expected, result = sm.solve(mild), sm.solve(wild)
    assert result.x == pytest.approx(expected.x, abs=0.02) and not sm.certify(wild, expected.x + 0.1).passed
    cost = (wild.delta or 0.5) * (abs(mark) - 50)
    assert result.objective == pytest.approx(expected.objective + cost, rel=1e-9) == result.certificate.bound


@pytest.mark.parametrize("loss", ["huber", "absolute"])
def test_any_lam_beyond_lam_max_is_as_easy(loss):
    result = sm.solve(sm.TrendFilter(counts(300), 1e30, 2, loss=loss))
    assert result.status == "optimal" and not result.kinks.size


def test_large_counts_are_no_harder():
    result = sm.solve(sm.TrendFilter(1e6 * counts(120), 1e7, loss="poisson"), "ipm")
    assert result.x - np.log(1e6) == pytest.approx(variant_by_cvxpy(counts(120), 10, 1, loss="poisson")[1], abs=1e-3)


@pytest.mark.parametrize("order", range(4))
def test_a_monotone_trend_never_turns_back(order):
    result = sm.solve(sm.TrendFilter(counts(600), 30.0 * 10**order, order, monotone="increasing"), "ipm")
    assert np.diff(result.x).min() >= 0 and result.kinks.size < 40
    assert np.abs(differences(result.x, np.arange(600.0), order)[result.kinks - order // 2 - 1]).min() > 1e-11


def test_without_a_penalty_a_monotone_trend_is_isotonic_regression():
    result = sm.solve(sm.TrendFilter(y := counts(80), 0, 0, monotone="increasing"), tol=1e-10)
    assert result.x == pytest.approx(isotonic_regression(y).x, abs=1e-4)


def test_a_quantile_trend_has_that_share_of_the_values_below_it():
    result = sm.solve(sm.TrendFilter(y := slopes_under_noise(1000), 3000, loss="quantile", quantile=0.9))
    assert np.mean(y < result.x - 1e-3) <= 0.9 <= np.mean(y < result.x + 1e-3)


@pytest.mark.parametrize("period", [None, 12])
def test_delta_goes_by_the_noise_and_not_by_trend_season_or_outliers(period):
    rng, t = np.random.default_rng(0), np.cumsum(np.random.default_rng(1).integers(1, 3, 3000))
    y = 5 * t + 2 * rng.standard_normal(3000) + 1e3 * (rng.random(3000) < 0.005)
    y += 40 * np.sin(t * np.pi / 6) - 5 * t if period else 0
    assert sm.TrendFilter(y, 1, t=t, loss="huber", period=period).delta == pytest.approx(1.345 * 2, rel=0.12)


@pytest.mark.parametrize("y", [np.full(12, 3.0), np.arange(12.0), np.zeros(12)], ids=["level", "line", "zeros"])
@pytest.mark.parametrize("loss", ["huber", "absolute"])
def test_data_without_noise_are_their_own_trend(y, loss):
    result = sm.solve(sm.TrendFilter(y, 1, loss=loss))
    assert result.status == "optimal" and result.x == pytest.approx(y, abs=1e-5) and not result.kinks.size


@each_variant
def test_a_problem_is_saved_and_a_result_is_pickled(settings, tmp_path):
    y = pd.Series(counts(36), pd.date_range("2020-01-01", periods=36, freq="MS"), name="sales")
    result = sm.solve(problem := sm.TrendFilter(y, 200.0, **settings))
    sm.save(problem, tmp_path / "trend.npz")
    for again in (sm.solve(sm.load(tmp_path / "trend.npz")), pickle.loads(pickle.dumps(result))):
        pd.testing.assert_series_equal(again.fitted, result.fitted)
    assert list(result.kink_times) == list(y.index[result.kinks])


def test_a_plain_trend_keeps_the_key_that_stores_know_it_by():
    assert digest(sm.TrendFilter([0, 1, 0, 2], 0.5)) == "0d9616d1064e9986cc09552e447c9c03"
    assert (
        len({digest(sm.TrendFilter(counts(24), 1, **each)) for each in [{}, *VARIANTS.values()]}) == len(VARIANTS) + 1
    )


@pytest.mark.parametrize("problem", [{"y": np.column_stack([counts(24), counts(24, 1)])}, *VARIANTS.values()], ids=str)
def test_solvers_of_the_plain_trend_are_never_given_more(problem):
    @sm.register("plain", solves=sm.TrendFilter, handles=["sample-weights", "times", "many-signals"], cost=lambda p: 0)
    def plain(p):
        pytest.fail("it was called")

    problem = sm.TrendFilter(**{"y": counts(24), "lam": 2} | problem)
    for stated in (problem, problem.to_cvxpy().problem):
        assert sm.solve(stated).status == "optimal"
        for name in ("plain", "dynamic-programming", "lars"):
            with pytest.raises(sm.InputError, match="cannot take"):
                sm.solve(stated, name)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"loss": "hubber"}, "Did you mean 'huber'"),
        ({"loss": "poisson", "y": [3, 1, -2, 4]}, "negative, -2, at index 2"),
        ({"loss": "poisson", "y": [0, 0, 0, 0]}, "All the counts are 0"),
        ({"loss": "huber", "delta": 0}, "delta is 0"),
        ({"delta": 1}, "belongs to the loss 'huber'"),
        ({"loss": "quantile", "quantile": 90}, "between 0 and 1"),
        ({"monotone": True}, "'increasing', 'decreasing' or None"),
        ({"period": 25}, "longer than the series"),
        ({"period": 1}, "shorter than two steps"),
        ({"period": (4, 4)}, "twice"),
        ({"period": "week"}, "one real number"),
        ({"drift": 0.1}, "no season"),
        ({"period": 4, "drift": (1, 2)}, "one for each"),
    ],
)
def test_bad_settings_name_their_cause(settings, message):
    with pytest.raises(sm.InputError, match=message):
        sm.TrendFilter(**{"y": counts(24), "lam": 1} | settings)
