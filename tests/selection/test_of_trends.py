import numpy as np
import pytest
from scipy.signal import lfilter

import sparsemodel as sm
from sparsemodel.selection.persistence import _reach
from trend_problems import VARIANTS, counts, variant_by_cvxpy

LINE = np.interp(np.arange(600), [0, 200, 380, 600], [0, 6, 2, 7])


def noise(seed, persistence=0.0):
    return lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], np.random.default_rng(seed).standard_normal(600))


@pytest.mark.parametrize("settings", VARIANTS.values(), ids=VARIANTS)
def test_a_path_is_cvxpys(settings):
    path = sm.path(sm.TrendFilter(y := counts(48), 0, **settings), num=3, min_ratio=0.05)
    optima = [variant_by_cvxpy(y, lam, 1, **settings)[0] for lam in path.lams]
    assert [result.objective for result in path.results] == pytest.approx(optima, rel=1e-6)


def test_held_out_errors_are_deviances_of_the_trend_with_its_season():
    y, test = counts(48), np.arange(3, 48, 5)
    train = np.setdiff1d(np.arange(48), test)
    choice = sm.choose_lam(sm.TrendFilter(y, 0, loss="poisson", period=6), lams=[30], folds=[(train, test)])
    _, trend, season = variant_by_cvxpy(y, 30, 1, w=np.bincount(train) * 48 / train.size, loss="poisson", period=6)
    mean = np.exp(trend + season)[test]
    assert choice.errors[0] == pytest.approx(2 * np.mean(y[test] * np.log(y[test] / mean) - y[test] + mean), rel=1e-3)


def test_no_fold_holds_out_a_whole_phase():
    y = LINE[:200] + np.resize([9.0, -3, 0, -8, 2], 200) + noise(0)[:200]
    assert sm.choose_lam(sm.TrendFilter(y, 0, period=5), lams=[1e3], folds=5).errors[0] < 1.5


@pytest.mark.parametrize("rule", ["min", "bic"])
def test_the_choice_for_many_robust_series_finds_their_trend(rule):
    y = LINE[::4, None] + np.random.default_rng(0).standard_t(1.5, (150, 2)) / 2
    choice = sm.choose_lam(sm.TrendFilter(y, 0, loss="huber"), rule=rule, num=6, folds=3)
    assert np.std(choice.result.x - LINE[::4, None]) < 0.3


@pytest.mark.parametrize("seed", range(2))
def test_errors_that_persist_are_not_taken_for_the_trend(seed):
    problem = sm.TrendFilter(LINE + noise(seed, 0.8), 0)
    plain, allowing = sm.choose_lam(problem), sm.choose_lam(problem, gap="auto")
    assert plain.gap == 0 and plain.nonzeros > 200 and allowing.nonzeros < 15 and "persist" in str(allowing)
    assert np.std(allowing.result.x - LINE) < 0.5


ROUGH = {
    "a broken line": LINE + noise(0),
    "many steps": np.repeat(noise(1)[:30], 20) + noise(2) / 20,
    "many bends": np.interp(np.arange(600), np.linspace(0, 600, 60), noise(3)[:60]) + noise(4) / 20,
    "a curve": np.sin(np.arange(600) / 4) + noise(5) / 50,
}


@pytest.mark.parametrize("y", ROUGH.values(), ids=ROUGH)
def test_independent_errors_keep_the_plain_folds_however_rough_the_trend(y):
    choice = sm.choose_lam(sm.TrendFilter(y, 0), gap="auto")
    assert choice.gap == 0 and choice.lam == sm.choose_lam(sm.TrendFilter(y, 0)).lam


@pytest.mark.parametrize(
    ("options", "message"), [({"gap": 3, "kinks": 2}, "Leave it out"), ({"gap": 200}, "smaller gap")]
)
def test_a_gap_that_cannot_be_had_is_refused(options, message):
    with pytest.raises(sm.InputError, match=message):
        sm.choose_lam(sm.TrendFilter(LINE, 0), **options)


def test_jumps_are_not_taken_for_a_random_walk():
    for rng in map(np.random.default_rng, range(10)):
        assert _reach(np.repeat(rng.standard_normal(100), 20) + rng.standard_normal(2000) / 6) == 0
        assert _reach(np.cumsum(rng.standard_normal(2000))) > 0
