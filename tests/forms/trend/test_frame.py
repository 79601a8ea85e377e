import numpy as np
import pandas as pd
import pytest

import sparsemodel as sm
from trend_problems import counts

DAYS = pd.date_range("2024-01-01", periods=60)
FRAME = pd.DataFrame({"north": counts(60), "south": 3 * counts(60, 1)[::-1], "east": counts(60, 2) / 1000}, DAYS)
FRAME.iloc[10:14, 1] = np.nan


@pytest.mark.parametrize("settings", [{}, {"order": 0}, {"loss": "huber", "period": 6}], ids=str)
def test_each_series_gets_what_it_would_get_alone(settings):
    weights = np.random.default_rng(0).uniform(0.5, 2, FRAME.shape)
    result = sm.solve(sm.TrendFilter(FRAME, 40, sample_weight=weights, **settings), "ipm")
    alone = {
        n: sm.solve(sm.TrendFilter(FRAME[n], 40, sample_weight=w, **settings))
        for n, w in zip(FRAME, weights.T, strict=True)
    }
    assert result.objective == pytest.approx(sum(each.objective for each in alone.values()), rel=1e-6)
    for name, each in alone.items():
        for part in ("x", "season", "residual"):
            pd.testing.assert_series_equal(getattr(result, part)[name], getattr(each, part), rtol=1e-3, atol=1e-6)
        assert list(result.kink_times[name]) == list(each.kink_times) and len(result.pieces[name]) == len(each.pieces)
        assert result.predict(DAYS[-2:])[name].to_numpy() == pytest.approx(each.x[-2:].to_numpy(), rel=1e-3)


def test_a_small_series_is_not_excused_by_a_large_one():
    problem = sm.TrendFilter(FRAME, 40)
    x = sm.solve(problem).x
    verdict = sm.certify(problem, x.assign(east=1.001 * x["east"]))
    assert sm.certify(problem, x).passed and not verdict.passed and "'east'" in verdict.reason


def test_a_backend_solves_the_statement_of_an_array():
    problem = sm.TrendFilter(FRAME.to_numpy()[:, :2], 10, loss="huber", delta=[2, 5], period=6)
    ours, theirs = sm.solve(problem, "ipm"), sm.solve(problem, "clarabel")
    assert theirs.status == "optimal" and ours.x.shape == (60, 2) and theirs.x == pytest.approx(ours.x, abs=1e-2)


def test_a_frame_is_saved_with_its_labels(tmp_path):
    sm.save(problem := sm.TrendFilter(FRAME, 40, loss="huber"), tmp_path / "many.npz")
    pd.testing.assert_frame_equal(sm.solve(sm.load(tmp_path / "many.npz")).x, sm.solve(problem).x)


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (FRAME.assign(east=np.nan), "In the series 'east': y has no trend"),
        (FRAME.assign(east="text"), "The column 'east' of y"),
        (FRAME.set_axis(["a", "a", "b"], axis=1), "no two the same"),
    ],
)
def test_a_bad_series_is_named(y, message):
    with pytest.raises(sm.InputError, match=message):
        sm.TrendFilter(y, 1)
