import warnings

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
import sklearn
from scipy.stats import norm
from sklearn import linear_model, metrics
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GroupKFold, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sparsemodel as sm
from penalised_problems import CLASSES, COUNTS, LABELS, TASKS, A, B, M, N
from sparsemodel import estimators, prox

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore:Solution may be inaccurate")
W = np.random.default_rng(0).integers(0, 4, M) / 2
WORDS = {2: np.array(["no", "yes"])[LABELS.astype(int)], 3: np.array(list("abc"))[CLASSES.argmax(axis=1)]}
EXACT = {"tol": 1e-12, "max_iter": 1_000_000}
SAGA = {"solver": "saga", "tol": 1e-10, "max_iter": 100_000}
STORAGES = pytest.mark.parametrize("storage", [np.asarray, sp.csr_array])


def assert_same(ours, peer, tol=1e-6):
    assert ours.coef_.shape == peer.coef_.shape and ours.coef_ == pytest.approx(peer.coef_, abs=tol)
    assert np.shape(ours.intercept_) == np.shape(peer.intercept_)
    assert ours.intercept_ == pytest.approx(peer.intercept_, abs=tol) and ours.certificate_.passed


@STORAGES
@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.parametrize(
    "options",
    [{"l1_ratio": 0.0}, {"l1_ratio": 1.0, "class_weight": "balanced"}, {"l1_ratio": 0.5, "fit_intercept": False}],
    ids=str,
)
def test_a_weighted_classifier_is_scikit_learns(storage, classes, options):
    ours = estimators.LogisticRegression(C=0.4, **options).fit(storage(A), WORDS[classes], W)
    peer = linear_model.LogisticRegression(C=0.4, **options, **SAGA).fit(A, WORDS[classes], W)
    assert_same(ours, peer)
    assert ours.predict_proba(A) == pytest.approx(peer.predict_proba(A), abs=1e-5)
    assert (ours.predict(A) == peer.predict(A)).all()


@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.parametrize("options", [{"scoring": "neg_log_loss"}, {"scoring": None, "refit": False}], ids=str)
def test_a_cross_validated_classifier_is_scikit_learns(classes, options):
    options = options | {"Cs": [1, 0.2, 0.5], "l1_ratios": np.array([0.3, 1]), "cv": 3}
    ours = estimators.LogisticRegressionCV(**options, tol=1e-9).fit(A, WORDS[classes])
    peer = linear_model.LogisticRegressionCV(**options, **SAGA, use_legacy_attributes=True).fit(A, WORDS[classes])
    assert pytest.approx(peer.C_) == ours.C_ and ours.l1_ratio_ == pytest.approx(peer.l1_ratio_)
    assert all(ours.scores_[name] == pytest.approx(peer.scores_[name], abs=1e-5) for name in peer.scores_)
    assert ours.coef_ == pytest.approx(peer.coef_, abs=1e-4)


@STORAGES
def test_a_cross_validated_elastic_net_is_scikit_learns(storage):
    options = {"l1_ratio": [0.2, 1.0], "alphas": 8, "eps": 0.01}
    ours = estimators.ElasticNetCV(**options).fit(storage(A), B, W)
    peer = linear_model.ElasticNetCV(**options, **EXACT).fit(A, B, sample_weight=W)
    assert ours.alphas_ == pytest.approx(peer.alphas_) and ours.mse_path_ == pytest.approx(peer.mse_path_, rel=1e-5)
    assert ours.l1_ratio_ == peer.l1_ratio_
    assert_same(ours, peer)


def test_cross_validation_on_tall_data_with_a_constant_column_is_scikit_learns():
    rng = np.random.default_rng(0)
    X, w = np.c_[rng.standard_normal((400, 4)) + 100, np.full(400, 0.1)], rng.random(400)
    y = X[:, 0] - X[:, 1] + rng.standard_normal(400)
    ours = estimators.LassoCV(alphas=9).fit(X, y, w)
    peer = linear_model.LassoCV(alphas=9, **EXACT).fit(X, y, sample_weight=w)
    assert ours.mse_path_ == pytest.approx(peer.mse_path_, rel=1e-7) and ours.coef_[4] == 0


