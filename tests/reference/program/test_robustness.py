"""Generated programs with planted answers, and the public collections as they are and in disguise."""

from functools import cache

import numpy as np
import pytest
import scipy.sparse as sp

import sparsemodel as sm
from program_cases import BACKENDS, PLUGINS, TRAITS, collection, dual, fault, permuted, planted, rescaled

pytestmark = pytest.mark.filterwarnings("ignore::sparsemodel.UnprovenWarning")

STATUSES = ["optimal", "infeasible", "unbounded"]
COLLECTIONS = {"netlib": 25, "maros-meszaros": 22, "netlib-infeasible": 5}
DISGUISES = {
    "permuted": lambda case: permuted(case, 1),
    "rescaled": lambda case: rescaled(case, 2),
    "dual": dual,
    "rescaled dual": lambda case: rescaled(dual(case), 3, decades=3),
}


@cache
def public(data, folder):
    cases = dict(collection(data, folder))
    assert len(cases) == COLLECTIONS[folder]
    return cases


def faults(cases, solver):
    return {name: found for name, case in cases.items() if (found := fault(case, sm.solve(case.problem, solver)))}


@pytest.mark.parametrize("disguise", DISGUISES)
@pytest.mark.parametrize("folder", COLLECTIONS)
def test_ipm_proves_every_public_problem_in_disguise(folder, disguise, data):
    assert faults({name: DISGUISES[disguise](case) for name, case in public(data, folder).items()}, "ipm") == {}


def test_ipm_proves_every_public_problem_and_no_backend_helps(data, monkeypatch):
    monkeypatch.setattr("sparsemodel.solving.witnesses.BACKENDS", {})
    for folder in COLLECTIONS:
        assert faults(dict(collection(data, folder)), "ipm") == {}


@pytest.mark.parametrize("status", STATUSES)
@pytest.mark.parametrize("trait", TRAITS)
def test_ipm_proves_generated_problems(trait, status):
    assert faults({seed: planted(seed, [trait], seed % 2, status=status) for seed in range(6)}, "ipm") == {}


@pytest.mark.slow
@pytest.mark.parametrize("size", [5, 30, 120])
@pytest.mark.parametrize("status", STATUSES)
def test_ipm_proves_generated_problems_with_several_traits(status, size):
    traits = np.random.default_rng(0).choice(TRAITS, (100, 3))
    assert faults({seed: planted(seed, traits[seed], seed % 2, size, status) for seed in range(100)}, "ipm") == {}


@pytest.mark.parametrize("status", STATUSES)
@pytest.mark.parametrize("solver", PLUGINS[1:])
def test_the_other_plugins_prove_small_generated_problems(solver, status):
    traits = ["plain", "degenerate", "dependent", "far-bounds"]
    cases = {(trait, curved): planted(7, [trait], curved, 8, status) for trait in traits for curved in (False, True)}
    assert faults(cases, solver) == {}


@pytest.mark.parametrize("solver", PLUGINS[1:])
def test_the_other_plugins_prove_small_public_problems(solver, data):
    every = {name: case for folder in COLLECTIONS for name, case in public(data, folder).items()}
    assert (
        faults({name: every[name] for name in ("afiro", "sc50a", "HS118", "HS268", "DUALC2", "itest6")}, solver) == {}
    )


@pytest.mark.slow
@pytest.mark.parametrize("solver", [*PLUGINS[1:], *BACKENDS])
@pytest.mark.parametrize("folder", COLLECTIONS)
def test_no_solver_is_ever_proven_wrong_on_a_public_problem(folder, solver, data):
    proven = 0
    for name, case in public(data, folder).items():
        if solver in [entry.name for entry in sm.solvers(case.problem)]:
            result = sm.solve(case.problem, solver, time_limit=1)
            proven += result.certificate.passed
            assert result.error is None, name
            assert not result.certificate.passed or fault(case, result) is None, name
    assert proven >= 2


def test_a_ray_is_proven_even_if_the_first_feasible_point_lies_far_out():
    assert faults({"spread": planted(254, ["spread"], size=120, status="unbounded")}, "ipm") == {}


def test_distant_bounds_that_bind_do_not_hide_infeasibility():
    assert faults({"far": planted(81, ["spread", "far-bounds", "zero"], True, 120, "infeasible")}, "ipm") == {}


def test_a_dense_column_does_not_fill_the_factor():
    """A line through 20,000 points by least absolute deviations: the normal equations would hold 3 GB."""
    t = np.linspace(0, 1, 20_000)
    outliers = 5.0 * (np.arange(t.size) % 10 == 3)
    A = sp.hstack([np.column_stack([t**0, t]), sp.eye_array(t.size), -sp.eye_array(t.size)])
    bounds = [(None, None)] * 2 + [(0, None)] * (2 * t.size)
    problem = sm.LP(np.arange(A.shape[1]) >= 2, A_eq=A, b_eq=1 + 2 * t + outliers, bounds=bounds)
    assert sm.solve(problem, "ipm").x[:2] == pytest.approx([1, 2])


@pytest.mark.parametrize("tol", [1e-3, 1e-10])
def test_ipm_meets_other_tolerances(tol):
    for seed in range(6):
        case = planted(seed, ["degenerate"], seed % 2)
        assert sm.solve(case.problem, "ipm", tol=tol).objective == pytest.approx(case.value, rel=tol)
