"""A program that was written against release 0.1 keeps working."""

import json
from dataclasses import dataclass
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from sparsemodel.forms.readings import NAMED_FORMS

import sparsemodel as sm
from released_surface import surface
from sparsemodel.forms.base import Form, Match, Statement
from sparsemodel.forms.certificate import judge

RELEASED = json.loads((Path(__file__).parent / "surface-0.1.json").read_text())


def test_every_released_name_is_there():
    assert RELEASED.keys() - surface().keys() == set()


def test_every_released_argument_keeps_its_name_place_and_default():
    today = surface()
    for name, released in RELEASED.items():
        if released is None:
            continue
        now = {argument[0]: argument for argument in today[name]}
        by_place = [argument[0] for argument in released if argument[1].startswith("POSITIONAL")]
        assert list(now)[: len(by_place)] == by_place, name
        for argument, kind, default in released:
            assert argument in now and now[argument][1] == kind, name
            assert default in (None, now[argument][2]), name
        added = [now[argument] for argument in now.keys() - {each[0] for each in released}]
        is_optional = [default is not None or kind.startswith("VAR") for _, kind, default in added]
        assert all(is_optional) or name.startswith("solver "), name


@dataclass(frozen=True, repr=False, eq=False)
class Shrunk(Form):
    """min ½‖x - y‖² + lam‖x‖₂, with every hook that the manual of 0.1 named."""

    y: np.ndarray
    lam: float

    def zeros(self):
        return np.zeros(self.y.size)

    def objective(self, x):
        return np.sum((x - self.y) ** 2) / 2 + self.lam * np.linalg.norm(x)

    def to_cvxpy(self):
        x = cp.Variable(self.y.size)
        return Statement(cp.Problem(cp.Minimize(cp.sum_squares(x - self.y) / 2 + self.lam * cp.norm(x))), x)

    def certificate(self, x, dual, tol, careful):
        theta = self.y * min(1, self.lam / np.linalg.norm(self.y))
        value = self.objective(x)
        return judge(tol, value, value - (self.y @ theta - theta @ theta / 2), value)

    def ranking(self):
        return [("shrink", "it is a formula")]

    @classmethod
    def match(cls, model):
        model.require_unconstrained()
        model.objective.require_only("square", "norm2")
        fit, (length,) = model.objective.squares(), model.objective.of("norm2")
        assert length.function == "norm2"
        return Match(cls(fit.b, length.weight / fit.scale), lambda value: fit.scale * value)


def shrink(p):
    return p.y * max(0, 1 - p.lam / np.linalg.norm(p.y))


P = Shrunk(np.array([3.0, 4.0]), 1.0)


def test_a_form_of_ones_own_goes_to_the_backends_and_its_ranking_comes_first():
    assert sm.solve(P).solver == "clarabel"
    sm.register("shrink", solves=Shrunk)(shrink)
    explanation = sm.explain(P)
    assert (explanation.solver, explanation.reason) == ("shrink", "it is a formula")
    assert explanation.fallbacks[0] == "clarabel"
    assert sm.solve(P).x == pytest.approx([2.4, 3.2])
    assert sm.crosscheck(P, ["shrink"]).ok
    assert sm.path(P, [2.5, 1]).x == pytest.approx(np.array([[1.5, 2], [2.4, 3.2]]))


def test_a_form_with_a_match_is_recognised_once_it_is_listed():
    sm.register("shrink", solves=Shrunk)(shrink)
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - [3, 4]) + 2 * cp.norm(x)))
    NAMED_FORMS.append(Shrunk)
    try:
        result = sm.solve(problem)
    finally:
        NAMED_FORMS.remove(Shrunk)
    assert (result.solver, result.status, problem.value) == ("shrink", "optimal", pytest.approx(9))


def test_a_subclass_can_put_its_solver_before_the_ranking_that_it_inherits():
    class Mine(sm.Lasso):
        def ranking(self):
            return [("cd", "I prefer it"), *super().ranking()]

    explanation = sm.explain(Mine(np.eye(2), [3, 1], 2))
    assert [explanation.solver, *explanation.fallbacks[:3]] == ["cd", "lars", "working-set", "clarabel"]
