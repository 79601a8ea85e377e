import pytest

import sparsemodel as sm
from exact_programs import fault, solved_exactly, wild_program

pytestmark = pytest.mark.filterwarnings("ignore::sparsemodel.UnprovenWarning")


@pytest.mark.parametrize("count", [200, pytest.param(5000, marks=pytest.mark.slow)])
def test_no_status_and_no_bound_is_wrong_in_rational_arithmetic_and_most_are_proven(count):
    problems = [wild_program(seed) for seed in range(count)]
    results = [sm.solve(p) for p in problems]
    assert {
        seed: found for seed, pair in enumerate(zip(problems, results, strict=True)) if (found := fault(*pair))
    } == {}
    assert sum(result.certificate.passed for result in results) >= 0.95 * count
    assert {result.status for result in results} >= {"optimal", "infeasible", "unbounded"}


def test_the_exact_solver_knows_each_outcome_and_finds_a_false_claim():
    problem = sm.QP([[2, 0], [0, 0]], [-2, 1], [[-1, -1]], [-3], bounds=(0, None))
    assert solved_exactly(problem).value == 0.75
    assert solved_exactly(sm.LP([1], [[1]], [-1])).status == "infeasible"
    assert solved_exactly(sm.LP([-1])).status == "unbounded"
    assert fault(problem, sm.solve(problem.with_data(q=[-2, 1.001]))) is not None
