import cvxpy as cp
import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import sparsemodel as sm
from composite_problems import random_problem
from sparsemodel import Term, prox

TIGHT = {"solver": "CLARABEL", "tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}
rng = np.random.default_rng(0)
A, b = rng.standard_normal((12, 6)), rng.standard_normal(12)
D = np.diff(np.eye(6), axis=0)


def fused(a=1.0, s=1.0, M=A):
    """With the matrix times a and the data times s, the solution is s/a times that at a = s = 1."""
    terms = [Term(prox.Huber(0.5 * s), a * M, s * b), Term(prox.L1(0.3 * a * s), D), Term(prox.Box(0), 6)]
    return sm.Composite(terms)


@pytest.fixture(scope="module")
def optimum():
    x = cp.Variable(6, nonneg=True)
    value = cp.Problem(cp.Minimize(cp.sum(cp.huber(A @ x - b, 0.5)) + 0.3 * cp.tv(x))).solve(**TIGHT)
    return value, x.value


@pytest.mark.parametrize(("a", "s"), [(1, 1), (1e-8, 1e8), (1e8, 1e-8), (1e-8, 1e-8)])
def test_the_optimum_passes_and_a_perturbed_point_fails_in_any_units(optimum, a, s):
    value, x = optimum
    assert sm.certify(fused(a, s), x * s / a).passed
    assert not sm.certify(fused(a, s), (x + 0.01) * s / a).passed
    assert not sm.certify(fused(a, s), (x - 1e-3) * s / a).passed
    for solver in ("auto", "pdhg", "admm", "clarabel"):
        assert sm.solve(fused(a, s), solver).objective == pytest.approx(value * s * s, rel=2e-6, abs=0)


def test_an_operator_without_a_matrix_serves(optimum):
    for solver in ("auto", "pdhg", "admm"):
        assert sm.solve(fused(M=aslinearoperator(A)), solver).objective == pytest.approx(optimum[0], rel=2e-6)


def test_the_dual_balances_and_holds_subgradients():
    p = fused()
    result = sm.solve(p, "admm", tol=1e-9)
    loss, variation, sign = np.split(result.dual, [12, 17])
    assert A.T @ loss + D.T @ variation + sign == pytest.approx(0, abs=1e-6)
    assert loss == pytest.approx(2 * np.clip(A @ result.x - b, -0.5, 0.5), abs=1e-4)
    assert sign @ result.x == pytest.approx(0, abs=1e-7) and (sign <= 0).all()
    assert sm.certify(p, result.x, result.dual).passed


@pytest.mark.parametrize("seed", [0, 1, 2, 4, 5, 6, 7, 8, 9, 10, 11, 12])
def test_no_dual_point_proves_a_point_that_is_not_optimal(seed):
    form, draws = sm.recognize(random_problem(seed)[0]), np.random.default_rng(seed)
    least = form.to_cvxpy().problem.solve("CLARABEL")
    best, passed = sm.solve(form, "admm", tol=1e-8), []
    for size in 10.0 ** np.arange(-10, 1):
        x = form.splitting.g.nearest(best.x + size * draws.standard_normal(best.x.size))
        for dual in (best.dual, best.dual * (1 + size), None, 0 * best.dual):
            passed.append(form.certificate(x, dual, 1e-6, careful=dual is not None and size == 1).passed)
            assert not passed[-1] or form.objective(x) == pytest.approx(least, rel=1.1e-6, abs=0)
    assert any(passed) and not all(passed)


@pytest.mark.parametrize("seed", [3, 29, 35])
def test_a_near_miss_is_not_read_as_a_sum_of_terms(seed):
    problem, _, missed = random_problem(seed)
    assert missed and not isinstance(sm.recognize(problem), sm.Composite)


@pytest.mark.parametrize("size", [0, 1e-300, 1e-30, 1e-8])
def test_a_point_next_to_zero_is_not_taken_for_the_optimum(size):
    for terms in ([Term(prox.Squares(), 2, [1, 2]), Term(prox.Box(0), 2)], [Term(prox.Logistic(), [[1, 2], [3, 1]])]):
        p = sm.Composite(terms)
        assert not sm.certify(p, [size, size], np.zeros(p.stack.b.size)).passed


@pytest.mark.parametrize("signs", [[], [Term(prox.Box(-1e-3), 2)]], ids=["free", "bounded"])
@pytest.mark.parametrize("loss", [prox.Squares(), prox.L1(), prox.Huber(10)], ids=repr)
def test_a_tiny_gradient_along_nearly_dependent_columns_proves_nothing(loss, signs):
    M = np.array([[1, -1], [1, -1 + 1e-9], [1, -1 - 1e-9], [0, 0]])
    p = sm.Composite([Term(loss, M, [0, 1, -1, 1]), *signs])
    assert p.objective(np.array([1e9, 1e9])) < p.objective(np.zeros(2)) / 2
    assert not sm.certify(p, [0, 0], [0, -1, 1, -1, 0, 0][: p.stack.b.size]).passed


def test_a_near_solution_of_nearly_parallel_equations_is_not_feasible():
    M = np.array([[1, 1], [1, 1 + 1e-7]])
    p = sm.Composite([Term(prox.L1(), 2), Term(prox.Box(0, 0), M, M @ [-1, 2])])
    assert not sm.certify(p, [0, 1], [0, 1, -1, 0]).passed


def test_huge_entries_that_cancel_excuse_nothing():
    twice = Term(prox.Box(0, 0), [[1, -1], [1, -1]])
    rising = sm.Composite([twice, Term(prox.Box(0, 5), 2)], linear=[-1, 0])
    assert not sm.certify(rising, [0, 0], [1e17, -1e17, 0, 0]).passed
    assert not sm.certify(sm.LP([-1, 0], A_eq=twice.A, b_eq=[0, 0], bounds=(0, 5)), [0, 0], [1e17, -1e17]).passed
    apart = Term(prox.Box(upper=0), [[-1, 1], [1, -1]], [-1, 0])
    assert not sm.certify(sm.Composite([apart, Term(prox.Squares(), [[0, 0]], [1])]), [1e17, 1e17]).passed


def test_a_constant_that_cancels_does_not_widen_the_tolerance():
    y, level = 1e7 + np.arange(5.0), cp.Variable()
    loss = cp.sum(0.5 * cp.abs(y - level) + 0.2 * (y - level))
    problem = cp.Problem(cp.Minimize(loss))
    assert sm.certify(problem, 1e7 + 3).passed
    assert not sm.certify(problem, 1e7 + 2).passed


@pytest.mark.parametrize("solver", ["auto", "pdhg", "admm"])
def test_an_optimum_of_zero_is_proven(solver):
    exact = sm.Composite([Term(prox.L1(), A, A @ np.arange(6))])
    assert sm.solve(exact, solver).x == pytest.approx(np.arange(6))
    separable = sm.Composite([Term(prox.Hinge(), np.abs(A), -1)])
    assert sm.solve(separable, solver).objective == pytest.approx(0, abs=1e-9)
    at_zero = sm.Composite([Term(prox.Squares(), A), Term(prox.L1(5), np.vstack([D, np.eye(6)]))], linear=b[:6])
    assert sm.solve(at_zero, solver).x == pytest.approx(0, abs=1e-10)


def test_no_optimum_is_proven_by_a_backends_ray_and_never_called_optimal():
    empty = sm.Composite([Term(prox.L2Ball(1), 6, 5), Term(prox.L2Ball(1), A)])
    endless = sm.Composite([Term(prox.L2(0.1), 6)], linear=np.ones(6))
    assert (sm.solve(empty).status, sm.solve(endless).status) == ("infeasible", "unbounded")
    for p in (empty, endless):
        assert {row.verdict for row in sm.crosscheck(p, max_iter=300).rows} <= {"agrees", "unconverged", "skipped"}


class Berhu(prox.Function):
    """|z| up to 1, and (z² + 1)/2 beyond."""

    def __init__(self, slip=1.0):
        self.slip = slip

    def to_cvxpy(self, z):
        return cp.sum(cp.abs(z) + cp.square(cp.pos(cp.abs(z) - 1)) / 2)

    def prox(self, v, step):
        step = self.slip * step
        return np.where(np.abs(v) <= 1 + step, prox.soft_threshold(v, step), v / (1 + step))


@pytest.mark.parametrize("inside", [lambda x: x, lambda x: 3 * D @ x - 1], ids=["of x", "of a product"])
def test_a_users_function_gets_a_solver_and_a_truth_and_its_prox_is_not_trusted(inside):
    def stated(f):
        x = cp.Variable(6)
        return cp.Problem(cp.Minimize(cp.sum_squares(A @ x - 5 * b) + 2 * f(inside(x))))

    expected = stated(Berhu()).solve(**TIGHT)
    assert "Berhu" in sm.recognize(stated(Berhu())).describe()
    for solver in ("auto", "pdhg", "admm"):
        assert sm.solve(stated(Berhu()), solver).objective == pytest.approx(expected, rel=2e-6)
    with pytest.warns(sm.UnprovenWarning):
        assert sm.solve(stated(Berhu(slip=1.2)), "admm", max_iter=1000).status != "optimal"
    assert sm.solve(stated(Berhu(slip=1.2))).objective == pytest.approx(expected, rel=2e-6)


def test_a_users_set_is_a_constraint():
    class Ordered(prox.Set):
        def to_cvxpy(self, z):
            return [z[1:4] >= z[:3], z[4:] >= z[3:5]]

        def project(self, v):
            from scipy.optimize import isotonic_regression

            return isotonic_regression(v).x

    x = cp.Variable(6)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b)), Ordered()(x))
    assert sm.solve(problem, "fista").objective == pytest.approx(problem.solve(**TIGHT), rel=2e-6)
    half = cp.Problem(problem.objective, problem.constraints[:1])
    assert sm.solve(half).objective == pytest.approx(half.solve(**TIGHT), rel=2e-6)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: sm.Composite([]), "one or more"),
        (lambda: sm.Composite([Term(prox.L1(), 3), Term(prox.L1(), 4)]), "columns"),
        (lambda: sm.Composite([Term(prox.Logistic(), 1j * A)]), "needs real data"),
        (lambda: Term(prox.L1, 3), "instance"),
        (lambda: Term(prox.L1([1, 2]), 3), "cannot take"),
        (lambda: Term(prox.Nuclear(), 4), "shape"),
        (lambda: Term(prox.L1(), A, [np.nan] * 12), "NaN"),
        (lambda: prox.L1(-1), "at least 0"),
        (lambda: prox.Box(1, 0), "empty"),
        (lambda: prox.Logistic([0, 1]), "1 or -1"),
        (lambda: prox.Affine([[1, 1], [2, 2]], [1, 3]), "no solution"),
        (lambda: sm.solve(fused(), "fista"), "one prox does not suffice"),
        (lambda: sm.solve(fused(), "newton"), "not smooth"),
    ],
)
def test_bad_input_is_named(make, words):
    with pytest.raises(sm.InputError, match=words):
        make()


@pytest.mark.parametrize("solver", ["auto", "admm"])
@pytest.mark.parametrize(("floor", "least"), [(-10, -50), (3, 15)])
def test_an_optimum_at_which_only_the_constant_is_left_is_proven_and_no_other_point(floor, least, solver):
    M, x = np.random.default_rng(0).standard_normal((5, 12)), cp.Variable(12)
    problem = cp.Problem(cp.Minimize(cp.sum(cp.maximum(M @ x, floor))), [cp.norm(x) <= 100])
    result = sm.solve(problem, solver)
    assert result.status == "optimal" and result.objective == pytest.approx(least)
    assert not sm.certify(problem, np.linalg.pinv(M) @ np.full(5, floor + 1e-3)).passed
