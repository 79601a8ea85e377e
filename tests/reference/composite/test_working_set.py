import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import sparsemodel as sm
from sparse_problems import sparse_problem
from sparsemodel import Term, prox
from sparsemodel_reference.composite.proximal_newton import proximal_newton
from sparsemodel_reference.composite.working_set.design import DesignMatrix
from sparsemodel_reference.composite.working_set.objective import Objective
from sparsemodel_reference.composite.working_set.penalty import penalty_of

rng = np.random.default_rng(0)
A, b, B = rng.standard_normal((20, 40)), rng.standard_normal(20), rng.standard_normal((20, 3))


def by_a_backend(problem):
    try:
        return problem.solve(cp.CLARABEL)
    except cp.SolverError:  # as it may on exponential cones
        return problem.solve(cp.SCS, eps=1e-8)


def agrees_with_clarabel(problem, most_rounds=30):
    expected = problem.solve(cp.CLARABEL)
    result = sm.solve(problem, "working-set")
    assert result.status == "optimal" and result.iterations <= most_rounds
    assert result.objective == pytest.approx(expected, rel=1e-5)
    return result


@pytest.mark.parametrize("seed", range(14, 54))
def test_it_reaches_the_optimum_of_a_backend_in_any_units(seed):
    units, cost = [(1, 1), (1e6, 1e-7), (1e-7, 1e6)][seed % 3]
    problem, words = sparse_problem(seed, units=units, cost=cost)
    result = sm.solve(problem, "working-set")
    assert result.status == "optimal" and result.iterations <= 30, words
    assert result.objective / cost == pytest.approx(by_a_backend(sparse_problem(seed)[0]), rel=1e-5), words


def matrix_models():
    X, Y, row, one = cp.Variable((40, 3)), cp.Variable((3, 40)), cp.Variable((1, 3)), cp.Variable()
    scores, labels = A @ X + np.ones((20, 1)) @ row, np.eye(3)[B.argmax(axis=1)]
    flat = sp.random_array((60, 120), density=0.2, rng=0) @ cp.vec(X, order="F")
    return {
        "tasks": (cp.sum_squares(B - scores) + cp.sum(cp.norm(X, axis=1)), X, 3),
        "tasks in rows": (cp.sum(cp.huber(B.T - Y @ A.T)), Y, 3),
        "sparse tasks": (cp.sum(cp.logistic(sp.csr_array(A * (A > 0.5)) @ X - B)), X, 3),
        "one intercept for all": (cp.sum(cp.huber(A @ X + one - B)), X, 1),
        "length": (5 * cp.norm(scores - B, "fro"), X, 3),
        "softmax": (cp.sum(cp.log_sum_exp(scores, axis=1)) - cp.sum(cp.multiply(labels, scores)), X, 3),
        "many terms": (cp.norm(A @ X[:, 0] - b) + cp.norm(cp.diff(X[:9, 1]) - 1) + cp.norm(A @ X[:, 2] - 1), X, 1),
        "weighted softmax": (np.arange(1, 21) @ cp.log_sum_exp(A @ X - B, axis=1) + cp.sum_squares(X), X, 3),
        "softmax of all": (20 * cp.log_sum_exp(A @ X - B) + cp.sum_squares(X), X, 3),
        "softmax without lanes": (
            cp.sum(cp.log_sum_exp(cp.reshape(flat, (20, 3), order="F"), axis=1)) + cp.sum_squares(X),
            X,
            1,
        ),
    }