@STORAGES
@pytest.mark.parametrize(
    ("ours", "peer", "y"),
    [
        (estimators.MultiTaskLasso(0.3), linear_model.MultiTaskLasso(0.3, **EXACT), TASKS),
        (estimators.PenalizedRegression("squared", "l1", 0.1), linear_model.Lasso(0.1, **EXACT), B),
        (
            estimators.PenalizedRegression("quantile", "l1", 0.02, quantile=0.8),
            linear_model.QuantileRegressor(alpha=0.02, quantile=0.8),
            B,
        ),
        (
            estimators.PenalizedRegression("poisson", "l2", 0.1),
            linear_model.PoissonRegressor(alpha=0.1, solver="newton-cholesky", tol=1e-12),
            COUNTS,
        ),
    ],
    ids=["tasks", "squared", "quantile", "poisson"],
)
def test_a_model_that_scikit_learn_has_gets_its_coefficients(storage, ours, peer, y):
    assert_same(ours.fit(storage(A), y), peer.fit(A, y))
    assert ours.predict(A) == pytest.approx(peer.predict(A), rel=1e-4, abs=1e-5)


class Berhu(prox.Function):
    entrywise = True

    def to_cvxpy(self, z):
        return cp.sum(cp.abs(z) + cp.square(cp.pos(cp.abs(z) - 0.5)))

    def prox(self, v, step):
        size = np.maximum(np.abs(v) - step, 0)
        return np.sign(v) * np.minimum(size, (size + step) / (1 + 2 * step))


FACTORS, GROUPS = np.repeat([0, 1, 2.0, 1], 5), np.repeat(list("abcd"), 5)
RANKS = norm.ppf(1 - 0.1 * np.arange(1, 16) / 30)


def of_groups(w):
    return sum(np.sqrt(5) * FACTORS[i] * cp.norm(w[i : i + 5]) for i in range(0, N, 5))


@pytest.mark.parametrize(
    ("penalty", "statement"),
    [
        ("elasticnet", lambda w: FACTORS @ (0.3 * cp.abs(w) + 0.35 * cp.square(w))),
        ("group", of_groups),
        ("sparse-group", lambda w: 0.3 * FACTORS @ cp.abs(w) + 0.7 * of_groups(w)),
        ("sorted-l1", lambda w: cp.dotsort(cp.abs(cp.multiply(FACTORS, w)[5:]), RANKS)),
        (Berhu(), lambda w: Berhu().to_cvxpy(cp.multiply(FACTORS, w))),
    ],
    ids=lambda value: "" if callable(value) else value,
)
def test_a_weighted_huber_fit_with_penalty_factors_is_clarabels(penalty, statement):
    options = {"delta": 0.5, "l1_ratio": 0.3, "groups": GROUPS, "penalty_factor": FACTORS}
    model = estimators.PenalizedRegression("huber", penalty, 0.03, **options).fit(A, B, W)
    w, c = cp.Variable(N), cp.Variable()
    cp.Problem(cp.Minimize(W @ cp.huber(B - A @ w - c, 0.5) / (2 * W.sum()) + 0.03 * statement(w))).solve(cp.CLARABEL)
    assert model.coef_ == pytest.approx(w.value, abs=2e-3) and model.intercept_ == pytest.approx(c.value, abs=2e-3)


@STORAGES
def test_penalty_factors_of_the_elastic_net_are_those_of_any_loss(storage):
    ours = estimators.ElasticNet(0.2, penalty_factor=FACTORS).fit(storage(A), B, W)
    assert_same(ours, estimators.PenalizedRegression("squared", "elasticnet", 0.2, penalty_factor=FACTORS).fit(A, B, W))
    assert ours.coef_[:5].all() and not ours.coef_[10:15].any()


def test_mcp_leaves_large_coefficients_unshrunk():
    model = estimators.PenalizedRegressionCV(penalty="mcp", alphas=15, eps=0.03, rule="1se").fit(A, B)
    support = np.flatnonzero(model.coef_)
    assert support.tolist() == [5, 6, 7, 8, 9, 15, 16] and model.certificate_.proves == "stationary"
    fitted = estimators.PenalizedRegression(penalty="mcp", alpha=0.2).fit(A, B).coef_
    assert fitted[support] == pytest.approx(linear_model.LinearRegression().fit(A[:, support], B).coef_, abs=1e-5)


