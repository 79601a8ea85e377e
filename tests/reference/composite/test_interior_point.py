import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import sparsemodel as sm
from composite_problems import random_problem
from sparsemodel import Term, prox
from sparsemodel.reductions.compiled import Compiled
from sparsemodel.solving.witnesses import WitnessSearch
from sparsemodel_reference.composite.interior.central_path import CentralPath
from sparsemodel_reference.composite.interior.lifted import Lifted

rng = np.random.default_rng(0)


@pytest.fixture
def without_backends(monkeypatch):
    """The proof must come from the solver's own multipliers."""
    monkeypatch.setattr(WitnessSearch, "offers", lambda *_: iter(()))


def steps(n, order=1):
    D = sp.eye_array(n, format="csr")
    for _ in range(order):
        D = D[1:] - D[:-1]
    return D


def grid(n):
    return sp.vstack([sp.kron(steps(n), sp.eye_array(n)), sp.kron(sp.eye_array(n), steps(n))])


def fit(A):
    return Term(prox.Huber(), A, rng.standard_normal(A if isinstance(A, int) else A.shape[0]))


STRUCTURES = {
    "tall": ("dense", [fit(rng.standard_normal((300, 20))), Term(prox.L1(), 20)]),
    "wide": ("diagonal, bordered", [fit(rng.standard_normal((20, 600))), Term(prox.L1(), 600)]),
    "series": ("banded Cholesky", [fit(2000), Term(prox.L1(5), steps(2000, 2))]),
    "fused": (
        "banded Cholesky, bordered",
        [fit(rng.standard_normal((20, 900))), Term(prox.L1(), steps(900)), Term(prox.L1(), 900)],
    ),
    "budget": ("banded Cholesky, bordered", [fit(1500), Term(prox.L1(), steps(1500)), Term(prox.L1Ball(50), 1500)]),
    "star": ("sparse LDL", [fit(1501), Term(prox.L1(0.2), sp.hstack([sp.eye_array(1500), -np.ones((1500, 1))]))]),
    "image": ("banded Cholesky", [fit(900), Term(prox.Groups(weights=0.3), grid(30), shape=(870, 2))]),
}


@pytest.mark.parametrize("name", STRUCTURES)
def test_the_factor_follows_the_structure_and_the_answer_is_that_of_a_backend(name, without_backends):
    expected, terms = STRUCTURES[name]
    p = sm.Composite(terms)
    layout = (path := CentralPath(Lifted(p))).system.layout
    path.step()
    assert layout.method == expected
    result = sm.solve(p, "ipm")
    assert (result.status, result.certificate.kind) == ("optimal", "bound") and result.iterations <= 30
    assert result.objective == pytest.approx(p.to_cvxpy().problem.solve(solver="CLARABEL"), rel=1e-6)


def has_barriers(seed, further):
    _, words, missed = random_problem(seed, further=further)
    return not missed and not any(word in words for word in ("nuclear", "spectral", "log det", "semidefinite"))


SEEDS = [(seed, further) for seed in (*range(100, 130), 54, 171, 189, 195, 257, 403) for further in (False, True)]


@pytest.mark.parametrize(("seed", "further"), [pair for pair in SEEDS if has_barriers(*pair)])
def test_it_proves_random_problems_in_any_units_and_in_few_steps(seed, further, without_backends):
    units, cost = [(1, 1), (1e6, 1e-7), (1e-7, 1e6)][seed % 3]
    compiled, truth = Compiled(random_problem(seed, units, cost, further)[0]), random_problem(seed, further=further)[0]
    result = sm.solve(compiled.terms.form, "ipm")
    truth.solve(solver="CLARABEL")
    assert result.status == truth.status.removesuffix("_inaccurate") and result.iterations <= 40
    value = compiled.sense * compiled.terms.value(result.objective)
    assert value / cost == pytest.approx(truth.value, rel=1e-5, abs=1e-7)


