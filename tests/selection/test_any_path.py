import pickle

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import sparsemodel as sm
from penalised_problems import COUNTS, LABELS, MODELS, WIDE, A, B, M, N, stated, with_parameter, x
from sparsemodel import prox
from sparsemodel.selection.batch import Batch
from sparsemodel.selection.family import family_of
from sparsemodel.solving.run import Run

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
SQUARES = sm.Term(prox.Squares(0.5), A, B)
DIFFERENCES = np.diff(np.eye(N), axis=0)


@pytest.fixture
def solves(monkeypatch):
    """The number of unknowns of each run that the driver makes."""
    sizes, go = [], Run.go
    monkeypatch.setattr(Run, "go", lambda run, *rival: sizes.append(run.form.zeros().size) or go(run, *rival))
    return sizes


@pytest.mark.parametrize("name", MODELS)
def test_a_path_is_clarabels_at_each_value_and_starts_just_where_the_penalty_vanishes(name):
    path = sm.path(with_parameter(name), num=6, min_ratio=0.05)
    assert all(result.status == "optimal" for result in path.results)
    optima = [stated(name, lam).solve(cp.CLARABEL) for lam in (*path.lams, 3 * path.lams[0], 0.95 * path.lams[0])]
    assert [result.objective for result in path.results] == pytest.approx(optima[:6], rel=2e-6)
    assert optima[6] == pytest.approx(optima[0], rel=1e-6) and optima[7] < optima[0] - 1e-5 * abs(optima[0])


