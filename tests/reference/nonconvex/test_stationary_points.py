"""Each solver on each kind of problem that it takes, judged by conditions that are written out here."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from pytest import approx
from scipy.sparse.linalg import aslinearoperator

import sparsemodel as sm
from sparsemodel import prox

SOLVERS = ["working-set", "proximal-gradient", "ipp", "isp", "reweighted"]
SLOPES = {
    "MCP": (prox.MCP(0.3), lambda t: np.maximum(0.3 - t / 3, 0)),
    "SCAD": (prox.SCAD(0.3), lambda t: np.clip((1.11 - t) / 2.7, 0, 0.3)),
    "log": (prox.LogSum(0.5, weights=0.1), lambda t: 0.1 / (0.5 + t)),
    "root": (prox.Lq(0.5, weights=0.1), lambda t: 0.05 / np.sqrt(t + 1e-300)),
    "capped": (prox.CappedL1(0.5, weights=0.2), lambda t: 0.2 * (t < 0.5)),
}


def regression(seed=0, m=40, n=60, noise=0.03):
    rng = np.random.default_rng(seed)
    A, planted = rng.standard_normal((m, n)) / np.sqrt(m), np.zeros(n)
    planted[:6] = 3, -2, 1.5, 1, -0.8, 0.7
    return A, A @ planted + noise * rng.standard_normal(m), planted


def squares(A, b):
    return sm.Term(prox.Squares(0.5), A, b)


def solved(terms, solver, **options):
    result = sm.solve(sm.Composite(terms), solver, **options)
    assert result.certificate.passed and solver in ("auto", result.solver)
    return result.x


def assert_balanced(x, gradient, slope, tol=2e-5):
    assert 0 < np.count_nonzero(x) < x.size
    assert (gradient + slope(np.abs(x)) * np.sign(x))[x != 0] == approx(0, abs=tol)
    assert (np.abs(gradient) <= slope(0 * x) + tol)[x == 0].all()


@pytest.mark.parametrize("name", SLOPES)
@pytest.mark.parametrize("solver", SOLVERS)
def test_the_slopes_of_loss_and_penalty_balance(solver, name):
    (A, b, _), (penalty, slope) = regression(), SLOPES[name]
    x = solved([squares(A, b), sm.Term(penalty, 60)], solver)
    assert_balanced(x, A.T @ (A @ x - b), slope)


@pytest.mark.parametrize("solver", SOLVERS)
def test_where_the_whole_is_convex_it_finds_cvxpys_optimum(solver):
    A, b, _ = regression(m=200, n=10, noise=0.3)
    v, lam, gamma = cp.Variable(10), 0.3, 4.0
    Q = A.T @ A - np.eye(10) / gamma  # MCP is lam·t - t²/(2·gamma) + max(t - gamma·lam, 0)²/(2·gamma)
    rest = lam * cp.norm1(v) + cp.sum_squares(cp.pos(cp.abs(v) - gamma * lam)) / (2 * gamma)
    cp.Problem(cp.Minimize(cp.quad_form(v, Q) / 2 - b @ A @ v + rest)).solve("CLARABEL")
    assert solved([squares(A, b), sm.Term(prox.MCP(lam, gamma), 10)], solver) == approx(v.value, abs=1e-4)


@pytest.mark.parametrize("storage", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("solver", SOLVERS)
def test_a_logistic_loss_with_an_intercept_and_a_ridge(solver, storage):
    A, b, _ = regression(m=120, n=20, noise=0.2)
    B, labels, E = np.column_stack([5 * A, np.ones(120)]), np.sign(b + 0.2), np.eye(20, 21)
    terms = [sm.Term(prox.Logistic(labels), storage(B)), sm.Term(prox.Squares(0.1), E), sm.Term(prox.MCP(2.0), E)]
    x = solved(terms, solver)
    gradient = -B.T @ (labels / (1 + np.exp(labels * (B @ x)))) + 0.2 * E.T @ E @ x
    assert gradient[-1] == approx(0, abs=1e-3)
    assert_balanced(x[:-1], gradient[:-1], lambda t: np.maximum(2 - t / 3, 0), 1e-3)


@pytest.mark.parametrize("solver", SOLVERS)
def test_group_mcp_fits_the_planted_groups_without_bias(solver):
    A, b, _ = regression()
    labels = (np.arange(60) // 3)[order := np.random.default_rng(0).permutation(60)]
    x = solved([squares(A[:, order], b), sm.Term(prox.MCP(0.25).of_groups(labels), 60)], solver)
    assert x == approx(np.pad(np.linalg.lstsq(A[:, :6], b)[0], (0, 54))[order], abs=1e-5)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_count_of_non_zeros_is_free_of_the_columns_units(solver):
    A, b, _ = regression()
    units = 10.0 ** np.random.default_rng(1).uniform(-6, 6, 60)
    x = solved([squares(A * units, b), sm.Term(prox.L0(0.03), 60)], solver)
    assert units * x == approx(np.pad(np.linalg.lstsq(A[:, :6], b)[0], (0, 54)), abs=1e-5)


@pytest.mark.parametrize("solver", SOLVERS[1:])
def test_complex_data_without_a_matrix(solver):
    (A, _, planted), (B, _, _) = regression(), regression(1)
    A, planted = A + 1j * B, planted * np.exp(1j * np.arange(60))
    x = solved([squares(aslinearoperator(A), A @ planted), sm.Term(prox.MCP(0.2), 60)], solver)
    assert x == approx(planted, abs=1e-4)


@pytest.mark.parametrize("solver", ["auto", "proximal-gradient", "isp"])
def test_a_limit_on_the_rank_completes_a_matrix(solver):
    rng = np.random.default_rng(0)
    planted = (rng.standard_normal((14, 2)) @ rng.standard_normal((2, 12))).ravel(order="F")
    seen = np.eye(168)[rng.random(168) < 0.65]
    x = solved([squares(seen, seen @ planted), sm.Term(prox.Rank(2), 168, shape=(14, 12))], solver)
    assert x == approx(planted, abs=1e-6)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_start_that_only_short_steps_keep_is_left(solver):
    x = solved([squares(np.eye(3), [3, 0.5, -2]), sm.Term(prox.L0(), 3)], solver, x0=[0, 0.5, 0])
    assert x == approx([3, 0, -2], abs=1e-5)


@pytest.mark.parametrize("solver", SOLVERS)
def test_an_unbounded_problem_stalls_at_a_finite_point(solver):
    A, b, _ = regression(m=4, n=8)
    with pytest.warns(sm.UnprovenWarning):
        result = sm.solve(sm.Composite([squares(A, b), sm.Term(prox.MCP(0.3), 8)], -np.ones(8)), solver)
    assert result.stopped == "stalled" and np.isfinite(result.x).all()


@pytest.mark.parametrize("solver", ["ipp", "reweighted"])
def test_an_infeasible_problem_stalls(solver):
    A = np.abs(regression(m=4, n=8)[0])
    terms = [sm.Term(prox.Box(0, 0), A, -1.0), sm.Term(prox.Box(0), 8), sm.Term(prox.Lq(0.5), 8)]
    with pytest.warns(sm.UnprovenWarning, match="constraints are broken"):
        assert sm.solve(sm.Composite(terms), solver).stopped == "stalled"


def least_squares_on(A, b, S):
    return np.sum((A[:, S] @ np.linalg.lstsq(A[:, S], b)[0] - b) ** 2) / 2


def on_the_simplex(A, b, S):
    """Infinite unless the best point of that face is inside it. Otherwise a smaller face holds it."""
    w = np.linalg.lstsq(A[:, S[1:]] - A[:, S[:1]], b - A[:, S[0]])[0]
    w = np.append(1 - w.sum(), w)
    return np.sum((A[:, S] @ w - b) ** 2) / 2 if w.min() >= 0 else np.inf


@pytest.mark.parametrize(
    ("others", "most", "value"),
    [
        ([prox.Cardinality(4)], 4, least_squares_on),
        ([prox.L0(0.5)], 10, lambda A, b, S: least_squares_on(A, b, S) + len(S) / 2),
        ([prox.Cardinality(3), prox.Simplex()], 3, on_the_simplex),
    ],
    ids=["cardinality", "l0", "simplex"],
)
def test_auto_mostly_finds_the_best_subset_of_correlated_columns(others, most, value):
    hits = 0
    for seed in range(10):
        rng = np.random.default_rng(seed)
        A = rng.standard_normal((15, 10)) @ np.triu(0.7 ** np.abs(np.arange(10) - np.arange(10)[:, None]))
        weights = rng.dirichlet(np.ones(10)) if value is on_the_simplex else rng.standard_normal(10)
        b = A @ weights + 0.2 * rng.standard_normal(15)
        best = min(value(A, b, list(S)) for k in range(most) for S in itertools.combinations(range(10), k + 1))
        result = sm.solve(sm.Composite([squares(A, b), *(sm.Term(f, 10) for f in others)]))
        assert result.certificate.passed and result.objective >= best * (1 - 1e-5)
        hits += result.objective <= best * (1 + 1e-5)
    assert hits >= 8
