import inspect

import numpy as np
import pytest

import sparsemodel as sm
from sparsemodel.validation.battery import battery


def test_every_function_of_the_library_is_in_a_battery():
    problems = [case.problem() for form in (sm.Composite, sm.Nonlinear) for case in battery(form, 0) if not case.nlp]
    used = {type(term.function) for problem in problems for term in problem.terms}
    classes = {getattr(sm.prox, name) for name in sm.prox.__all__ if inspect.isclass(getattr(sm.prox, name))}
    assert classes - used == {sm.prox.Function, sm.prox.Set, sm.prox.Concave, sm.prox.Penalty}


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 20))])
@pytest.mark.battery
def test_in_an_easy_sum_each_term_matters(seed):
    """By CVXPY alone: the optimum without a term is infeasible, or far from optimal."""
    idle = []
    for case in (case for case in battery(sm.Composite, seed) if case.easy and case.storage != "matrix-free"):
        problem = case.problem()
        whole = problem.to_cvxpy()
        best = whole.problem.solve("CLARABEL")
        for i in range(1, len(problem.terms)):
            rest = sm.Composite(problem.terms[:i] + problem.terms[i + 1 :], problem.linear).to_cvxpy()
            try:
                rest.problem.solve("CLARABEL")
            except Exception:  # the loss alone has no minimum, so the term matters
                continue
            if rest.x.value is not None:
                whole.x.value = rest.x.value
                violation = max((np.max(each.violation()) for each in whole.problem.constraints), default=0)
                if violation < 1e-3 and whole.problem.objective.value - best < 1e-4 * abs(best):
                    idle.append((case.name, i))
    assert not idle
