"""Stationary points are known here in closed form, so no solver takes part."""

import cvxpy as cp
import numpy as np
import pytest

import sparsemodel as sm
from local_problems import fit_on, needs_engine, regression
from sparsemodel import prox

A, b, _ = regression()
ORACLE = fit_on(A, b, [1, 4, 7])


def penalised(f, A=A, b=b, weight=1.0, shift=0.0):
    n = A.shape[1]
    return sm.Composite([sm.Term(prox.Squares(weight / 2), A, b), sm.Term(f, n, shift, weight=weight)])


@pytest.mark.parametrize(
    "f", [prox.MCP(0.4), prox.SCAD(0.4), prox.CappedL1(1, 0.4), prox.L0(0.2), prox.Cardinality(3)], ids=repr
)
def test_the_oracle_fit_is_stationary_and_no_more_than_that(f):
    verdict = sm.certify(penalised(f), ORACLE)
    assert (verdict.proves, verdict.kind, verdict.bound) == ("stationary", "stationarity", None)
    assert verdict.stationarity < 1e-12
    for other in (ORACLE * (1 + 1e-4), 0 * ORACLE, ORACLE + 1e-4 * np.eye(12)[0]):
        assert not sm.certify(penalised(f), other).passed


def test_a_tiny_entry_that_l0_counts_is_no_rounding_error():
    assert not sm.certify(penalised(prox.L0(0.2)), ORACLE + 1e-12 * np.eye(12)[0]).passed


@pytest.mark.parametrize("error", [0, 1e-8, 1e-4])
def test_the_verdict_depends_on_no_units_and_no_origin(error):
    x, units = ORACLE * (1 + error), np.geomspace(1e-6, 1e6, 12)
    verdicts = [
        sm.certify(penalised(prox.L0(0.2)), x),
        sm.certify(penalised(prox.L0(0.2), A * units), x / units),
        sm.certify(penalised(prox.L0(0.2), weight=1e-12), x),
        sm.certify(penalised(prox.L0(0.2e16), b=1e8 * b), 1e8 * x),
        sm.certify(penalised(prox.L0(0.2), b=b + A.sum(axis=1) * 1e6, shift=1e6), x + 1e6),
    ]
    assert [verdict.passed for verdict in verdicts] == [error < 1e-6] * 5


def test_a_long_column_does_not_hide_a_short_one():
    scaled = A[:, :3] * [1e5, 1, 1e-5]
    problem = penalised(prox.Cardinality(2), scaled)
    assert sm.certify(problem, fit_on(A, b, [1, 2])[:3] / [1e5, 1, 1e-5]).passed
    assert not sm.certify(problem, fit_on(scaled, b, [0]) + np.array([0, 0, 1e-3])).passed


def test_nor_does_it_on_a_simplex():
    terms = [sm.Term(prox.Squares([1e8, 1, 1]), 3, [0.2, 0.5, 0.5]), sm.Term(prox.Simplex(), 3)]
    problem = sm.Composite([*terms, sm.Term(prox.MCP(1e-3), np.ones((1, 3)))])
    x = np.array([0.2, 0.5, 0.5]) - 0.2 / (2 + 1e-8) * np.array([1e-8, 1, 1])
    assert sm.certify(problem, x).passed and not sm.certify(problem, x + np.array([0, 1e-4, -1e-4])).passed


@pytest.mark.parametrize("distance", [1e6, 1e10, 1e13, 1e16, 1e20])
def test_no_point_far_along_an_endless_valley_is_stationary(distance):
    wide = A[:4, :6]
    valley = np.linalg.svd(wide)[2][-1]
    problem = sm.Composite([sm.Term(prox.Squares(), wide, b[:4]), sm.Term(prox.MCP(0.4), 6)], linear=-valley)
    assert not sm.certify(problem, fit_on(wide, b[:4], range(6)) + distance * valley).passed


def test_without_an_objective_every_feasible_point_is_stationary():
    T, Z = np.outer([1, 2, 3.3], [0.7, -1, 2]), cp.Variable((3, 3))
    problem = cp.Problem(cp.Minimize(0), [Z[0] == T[0], Z[:, 0] == T[:, 0], prox.Rank(1)(Z)])
    assert sm.certify(problem, T).passed and not sm.certify(problem, T + np.diag([0, 0, 1e-3])).passed


