"""Worked examples, most of them after Ascher and Greif, A First Course in Numerical Methods, chapter 9."""

import numpy as np
import pytest

import sparsemodel as sm
from program_cases import PLUGINS, planted

every_plugin = pytest.mark.parametrize("solver", PLUGINS)
SHORTEST = sm.QP(np.eye(3), np.zeros(3), A_eq=[[1, 2, 3]], b_eq=[6])


def near(expected):
    return pytest.approx(expected, abs=2e-5)


@every_plugin
def test_the_shortest_solution_of_one_equation(solver):
    result = sm.solve(SHORTEST, solver)
    assert (result.x, result.dual) == (near(np.array([3, 6, 9]) / 7), near([-3 / 7]))


@every_plugin
def test_an_ill_conditioned_objective_with_one_active_bound(solver):
    H = [[0.16, -1.2, 2.4, -1.4], [-1.2, 12, -27, 16.8], [2.4, -27, 64.8, -42], [-1.4, 16.8, -42, 28]]
    result = sm.solve(sm.QP(H, [5.04, -59.4, 146.4, -96.6], bounds=(0, None)), solver, tol=1e-9)
    assert (result.x, result.objective) == (near([8 / 3, 5 / 4, 0, 17 / 6]), near(-167.255))
    assert result.reduced_costs == near([0, 0, 0.05, 0])


@pytest.mark.filterwarnings("ignore::sparsemodel.UnprovenWarning")
def test_multipliers_converge_at_a_fixed_mu_where_the_penalty_method_needs_it_to_vanish():
    def passes(**options):
        points = []
        options |= {"proximal": 0, "equilibrate": False, "max_iter": 3, "callback": lambda step: points.append(step.x)}
        sm.solve(SHORTEST, "augmented-lagrangian", **options)
        return np.array(points)

    assert passes(shrink=1) == near(np.outer([0.4, 0.426667, 0.428444], [1, 2, 3]))
    assert passes(penalty=True) == near(np.outer(6 / (14 + np.array([1, 0.1, 0.01])), [1, 2, 3]))
    assert sm.solve(SHORTEST, "augmented-lagrangian", penalty=True).status == "optimal"


@every_plugin
def test_a_projection_on_the_simplex(solver):
    result = sm.solve(sm.QP(np.eye(3), [-0.8, -0.6, 0.4], A_eq=[[1, 1, 1]], b_eq=[1], bounds=(0, None)), solver)
    assert (result.x, result.dual, result.reduced_costs) == (near([0.6, 0.4, 0]), near([0.2]), near([0, 0, 0.6]))
    assert result.x[2] == 0


@every_plugin
def test_a_production_plan_in_standard_form(solver):
    A = np.hstack([[[2, 1], [1, 1], [1, 0]], np.eye(3)])
    result = sm.solve(sm.LP([-150, -100, 0, 0, 0], A_eq=A, b_eq=[75, 60, 25]), solver, tol=1e-9)
    assert (result.x, result.objective) == (near([15, 45, 0, 0, 10]), near(-6750))
    assert (result.dual, result.reduced_costs) == (near([50, 50, 0]), near([0, 0, 50, 50, 0]))
    assert solver != "ipm" or result.iterations <= 8


def test_the_jump_lands_on_a_vertex_of_a_dense_program():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((260, 570))
    (row,) = sm.crosscheck(sm.LP(rng.random(570), A_eq=A, b_eq=A @ rng.random(570)), "ipm").rows
    assert row.verdict == "agrees"
    assert row.result.support.size == 260  # of the solver's own point, which nothing has cleaned
    assert row.result.iterations <= 15


@every_plugin
@pytest.mark.parametrize(
    ("A", "b", "c", "status", "value"),
    [
        ([[1, 1]], [-1], [1, 1], "infeasible", np.inf),
        ([[1, -1]], [0], [-1, 0], "unbounded", -np.inf),
        ([[1, 1]], [1], [1, 1], "optimal", 1),
        ([[1, 1, 1], [1, 1, 1]], [1, 1], [1, 2, 3], "optimal", 1),
        ([[1, 1, 1], [1, 1, 1]], [1, 1.001], [1, 2, 3], "infeasible", np.inf),
        ([[0, 0], [1, 2]], [0, 2], [1, 1], "optimal", 1),
        ([[0, 0]], [1], [1, 1], "infeasible", np.inf),
        ([[1, 1]], [1], [0, 0], "optimal", 0),
    ],
)
def test_edge_cases(A, b, c, status, value, solver):
    result = sm.solve(sm.LP(c, A_eq=A, b_eq=b), solver)
    assert (result.status, result.objective) == (status, pytest.approx(value))


@every_plugin
def test_fixed_variables_leave_nothing_to_choose(solver):
    assert sm.solve(sm.LP([1, 2], [[1, 1]], [2], bounds=(1, 1)), solver).objective == 3
    assert sm.solve(sm.LP([1, 2], [[1, 1]], [1], bounds=(1, 1)), solver).status == "infeasible"


def test_a_tie_ends_at_a_vertex_unless_the_jump_is_off():
    tie = sm.LP([1, 1], A_eq=[[1, 1]], b_eq=[1])
    assert sorted(sm.solve(tie, "ipm").x) == pytest.approx([0, 1], abs=1e-15)
    assert sm.solve(tie, "ipm", jump=False).x == near([0.5, 0.5])


def test_basis_pursuit_as_a_linear_program_recovers_a_sparse_vector():
    J, z = np.random.default_rng(0).standard_normal((260, 570)), np.zeros(570)
    z[19:260:20] = 1 - 10 / np.arange(20, 261, 20)
    result = sm.solve(sm.LP(np.ones(1140), A_eq=np.hstack([J, -J]), b_eq=J @ z), "ipm")
    assert result.x[:570] - result.x[570:] == pytest.approx(z, abs=1e-12)
    assert (result.objective, result.support.size) == (pytest.approx(11.409933), 13)
    assert result.iterations <= 8


@every_plugin
@pytest.mark.parametrize(("a", "z"), [(0.6, [0, 0, 5 / 3]), (0.4, [1, 1, 0])])
def test_the_least_l1_norm_is_not_always_the_sparsest(a, z, solver):
    J = np.array([[1, 0, a], [0, 1, a]])
    x = sm.solve(sm.LP(np.ones(6), A_eq=np.hstack([J, -J]), b_eq=[1, 1]), solver).x
    assert x[:3] - x[3:] == near(z)
    assert sm.solve(sm.BasisPursuit(J, [1, 1]), solver).x == near(z)


def test_the_active_set_method_needs_few_steps_from_the_solution_of_a_like_problem():
    rng = np.random.default_rng(0)
    B, A, q = rng.standard_normal((60, 40)), rng.standard_normal((30, 40)), 30 * rng.standard_normal(40)
    first, second = (sm.QP(B.T @ B, q + shift, A, np.ones(30), bounds=(0, 1)) for shift in (0, 0.05))
    cold, warm = (sm.solve(second, "active-set", x0=x0) for x0 in (None, sm.solve(first).x))
    assert warm.x == near(cold.x)
    assert 5 * warm.iterations < cold.iterations


@pytest.mark.parametrize(
    ("solver", "option"),
    [("ipm", {"jump": "yes"}), ("admm", {"rho": 0}), ("augmented-lagrangian", {"mu": -1}), ("barrier", {"shrink": 1})],
)
def test_a_bad_option_is_named(solver, option):
    with pytest.raises(sm.InputError, match=next(iter(option))):
        sm.solve(planted(0).problem, solver, **option)
