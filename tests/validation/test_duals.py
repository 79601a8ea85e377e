import cvxpy as cp
import numpy as np
import pytest

import sparsemodel as sm
from composite_problems import random_problem
from sparsemodel.forms.composite.recognition import CompositeParts

x, target = cp.Variable(3), np.array([-1.0, 2, -3])
weights = np.array([1.0, 2, 3])
LOSSES = {
    "squares": (cp.sum_squares(x - target), [2, 0, 6], [0, 2, 0]),
    "weighted": (weights @ cp.square(x - target), [2, 0, 18], [0, 4, 0]),
    "huber": (cp.sum(cp.huber(x - target, 2)), [2, 0, 4], [0, 2, 0]),
    "absolute": (cp.norm1(x - target), [1, 0, 1], [0, 1, 0]),
}


@pytest.mark.parametrize("solver", ["auto", "fista", "admm"])
@pytest.mark.parametrize("name", LOSSES)
def test_a_fit_in_a_box_has_the_multipliers_of_its_closed_form(name, solver):
    loss, at_lower, at_upper = LOSSES[name]
    box = [x >= 0, x <= 1]
    sm.solve(cp.Problem(cp.Minimize(loss), box), solver)
    assert box[0].dual_value == pytest.approx(at_lower, abs=1e-5)
    assert box[1].dual_value == pytest.approx(at_upper, abs=1e-5)


def test_an_equation_and_a_bound_on_one_entry_share_its_force():
    limits = [x >= 0, x <= 1, x[0] == 1]
    sm.solve(cp.Problem(cp.Minimize(LOSSES["squares"][0]), limits))
    lower, upper, fixed = (limit.dual_value for limit in limits)
    assert 2 * (x.value - target) - lower + upper + [fixed, 0, 0] == pytest.approx(0, abs=1e-6)
    assert lower @ x.value == 0 and min(*lower, *upper) >= 0


def test_crosscheck_finds_duals_that_were_mapped_back_wrongly(monkeypatch):
    problem, right = cp.Problem(cp.Minimize(LOSSES["squares"][0]), [x >= 0, x <= 1]), CompositeParts.duals
    assert sm.crosscheck(problem, "fista").ok
    monkeypatch.setattr(CompositeParts, "duals", lambda *a: {c: y / 2 for c, y in right(*a).items()})
    report = sm.crosscheck(problem, "fista")
    assert not report.ok and "Lagrangian" in report.rows[0].reason


@pytest.mark.parametrize("factor", [1, -1, 0, 2])
@pytest.mark.parametrize(
    "problem",
    [
        sm.LP([-1, -2], [[1, 1], [0, 1]], [3, 2]),
        sm.BasisPursuit([[1, 0, 1], [0, 1, 1]], [1, 2]),
        sm.Composite([sm.Term(sm.prox.Squares(), np.tri(3), target), sm.Term(sm.prox.L1(), np.diff(np.eye(3)).T)]),
    ],
    ids=lambda problem: type(problem).__name__,
)
def test_crosscheck_finds_a_solver_whose_point_is_right_and_whose_dual_is_not(problem, factor):
    best = sm.solve(problem, tol=1e-9)
    sm.register("mine", solves=type(problem))(lambda p: sm.Iterate(best.x, factor * best.dual))
    (row,) = sm.crosscheck(problem, "mine").rows
    assert (row.verdict, "dual" in row.reason) == (("agrees", False) if factor == 1 else ("disagrees", True))


@pytest.mark.parametrize("seeds", [range(12), pytest.param(range(12, 300), marks=pytest.mark.slow)])
def test_the_duals_of_random_sums_meet_the_users_conditions(seeds):
    for seed in seeds:
        report = sm.crosscheck(random_problem(seed)[0], ["pdhg", "admm", "fista", "working-set"], time_limit=2)
        assert not [row for row in report.rows if row.verdict in ("disagrees", "error")], seed