def test_a_bound_that_meets_the_value_proves_the_optimum():
    A, b, x = regression(8, 12, noise=0)
    verdict = sm.certify(penalised(prox.Cardinality(3), A, b), x)
    assert verdict.proves == "optimal" and verdict.bound == pytest.approx(0, abs=1e-12)
    assert sm.certify(penalised(prox.MCP(0.4), A, b), x).proves == "stationary"


def test_multipliers_are_found_for_constraints():
    A, b, x = regression(8, 12, noise=0)
    problem = sm.Composite([sm.Term(prox.Lq(0.5), 12), sm.Term(prox.Box(0, 0), A, b)])
    assert sm.certify(problem, x).passed and sm.certify(problem, fit_on(A, b, range(8))).passed
    assert not sm.certify(problem, fit_on(A, b, range(9))).passed
    assert sm.certify(problem, 1.001 * x).infeasibility > 1e-5
    assert not sm.certify(problem, fit_on(A, b, range(9)), dual=np.full(20, 1e9)).passed


def test_multipliers_are_found_where_they_are_not_unique():
    """MCP with a huge gamma is the l1 norm, so of all the vertices the solution of basis pursuit is stationary."""
    A, b, x = regression(8, 12, seed=2, noise=0)
    assert sm.certify(sm.BasisPursuit(A, b), x).passed
    problem = sm.Composite([sm.Term(prox.MCP(1.0, 1e9), 12), sm.Term(prox.Box(0, 0), A, b)])
    assert sm.certify(problem, x).passed and not sm.certify(problem, fit_on(A, b, range(2, 10))).passed


def test_the_truncated_decomposition_is_stationary_under_a_rank_limit():
    M = np.random.default_rng(0).standard_normal((5, 4))
    X, (U, s, Vh) = cp.Variable((5, 4)), np.linalg.svd(M, full_matrices=False)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X - M)), [prox.Rank(2)(X)])
    assert sm.certify(problem, U[:, :2] * s[:2] @ Vh[:2]).passed
    assert not any(sm.certify(problem, other).passed for other in (M, U[:, :1] * s[:1] @ Vh[:1], U[:, :2] @ Vh[:2]))


def judged(cost, point, constraints=lambda x: [], **attributes):
    x = cp.Variable(len(point), **attributes)
    return sm.certify(cp.Problem(cp.Minimize(cost(x)), constraints(x)), np.array(point, float), nlp=True)


def rosenbrock(x):
    return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


