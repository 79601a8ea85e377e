import cvxpy as cp
import numpy as np
import pytest

import sparsemodel as sm
from nonlinear_problems import HOCK_SCHITTKOWSKI, needs_derivatives, points_of, started_at, unproven

pytestmark = needs_derivatives
BOTH = ["sqp", "augmented-lagrangian"]


@pytest.mark.parametrize("solver", [*BOTH, "auto"])
@pytest.mark.parametrize("number", HOCK_SCHITTKOWSKI)
def test_the_optima_of_hock_and_schittkowski_are_reached(number, solver):
    case = HOCK_SCHITTKOWSKI[number]
    result = sm.solve(case.problem(), solver, nlp=True)
    assert result.status in ("stationary", "optimal")
    assert result.objective == pytest.approx(case.optimum, rel=1e-5, abs=1e-9)


@pytest.mark.parametrize("solver", BOTH)
@pytest.mark.parametrize("number", [7, 71, 93])
def test_the_steps_do_not_depend_on_the_units(number, solver):
    case = HOCK_SCHITTKOWSKI[number]
    units = np.geomspace(1e-4, 1e5, len(case.start))
    plain, scaled = points_of(case.problem(), solver), points_of(case.problem(units, 1e-7, 1e4), solver)
    assert scaled[:4] * units == pytest.approx(plain[:4], rel=1e-5)


HARD = {  # the start, the statement, and the optimum in closed form
    "a gradient that vanishes": ([0, 0], lambda x: [x[0] + 2 * x[1], cp.sum_squares(x) == 1], -np.sqrt(5)),
    "all gradients vanish": ([0, 0], lambda x: [cp.sum_squares(x), x[0] * x[1] == 1], 2),
    "Wächter and Biegler's inconsistent linearisation": (
        [-2, 1, 1],
        lambda x: [x[0], x[0] ** 2 - x[1] == 1, x[0] - x[2] == 0.5, x[1:] >= 0],
        1,
    ),
    "dependent gradients": (
        [1, 2, 0.5],
        lambda x: [x[0] * x[1] + x[2], cp.sum_squares(x) == 1, cp.exp(cp.sum_squares(x)) == np.e],
        -1,
    ),
    "complementarity": ([0.5, 1], lambda x: [cp.sum_squares(x - [1, 2]), x[0] * x[1] <= 0, x >= 0], 1),
    "a fixed entry": ([1, 2, 3], lambda x: [cp.prod(x), x[0] == 2, cp.sum_squares(x) <= 9], -5),
    "a start on the maximum": ([1, 1], lambda x: [x[0] * x[1], cp.sum_squares(x) == 2], -1),
}


@pytest.mark.parametrize("solver", BOTH)
@pytest.mark.parametrize("name", HARD)
def test_degenerate_constraints_are_no_obstacle(name, solver):
    start, state, optimum = HARD[name]
    objective, *constraints = state(started_at(start))
    result = sm.solve(cp.Problem(cp.Minimize(objective), constraints), solver, nlp=True)
    assert result.status == "stationary"
    assert result.objective == pytest.approx(optimum, rel=1e-5)


def test_full_steps_are_taken_on_maratos_example():
    x = started_at([np.cos(0.1), np.sin(0.1)])
    problem = cp.Problem(cp.Minimize(2 * (cp.sum_squares(x) - 1) - x[0]), [cp.sum_squares(x) == 1])
    assert points_of(problem, "sqp")[3] == pytest.approx([1, 0], abs=1e-6)


@pytest.mark.parametrize("solver", BOTH)
def test_the_largest_singular_value_and_its_multiplier_are_found(solver):
    A = np.random.default_rng(0).standard_normal((40, 30))
    x = started_at(np.ones(30))
    sphere = cp.sum_squares(x) == 1
    result = sm.solve(cp.Problem(cp.Minimize(-cp.sum_squares(A @ x)), [sphere]), solver, nlp=True)
    assert [-result.objective, sphere.dual_value] == pytest.approx([np.linalg.norm(A, 2) ** 2] * 2, rel=1e-5)


@pytest.mark.parametrize("solver", BOTH)
def test_a_hanging_chain_takes_the_shape_of_the_catenary(solver):
    n, a = 40, 0.25  # the catenary a·cosh((x - ½)/a)
    t, length = np.linspace(0, 1, n + 1), 2 * a * np.sinh(0.5 / a)
    x, y = started_at(t), started_at(-0.3 * np.sin(np.pi * t))
    links = cp.diff(x) ** 2 + cp.diff(y) ** 2 == (length / n) ** 2
    problem = cp.Problem(cp.Minimize(cp.sum(y)), [links, x[0] == 0, y[0] == 0, x[n] == 1, y[n] == 0])
    result = sm.solve(problem, solver, nlp=True)
    assert result.status == "stationary"
    assert y.value == pytest.approx(a * (np.cosh((x.value - 0.5) / a) - np.cosh(0.5 / a)), abs=1e-3)


@pytest.mark.parametrize("solver", [*BOTH, "newton"])
def test_a_run_without_a_feasible_point_ends_by_itself(solver):
    x = started_at([1, 2])
    result = unproven(cp.Problem(cp.Minimize(0), [cp.sum_squares(x) == 1, x[0] * x[1] == 2]), solver)
    assert (result.status, result.stopped) == ("inaccurate", "stalled")


def test_auto_takes_sqp_for_constraints_and_newton_for_a_system():
    assert sm.solve(HOCK_SCHITTKOWSKI[71].problem(), nlp=True).solver == "sqp"
    x = started_at([1, 2])
    assert sm.solve(cp.Problem(cp.Minimize(0), [cp.exp(x) == x[::-1] + 2]), nlp=True).solver == "newton"
