import numpy as np
import pandas as pd
import pytest

import sparsemodel as sm
from trend_problems import counts, variant_by_cvxpy

CALENDARS = {
    "days": (pd.date_range("2021-01-01", periods=300, tz="Europe/Berlin"), 7, "day_of_week"),
    "weekdays as five": (pd.bdate_range("2021-01-06", periods=300, tz="Asia/Tokyo"), 5, "day_of_week"),
    "weekdays as seven": (pd.bdate_range("2021-01-06", periods=300), 7, "day_of_week"),
    "months": (pd.date_range("1990-01-31", periods=300, freq="ME"), 12, "month"),
    "quarters": (pd.period_range("1950Q3", periods=300, freq="Q"), 4, "quarter"),
    "hours": (pd.date_range("2021-01-01", periods=300, freq="h"), 24, "hour"),
}


@pytest.mark.parametrize(("dates", "period", "field"), CALENDARS.values(), ids=CALENDARS)
def test_a_season_keeps_to_the_calendar_where_rows_are_missing(dates, period, field):
    rng = np.random.default_rng(0)
    pattern = rng.standard_normal(25)[getattr(dates, field)]
    y = pd.Series(pattern + 5, dates)
    seen = y[:240][(rng.random(240) < 0.8) & (np.arange(240) // 40 != 2)]
    result = sm.solve(sm.TrendFilter(seen + 1e-4 * rng.standard_normal(seen.size), 1e3, period=period))
    assert np.ptp(result.season - seen) < 1e-3 and result.season.index.equals(seen.index)
    assert result.forecast(dates).to_numpy() == pytest.approx(y.to_numpy(), abs=2e-3)


@pytest.mark.parametrize(("t", "period"), [(2000 + np.arange(120) / 12, 1), (np.arange(2000.0), 52.18)])
def test_a_period_has_the_units_of_times_that_are_numbers(t, period):
    wave = np.sin(2 * np.pi * t / period)
    y = wave + 3 + 1e-3 * np.random.default_rng(0).standard_normal(t.size)
    assert sm.solve(sm.TrendFilter(y, 1e3, t=t, period=period)).season == pytest.approx(wave, abs=0.08)


def test_the_longer_of_two_seasons_holds_nothing_of_the_shorter():
    short, long = np.resize([1.0, -1], 48), np.resize([1.0, 1, -1, -1], 48)
    noise = 1e-4 * np.random.default_rng(0).standard_normal(48)
    seasons = sm.solve(sm.TrendFilter(short + 2 * long + noise, 10, period=(4, 2))).seasons
    assert seasons[2] == pytest.approx(short, abs=1e-3) and seasons[4] == pytest.approx(2 * long, abs=1e-3)


def test_a_drifting_season_follows_a_pattern_that_grows():
    wave = np.resize([1.0, -2, 0, 1], 200) * np.linspace(1, 3, 200)
    fixed, drifting = (sm.solve(sm.TrendFilter(wave, 1e3, period=4, drift=drift)) for drift in (0, 1))
    assert np.abs(drifting.season - wave).max() < 0.1 and np.abs(fixed.season - wave).max() > 1.5
    assert drifting.forecast([400, 401]) == pytest.approx(wave[-4:-2], abs=0.15)


def test_a_phase_that_never_has_a_count_expects_none():
    is_closed = np.arange(84) % 7 == 6
    closed, missing = (
        sm.TrendFilter(np.where(is_closed, value, counts(84)), 20, loss="poisson", period=7) for value in (0, np.nan)
    )
    result = sm.solve(closed)
    assert result.objective == pytest.approx(sm.solve(missing).objective) and not result.fitted[is_closed].any()
    assert np.isfinite(sm.choose_lam(closed, lams=[10, 100], folds=2).errors).all()


def test_a_season_drifts_through_cycles_without_values():
    y = np.where((np.arange(72) // 6) % 6 < 3, counts(72), np.nan)
    optimum = variant_by_cvxpy(y, 5, 1, period=6, drift=0.2)[0]
    assert sm.solve(sm.TrendFilter(y, 5, period=6, drift=0.2)).objective == pytest.approx(optimum, rel=1e-6)


def test_months_are_counted_across_decades_without_values():
    months = pd.date_range("1950-01-01", periods=720, freq="MS")
    months = months[6:13].append(months[-18:-11])  # from July to January, when months are long
    y = pd.Series(months.month + 1e-3 * np.random.default_rng(0).standard_normal(14), months)
    assert np.ptp(sm.solve(sm.TrendFilter(y, 1e6, period=12)).season - y) < 0.01
