"""`certificate.bound`, its `kind`, the interval of an unproven result, and `atol`."""

import cvxpy as cp
import numpy as np
import pytest

import sparsemodel as sm
from composite_problems import random_problem
from cone_problems import cone_models
from program_cases import collection
from sparsemodel import prox

pytestmark = pytest.mark.filterwarnings("ignore::sparsemodel.UnprovenWarning")

TIGHT = {"solver": "CLARABEL", "tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}
rng = np.random.default_rng(0)
A, b, x = rng.standard_normal((12, 8)), rng.standard_normal(12), cp.Variable(8)
fit, l1 = cp.sum_squares(A @ x - b), cp.norm1(x)
MODELS = {
    "Lasso": (3 * fit + l1, []),
    "LeastSquares": (3 * fit, []),
    "HodrickPrescott": (3 * cp.sum_squares(x - b[:8]) + cp.sum_squares(cp.diff(x, 2)), []),
    "TrendFilter": (3 * cp.sum_squares(x - b[:8]) + cp.norm1(cp.diff(x, 2)), []),
    "GeneralizedLasso": (3 * fit + cp.tv(x), []),
    "BasisPursuit": (3 * l1, [A[:4] @ x == b[:4]]),
    "BPDN": (3 * l1, [cp.norm(A[:4] @ x - b[:4]) <= 0.1]),
    "LassoBall": (3 * cp.norm(A @ x - b), [l1 <= 0.5]),
    "Dantzig": (3 * l1, [cp.norm_inf(A.T @ (A @ x - b)) <= 0.5]),
    "Composite": (cp.sum(cp.huber(A @ x - b)) + b[:8] @ (x - 2), [cp.abs(x) <= 1]),
    "LP": (b[:8] @ (x - 2), [A @ x <= 1, x >= -1, x <= 1]),
    "Conic": (cp.norm(A @ x - b, 3) + 0.7 * cp.sum_squares(x - 1), []),
}


def holds(problem, certificate, optimum, width=1.1e-6):
    sense = 1 if isinstance(problem.objective, cp.Minimize) else -1
    return -1e-9 * (1 + abs(optimum)) <= sense * (optimum - certificate.bound) <= width * max(abs(optimum), 10)


@pytest.mark.parametrize("maximise", [False, True])
@pytest.mark.parametrize("name", MODELS)
def test_the_bound_is_in_the_users_own_objective(name, maximise):
    cost, constraints = MODELS[name]
    problem = cp.Problem(cp.Maximize(7 - cost) if maximise else cp.Minimize(cost + 7), constraints)
    optimum, result = problem.solve(**TIGHT), sm.solve(problem)
    assert type(sm.recognize(problem)).__name__ == name
    for certificate in (result.certificate, sm.certify(problem, result.x)):
        assert certificate.kind == "bound" and holds(problem, certificate, optimum, 1e-5)
    assert f"{result.certificate.bound:.10g}" in str(result) and "kind" in str(result)


def test_a_named_program_keeps_its_constant_and_its_sense_in_the_bound():
    assert sm.solve(sm.LP([1, 2], [[1, 1]], [3], constant=10, maximize=True)).certificate.bound == pytest.approx(16)


@pytest.mark.parametrize("name", ["Lasso", "Composite", "LP", "TrendFilter", "GeneralizedLasso", "LassoBall"])
def test_an_unproven_point_gets_an_interval_that_holds_the_optimum(name):
    problem = cp.Problem(cp.Maximize(7 - MODELS[name][0]), MODELS[name][1])
    optimum, certificate = problem.solve(**TIGHT), sm.certify(problem, np.zeros(8))
    low, high = certificate.interval
    assert not certificate.passed and low - 1e-8 <= optimum <= high + 1e-8 and "between" in str(certificate)


def test_the_warning_gives_the_interval():
    with pytest.warns(sm.UnprovenWarning, match="the optimum lies between"):
        sm.solve(sm.Lasso(A, b, 0.1), "ista", max_iter=3)


@pytest.mark.parametrize("name", ["Lasso", "Composite", "LP", "BPDN", "Conic"])
def test_atol_accepts_a_gap_in_the_units_of_the_users_objective(name):
    cost, constraints = MODELS[name]
    problem = cp.Problem(cp.Minimize(1000 * cost), constraints)
    optimum, best = problem.solve(**TIGHT), x.value
    x.value = np.linalg.lstsq(A[:4], b[:4])[0] if name == "BPDN" else np.zeros(8)
    x.value = point = 0.98 * best + 0.02 * x.value
    excess = problem.objective.value - optimum
    assert not sm.certify(problem, point).passed
    assert not sm.certify(problem, point, atol=0.9 * excess).passed
    assert "atol" in sm.certify(problem, point, atol=300 * excess).reason


def test_atol_excuses_no_violation():
    assert not sm.certify(sm.LP([1], bounds=(1, 2)), [0.9], atol=10).passed


def test_an_optimum_too_near_zero_to_be_relative_to_is_accepted_with_atol():
    problem = sm.LeastSquares(A, A @ np.ones(8) + 1e-11 * b)
    unproven = sm.solve(problem)
    assert unproven.status == "feasible" and unproven.certificate.interval[1] < 1e-20
    assert sm.solve(problem, atol=1e-15).status == "optimal"
    assert sm.crosscheck(problem, ["svd", "cg"], atol=1e-15).ok
    with pytest.raises(sm.InputError, match="atol"):
        sm.solve(problem, atol=-1)


def test_atol_ends_a_run_early():
    problem = sm.Composite([sm.Term(prox.L1(), A, b), sm.Term(prox.L2(), 8)])
    rough, fine = sm.solve(problem, "pdhg", atol=0.05, tol=1e-9), sm.solve(problem, "pdhg", tol=1e-9)
    assert rough.status == "optimal" and rough.iterations < fine.iterations and rough.objective < fine.objective + 0.05


@pytest.mark.parametrize("name", cone_models(0))
def test_ordinary_cone_programs_get_a_bound(name):
    problem = cone_models(1)[name]
    optimum, result = problem.solve("CLARABEL"), sm.solve(sm.Conic(problem))
    assert (result.status, result.certificate.kind) == ("optimal", "bound")
    assert result.certificate.bound == pytest.approx(optimum, rel=1.1e-6, abs=1e-7)


def test_without_witnesses_the_kind_is_residuals_and_there_is_no_bound(monkeypatch):
    monkeypatch.setattr("sparsemodel.forms.cone.interior.LARGEST_PLANES", 0)
    certificate = sm.solve(cone_models(1)["cut"]).certificate
    assert (certificate.passed, certificate.kind, certificate.bound) == (True, "residuals", None)
    assert "weaker" in certificate.reason


@pytest.mark.parametrize("seeds", [range(30), pytest.param(range(30, 1000), marks=pytest.mark.slow)])
def test_random_sums_of_terms_get_a_bound(seeds):
    for seed in seeds:
        problem, words, _ = random_problem(seed)
        result = sm.solve(problem)
        if result.status != "infeasible":
            assert (result.status, result.certificate.kind) == ("optimal", "bound"), (seed, words)
            assert result.certificate.bound == pytest.approx(problem.solve("CLARABEL"), rel=2e-6, abs=1e-7), seed


def test_every_public_program_gets_a_bound(data):
    for folder in ("netlib", "maros-meszaros"):
        for name, case in collection(data, folder):
            certificate, optimum = sm.solve(case.problem).certificate, case.value + case.problem.constant
            assert (certificate.proves, certificate.kind) == ("optimal", "bound"), name
            assert certificate.bound == pytest.approx(optimum, abs=1.1e-6 * certificate.scale), name
