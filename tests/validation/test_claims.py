"""The rates are the textbooks': 1/k for gradient descent, 1/k² with momentum, and 1/√k with steps that shrink so."""

import itertools

import numpy as np
import pytest

import plain_solvers as plain
import sparsemodel as sm
from sparsemodel.validation.battery.hardest import QUADRATIC, claim_cases
from sparsemodel.validation.examination import Conditions, examine

pytestmark = pytest.mark.battery


def descent(p, length=lambda k: 1.0, momentum=lambda k: 0.0, shown=lambda k, x, mean: x):
    A = p.A.toarray()
    x = y = mean = p.zeros()
    step = 1 / np.linalg.norm(A, 2) ** 2
    for k in itertools.count(1):
        old, x = x, y - step * length(k) * (A.T @ (A @ y - p.b))
        y, mean = x + momentum(k) * (x - old), mean + (x - mean) / k
        yield shown(k, x, mean)


def findings(claim, solver=descent, form=sm.LeastSquares, **options):
    sm.register("mine", solves=form, claims=[claim])(solver)
    return [examine(case, Conditions("mine", time_limit=None, options=options)) for case in claim_cases(form, claim, 0)]


NESTEROV = {"momentum": lambda k: (k - 1) / (k + 2)}
SHRINKING = {"length": lambda k: k**-0.5}


@pytest.mark.parametrize(
    ("claim", "options", "holds", "rate"),
    [
        ("1/k", {}, True, 1),
        ("1/k^2", {}, False, 1),
        ("1/k^2", NESTEROV, True, 2),
        ("1/k", SHRINKING, False, 0.5),
        ("1/k", {"length": lambda k: 0.01}, True, 1),  # a large constant is no other rate
        ("1/k^2", NESTEROV | {"length": lambda k: 0.01}, True, 2),
    ],
)
def test_the_rate_that_is_seen_is_the_one_of_theory(claim, options, holds, rate):
    found = findings(claim, **options)
    assert (not any(each.broken for each in found)) == holds
    assert found[0].rate == pytest.approx(rate, abs=0.15)


@pytest.mark.parametrize(
    ("options", "holds"),
    [
        ({}, True),
        ({"length": lambda k: 0.01}, True),
        (NESTEROV, True),
        ({"length": lambda k: 1 / k}, False),
        ({"shown": lambda k, x, mean: mean}, False),
    ],
)
def test_linear_is_told_from_any_power(options, holds):
    found = findings("linear", **options)
    assert (not any(each.broken for each in found)) == holds
    if not options:
        assert found[0].rate == pytest.approx((1 - 1 / 30) ** 2, rel=1e-3)


def test_a_slow_tail_within_the_textbooks_bound_breaks_no_claim():
    case = next(claim_cases(sm.LeastSquares, "1/k^2", 0))

    def approaching(p, distance):
        return (case.optimum * (1 - distance / k**0.5) for k in itertools.count(1))

    sm.register("mine", solves=sm.LeastSquares, claims=["1/k^2"])(approaching)
    near, far = (examine(case, Conditions("mine", time_limit=None, options={"distance": d})) for d in (1e-3, 1))
    assert (near.rate, far.rate) == pytest.approx((1, 1), abs=0.05)
    assert far.broken and not near.broken


def test_one_iterate_that_rises_breaks_monotone():
    assert not any(each.broken for each in findings("monotone"))
    assert findings("monotone", **NESTEROV)[0].broken
    first, *_ = findings("monotone", shown=lambda k, x, mean: x * (1.001 if k == 1234 else 1))
    assert "first at iteration 1234" in first.message


def test_a_stochastic_solver_is_monotone_on_average():
    def noisy(p, seed, drift=0.0):
        rng = np.random.default_rng(seed)
        for k, x in enumerate(descent(p), 1):
            yield x + (0.1 / k + drift * k) * rng.standard_normal(x.size)

    case = next(claim_cases(sm.LeastSquares, "monotone", 0))
    for stochastic, drift, holds in [(False, 0, False), (True, 0, True), (True, 1e-4, False)]:
        sm.register("noisy", solves=sm.LeastSquares, claims=["monotone"], stochastic=stochastic)(noisy)
        assert (examine(case, Conditions("noisy", options={"drift": drift})).broken is None) == holds


def test_a_false_rate_is_caught_on_a_form_without_a_quadratic():
    def averaged(p):
        total = 0
        for k, x in enumerate(plain.admm_for_pursuit(p), 1):
            yield (total := total + x) / k

    assert not any(each.broken for each in findings("1/k", averaged, sm.BasisPursuit)[:1])
    assert findings("linear", averaged, sm.BasisPursuit)[0].broken


@pytest.mark.parametrize("form", QUADRATIC, ids=lambda form: form.__name__)
def test_the_planted_optimum_of_each_hardest_instance_is_the_least_point(form):
    for case in itertools.chain(claim_cases(form, "1/k", 0), claim_cases(form, "linear", 0)):
        problem = case.problem()
        statement = problem.to_cvxpy().problem
        assert problem.objective(case.optimum) <= statement.solve("CLARABEL") + 1e-9, case.name


def test_the_report_gives_the_rate_and_says_what_it_could_not_test():
    sm.register("mine", solves=sm.LeastSquares, claims=["1/k"])(descent)
    report = sm.conformance("mine")
    assert "The claim '1/k' holds on 2 instances" in str(report)
    assert f"as 1/k^{report.claims[0].rate:.2f}" in str(report)
    ill = sm.LeastSquares(np.diag(np.geomspace(1, 1e-4, 20)), np.ones(20))
    assert [o.verdict for o in sm.conformance("mine", problems=[ill]).claims] == ["undecided"]
    sm.register("direct", solves=sm.LeastSquares, claims=["linear"])(plain.least_squares)
    assert "The claim 'linear' is untested" in str(sm.conformance("direct"))


def test_the_rate_on_a_users_problem_does_not_depend_on_its_constant():
    def projected(p):
        x = p.zeros()
        while True:
            yield (x := np.clip(x - p.P @ x - p.q, 0, 2))

    sm.register("mine", solves=sm.QP, claims=["linear"])(projected)
    problem = sm.QP(np.diag([1, 0.01]), [-1, -0.01], bounds=(0, 2), constant=50)
    assert sm.conformance("mine", problems=[problem]).claims[0].rate == pytest.approx(0.99**2, rel=1e-3)


def test_limited_accuracy_is_held_to_what_it_declares():
    def rough(p, error):
        return plain.least_squares(p) * (1 + error)

    problems = [sm.LeastSquares([[1, 0], [0, 1], [1, 1]], [1, 2, 4])]
    for accuracy, error, passes in [(None, 1e-3, False), (1e-3, 1e-3, True), (1e-3, 0.1, False)]:
        sm.register("rough", solves=sm.LeastSquares, accuracy=accuracy)(rough)
        assert sm.conformance("rough", problems=problems, error=error).ok == passes
        assert sm.crosscheck(problems[0], ("rough", {"error": error})).ok == passes


@pytest.mark.parametrize(
    ("declared", "words"),
    [
        ({"claims": ["1/k2"]}, r"Did you mean '1/k\^2'"),
        ({"claims": "linear", "solves": sm.Nonlinear}, "needs a convex form"),
        ({"accuracy": 2}, "relative error"),
        ({"accuracy": -1}, "negative"),
    ],
)
def test_a_bad_declaration_is_named(declared, words):
    with pytest.raises(sm.InputError, match=words):
        sm.register("mine", **{"solves": sm.Lasso} | declared)
