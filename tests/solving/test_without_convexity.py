"""What the driver and the cross-check do with a form that is not convex, and with a declared heuristic."""

import numpy as np
import pytest

import sparsemodel as sm
from sparsemodel.forms.base import Form
from sparsemodel.forms.certificate import judge


class Wells(Form):
    """min 1 + (x² - 1)² + |x - 1|/2, which is 1 at x = 1 and has a second well near -1."""

    convex = False

    def zeros(self):
        return np.zeros(1)

    def objective(self, x):
        return float(1 + (x[0] ** 2 - 1) ** 2 + abs(x[0] - 1) / 2)

    def certificate(self, x, dual, tol, careful):
        return judge(tol, self.objective(x), self.objective(x) - 1, self.objective(x))


class SearchedWells(Wells):
    def searched(self, tol):
        return sm.Iterate(np.ones(1))


@pytest.fixture(autouse=True)
def solvers(own_registry):
    sm.register("left", solves=Wells, exact=False)(lambda p: -np.ones(1))
    sm.register("right", solves=Wells)(lambda p: np.ones(1))


def test_backends_decline_it_with_a_reason():
    assert "not convex" in sm.explain(Wells()).refusals["clarabel"]
    with pytest.raises(sm.InputError, match="not convex"):
        Wells().to_cvxpy()


def test_a_feasible_point_warns_only_if_a_limit_cut_the_run_short():
    result = sm.solve(Wells(), "left")
    assert (result.status, result.heuristic) == ("feasible", True)
    with pytest.warns(sm.UnprovenWarning, match="max_iter"):
        sm.solve(Wells(), "left", max_iter=0)


def test_the_truth_comes_from_the_search_or_is_said_to_be_missing():
    report = sm.crosscheck(SearchedWells(), ["left", "right", "scs"])
    assert report.ok and [row.verdict for row in report.rows] == ["heuristic", "agrees", "skipped"]
    assert sm.crosscheck(Wells(), ["left", "right"]).truth.solver == "right"  # its point meets the bound
    report = sm.crosscheck(Wells(), ["left"])
    assert not report.ok and {row.verdict for row in report.rows} == {"undecided"}
    assert "Truth: none; the problem is not convex" in str(report)


def test_a_heuristic_on_a_convex_problem_keeps_its_last_point_and_warns_only_if_that_is_infeasible():
    @sm.register("wander", solves=sm.BasisPursuit, exact=False)
    def wander(p):
        yield sm.Iterate([0.5, 0.25], check=True)
        yield [1.0, 0.0]

    p = sm.BasisPursuit([[1, 2]], [1])
    result = sm.solve(p, "wander")
    assert result.status == "feasible" and result.x.tolist() == [1, 0]
    sm.register("astray", solves=sm.BasisPursuit, exact=False)(lambda p: np.ones(2))
    with pytest.warns(sm.UnprovenWarning, match="inaccurate"):
        sm.solve(p, "astray")
