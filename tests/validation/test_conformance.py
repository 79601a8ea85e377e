import os
import time

import numpy as np
import pytest

import plain_solvers as plain
import sparsemodel as sm
from sparsemodel.validation.battery import BATTERIES, battery
from sparsemodel.validation.conformance import Examiner, Failure
from sparsemodel.validation.examination import Conditions, examine
from sparsemodel.validation.snippets import snippet

OPTIMUM, DUAL = ("finds the optimum", "converges on an easy case"), ("gives an honest dual point",)
CLAIM = ("converges as it claims",)
SLIPS = [
    (plain.ista, "no step in the threshold", OPTIMUM, "lacks the step size"),
    (plain.ista, "lam times m", OPTIMUM, "lam·m"),
    (plain.ista, "a step too long", OPTIMUM, "too long"),
    (plain.ista, "no conjugate", OPTIMUM, "the conjugate is missing"),
    (plain.ista, "ignored weights", OPTIMUM, "without the weights"),
    (plain.ista, "ignored signs", OPTIMUM, "without the sign"),
    (plain.ista, "ridge without its half", OPTIMUM, None),
    (plain.ista, "a false dual", DUAL, None),
    (plain.fista, "an absolute tolerance", OPTIMUM, "is absolute"),
    (plain.coordinate_descent, "unit columns assumed", OPTIMUM, "only for unit columns"),
    (plain.coordinate_descent, "division by a zero column", OPTIMUM, "columns of zeros"),
    (plain.coordinate_descent, "a residual that ignores the start", ("finds the optimum from a warm start",), None),
    (plain.irls, "twice lam", OPTIMUM, "2·lam"),
    (plain.tnipm, "the misprinted Hessian", OPTIMUM, None),
    (plain.admm_for_pursuit, "orthonormal rows assumed", OPTIMUM, None),
    (plain.admm_for_pursuit, "no multiplier", OPTIMUM, None),
    (plain.admm_for_pursuit, "ignored weights", OPTIMUM, "without the weights"),
    (plain.chambolle_pock_for_bpdn, "a squared radius", OPTIMUM, "sigma²"),
    (plain.chambolle_pock_for_bpdn, "a false dual", DUAL, None),
    (plain.projected_gradient, "rescaling for projection", OPTIMUM, None),
    (plain.chambolle_pock_for_dantzig, "half of lam", OPTIMUM, "lam/2"),
    (plain.least_squares, "not the shortest", OPTIMUM, None),
    (plain.least_squares, "ridge not under a root", OPTIMUM, None),
    (plain.admm_for_generalized, "W ignored", OPTIMUM, None),
    (plain.admm_for_trends, "order taken for the difference", OPTIMUM, "order 0"),
    (plain.admm_for_trends, "ignored sample weights", OPTIMUM, "without the sample weights"),
    (plain.hodrick_prescott, "half of lam", OPTIMUM, "lam/2"),
    (plain.admm_for_trusses, "a half in the fit", OPTIMUM, "2·lam"),
    (plain.admm_for_layouts, "one limit for both", OPTIMUM, None),
    (plain.admm_for_programs, "upper bounds ignored", OPTIMUM, None),
    (plain.admm_for_programs, "no half", OPTIMUM, "2·P"),
    (plain.mehrotra, "the early exit", OPTIMUM, None),
    (plain.chambolle_pock_for_sums, "no linear term", OPTIMUM, "without the linear term"),
    (plain.chambolle_pock_for_sums, "a wrong Moreau step", OPTIMUM, "times the term"),
    (plain.ista, "x kept at a small gradient", OPTIMUM, "depends on units"),
    (plain.ista, "x kept at a small step", OPTIMUM, "depends on units"),
    (plain.ista, "small entries zeroed", OPTIMUM, "depends on units"),
    (plain.ista, "large entries clipped", OPTIMUM, "depends on units"),
    (plain.coordinate_descent, "short columns skipped", OPTIMUM, "depends on units: it is right for columns of like"),
    (plain.fista, "no momentum", CLAIM, None),
    (plain.fista, "a momentum of one half", CLAIM, None),
    (plain.davis_yin, "no second prox", OPTIMUM, "without the term"),
    (plain.davis_yin, "no first prox", OPTIMUM, "without the term"),
    (plain.davis_yin, "no reflection", OPTIMUM, None),
    (plain.random_coordinates, "a larger lam", OPTIMUM, "1.5·lam"),
    (plain.stochastic_gradient, "half of the rows", OPTIMUM, None),
    (plain.stochastic_gradient, "a constant step", OPTIMUM, None),
]