@pytest.mark.parametrize(
    ("penalty", "dual_norm"),
    [
        (prox.L1(2), lambda v: np.abs(v).max() / 2),
        (prox.Groups(np.arange(N) // 5), lambda v: np.linalg.norm(v.reshape(4, 5), axis=1).max()),
        (prox.LInf(), lambda v: np.abs(v).sum()),
        (prox.MCP(0.5), lambda v: 2 * np.abs(v).max()),
        (prox.L0(), lambda v: np.max(v**2 / (2 * np.sum(A**2, axis=0)))),
    ],
    ids=["l1", "groups", "max", "mcp", "l0"],
)
def test_lam_max_of_a_sum_of_terms_has_its_closed_form(penalty, dual_norm):
    path = sm.path(sm.Composite([SQUARES, sm.Term(penalty, N)]), num=2, min_ratio=0.9)
    assert path.lams[0] == pytest.approx(dual_norm(A.T @ B), rel=1e-9)
    assert not path.x[0].any() and path.x[1].any()


def test_lam_multiplies_the_terms_with_kinks_unless_others_are_named():
    l1, ridge = sm.Term(prox.L1(), N, weight=2), sm.Term(prox.Squares(), N)
    problem = sm.Composite([SQUARES, l1, ridge])
    for penalty, lam, l2 in ((None, 6, 2), ([l1, ridge], 6, 6), (ridge, 2, 6)):
        path = sm.path(problem, [3, 0], penalty=penalty)
        assert path.results[0].objective == pytest.approx(sm.solve(sm.Lasso(A, B, lam, l2=l2)).objective, rel=1e-6)
        assert path.results[1].status == "optimal"


def test_the_path_of_mcp_moves_its_own_lam_and_that_of_a_parameter_its_weight():
    b, lam = np.array([4.0, -1.5, 0.2]), cp.Parameter(nonneg=True)
    named = sm.Composite([sm.Term(prox.Squares(0.5), 3, b), sm.Term(prox.MCP(1, gamma=3), 3)])
    assert sm.path(named, [0.6]).x[0] == pytest.approx([4, -0.9 * 1.5, 0], abs=1e-5)
    z = cp.Variable(3)
    path = sm.path(cp.Problem(cp.Minimize(cp.sum_squares(z - b) / 2 + lam * prox.MCP(1, gamma=3)(z))), [0.6])
    assert path.x[0] == pytest.approx([4, -0.9 / 0.8, 0], abs=1e-5) and path.results[0].status == "stationary"


@pytest.mark.parametrize(
    "problem",
    [
        with_parameter("sparse group"),
        with_parameter("fused"),
        with_parameter("classes"),
        sm.Composite([sm.Term(prox.L2(), A, B), sm.Term(prox.L1(), N)]),
        sm.Composite([SQUARES, sm.Term(prox.L1(), DIFFERENCES), sm.Term(prox.L1(0.3), N)]),
        sm.GeneralizedLasso(A, B, sp.vstack([sp.eye_array(N), -2 * sp.csr_array(DIFFERENCES)]), 1),
    ],
    ids=["sparse group", "fused", "classes", "root", "differences", "generalized"],
)
def test_one_run_serves_the_whole_path(problem, solves):
    path = sm.path(problem, num=40, min_ratio=0.02)
    assert all(result.status == "optimal" for result in path.results) and len(solves) <= 4


def test_a_loss_with_kinks_is_solved_on_few_of_the_columns(solves):
    problem = sm.Composite([sm.Term(prox.L1(), WIDE, 3 * WIDE[:, 0] + B - 2), sm.Term(prox.L1(), 300)])
    path = sm.path(problem, num=60, min_ratio=0.3)
    assert solves.count(300) <= 3 and np.median(solves) < 60
    alone = sm.solve(problem.with_lam(path.lams[-1]), "clarabel")
    assert path.results[-1].objective == pytest.approx(alone.objective, rel=1e-6)


def test_a_parameter_that_only_seems_to_weigh_a_term_gets_its_own_optimum_at_each_value():
    def objective(lam):
        # It is lam at 1 and at 1/1024, where the problem is read, and larger between.
        return cp.sum(cp.huber(A @ x - B)) + (lam + 50 * cp.pos(0.2 - cp.abs(lam - 0.5))) * cp.norm1(x)

    lams, lam = [1, 0.5, 0.1], cp.Parameter(nonneg=True)
    path = sm.path(cp.Problem(cp.Minimize(objective(lam))), lams)
    optima = [cp.Problem(cp.Minimize(objective(each))).solve(cp.CLARABEL) for each in lams]
    assert [result.objective for result in path.results] == pytest.approx(optima, rel=1e-6)


def test_a_weight_with_a_fixed_part_is_kept_even_on_a_penalty_that_is_mostly_zero():
    class Shortfall(prox.Function):
        entrywise = True

        def to_cvxpy(self, z):
            return cp.sum(cp.neg(z))

        def prox(self, v, step):
            return v - v.clip(-step, 0)

    def objective(lam):
        return cp.sum_squares(A @ x - B) + (20 + lam) * Shortfall()(x)

    path = sm.path(cp.Problem(cp.Minimize(objective(cp.Parameter(nonneg=True)))), [10, 1])
    assert path.results[1].objective == pytest.approx(
        cp.Problem(cp.Minimize(objective(1))).solve(cp.CLARABEL), rel=1e-6
    )
    assert family_of(path.results[1].problem).model is None


def test_a_wrong_point_of_a_run_is_never_called_optimal():
    @sm.register("lazy", solves=(sm.Composite, sm.Lasso))
    def lazy(p, lams=None):
        yield from [p.zeros()] * (1 if lams is None else len(lams))

    for problem in (sm.Lasso(A, B, 1), with_parameter("logistic"), sm.Composite([SQUARES, sm.Term(prox.L2(), N)])):
        with pytest.warns(sm.UnprovenWarning):
            assert sm.path(problem, [0.01], solver="lazy").results[0].status == "feasible"


def with_intercept(loss):
    return sm.Composite([sm.Term(loss, np.c_[A, np.ones(M)]), sm.Term(prox.L1(), np.eye(N, N + 1) * 2)])


@pytest.mark.parametrize(
    "problem",
    [
        sm.Lasso(A, B, 1),
        sm.Lasso(sp.csc_array(A), B, 1, weights=np.arange(N), nonneg=np.arange(N) % 2),
        with_intercept(prox.Logistic(2 * LABELS - 1)),
        with_intercept(prox.Poisson(COUNTS, 0.5)),
    ],
    ids=lambda problem: problem.describe(),
)
def test_a_batch_of_certificates_bounds_the_optimum_and_passes_only_what_is_near_it(problem):
    lams = np.array([6.0, 2, 0.5])
    optima = [problem.with_lam(lam).to_cvxpy().problem.solve(cp.CLARABEL) for lam in lams]
    X, batch = sm.path(problem, lams).x, Batch.of(problem)
    for lam, z, verdict in zip(lams, X, batch.certificates(lams, X, 1e-6), strict=True):
        assert verdict.passed and sm.certify(problem.with_lam(lam), z, verdict.dual).passed
    for size in (1e-5, 1e-2, 1):
        moved = X + size * np.random.default_rng(0).standard_normal(X.shape) * (X != 0)
        moved[0, np.flatnonzero(X[0] == 0)[-1]] = -size
        for verdict, optimum in zip(batch.certificates(lams, moved, 1e-6), optima, strict=True):
            assert verdict.bound is None or verdict.bound <= optimum + 1e-7 * abs(optimum)
            assert not verdict.passed or verdict.objective <= optimum + 2e-6 * abs(optimum)


def test_a_batch_refuses_the_optimum_of_a_problem_without_its_signs_or_its_intercept():
    lams, signed, shifted = np.array([2.0]), sm.Lasso(A, B, 1, nonneg=True), with_intercept(prox.Poisson(COUNTS))
    assert not Batch.of(signed).certificates(lams, sm.path(sm.Lasso(A, B, 1), lams).x, 1e-6)[0].passed
    through_zero = sm.path(sm.Composite([sm.Term(prox.Poisson(COUNTS), A), sm.Term(prox.L1(2), N)]), lams, tol=1e-12)
    assert not Batch.of(shifted).certificates(lams, np.c_[through_zero.x, 0], 1e-6)[0].passed


def test_a_constant_that_lam_weighs_is_in_each_bound():
    objective = cp.sum(cp.huber(A @ x - B)) + cp.Parameter(nonneg=True) * (cp.norm1(x) + 5)
    results = sm.path(cp.Problem(cp.Minimize(objective)), [9, 3, 1]).results
    assert [each.certificate.bound for each in results] == pytest.approx([each.objective for each in results], rel=1e-6)


def test_a_very_wide_lasso_has_the_points_of_separate_solves():
    rng = np.random.default_rng(0)
    wide = rng.standard_normal((40, 3000)) + rng.standard_normal((40, 1))
    path = sm.path(sm.Lasso(wide, wide[:, :9].sum(axis=1), 1), num=60)
    assert all(len(result.history) == 1 for result in path.results)
    for i in (7, 30, 59):
        assert path.x[i] == pytest.approx(sm.solve(path.results[i].problem, "working-set", tol=1e-12).x, abs=1e-6)
    assert pickle.loads(pickle.dumps(sm.path(sm.Lasso(A, B, 1), num=3))).results[2].status == "optimal"


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: sm.path(sm.Composite([SQUARES])), "no penalty beside a loss"),
        (lambda: sm.path(sm.Composite([sm.Term(prox.L1(), N), sm.Term(prox.Box(1), A)])), "no penalty beside a loss"),
        (lambda: sm.path(sm.Composite([SQUARES, sm.Term(prox.Squares(), N)])), "Pass lams"),
        (lambda: sm.path(sm.Composite([SQUARES]), penalty=[sm.Term(prox.L1(), N)]), "own terms"),
        (lambda: sm.path(sm.Lasso(A, B, 1), penalty=[SQUARES]), "terms of a Composite"),
        (lambda: sm.path(cp.Problem(cp.Minimize(cp.norm1(x)), [cp.sum(x) == cp.Parameter()])), "Pass lams"),
    ],
)
def test_a_problem_without_a_penalty_to_vary_says_so(call, words):
    with pytest.raises(sm.InputError, match=words):
        call()


def test_values_without_a_solution_have_rows_of_nan():
    path = sm.path(cp.Problem(cp.Minimize(B[:N] @ x + cp.Parameter(nonneg=True) * cp.norm1(x))), [99, 0.1])
    assert [result.status for result in path.results] == ["optimal", "unbounded"]
    assert path.x.shape == (2, N) and np.isnan(path.x[1]).all()