def test_a_free_multiplier_of_zero_does_not_stand_in_the_way_of_the_proof(without_backends):
    y, trend, season = rng.standard_normal(600).cumsum(), cp.Variable(600), cp.Variable(600)
    cost = (
        cp.sum_squares(y - trend - season)
        + 50 * cp.norm1(cp.diff(trend, 2))
        + 500 * cp.sum_squares(season[12:] - season[:-12])
    )
    problem = cp.Problem(cp.Minimize(cost + cp.sum(cp.huber(trend[:2]))), [cp.sum(season[:12]) == 0])
    assert sm.solve(sm.recognize(problem), "ipm").status == "optimal"


def contradictions(x, gap):
    """Sets that miss each other by `gap`, and meet if that is negative."""
    G = np.random.default_rng(1).standard_normal((4, 6))
    return {
        "box and row": [x >= 0, x <= 1, cp.sum(x) >= 6 + gap],
        "rows": [G @ x <= 1, G.sum(axis=0) @ x >= 4 + gap],
        "equations": [G @ x == 1, G[:2].sum(axis=0) @ x >= 2 + gap],
        "two balls": [cp.norm(x) <= 1, cp.norm(x - np.eye(6)[0] * (3 + gap)) <= 2],
        "l1 ball and plane": [cp.norm1(x) <= 1, cp.sum(x) == 1 + gap],
        "simplex": [x >= 0, cp.sum(x) == 1, np.arange(6) @ x >= 5 + gap],
        "cone": [cp.norm(x[1:]) <= x[0], x[1] - x[0] >= gap, x[0] <= 5],
        "rising": [cp.diff(x) >= 0, x[0] - x[5] >= gap],
    }


@pytest.mark.parametrize("gap", [1.0, 1e-3, -1e-3])
@pytest.mark.parametrize("name", contradictions(cp.Variable(6), 0))
def test_it_proves_that_constraints_contradict_each_other_only_if_they_do(name, gap, without_backends):
    x = cp.Variable(6)
    problem = cp.Problem(cp.Minimize(cp.sum(cp.huber(x - np.arange(6)))), contradictions(x, gap)[name])
    result = sm.solve(problem, "ipm")
    assert isinstance(result.form, sm.Composite)
    assert result.status == ("infeasible" if gap > 0 else "optimal")
    assert gap < 0 or (result.conflict and set(result.ray) == set(problem.constraints))


def test_a_ray_must_hold_and_must_show_more_than_rounding_error():
    def rows(total):
        return sm.Composite([Term(prox.Box(upper=0), [[1, 1.0]], 1), Term(prox.Box(0), [[1, 1.0]], total), fit(2)])

    ray = np.array([1, -1, 0, 0.0])
    assert rows(2).ray_certificate(None, ray, 1e-6).proves == "infeasible"
    assert not any(rows(total).ray_certificate(None, ray, 1e-6) for total in (1, 1 + 1e-15, 0.5))
    nearly_parallel = sm.Composite([Term(prox.Box(0, 0), [[1, 1], [1, 1 + 1e-9]], [1, 2]), fit(2)])
    assert not nearly_parallel.ray_certificate(None, ray, 1e-6)


def test_options_still_reach_the_method_for_quadratic_programs():
    w, A = cp.Variable(20), rng.standard_normal((300, 20))
    problem = cp.Problem(cp.Minimize(cp.sum(cp.pos(1 - A @ w)) + cp.sum_squares(w)))
    assert isinstance(sm.solve(problem, "ipm", jump=False).form, sm.QP)
    assert isinstance(sm.solve(problem, "ipm").form, sm.Composite)


def test_a_minimax_fit_on_a_fine_grid_is_centred_enough_to_take_few_steps():
    h, angles = cp.Variable(60), np.linspace(0, np.pi, 1000)
    response = np.cos(np.outer(angles, np.arange(60)))
    passed, stopped = response[angles <= 1] @ h, response[angles >= 1 + 4 / 60] @ h
    result = sm.solve(cp.Problem(cp.Minimize(cp.norm_inf(stopped)), [passed <= 1.02, passed >= 0.98]), "ipm")
    assert result.status == "optimal" and result.iterations < 30
