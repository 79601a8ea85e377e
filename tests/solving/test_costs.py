from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pytest

import sparsemodel as sm
from program_cases import INSTALLED_BACKENDS

P = sm.Lasso(np.eye(2), [3, 1], 2)


def threshold(p):
    return sm.prox.soft_threshold(p.correlations, p.lam)


def test_the_least_estimate_goes_first_by_name_and_in_cvxpy():
    sm.register("mine", solves=sm.Lasso, cost=lambda p: 1e-12)(threshold)
    explanation = sm.explain(P)
    assert [explanation.solver, *explanation.fallbacks[:3]] == list(explanation.estimates)
    assert explanation.estimates["mine"] == 1e-12 and "estimates" in repr(explanation)
    assert sm.solve(P).solver == sm.solve(P.to_cvxpy().problem).solver == "mine"


def test_a_slow_solver_comes_after_the_first_backend_and_one_without_an_estimate_never():
    sm.register("slow", solves=sm.Lasso, cost=lambda p: 1e6)(threshold)
    sm.register("shy", solves=sm.Lasso, cost=lambda p: None)(threshold)
    assert sm.explain(P).fallbacks == ["working-set", "clarabel", "slow", *INSTALLED_BACKENDS[1:-1]]


def test_a_wrong_solver_that_is_picked_is_passed_over():
    sm.register("boastful", solves=sm.Lasso, cost=lambda p: 0)(lambda p: p.b)
    result = sm.solve(P)
    assert (result.solver, result.x.tolist()) == ("lars", [1, 0])


def test_no_estimate_is_asked_for_a_problem_that_the_solver_does_not_handle():
    sm.register("plain", solves=sm.Lasso, cost=lambda p: 1 / 0)(threshold)
    assert sm.solve(P.with_data(nonneg=True)).solver == "lars"


@pytest.mark.parametrize("cost", [lambda p: 1 / 0, lambda p: "soon", lambda p: -1, lambda p: np.nan])
def test_a_broken_estimate_is_reported_and_breaks_nothing(cost):
    sm.register("mine", solves=sm.Lasso, cost=cost)(threshold)
    with pytest.warns(sm.SparseModelWarning, match="The cost of the solver 'mine'"):
        assert sm.solve(P).solver == "lars"


def test_a_cost_that_is_no_function_is_refused():
    with pytest.raises(sm.InputError, match="cost must be a function"):
        sm.register("mine", solves=sm.Lasso, cost=0.1)


def test_an_estimate_may_be_for_a_form_that_reaches_the_solver_by_a_rule():
    sm.register("mine", solves=sm.LP, cost={sm.BasisPursuit: lambda p: 0})(lambda p: sm.solve(p, "highs").x)
    assert sm.solve(sm.BasisPursuit([[1, 2]], [2])).solver == "mine"
    assert sm.explain(sm.LP([1], bounds=(1, 2))).solver == "ipm"


def test_a_solver_of_ones_own_form_can_be_picked():
    @dataclass(frozen=True)
    class Nearest(sm.CustomForm):
        y: np.ndarray

        def statement(self):
            x = cp.Variable(self.y.size)
            return cp.Problem(cp.Minimize(cp.sum_squares(x - self.y)), [x <= 1])

    sm.register("clip", solves=Nearest, cost=lambda p: 1e-9 * p.y.size)(lambda p: np.minimum(p.y, 1))
    result = sm.solve(Nearest(np.array([3.0, 0.5])))
    assert (result.solver, result.status) == ("clip", "optimal")


def test_auto_in_a_study_picks_it_too():
    sm.register("mine", solves=sm.Lasso, cost=lambda p: 0)(lambda p: sm.Iterate(np.array([1.0, 0]), steps=77))
    assert sm.compare([P], ["auto"], progress=False).to_frame()["iterations"].tolist() == [77]
