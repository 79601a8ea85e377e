import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.special import xlogy
from sklearn import linear_model
from sklearn.model_selection import GroupKFold, KFold, StratifiedKFold, TimeSeriesSplit

import sparsemodel as sm
from penalised_problems import COUNTS, LABELS, LOSSES, MODELS, WIDE, A, B, M, N, stated, with_parameter, x
from sparsemodel import prox
from sparsemodel.selection.data import Data, condensed
from sparsemodel.selection.folds import splits_of

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
LASSO = sm.Lasso(A, B - 2, 1)
DEVIANCES = {
    "root": lambda mean, rows: mean**2,
    "logistic": lambda mean, rows: 2 * mean,
    "margins": lambda mean, rows: 2 * mean,
    "classes": lambda mean, rows: 2 * mean,
    "poisson": lambda mean, rows: 2 * (mean + np.mean(xlogy(COUNTS[rows], COUNTS[rows]) - COUNTS[rows])),
}


@pytest.mark.parametrize("name", [name for name in MODELS if name not in ("hinge", "wide")])
def test_the_errors_are_the_deviances_of_clarabels_fits_on_the_other_rows(name):
    splits, lams, loss = list(KFold(3).split(A)), [0.11, 0.033], MODELS[name][0]
    choice, errors = sm.choose_lam(with_parameter(name), lams=lams, folds=splits, tol=1e-9), np.zeros((3, 2))
    for (k, i), _ in np.ndenumerate(errors):
        train, test = splits[k]
        stated(name, lams[i], train).solve(cp.CLARABEL)
        errors[k, i] = DEVIANCES.get(loss, lambda mean, rows: mean)(LOSSES[loss](test).value, test)
    assert choice.errors == pytest.approx(errors.mean(axis=0), rel=2e-3)
    assert choice.standard_errors == pytest.approx(errors.std(axis=0, ddof=1) / np.sqrt(3), rel=2e-2)
    assert choice.lam == lams[errors.mean(axis=0).argmin()] and choice.result.status == "optimal"
    assert choice.result.objective == pytest.approx(stated(name, choice.lam).solve(cp.CLARABEL), rel=1e-6)


@pytest.mark.parametrize(
    ("options", "cv"),
    [
        ({"blocked": True}, KFold(5)),
        ({"folds": TimeSeriesSplit(3)}, TimeSeriesSplit(3)),
        ({"folds": GroupKFold(3), "groups": np.arange(M) % 7}, list(GroupKFold(3).split(A, B, np.arange(M) % 7))),
    ],
    ids=["blocked", "series", "groups"],
)
def test_a_lasso_gets_scikit_learns_choice(options, cv):
    choice = sm.choose_lam(LASSO, num=20, **options)
    peer = linear_model.LassoCV(alphas=choice.lams / M, cv=cv, fit_intercept=False, tol=1e-12, max_iter=10**6)
    assert choice.lam == pytest.approx(M * peer.fit(A, B - 2).alpha_)
    assert choice.errors == pytest.approx(peer.mse_path_.mean(axis=1), rel=1e-4)


def test_one_standard_error_gives_the_simplest_model_within_it_whichever_term_lam_weighs():
    least, sparing = (sm.choose_lam(LASSO, rule=rule) for rule in ("min", "1se"))
    within = least.errors <= least.errors.min() + least.standard_errors[least.errors.argmin()]
    assert sparing.lam == least.lams[within].max() > least.lam
    C = cp.Parameter(nonneg=True)
    problem = cp.Problem(cp.Minimize(C * cp.sum_squares(A @ x - B + 2) / 2 + cp.norm1(x)))
    assert sm.choose_lam(problem, lams=1 / least.lams, rule="1se").lam == pytest.approx(1 / sparing.lam)
    assert C.value is None


def test_folds_keep_groups_together_and_share_out_each_class():
    groups, classes = np.repeat(list("abcdefgh"), [20, 3, 5, 9, 9, 4, 6, 4]), 1 * (np.arange(M) < 5)
    for options in ({"groups": groups}, {"classes": classes}, {"blocked": True}, {"seed": 3}):
        held_out = [test for _, test in splits_of(M, 5, **options)]
        assert sorted(np.concatenate(held_out)) == list(range(M))
    assert all(not set(groups[train]) & set(groups[test]) for train, test in splits_of(M, 5, groups=groups))
    assert [classes[test].sum() for _, test in splits_of(M, 5, classes)] == [1] * 5
    assert sm.choose_lam(with_parameter("logistic"), num=4, min_ratio=0.1, folds=StratifiedKFold(3)).errors.size == 4


def test_bic_is_schwarzs_and_counts_tied_entries_once():
    for problem in (LASSO, sm.Composite([sm.Term(prox.Squares(), A, B - 2), sm.Term(prox.TotalVariation(), N)])):
        choice = sm.choose_lam(problem, rule="bic", num=15)
        X = sm.path(problem, choice.lams).x
        freedom = np.array([len(set(each.round(9)) - {0}) for each in X])
        assert choice.bic == pytest.approx(M * np.log(np.mean((X @ A.T - B + 2) ** 2, axis=1)) + np.log(M) * freedom)
        assert choice.lam == choice.lams[choice.bic.argmin()]


