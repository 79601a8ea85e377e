import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import sparsemodel as sm
from composite_problems import random_problem
from sparsemodel import Term, prox

SMOOTH = ["gradient-descent", "barzilai-borwein", "newton", "newton-cg", "bfgs", "lbfgs"]
ONE_PROX = ["ista", "fista", "mfista", "fista-fallback", "working-set", "pdhg", "admm"]
rng = np.random.default_rng(0)
A, b = rng.standard_normal((30, 8)), rng.standard_normal(30)
labels = np.sign(A[:, 0] + b)


def verdicts(seed, units=1.0, cost=1.0, further=False):
    """Those of the hand-written solvers of sums of terms, none of which may be wrong. No backend is among them."""
    problem, words, missed = random_problem(seed, units, cost, further)
    fitting = [s.name for s in sm.solvers(problem) if sm.Composite in s.forms and s.name != "gradient-descent"]
    assert ("pdhg" in fitting) != missed, words  # a near miss may still be a QP, which admm takes
    report = sm.crosscheck(problem, fitting or ["auto"], max_iter=3000, time_limit=None)
    assert report.truth.certificate.passed, (words, report)
    assert not any("read as" in fault for fault in report.faults), (words, report)
    assert {row.verdict for row in report.rows} <= {"agrees", "unconverged"}, (words, report)
    return {row.solver: row.verdict for row in report.rows}


# A free intercept beside variables in units of 1e-7 slows the methods that have no factorisation.
TOO_SLOW = {2: {"ista", "fista", "mfista", "fista-fallback", "pdhg", "davis-yin"}}


@pytest.mark.parametrize("seed", range(40))
def test_every_solver_agrees_on_random_problems(seed):
    found = verdicts(seed, *[(1, 1), (1e6, 1e-7), (1e-7, 1e6)][seed % 3])
    assert {name for name, verdict in found.items() if verdict != "agrees"} <= TOO_SLOW.get(seed, set())


@pytest.mark.parametrize("seed", range(40))
def test_no_solver_disagrees_on_ranks_entropies_powers_and_cones(seed):
    found = verdicts(seed, *[(1, 1), (1e6, 1e-7), (1e-7, 1e6)][seed % 3], further=True)
    assert found.get("ipm", found["admm"]) == "agrees"


@pytest.mark.slow
@pytest.mark.parametrize("hundred", range(20))
def test_no_solver_disagrees_on_two_thousand_random_problems(hundred):
    found = [verdicts(seed, further=hundred % 2) for seed in range(100 * hundred, 100 * hundred + 100)]
    for name in ("admm", "pdhg"):
        assert sum(each.get(name) == "unconverged" for each in found) <= 5, name


@pytest.mark.parametrize("store", [np.asarray, sp.csr_array, aslinearoperator])
@pytest.mark.parametrize("name", ["logistic", "poisson", "huber", "barrier", "complex"])
def test_every_smooth_solver_agrees_with_uneven_columns(name, store):
    units = 10.0 ** np.arange(-4, 4)
    M, ridge = A * units, Term(prox.Squares(0.01 * units**2), 8)
    terms = {
        "logistic": lambda: [Term(prox.Logistic(labels), store(M))],
        "poisson": lambda: [Term(prox.Poisson(np.arange(30) % 5), store(M))],
        "huber": lambda: [Term(prox.Huber(0.1), store(M), 10 * b)],
        "barrier": lambda: [Term(prox.LogBarrier(), store(np.abs(M)), 5), ridge],  # undefined at x = 0
        "complex": lambda: [Term(prox.Huber(), store(M * np.exp(1j * A)), b), ridge],
    }[name]()
    report = sm.crosscheck(sm.Composite(terms), SMOOTH, max_iter=20_000, time_limit=None)
    assert report.ok, report
    assert all(row.result.status == "optimal" for row in report.rows), report


def test_newton_takes_one_step_on_an_ill_conditioned_quadratic():
    H = np.array([[0.16, -1.2, 2.4, -1.4], [-1.2, 12, -27, 16.8], [2.4, -27, 64.8, -42], [-1.4, 16.8, -42, 28]])
    p = sm.Composite([Term(prox.Squares(0.5), np.linalg.cholesky(H).T)], linear=[5.04, -59.4, 146.4, -96.6])
    newton, bfgs = (sm.solve(p, name, x0=[-1, 3, 3, 0], tol=1e-8) for name in ("newton", "bfgs"))
    assert newton.iterations == 1
    assert (newton.objective, bfgs.objective) == pytest.approx((-167.28, -167.28))
    assert newton.x == pytest.approx([1, 0, -1, 2], abs=1e-4)


@pytest.mark.parametrize("store", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("name", ["l1", "elastic", "groups", "sparse groups", "signed", "boxed"])
def test_every_solver_for_one_prox_agrees(name, store):
    x, intercept = cp.Variable(8), cp.Variable()
    groups = cp.norm(x[:3]) + 2 * cp.norm(x[3:5]) + cp.norm(x[5:])
    penalty, constraints = {
        "l1": (cp.norm1(x), []),
        "elastic": (cp.norm1(x) + cp.sum_squares(x), []),
        "groups": (groups, []),
        "sparse groups": (groups + cp.norm1(x) / 3, []),
        "signed": (groups, [x >= 0]),
        "boxed": (cp.norm1(x), [x <= 0.2, x[1] >= 0.1]),
    }[name]
    loss = cp.sum(cp.logistic(-cp.multiply(labels, store(A) @ x + intercept)))
    report = sm.crosscheck(
        cp.Problem(cp.Minimize(loss + 2 * penalty), constraints), ONE_PROX, max_iter=20_000, time_limit=None
    )
    assert report.ok, report
    assert all(row.result.status == "optimal" for row in report.rows), report


def test_a_working_set_grows_to_a_wide_solution():
    M = np.random.default_rng(1).standard_normal((150, 600))
    p = sm.Composite([Term(prox.Huber(), M, M[:, 0] + M.sum(1) / 9), Term(prox.Groups(np.arange(600) // 3, 2), 600)])
    result = sm.solve(p, "working-set")
    assert (result.solver, result.status) == ("working-set", "optimal")
    assert result.support.size > 200
    assert result.objective == pytest.approx(sm.solve(p, "fista").objective, rel=2e-6)


def test_robust_pca_and_completion_recover_what_was_planted():
    draws = np.random.default_rng(0)
    low = draws.standard_normal((40, 2)) @ draws.standard_normal((2, 40))
    outliers, seen = 10.0 * (draws.random((40, 40)) < 0.04), draws.random((40, 40)) < 0.6
    L, S = cp.Variable((40, 40)), cp.Variable((40, 40))
    sm.solve(cp.Problem(cp.Minimize(cp.normNuc(L) + 0.16 * cp.norm1(S)), [low + outliers == L + S]))
    assert L.value == pytest.approx(low, abs=1e-3)
    sm.solve(cp.Problem(cp.Minimize(cp.normNuc(L)), [L[seen] == low[seen]]))
    assert L.value == pytest.approx(low, abs=1e-3)