@pytest.mark.parametrize("name", matrix_models())
def test_a_matrix_variable_is_taken_lane_by_lane_with_its_true_hessian(name):
    loss, X, lanes = matrix_models()[name]
    p = agrees_with_clarabel(cp.Problem(cp.Minimize(loss + cp.sum(cp.abs(X))))).form
    x, d = rng.standard_normal((2, p.linear.size)) / 10
    f = Objective(p, x)
    assert DesignMatrix(f.coupled[0].A).lanes == lanes
    f.on(penalty_of([], x.size))
    H = f.hessian(distrust=0.0)
    expected = (Objective(p, x + 1e-6 * d).gradient() - Objective(p, x - 1e-6 * d).gradient()) / 2e-6
    assert H.dense(np.arange(x.size)) @ d == pytest.approx(expected, abs=1e-5)
    for each in (H, H.formed()):
        assert each.times(d, each.image(d)) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("lam", [0.01, 0.3, 0.8])
def test_a_square_root_loss_is_solved_whether_or_not_it_fits_exactly(lam):
    x = cp.Variable(40)
    agrees_with_clarabel(cp.Problem(cp.Minimize(cp.norm(A @ x - b) + lam * cp.norm1(x))))
    assert (np.linalg.norm(A @ x.value - b) < 1e-6) == (lam < 0.5)


def test_a_simplex_of_random_walks_takes_few_rounds_and_sums_to_one():
    walks, w = np.cumsum(np.random.default_rng(1).standard_normal((60, 300)), axis=0), cp.Variable(300)
    target = walks[:, :5].mean(axis=1) + np.random.default_rng(2).standard_normal(60)
    agrees_with_clarabel(cp.Problem(cp.Minimize(cp.sum_squares(walks @ w - target)), [w >= 0, cp.sum(w) == 1]), 10)
    assert w.value.sum() == pytest.approx(1, abs=1e-14) and np.count_nonzero(w.value) < 60


def test_a_sorted_norm_gives_exact_zeros_and_ties():
    # Sorted, less the weights: 2, 2.5, 0.5, -0.5. The first two pool, and the last is cut off.
    terms = [Term(prox.Squares(0.5), 4, [0.5, -5, 2, 4.5]), Term(prox.SortedL1([3, 2, 1.5, 1]), 4)]
    x = sm.solve(sm.Composite(terms), "working-set").x
    assert x == pytest.approx([0, -2.25, 0.5, 2.25]) and x[0] == 0 and x[1] == -x[3]


def test_a_tie_that_is_larger_than_the_first_working_set_enters_whole():
    # No part of the entries gains by leaving zero alone, and together they gain the mean of the weights less 1.
    terms = [Term(prox.Squares(0.5), 300, 1.0), Term(prox.SortedL1(np.linspace(1.8, 0.1, 300)), 300)]
    assert sm.solve(sm.Composite(terms), "working-set").x == pytest.approx(np.full(300, 0.05))


def test_a_warm_start_near_the_answer_saves_rounds():
    M = np.random.default_rng(1).standard_normal((200, 600))
    problems = [sm.Composite([Term(prox.Huber(), M, M.sum(1) / 9), Term(prox.L1(lam), 600)]) for lam in (5, 5.001)]
    cold = sm.solve(problems[0], "working-set")
    assert sm.solve(problems[1], "working-set", x0=cold.x).iterations <= 2 < cold.iterations


@pytest.mark.parametrize("name", ["infeasible", "unbounded"])
def test_it_ends_by_itself_where_there_is_no_optimum(name):
    terms = [Term(prox.Squares(), A, b), Term(prox.Box(0), 40)]
    if name == "infeasible":
        p = sm.Composite([*terms, Term(prox.Box(0, 0), np.ones((1, 40)), -1.0)])
    else:
        p = sm.Composite([Term(prox.Squares(), A, b), Term(prox.L1(0.01), 40)], np.ones(40))
    with np.errstate(all="ignore"):
        iterates = list(proximal_newton(p, p.zeros(), 1e-6))
    assert iterates[-1].stopped == "stalled" and len(iterates) < 60


def test_many_constraints_are_refused():
    x = cp.Variable(300)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(np.ones((2, 300)) @ x) + cp.norm1(x)), [cp.diff(x) >= 1])
    assert "the problem has 299" in sm.explain(problem).refusals["working-set"]
