import re

import numpy as np
import pytest

import sparsemodel as sm
from sparsemodel.studies.generators import ENSEMBLES


def sensing(**parameters):
    return sm.Family("sensing", **{"m": 16, "n": 32, "s": 4} | parameters)[0]


@pytest.mark.parametrize("ensemble", ENSEMBLES)
def test_each_ensemble_measures_its_planted_signal_with_unit_columns(ensemble):
    planted = sensing(ensemble=ensemble)
    A = planted.problem.A.toarray()
    assert np.count_nonzero(planted.signal) == 4
    assert A @ planted.signal == pytest.approx(planted.problem.b)
    assert np.mean(np.linalg.norm(A, axis=0) ** 2) == pytest.approx(1, abs=0.1 if ensemble == "dct" else 1e-12)
    assert ensemble.startswith("identity") == np.array_equal(A[:, :16], np.eye(16))


def test_the_ensembles_have_the_properties_that_they_are_asked_for():
    def matrix(ensemble, **parameters):
        return sensing(m=100, n=200, ensemble=ensemble, normalize=False, **parameters).problem.A.toarray()

    assert np.linalg.cond(matrix("conditioned", condition=1e4)) == pytest.approx(1e4)
    assert np.linalg.matrix_rank(matrix("low-rank", rank=7)) == 7
    assert np.mean(matrix("sparse", density=0.1) != 0) == pytest.approx(0.1, abs=0.01)
    assert matrix("gaussian", mean=2).mean() == pytest.approx(2, abs=0.03)
    assert np.unique(matrix("bernoulli")).tolist() == [0, 1]


def test_pareto_entries_have_their_tail():
    x = sensing(n=20_000, s=None, signal="pareto", q=0.5, ensemble="dct").signal
    assert np.mean(np.abs(x) > 3) == pytest.approx((1 + 3) ** -0.5, abs=0.015)


def test_each_form_states_the_same_data():
    noisy = {"noise": 0.1}
    bpdn, lasso, ball = sensing(**noisy), sensing(lam_ratio=0.5, **noisy), sensing(form="lasso-ball", **noisy)
    assert bpdn.problem.sigma == pytest.approx(np.linalg.norm(bpdn.problem.A @ bpdn.signal - bpdn.problem.b))
    assert lasso.problem.lam == pytest.approx(lasso.problem.lam_max / 2)
    assert ball.problem.tau == np.abs(ball.signal).sum()
    assert sensing(form="sparse-approximation").problem.k == 4
    assert np.array_equal(bpdn.problem.b, lasso.problem.b)


def test_a_problem_depends_on_its_seed_and_trial_and_not_on_the_rest_of_the_grid():
    small, large = (sm.Family("sensing", m=8, n=16, s=s, trials=t, seed=5) for s, t in [(3, 2), ([2, 3], 4)])
    assert np.array_equal(small[1].problem.b, large[5].problem.b)
    assert not np.array_equal(small[0].problem.b, small[1].problem.b)
    assert not np.array_equal(small[0].problem.b, sm.Family("sensing", m=8, n=16, s=3, seed=6)[0].problem.b)
    assert len(list(large)) == 8


def test_the_documented_streams_give_the_problem():
    for_matrix, for_places, for_values, _ = np.random.default_rng([7, 1]).spawn(4)
    planted = sm.Family("sensing", m=3, n=5, s=2, normalize=False, seed=7, trials=2)[1]
    assert np.array_equal(planted.problem.A.matrix, for_matrix.standard_normal((3, 5)))
    assert np.array_equal(planted.signal[for_places.permutation(5)[:2]], for_values.standard_normal(2))


@pytest.mark.parametrize("order", range(4))
def test_a_planted_trend_is_a_piecewise_polynomial(order):
    planted = sm.Family("trend", n=500, order=order, change=0.04, noise=2)[0]
    assert 10 <= np.sum(np.abs(np.diff(planted.signal, order + 1)) > 1e-6) <= 30
    assert np.std(planted.problem.y - planted.signal) == pytest.approx(2, rel=0.1)


def test_the_truss_family_holds_the_published_bridge_and_jitters_only_its_loads():
    plain, shaken = (p.problem for p in sm.Family("truss", rows=6, cols=39, piers=[[0, 13, 25, 38]], jitter=[0, 0.1]))
    assert plain.bar_count == 16_651
    assert np.array_equal(plain.loads.any(axis=1), shaken.loads.any(axis=1))
    assert 0 < np.abs(plain.loads - shaken.loads).max() < 0.5


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"ensembel": "dct"}, "Did you mean 'ensemble'"),
        ({"trails": 3}, "Did you mean 'trials'"),
        ({"ensemble": ["dct", "gausian"]}, "Did you mean 'gaussian'"),
        ({"s": [4, 40]}, "more non-zeros"),
        ({"s": []}, "lists 0 values"),
        ({"delta": 0.5}, "not both"),
        ({"lam": 1, "lam_ratio": 0.1}, "not both"),
        ({"noise": "0,1"}, "noise must be a number"),
        ({"n": 30, "ensemble": "hadamard"}, "power of 2"),
        ({"m": 10**6, "n": 10**6}, "max_entries"),
        ({"trials": 10**9}, "the limit is"),
        ({"noise": np.eye(2)}, "functools.partial"),
    ],
)
def test_a_bad_family_is_refused_as_it_is_made(change, message):
    with pytest.raises(sm.InputError, match=re.escape(message)):
        sm.Family("sensing", **{"m": 16, "n": 32, "s": 4} | change)