@pytest.mark.parametrize(
    ("solver", "slip", "properties", "diagnosis"), SLIPS, ids=[f"{s[0].__name__}, {s[1]}" for s in SLIPS]
)
@pytest.mark.battery
def test_a_wrong_solver_is_caught(solver, slip, properties, diagnosis):
    report = sm.conformance(plain.registered(solver), slip=slip)
    assert not report.ok
    assert report.failures[0].property in properties, report.failures
    assert diagnosis is None or diagnosis in (report.failures[0].diagnosis or ""), report.failures[0]


def test_the_wrong_solvers_cover_every_convex_form():
    covered = {plain.SOLVERS[solver]["solves"] for solver, *_ in SLIPS}
    assert covered == {form for form in BATTERIES if form.convex}
    assert len(SLIPS) >= 45


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 20))])
@pytest.mark.parametrize("solver", plain.SOLVERS, ids=lambda solver: solver.__name__)
@pytest.mark.battery
def test_a_plainly_written_right_solver_passes(solver, seed):
    report = sm.conformance(plain.registered(solver), seed=seed, time_limit=None)
    assert report.ok, report.failures


@pytest.mark.parametrize("form", BATTERIES, ids=lambda form: form.__name__)
def test_each_planted_optimum_is_one_and_each_case_can_be_written_down(form):
    for case in (case for case in battery(form, 0) if not case.nlp):  # those are CVXPY's, and get no snippet
        problem, names = case.problem(), {}
        if case.optimum is not None:
            assert sm.certify(problem, case.optimum).passed, case.name
        exec(snippet(problem, "auto", "''"), names)
        x = np.arange(problem.zeros().size).reshape(problem.zeros().shape) % 3 / 9 + problem.zeros()
        assert names["problem"].describe() == problem.describe(), case.name
        assert names["problem"].objective(x) == pytest.approx(problem.objective(x), rel=1e-12), case.name


@pytest.mark.battery
def test_a_failure_is_shrunk_to_a_snippet_that_fails_again(capsys):
    sm.register("doubled", solves=sm.Lasso)(lambda p: plain.irls(p, "twice lam"))
    report = sm.conformance("doubled")
    failure = report.failures[0]
    assert failure.problem.A.shape == (1, 1)
    assert "Lasso: ordinary" in str(report) and failure.snippet in str(report) and "2·lam" in str(report)
    exec(failure.snippet, {})
    assert "NOT OK: the verdict on doubled is 'disagrees'" in capsys.readouterr().out


def overwrites(p):
    p.b[:] = 0


def overwrites_by_force(p):
    x = sm.solve(p, "lars").x
    p.b.base[:] = 0
    return x


def wanders(p):
    return sm.solve(p, "lars").x * (1 + 1e-9 * np.random.default_rng().random())


@pytest.mark.parametrize(
    ("solver", "broken", "words"),
    [
        (lambda p: 1 / 0, "runs and gives a point", "ZeroDivisionError"),
        (lambda p: None, "runs and gives a point", "without giving a point"),
        (lambda p: p.b[:1].repeat(99), "runs and gives a point", "shape"),
        (lambda p: np.nan + p.zeros(), "finds the optimum", "NaN"),
        (overwrites, "leaves its input unchanged", "read-only"),
        (overwrites_by_force, "leaves its input unchanged", "differ"),
        (wanders, "repeats its result", "seed"),
    ],
)
def test_misbehaviour_is_the_plugins_failure_and_the_run_goes_on(solver, broken, words):
    sm.register("rude", solves=sm.Lasso)(solver)
    report = sm.conformance("rude")
    assert (report.failures[0].property, len(report.outcomes)) == (broken, len(battery(sm.Lasso, 0)))
    assert words in report.failures[0].message
    assert words != "ZeroDivisionError" or "1 / 0" in report.failures[0].traceback


