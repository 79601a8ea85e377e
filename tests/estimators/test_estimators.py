import subprocess
import sys
import tracemalloc

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from sklearn import linear_model
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sparsemodel as sm
from sparsemodel import estimators
from trend_problems import VARIANTS, counts, variant_by_cvxpy

rng = np.random.default_rng(0)
X = rng.standard_normal((50, 12)) * (rng.random((50, 12)) < 0.5) * np.arange(1, 13)
Y = X[:, [0, 4, 7]] @ [3, -1, 0.5] + 5 + 0.3 * rng.standard_normal(50)
W = rng.random(50) * (rng.random(50) < 0.9)
EXACT = {"tol": 1e-13, "max_iter": 1_000_000}


def assert_same(ours, peer, tol=1e-6):
    assert ours.coef_.shape == peer.coef_.shape and np.shape(ours.intercept_) == np.shape(peer.intercept_)
    assert np.abs(ours.coef_ - peer.coef_).max() <= tol * np.abs(peer.coef_).max()
    assert ours.intercept_ == pytest.approx(peer.intercept_, rel=100 * tol)


@pytest.mark.parametrize("storage", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("name", ["Lasso", "ElasticNet"])
@pytest.mark.parametrize("options", [{}, {"positive": True}, {"fit_intercept": False}], ids=str)
def test_weighted_fits_are_scikit_learns(storage, name, options):
    ours = getattr(estimators, name)(0.2, **options).fit(storage(X), Y, W)
    assert_same(ours, getattr(linear_model, name)(0.2, **options, **EXACT).fit(X, Y, W))
    assert ours.certificate_.passed


@pytest.mark.parametrize("targets", [1, 2])
def test_several_targets_have_scikit_learns_shapes(targets):
    y = np.column_stack([Y, -2 * Y])[:, :targets]
    assert_same(estimators.Lasso(0.2).fit(X, y), linear_model.Lasso(0.2, **EXACT).fit(X, y))


@pytest.mark.parametrize("storage", [np.asarray, sp.csc_matrix])
def test_cross_validation_is_scikit_learns(storage):
    ours = estimators.LassoCV(alphas=15, n_jobs=2).fit(storage(X), Y, W)
    peer = linear_model.LassoCV(alphas=15, **EXACT).fit(X, Y, sample_weight=W)
    assert ours.alphas_ == pytest.approx(peer.alphas_) and ours.mse_path_ == pytest.approx(peer.mse_path_, rel=1e-5)
    assert_same(ours, peer)


@pytest.mark.parametrize("storage", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("options", [{}, {"n_nonzero_coefs": 2}, {"tol": 20.0}], ids=str)
def test_greedy_fits_are_scikit_learns(storage, options):
    ours = estimators.OrthogonalMatchingPursuit(**options).fit(storage(X), Y)
    assert_same(ours, linear_model.OrthogonalMatchingPursuit(**options).fit(X, Y))


@pytest.fixture(params=["prostate.csv", "eyedata.csv", "gasoline.csv", "leukemia.npz", "riboflavin.npz"])
def public(request, data):
    path = data / "regression" / request.param
    if path.suffix == ".npz":
        with np.load(path) as arrays:
            return arrays["X"], arrays["y"].astype(float)
    table = pd.read_csv(path).drop(columns="train", errors="ignore").to_numpy(float)
    return table[:, 1:], table[:, 0]


def test_public_data_give_scikit_learns_coefficients(public):
    X, y = public
    alpha = np.abs(X.T @ (y - y.mean())).max() / len(y) / 10
    for name in ("Lasso", "ElasticNet"):
        assert_same(getattr(estimators, name)(alpha).fit(X, y), getattr(linear_model, name)(alpha, **EXACT).fit(X, y))
    ours, peer = (module.OrthogonalMatchingPursuit(n_nonzero_coefs=6) for module in (estimators, linear_model))
    assert_same(ours.fit(X, y), peer.fit(X, y))


@pytest.mark.slow
def test_public_data_give_scikit_learns_choice_of_alpha(public):
    options = {"alphas": 10, "eps": 0.03, "cv": 3}
    ours, peer = estimators.LassoCV(**options).fit(*public), linear_model.LassoCV(**options, **EXACT).fit(*public)
    assert ours.alpha_ == pytest.approx(peer.alpha_)
    assert_same(ours, peer)


@pytest.mark.parametrize(
    "model",
    [
        estimators.Lasso(1e-3),
        estimators.ElasticNet(1e-3),
        estimators.LassoCV(alphas=[1e-3, 2e-3], cv=2),
        estimators.OrthogonalMatchingPursuit(n_nonzero_coefs=3),
    ],
    ids=lambda model: type(model).__name__,
)
def test_sparse_input_is_never_made_dense(model):
    wide = sp.random_array((5000, 20_000), density=1e-3, rng=np.random.default_rng(0), format="csc")
    y = wide[:, :3] @ np.array([9.0, 8, 7]) + 4
    model.fit(wide[:200], y[:200])  # what is compiled or imported must not count
    tracemalloc.start()
    model.fit(wide, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 5000 * 20_000 / 10 and model.coef_.argmax() < 3


@pytest.mark.parametrize(("storage", "handles"), [(np.asarray, []), (sp.csr_array, ["matrix-free"])])
def test_a_users_solver_serves_an_estimator(storage, handles):
    @sm.register("mine", solves=sm.Lasso, handles=handles)
    def mine(p, share):
        x, step = p.zeros(), share / p.A.norm() ** 2
        while True:
            yield (x := sm.prox.soft_threshold(x - step * (p.A.H @ (p.A @ x - p.b)), step * p.lam))

    ours = estimators.Lasso(0.2, tol=1e-12, solver="mine", solver_options={"share": 0.9}).fit(storage(X), Y)
    assert ours.solver_ == "mine"
    assert_same(ours, linear_model.Lasso(0.2, **EXACT).fit(X, Y))


@pytest.mark.parametrize("storage", [np.asarray, sp.csr_array])
def test_a_warm_start_at_the_optimum_needs_no_iteration(storage):
    model = estimators.Lasso(0.2, warm_start=True).fit(storage(X), Y)
    assert model.n_iter_ > 0 and model.fit(storage(X), Y).n_iter_ == 0


def test_an_unproven_fit_warns_and_its_certificate_says_so():
    with pytest.warns(sm.UnprovenWarning):
        assert not estimators.Lasso(0.01, solver="ista", max_iter=1).fit(X, Y).certificate_.passed


def test_a_grid_search_over_a_pipeline_scores_as_scikit_learns_does():
    scores = [
        GridSearchCV(make_pipeline(StandardScaler(), model), {"elasticnet__alpha": [0.01, 0.1, 1]}, cv=3)
        .fit(X, Y)
        .cv_results_["mean_test_score"]
        for model in (estimators.ElasticNet(), linear_model.ElasticNet(**EXACT))
    ]
    assert scores[0] == pytest.approx(scores[1])


def test_a_trend_is_cvxpys_on_numbers_and_on_dates():
    x, days = cp.Variable(50), pd.DataFrame({"day": pd.date_range("2024-01-01", periods=50, tz="UTC")})
    cp.Problem(cp.Minimize(cp.sum_squares(Y - x) / 100 + 0.3 * cp.norm1(cp.diff(x, 2)))).solve(cp.CLARABEL)
    for times in (np.arange(50)[:, None], days):
        model = estimators.TrendFilter(0.3).fit(times, Y)
        assert model.certificate_.passed and model.predict(times) == pytest.approx(x.value, abs=1e-3)


@pytest.mark.parametrize("settings", VARIANTS.values(), ids=VARIANTS)
def test_a_trend_predicts_with_its_season_in_the_units_of_the_values(settings):
    y, t = counts(48) + np.random.default_rng(0).random(48), np.arange(48)[:, None]
    _, trend, season = variant_by_cvxpy(y, 12, 1, **settings)
    expected = np.exp(trend + season) if settings.get("loss") == "poisson" else trend + season
    assert estimators.TrendFilter(0.25, **settings).fit(t, y).predict(t) == pytest.approx(expected, rel=2e-3)


def test_a_trends_period_counts_the_steps_between_dates():
    months = pd.DataFrame({"month": pd.date_range("2000-01-01", periods=60, freq="MS")})
    y = months["month"].dt.month + 1e-3 * np.random.default_rng(0).standard_normal(60)
    model = estimators.TrendFilter(100, period=12).fit(months[:48], y[:48])
    assert model.predict(months[48:]) == pytest.approx(np.arange(1, 13), abs=0.01)


def test_a_grid_search_gives_a_bent_series_its_kink():
    t = np.arange(60.0)[:, None]
    search = GridSearchCV(estimators.TrendFilter(), {"alpha": [0.01, 1e4]}, cv=KFold(3, shuffle=True, random_state=0))
    assert 20 in search.fit(t, np.abs(t[:, 0] - 20)).best_estimator_.kinks_


def test_a_planted_dictionary_is_found_and_codes_its_signals_in_a_pipeline():
    rng = np.random.default_rng(1)
    atoms = np.linalg.qr(rng.standard_normal((6, 4)))[0].T
    signals = atoms[rng.integers(4, size=200)] * rng.uniform(1, 2, (200, 1))
    pipeline = make_pipeline(estimators.DictionaryLearning(4, transform_n_nonzero_coefs=1, random_state=0))
    codes = pipeline.fit_transform(signals)
    assert np.abs(pipeline[0].components_ @ atoms.T).max(axis=0) == pytest.approx(1)
    assert np.count_nonzero(codes) == 200 and pipeline.inverse_transform(codes) == pytest.approx(signals)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (estimators.Lasso(-1), "alpha is negative"),
        (estimators.ElasticNet(l1_ratio=2), "l1_ratio"),
        (estimators.Lasso(fit_intercept="no"), "True or False"),
        (estimators.Lasso(solver="fsta"), "fista"),
        (estimators.LassoCV(eps=0), "eps"),
        (estimators.OrthogonalMatchingPursuit(n_nonzero_coefs=13), "only 12"),
        (estimators.TrendFilter(feature=12), "only 12"),
        (estimators.DictionaryLearning(3, transform_n_nonzero_coefs=4), "at most 3"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_parameter_is_named(model, words):
    with pytest.raises(sm.InputError, match=words):
        model.fit(X, Y)


def test_without_scikit_learn_the_import_says_what_to_install():
    program = "import sys; sys.modules['sklearn'] = None; import sparsemodel.estimators"
    assert b'pip install ".[sklearn]"' in subprocess.run([sys.executable, "-c", program], capture_output=True).stderr
