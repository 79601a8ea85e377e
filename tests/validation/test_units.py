import numpy as np
import pytest

import plain_solvers as plain
import sparsemodel as sm
from sparsemodel.validation import units
from sparsemodel.validation.battery import BATTERIES, battery
from sparsemodel.validation.conformance import Examiner, Failure
from sparsemodel.validation.examination import Conditions, examine

pytestmark = pytest.mark.battery


def case_of(form, name):
    return next(case for case in battery(form, 0) if case.name == name)


def test_an_absolute_threshold_fails_with_a_problem_on_which_it_sticks(capsys):
    sm.register("keeps", solves=sm.Lasso)(lambda p: plain.ista(p, "x kept at a small gradient"))
    case, rules = case_of(sm.Lasso, "ordinary"), Conditions("keeps")
    failure = Failure("ordinary", case, examine(case, rules), Examiner(rules, isolated=False))
    assert failure.diagnosis.startswith("depends on units")
    assert "it sticks" in failure.message
    assert sm.crosscheck(failure.problem, plain.registered(plain.ista), max_iter=2000).ok
    assert not sm.crosscheck(failure.problem, "keeps", max_iter=2000).ok


def test_a_fixed_parameter_makes_a_solver_slower_and_not_wrong():
    case, rules = case_of(sm.BasisPursuit, "ordinary"), Conditions(plain.registered(plain.admm_for_pursuit))
    assert examine(units.Twin(case, (0, -1), units.DOUBLINGS).case, rules).verdict == "unconverged"
    assert examine(case, rules).verdict == "agrees"


@pytest.mark.parametrize(("slowing", "fails"), [(1, True), (2, False)])
def test_standing_still_counts_after_a_cliff_and_not_after_slowing_by_degrees(slowing, fails):
    def attempt(twin, _):
        ending = units.Ending.SOLVED if twin.doublings < 12 else units.Ending.STUCK
        return units.Attempt(ending, 50 * slowing**twin.doublings)

    assert (units.failing_twin(case_of(sm.Lasso, "ordinary"), 50, attempt) is not None) == fails


def test_giving_up_at_an_absolute_threshold_is_sticking_too():
    @sm.register("quits", solves=sm.Lasso)
    def quits(p):
        old = p.zeros()
        for x in plain.ista(p):
            yield sm.Iterate(x, stopped="stalled" if np.linalg.norm(x - old) < 1e-12 else None)
            old = x

    assert examine(case_of(sm.Lasso, "tall"), Conditions("quits")).twin is not None


@pytest.mark.parametrize("form", [form for form in BATTERIES if form.convex], ids=lambda form: form.__name__)
def test_a_twin_is_the_same_problem(form):
    case = next(case for case in battery(form, 0) if case.behaviour)
    x = sm.solve(case.problem(), "clarabel", tol=1e-8).x
    for twin in (twin for twin in units._extremes(case) if not twin.is_uneven):
        a, s = twin._factors
        assert sm.certify(twin.case.problem(), x * s / a).passed, twin