@pytest.mark.parametrize(
    ("loss", "y", "deviance"),
    [
        ("poisson", COUNTS, metrics.mean_poisson_deviance),
        ("quantile", B, lambda *pair, **w: metrics.mean_pinball_loss(*pair, alpha=0.3, **w)),
        ("squared", B, metrics.mean_squared_error),
    ],
    ids=["poisson", "quantile", "squared"],
)
def test_the_held_out_deviance_is_scikit_learns_metric_of_separate_fits(loss, y, deviance):
    search = estimators.PenalizedRegressionCV(loss, quantile=0.3, alphas=4, eps=0.1, cv=2).fit(A, y, W + 0.1)
    for k, (train, test) in enumerate(KFold(2).split(A)):
        model = estimators.PenalizedRegression(loss, alpha=search.alphas_[2], quantile=0.3)
        predicted = model.fit(A[train], y[train], W[train] + 0.1).predict(A[test])
        expected = deviance(y[test], predicted, sample_weight=W[test] + 0.1)
        assert search.deviance_path_[2, k] == pytest.approx(expected, rel=1e-4)
    assert search.alpha_ == search.alphas_[search.deviance_path_.mean(axis=1).argmin()]


@pytest.mark.parametrize("name", ["Lasso", "LassoCV", "ElasticNet", "MultiTaskLasso"])
def test_the_path_method_is_scikit_learns(name):
    y = TASKS if name == "MultiTaskLasso" else B
    alphas, coefs, gaps = getattr(estimators, name).path(A, y, n_alphas=5, tol=1e-10)
    _, expected, _ = getattr(linear_model, name).path(A, y, alphas=alphas, **EXACT)
    assert coefs == pytest.approx(expected, abs=1e-6) and gaps.shape == (5,) and (gaps < 1e-8).all()
    assert not coefs[..., 0].any() and coefs[..., 1].any()


@pytest.mark.parametrize(
    "kind", [estimators.LassoCV, estimators.LogisticRegressionCV, estimators.PenalizedRegressionCV]
)
def test_groups_are_routed_through_a_pipeline_to_the_splitter(kind):
    groups, few = np.arange(M) % 4, {"Cs" if kind is estimators.LogisticRegressionCV else "alphas": 3}
    given = kind(cv=list(GroupKFold(2).split(A, LABELS, groups)), **few).fit(StandardScaler().fit_transform(A), LABELS)
    with sklearn.config_context(enable_metadata_routing=True):
        routed = make_pipeline(StandardScaler(), kind(cv=GroupKFold(2), **few)).fit(A, LABELS, groups=groups)
        assert not kind(cv=3).get_metadata_routing().consumes("fit", ["groups"])
    assert routed[1].coef_ == pytest.approx(given.coef_)


@pytest.mark.parametrize(
    "model",
    [
        estimators.Lasso(0.01, solver="ista", max_iter=1),
        estimators.LassoCV(alphas=[0.01], solver="ista", max_iter=1),
        estimators.LogisticRegression(max_iter=1),
    ],
    ids=lambda model: type(model).__name__,
)
def test_every_warning_of_an_unproven_fit_is_scikit_learns_too(model):
    with warnings.catch_warnings(record=True, action="always") as caught:
        model.fit(A, LABELS)
    assert caught and all(issubclass(each.category, ConvergenceWarning) for each in caught)


def test_unchecked_input_gives_the_same_fit():
    assert_same(estimators.Lasso(0.1).fit(A, B, check_input=False), linear_model.Lasso(0.1, **EXACT).fit(A, B))


def test_a_residual_that_no_greedy_fit_reaches_gives_least_squares():
    with pytest.warns(ConvergenceWarning, match="least squares"):
        model = estimators.OrthogonalMatchingPursuit(tol=1e-3).fit(A, B)
    assert model.coef_ == pytest.approx(linear_model.LinearRegression().fit(A, B).coef_)


@pytest.mark.parametrize(
    ("model", "y", "words"),
    [
        (estimators.LogisticRegression(), np.ones(M), "only one class"),
        (estimators.LogisticRegression(C=0), LABELS, "above 0"),
        (estimators.LogisticRegressionCV(cv=KFold(2)), np.sort(LABELS)[::-1] * (np.arange(M) < 9), "every sample of"),
        (estimators.MultiTaskLasso(), B, "one output"),
        (estimators.PenalizedRegression("hubert"), B, "Did you mean 'huber'"),
        (estimators.PenalizedRegression("poisson"), B - 9, "counts"),
        (estimators.PenalizedRegression(penalty="group"), B, "needs groups"),
        (estimators.PenalizedRegression(penalty="group", groups=GROUPS, penalty_factor=range(N)), B, "within a group"),
        (estimators.PenalizedRegressionCV(penalty="l2"), B, "List alphas"),
        (estimators.Lasso(penalty_factor=[1, 2]), B, "one per feature"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_names_its_cause(model, y, words):
    with pytest.raises(sm.InputError, match=words):
        model.fit(A, y)