@pytest.mark.battery
def test_in_a_worker_a_hang_and_a_crash_cost_one_case_each(monkeypatch):
    @sm.register("fragile", solves=sm.LeastSquares)
    def fragile(p):
        if p.A.shape == (8, 8):
            os._exit(3)
        while p.A.shape == (20, 6):
            time.sleep(0.1)
        return np.linalg.lstsq(p.A.toarray(), p.b)[0]

    report = sm.conformance("fragile", isolated=True, time_limit=0.5)
    assert [(f.case, f.property) for f in report.failures] == [
        (f"LeastSquares: {n}", "comes back") for n in ("tall", "square")
    ]
    assert "in fragile" in report.failures[0].traceback
    assert report.outcomes[-1].verdict == "agrees"


def test_the_battery_follows_what_is_declared():
    sm.register("narrow", solves=sm.Lasso)(plain.fista)
    outcomes = {outcome.case: outcome for outcome in sm.conformance("narrow").outcomes}
    assert (outcomes["Lasso: complex"].verdict, outcomes["Lasso: tall"].verdict) == ("skipped", "agrees")
    sm.register("boastful", solves=sm.Lasso, handles=["l2"])(plain.fista)
    assert sm.conformance("boastful").failures[0].diagnosis == "this is the optimum without the ridge term"
    sm.register("unwilling", solves=sm.Lasso, refuses=lambda p: "no")(plain.fista)
    assert not sm.conformance("unwilling").ok


def test_a_heuristic_is_judged_on_feasibility_and_on_what_theory_promises():
    def pinv(p):
        return np.linalg.lstsq(p.A.toarray(), p.b)[0]

    sm.register("shortest", solves=sm.BasisPursuit, exact=False)(pinv)
    assert [f.property for f in sm.conformance("shortest").failures] == ["recovers what theory guarantees"]
    sm.register("halved", solves=sm.BasisPursuit, exact=False)(lambda p: pinv(p) / 2)
    assert sm.conformance("halved").failures[0].property == "gives a feasible point"


def test_a_registered_function_stands_for_its_name():
    name = plain.registered(plain.least_squares)
    assert sm.conformance(plain.least_squares).solver == name
    assert sm.crosscheck(sm.LeastSquares([[1], [2]], [1, 1]), plain.least_squares).ok


def test_slow_is_not_wrong():
    (case,) = [case for case in battery(sm.Lasso, 0) if case.name == "columns 1e9 apart"]
    found = examine(case, Conditions(plain.registered(plain.ista)))
    assert (found.verdict, found.broken) == ("unconverged", None)


def test_the_helpers_for_other_suites():
    problem = sm.Lasso([[1], [2]], [1, 2], 1)
    assert sm.testing.assert_optimal(problem, [0.8]).passed
    with pytest.raises(AssertionError, match="duality gap"):
        sm.testing.assert_optimal(problem, [0.7])
    first = sm.testing.parametrize(plain.registered(plain.irls), slip="twice lam").args[1][0]
    with pytest.raises(AssertionError, match="2·lam"):
        first.check()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: sm.conformance("fsta"), "Did you mean 'fista'"),
        (lambda: sm.conformance("fista", restrat=True), "no option"),
        (lambda: sm.conformance("fista", problems=[]), "empty"),
        (lambda: sm.conformance("fista", problems=[3]), "must be a cvxpy.Problem"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(sm.InputError, match=words):
        call()


@pytest.mark.battery
def test_an_easy_case_that_was_not_waited_for_is_not_called_hard():
    sm.register("doubled", solves=sm.Lasso)(lambda p: (x / 2 for x in plain.ista(p)))
    notes = str(sm.conformance("doubled")).splitlines()
    (hard,), (easy,) = ([note for note in notes if note.startswith(start)] for start in ("Unconverged on hard", "Easy"))
    assert "Lasso: uneven columns" in easy
    assert "Lasso: uneven columns" not in hard


def test_a_diagnosis_names_only_what_the_problem_has():
    name = plain.registered(plain.chambolle_pock_for_sums)
    (case,) = [case for case in battery(sm.Composite, 0) if case.name == "squares + ridge"]
    rules = Conditions(name, options={"slip": "a wrong Moreau step"})
    diagnosis = Failure(case.name, case, examine(case, rules), Examiner(rules, isolated=False)).diagnosis
    assert "times the term" in diagnosis
    assert "lam" not in diagnosis and "threshold" not in diagnosis
