"""Cross-checks, conformance and studies of problems that are not convex."""

from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest

import sparsemodel as sm
from local_problems import fit_on, needs_engine, regression, started
from sparsemodel import prox

A, b, _ = regression(12, 9, noise=0.7)
SUPPORTS = [support for size in range(10) for support in combinations(range(9), size)]


def verdicts(problem, *names, **options):
    report = sm.crosscheck(problem, names, **options)
    return report, [row.verdict for row in report.rows]


@pytest.mark.parametrize(("lam", "k"), [(0.3, 9), (0.02, 9), (0, 3), (0.3, 2), (0, 0)])
def test_the_truth_of_a_least_squares_problem_is_that_of_brute_force(lam, k):
    x = cp.Variable(9)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) + lam * prox.L0()(x) + 7), [prox.Cardinality(k)(x)])
    best = min(np.sum((A @ fit_on(A, b, S) - b) ** 2) + lam * len(S) + 7 for S in SUPPORTS if len(S) <= k)
    truth = sm.crosscheck(problem, "auto").truth
    assert (truth.solver, truth.status) == ("enumeration", "optimal")
    assert (
        truth.objective == pytest.approx(best, rel=1e-9) and best * (1 - 1e-6) <= truth.certificate.bound <= best + 1e-9
    )


def test_the_truth_beside_any_convex_terms_is_that_of_an_integer_program():
    x, used = cp.Variable(9), cp.Variable(9, boolean=True)
    loss, limits = cp.norm1(A @ x - b), [cp.sum(x) == 1, cp.abs(x) <= 5]
    expected = cp.Problem(cp.Minimize(loss + 0.8 * cp.sum(used)), [*limits, cp.abs(x) <= 5 * used]).solve("HIGHS")
    truth = sm.crosscheck(cp.Problem(cp.Minimize(loss + 0.8 * prox.L0()(x)), limits), "auto").truth
    assert truth.status == "optimal" and truth.objective == pytest.approx(expected, rel=1e-5)


def test_beyond_the_budget_the_truth_is_the_best_stationary_point():
    A, b, _ = regression(40, 60)
    report = sm.crosscheck(sm.Composite([sm.Term(prox.Squares(), A, b), sm.Term(prox.L0(0.1), 60)]))
    assert report.ok and report.truth.status == "stationary"
    assert report.truth.objective <= min(row.result.objective for row in report.rows if row.result) + 1e-9


def test_another_local_minimum_is_no_fault_and_a_point_that_is_not_stationary_is_one():
    problem = sm.Composite([sm.Term(prox.Squares(), A, b), sm.Term(prox.L0(0.3), 9)])
    for name, point in {
        "all": fit_on(A, b, range(9)),
        "poor": fit_on(A, b, [0]),
        "short": 0.9 * fit_on(A, b, [1]),
    }.items():
        sm.register(name, solves=sm.Composite, handles=["non-convex"])(lambda p, point=point: point)
    report, found = verdicts(problem, "all", "poor")
    assert report.ok and found == ["stationary", "stationary"]
    report, found = verdicts(problem, "short")
    assert not report.ok and found == ["disagrees"]


def test_a_solver_of_convex_sums_is_never_given_another():
    sm.register("convex-only", solves=sm.Composite)(lambda p: 1 / 0)
    problem = sm.Composite([sm.Term(prox.Squares(), A, b), sm.Term(prox.MCP(0.3), 9)])
    assert verdicts(problem, "convex-only")[1] == ["skipped"]
    with pytest.raises(sm.InputError, match="not convex"):
        sm.solve(problem, "clarabel")


def forward_backward(p, x0, weight=1.0):
    x, step = x0, 1 / p.lipschitz(x0)
    for _ in range(3000):
        x = p.g.prox(x - step * p.gradient(x), weight * step)
        yield x


def test_conformance_tells_a_right_solver_from_one_with_the_wrong_threshold():
    def refuses(p):
        is_simple = p.is_least_squares and p.curved is None and not (p.h.terms or p.sides[0].size)
        return None if is_simple and len(p.terms) == 2 and repr(p.terms[1].function) == "SCAD" else "not simple"

    sm.register("mine", solves=sm.Nonlinear, refuses=refuses)(forward_backward)
    assert sm.conformance("mine").ok
    assert [failure.property for failure in sm.conformance("mine", weight=0.5).failures] == [
        "ends at a stationary point"
    ]


def wells():
    x = started(1.0, 1.0)
    return cp.Problem(cp.Minimize(cp.sum((x**2 - 1) ** 2 + 0.3 * x) - 5))


@needs_engine
def test_an_installed_solver_of_cvxpys_is_an_entrant_and_leaves_the_values():
    pytest.importorskip("unopy")
    problem = wells()
    report = sm.crosscheck(problem, nlp=True)
    assert report.ok and {row.solver: row.verdict for row in report.rows}["uno"] == "agrees"
    assert problem.variables()[0].value.tolist() == [1, 1]
    assert sm.crosscheck(problem, "newton", nlp=True, truth="UNO").truth.solver == "uno"


@needs_engine
def test_a_study_ranks_stationary_points_by_their_objectives():
    low = np.roots([4, 0, -4, 0.3]).min()
    sm.register("knows", solves=sm.Nonlinear)(lambda p: np.full(2, low))
    sm.register("stays", solves=sm.Nonlinear)(lambda p, x0: x0)
    study = sm.compare(wells(), ["newton", "knows", "stays"], nlp=True)
    runs = study.to_frame().set_index("solver")
    assert runs["status"].tolist() == ["stationary", "stationary", "feasible"] and not runs["proven"].any()
    assert runs["solved"].tolist() == [False, True, False]
    assert study.table().set_index("solver")["claimed, unproven"].to_dict() == {"knows": 0, "newton": 0, "stays": 1}