def test_bic_does_not_run_to_an_exact_fit_on_wide_data():
    b = WIDE[:, :3] @ [3, -3, 3] + np.random.default_rng(0).standard_normal(M)
    support = sm.choose_lam(sm.Lasso(WIDE, b, 1), rule="bic").result.support
    assert {0, 1, 2} <= set(support) and support.size <= 8


@pytest.mark.parametrize(
    ("name", "wanted", "count"),
    [
        ("lasso", 4, lambda values: np.count_nonzero(values[x])),
        ("logistic", 3, lambda values: np.count_nonzero(values[x])),
        ("poisson", 10, lambda values: np.count_nonzero(values[x])),
        ("total variation", 2, lambda values: np.count_nonzero(np.diff(values[x]))),
        ("low rank", 2, np.linalg.matrix_rank),
    ],
)
def test_a_wanted_number_of_non_zeros_leaves_the_intercept_out(name, wanted, count):
    choice = sm.choose_lam(with_parameter(name), nonzeros=wanted)
    assert count(choice.result.x) == choice.nonzeros == wanted


def test_a_number_that_no_lam_gives_brings_a_warning_and_fewer():
    with pytest.warns(sm.SparseModelWarning, match="exactly 7 non-zeros"):
        assert sm.choose_lam(with_parameter("poisson"), nonzeros=7).nonzeros == 5


def test_a_penalty_that_is_not_convex_finds_the_planted_support():
    problem = sm.Composite([sm.Term(prox.Squares(0.5 / M), A, B - 2), sm.Term(prox.MCP(1), N)])
    choice = sm.choose_lam(problem, num=20, min_ratio=0.02, rule="1se")
    assert choice.result.status == "stationary" and choice.result.support.tolist() == [5, 6, 7, 8, 9, 15, 16]


def test_a_loss_of_the_users_own_is_held_out_with_its_data():
    class Deviance(prox.Function):
        entrywise = True

        def __init__(self, labels):
            self.labels = labels

        def value(self, z):
            return 2 * np.sum(np.logaddexp(0, z) - self.labels * z)

        def gradient(self, z):
            return 2 / (1 + np.exp(-z)) - 2 * self.labels

        def to_cvxpy(self, z):
            return 2 * cp.sum(cp.logistic(z) - cp.multiply(self.labels, z))

    losses = Deviance(LABELS), prox.Logistic(2 * LABELS - 1, 2.0)
    problems = (sm.Composite([sm.Term(loss, A), sm.Term(prox.L1(), N)]) for loss in losses)
    own, known = (sm.choose_lam(problem, lams=[9, 3], folds=2, blocked=True).errors for problem in problems)
    assert own == pytest.approx(known, rel=1e-3)


@pytest.mark.parametrize("options", [{"num": 5}, {"rule": "bic", "num": 5}, {"nonzeros": 2}], ids=str)
def test_the_picture_shows_what_lam_was_chosen_by_and_the_choice(options):
    choice = sm.choose_lam(LASSO, **options)
    curve, mark = sm.plot(choice).lines
    shown = next(values for values in (choice.errors, choice.bic, choice.counts) if values is not None)
    assert np.array_equal(curve.get_xydata(), np.c_[choice.lams, shown]) and mark.get_xdata()[0] == choice.lam
    plt.close("all")


@pytest.mark.parametrize("noise", [1, 1e-7])
def test_condensed_folds_have_the_sums_of_squares_of_their_rows(noise):
    rng = np.random.default_rng(0)
    X, z = np.c_[rng.standard_normal((300, 3)) + 5, np.full(300, 0.1)], rng.standard_normal(4)
    data = Data(X, X @ z + noise * rng.standard_normal(300), rng.random(300))
    small, parts = condensed(data, splits := splits_of(300, 3))
    assert len(small.X) == 30 and (small.X[:, 3] == 0.1).all()
    for rows, own in zip(sum(splits, ()), sum(parts, ()), strict=True):
        sums = [w @ (X @ z - y) ** 2 for X, y, w in (data.on(rows), small.on(own))]
        assert sums[0] == pytest.approx(sums[1], rel=1e-6, abs=0)
    assert condensed(data, list(TimeSeriesSplit(2).split(data.X)))[0] is data


def logistic(labels):
    return sm.Composite([sm.Term(prox.Logistic(labels), A), sm.Term(prox.L1(), N)])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: sm.choose_lam(logistic(np.where(np.arange(M) < 9, 1, -1)), blocked=True), "every sample of one class"),
        (lambda: sm.choose_lam(sm.LeastSquares(A, B)), "no lam to vary"),
        (lambda: sm.choose_lam(LASSO, groups=[1, 2]), "each of the 60 rows"),
        (lambda: sm.choose_lam(LASSO, groups=np.arange(M) % 2), "2 groups"),
        (lambda: sm.choose_lam(LASSO, folds=61), "too few"),
        (lambda: sm.choose_lam(LASSO, folds=[([0, 1], [99])]), "no pairs"),
        (lambda: sm.choose_lam(LASSO, nonzeros=2, lams=[1]), "only one"),
        (lambda: sm.choose_lam(sm.Composite(logistic(-1).terms, np.ones(N) / 9), lams=[1]), "linear term"),
        (lambda: sm.choose_lam(cp.Problem(cp.Minimize(cp.norm(x)), [x >= cp.Parameter()])), "does not weigh terms"),
    ],
)
def test_bad_input_names_its_cause(call, words):
    with pytest.raises(sm.InputError, match=words):
        call()