@needs_engine
@pytest.mark.parametrize(
    ("cost", "constraints", "right", "wrong"),
    [
        (rosenbrock, lambda x: [], [1 + 1e-11, 1], [1.001, 1.001**2]),
        (lambda x: 1e-12 * rosenbrock(x), lambda x: [], [1, 1], [0, 0]),
        (lambda x: 1e12 + cp.nlp.cos(x[0]), lambda x: [], [np.pi + 1e-8], [3.14]),
        (lambda x: cp.nlp.cos(x[0] - 1e6) + (x[1] - 1e6) ** 2, lambda x: [], [1e6 + np.pi, 1e6], [1e6 + 3.1415, 1e6]),
        (lambda x: x[0] ** 2 + cp.nlp.cos(x[1]), lambda x: [], [1e-9, np.pi], [1e-3, np.pi]),
        (lambda x: cp.nlp.cos(x[1]) - cp.entr(x[0]), lambda x: [], [1 / np.e, np.pi], [1e-30, np.pi]),
        (lambda x: cp.nlp.cos(x[1]) + x[0] - cp.sqrt(x[0]), lambda x: [], [0.25, np.pi], [1e-30, np.pi]),
        (lambda x: cp.sum(cp.entr(x)), lambda x: [cp.sum(x) == 1, x >= 0], [1 / 3] * 3, [0.3, 0.7, 1e-18]),
        (lambda x: x[0] ** 3 - 3 * x[0], lambda x: [], [-1], [0]),
        (lambda x: x[1], lambda x: [cp.sum_squares(x) == 1], [1e-9, -1], [1e-3, -((1 - 1e-6) ** 0.5)]),
        (lambda x: x[0] * x[1], lambda x: [cp.sum_squares(x) <= 2], [1, -1], [1, 1]),
        (lambda x: x[0] * x[1], lambda x: [cp.sum_squares(x) <= 2], [-1, 1], [0.999, -0.999]),
        (lambda x: x[0] * x[1], lambda x: [cp.sum_squares(x) <= 2, x[0] <= 1e9], [-1, 1], [1.001, -1.001]),
        (lambda x: -x[0] * x[1], lambda x: [cp.sum(x) <= 2, 2 * cp.sum(x) <= 4, x <= 1], [1, 1], [1, 0.999]),
        (lambda x: 0 * x[0], lambda x: [(x[0] - 1e6) ** 2 == 2], [1e6 + 2**0.5], [1e6 + 1.414]),
        (lambda x: cp.max(cp.hstack([cp.nlp.sin(x[0]), cp.nlp.cos(x[0])])), lambda x: [], [np.pi / 4], [0.78]),
        (lambda x: cp.nlp.sin(x[0]) + 2 * cp.abs(x[0]), lambda x: [], [0], [1e-3]),
        (lambda x: (1 - x[0]) ** 2, lambda x: [x[1] == x[0] ** 2], [1, 1], [0.999, 0.999**2]),
    ],
)
def test_a_nonlinear_program_is_judged_by_its_first_order_conditions(cost, constraints, right, wrong):
    assert judged(cost, right, constraints).proves == "stationary"
    assert not judged(cost, wrong, constraints).passed


@needs_engine
@pytest.mark.parametrize("point", [[-1.0, 1], [0.0, 1]])
def test_a_point_outside_a_domain_gets_a_reason_and_no_nan(point):
    verdict = judged(lambda x: cp.log(x[0]) * x[1], point)
    assert not verdict.passed and "domain" in verdict.reason and verdict.stationarity == np.inf


@needs_engine
@pytest.mark.parametrize("size", [1e-170, 1e100])
def test_an_extreme_point_gets_a_verdict(size):
    assert not judged(lambda x: x[0], [size, size], lambda x: [cp.sum_squares(x) == -1]).passed


def test_a_stationary_point_is_not_asserted_optimal():
    with pytest.raises(AssertionError, match="a better point may exist"):
        sm.testing.assert_optimal(penalised(prox.MCP(0.4)), ORACLE)


@needs_engine
def test_the_curvature_next_to_the_edge_of_a_domain_excuses_no_slope():
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.nlp.cos(x[1]) - cp.entr(cp.nlp.sin(x[0]))))
    assert sm.certify(problem, [np.arcsin(1 / np.e), np.pi], nlp=True).passed
    assert not sm.certify(problem, [1e-30, np.pi], nlp=True).passed


@pytest.mark.parametrize(("factor", "is_right"), [(1, True), (2, False)])
def test_a_users_gradient_must_fit_its_value(factor, is_right):
    class Wells(prox.Function):
        convex = False

        def value(self, z):
            return np.sum((z**2 - 1) ** 2)

        def gradient(self, z):
            return factor * 4 * z * (z**2 - 1)

    # The slope that it claims at 2 balances the linear term.
    problem = sm.Composite([sm.Term(Wells(), 1)], linear=[-24.0 * factor])
    assert sm.certify(problem, [2.0]).passed == is_right


@pytest.mark.parametrize(("factor", "is_right"), [(1, True), (2, False)])
def test_a_users_prox_must_fit_its_value(factor, is_right):
    class Capped(prox.Function):
        convex = False

        def value(self, z):
            return np.sum(np.minimum(np.abs(z), 100))

        def prox(self, v, t):
            return np.sign(v) * np.maximum(np.abs(v) - factor * t, 0)  # right for the small v that are met here

    problem = sm.Composite([sm.Term(prox.Squares(0.5), 1, [5.0]), sm.Term(Capped(), 1)])
    assert sm.certify(problem, [5.0 - factor]).passed == is_right
