from dataclasses import replace

import numpy as np
import pytest

import sparsemodel as sm
from sparsemodel.validation.battery import battery, l1
from sparsemodel.validation.battery.case import UNITS
from sparsemodel.validation.examination import Conditions, examine

PLUGINS = [
    pytest.param(solver.name, marks=[] if solver.name in ("working-set", "ipm", "omp") else pytest.mark.battery)
    for solver in sm.solvers()
    if solver.family != "backend"
]


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 20))])
@pytest.mark.parametrize("solver", PLUGINS)
def test_every_plugin_conforms(solver, seed):
    report = sm.conformance(solver, seed=seed, time_limit=None)
    assert report.ok, report.failures


@pytest.mark.parametrize("form", [sm.Lasso, sm.BasisPursuit, sm.BPDN, sm.LassoBall, sm.Dantzig])
@pytest.mark.parametrize("name", ["ordinary", "complex", "sparse storage", "no matrix"])
@pytest.mark.battery
def test_units_make_no_easy_case_hard_for_the_librarys_own_solvers(form, name):
    (case,) = [case for case in battery(form, 0) if case.name == name]
    for a, s in [(1e-8, 1e8), (1e8, 1e-8), UNITS["tiny units"]]:
        factors = {"A": a, "b": s, "lam": a * s, "sigma": s, "tau": s / a}
        scaled = replace(case.altered(**{key: factors[key] * v for key, v in case.arguments.items()}), behaviour=False)
        for solver in sm.solvers(scaled.problem()):
            if solver.family != "backend" and form in solver.forms and solver.method_for(form).exact:
                assert examine(scaled, Conditions(solver.name, time_limit=None)).verdict == "agrees", (solver, a, s)


SPECIAL = ("columns 1e9 apart", "nearly parallel rows", "a repeated column")  # too slow for some, or not unique
CLOSED_FORMS = [
    pytest.param(case, id=f"{form.__name__}, {case.name}")
    for form in (sm.Lasso, sm.BasisPursuit, sm.BPDN, sm.LassoBall, sm.Dantzig)
    for case in battery(form, 0)
    if case.name in l1.SMALL[form] and case.optimum is not None and case.name not in SPECIAL
]


@pytest.mark.parametrize("case", CLOSED_FORMS)
def test_solve_returns_exact_zeros_whichever_solver_found_the_point(case):
    problem, x = case.problem(), np.array(case.optimum)
    for solver in sm.solvers(problem):
        if solver.family != "backend" and solver.exact:
            result = sm.solve(problem, solver.name, tol=1e-8)
            assert result.x == pytest.approx(x, abs=1e-4 * np.abs(x).max()), solver
            assert list(result.support) == list(np.flatnonzero(x)), solver


@pytest.mark.parametrize("solver", ["working-set", "ipm"])
def test_the_dual_is_the_residual_where_the_ball_does_not_bind(solver):
    report = sm.conformance(solver, problems=[sm.LassoBall([[0.8]], [3.0], 4.0)])
    assert report.ok, report.failures
