import cvxpy as cp
import numpy as np
import pytest

import sparsemodel as sm
from nonlinear_problems import LEAST_SQUARES, needs_derivatives, points_of, started_at, unproven

pytestmark = needs_derivatives
MINIMISERS = ["newton", "bfgs", "lbfgs"]


def two_equations(start):
    x = started_at(start)
    return cp.Problem(cp.Minimize(0), [x[0] ** 2 - 2 * x[0] - x[1] + 1 == 0, cp.sum_squares(x) == 1])


def bratu(height):
    t = np.arange(1, 25) / 25
    v, second = started_at(height * t * (1 - t)), np.diff(np.eye(26), 2, axis=0)[:, 1:-1] * 25**2
    return cp.Problem(cp.Minimize(0), [second @ v + cp.exp(v) == 0])


def beale(start):
    x = started_at(start)
    return cp.Problem(
        cp.Minimize(sum((c - x[0] * (1 - x[1] ** k)) ** 2 for k, c in enumerate([1.5, 2.25, 2.625], 1)) / 2)
    )


def quartic(start):
    x = started_at(start)
    return cp.Problem(cp.Minimize(x[0] ** 4 + x[0] * x[1] + (1 + x[1]) ** 2))


@pytest.mark.parametrize(
    ("start", "root", "published"),
    [
        ([1, 1], [1, 0], [1.274755, 2.658915e-1, 3.129973e-2, 3.402956e-4, 7.094460e-8]),
        ([-1, 1], [0, 1], [7.218033e-1, 1.072159e-1, 4.561589e-3, 9.556657e-6, 4.1579e-11]),
    ],
)
def test_undamped_steps_for_equations_leave_the_published_residuals(start, root, published):
    x, y = points_of(two_equations(start), "newton", damped=False, tol=1e-10).T
    assert np.hypot(x**2 - 2 * x - y + 1, x**2 + y**2 - 1)[:5] == pytest.approx(published, rel=1e-4)
    assert [x[-1], y[-1]] == pytest.approx(root, abs=1e-9)


@pytest.mark.parametrize("start", [[1, 1], [-1, 1], [0, 0]])
def test_damped_steps_find_a_root_even_from_a_singular_jacobian(start):
    result = sm.solve(two_equations(start), "newton", nlp=True)
    assert result.status == "stationary"
    assert sorted(result.x) == pytest.approx([0, 1], abs=1e-5)


@pytest.mark.parametrize("damped", [False, True])
@pytest.mark.parametrize(("height", "peak", "steps"), [(0, 0.140332, 4), (10, 0.140332, 6), (20, 4.078910, 6)])
def test_the_start_decides_between_the_two_solutions_of_bratus_problem(height, peak, steps, damped):
    result = sm.solve(bratu(height), "newton", nlp=True, damped=damped, tol=1e-8)
    assert result.status == "stationary"
    assert result.x.max() == pytest.approx(peak, abs=1e-6)
    assert result.iterations <= steps + 3 * damped


def test_damping_solves_bratus_problem_from_where_full_steps_lose_their_way():
    result = unproven(bratu(50), "newton", damped=False, max_iter=10)
    assert result.status == "inaccurate"
    assert sm.solve(bratu(50), "newton", nlp=True).x.max() == pytest.approx(4.078910, abs=1e-4)


def test_equations_need_not_be_square_nor_have_a_gradient_at_the_start():
    x = started_at([3, 1])
    many = [x[0] * x[1] == 2, cp.sum_squares(x) == 5, cp.exp(x[0]) + x[1] == np.e**2 + 1]
    assert sm.solve(cp.Problem(cp.Minimize(0), many), "newton", nlp=True).x == pytest.approx([2, 1], rel=1e-5)
    x = started_at([0, 0])
    assert sm.solve(cp.Problem(cp.Minimize(0), [x[0] * x[1] == 3]), "newton", nlp=True).x.prod() == pytest.approx(3)


def test_undamped_steps_on_beales_function_leave_the_published_errors_or_end_on_its_saddle():
    errors = np.linalg.norm(points_of(beale([8, 0.2]), "newton", damped=False) - [3, 0.5], axis=1)
    assert errors[:7] == pytest.approx([0.866, 6.49e-2, 0.139, 2.10e-2, 1.38e-3, 3.03e-6, 2.84e-11], rel=5e-3)
    saddle = sm.solve(beale([8, 0.8]), "newton", nlp=True, damped=False)
    assert saddle.x == pytest.approx([0, 1], abs=1e-5)
    assert saddle.objective == pytest.approx(7.1015625)


@pytest.mark.parametrize("solver", MINIMISERS)
@pytest.mark.parametrize("start", [[8, 0.2], [8, 0.8]])
def test_a_line_search_reaches_the_minimum_of_beales_function(solver, start):
    result = sm.solve(beale(start), solver, nlp=True)
    assert result.status == "stationary"
    assert result.x == pytest.approx([3, 0.5])


@pytest.mark.parametrize("solver", MINIMISERS)
@pytest.mark.parametrize("start", [[0.75, -1.25], [0, 0.3], [0, 0]])
def test_the_quartic_is_solved_from_where_its_hessian_is_indefinite(solver, start):
    result = sm.solve(quartic(start), solver, nlp=True)
    assert result.status == "stationary"
    assert result.x == pytest.approx([0.695884386, -1.34794219], rel=1e-5)
    assert result.objective == pytest.approx(-0.582445174)


def test_undamped_steps_that_never_converge_are_not_called_stationary():
    assert unproven(quartic([0, 0.3]), "newton", damped=False, max_iter=30).status == "feasible"


@pytest.mark.parametrize("solver", ["newton", "sqp", "augmented-lagrangian"])
@pytest.mark.parametrize("start", [[0, 0], [1, 0]], ids=["on the saddle", "on the line that leads to it"])
def test_a_saddle_is_left(solver, start):
    x = started_at(start)
    result = sm.solve(cp.Problem(cp.Minimize(x[0] ** 2 - x[1] ** 2 + x[1] ** 4)), solver, nlp=True)
    assert result.objective == pytest.approx(-0.25)


def test_a_maximum_is_left_in_every_direction():
    x = started_at(np.zeros(5))
    assert abs(sm.solve(cp.Problem(cp.Minimize(cp.sum((x**2 - 1) ** 2))), "newton", nlp=True).x) == pytest.approx(1)


@pytest.mark.parametrize("solver", [*MINIMISERS, "gauss-newton", "sqp"])
def test_a_minimum_at_the_origin_is_reached_exactly(solver):
    x = started_at([1, 2])
    result = sm.solve(cp.Problem(cp.Minimize((x[0] ** 2) ** 2 + (x[0] * x[1]) ** 2 + x[1] ** 2)), solver, nlp=True)
    assert result.status == "stationary"
    assert not result.x.any()


@pytest.mark.parametrize("solver", ["newton", "sqp"])
def test_a_bound_without_a_derivative_does_not_hold_the_other_entries_back(solver):
    prices = np.geomspace(0.1, 1e3, 30)
    x = started_at(np.full(30, 5), nonneg=True)
    result = sm.solve(cp.Problem(cp.Minimize(prices @ x - 3 * cp.sum(cp.sqrt(x)))), solver, nlp=True)
    assert result.x == pytest.approx((1.5 / prices) ** 2, rel=1e-2, abs=1e-7)
    assert result.iterations <= 40


@pytest.mark.parametrize("solver", ["newton", "bfgs", "lbfgs", "gauss-newton"])
def test_the_steps_do_not_depend_on_the_units(solver):
    case, units = LEAST_SQUARES["Bard"], np.array([1e-6, 1.0, 1e5])
    plain, scaled = points_of(case.problem(), solver), points_of(case.problem(units, 1e-9), solver)
    assert scaled[:4] * units == pytest.approx(plain[:4], rel=1e-6)


@pytest.mark.parametrize("solver", [*MINIMISERS, "sqp", "augmented-lagrangian"])
def test_an_unbounded_run_ends_by_itself(solver):
    x = started_at([1, 2])
    result = unproven(cp.Problem(cp.Minimize(x[0] + cp.nlp.sin(x[1]))), solver)
    assert result.stopped == "stalled"
    assert result.objective < -1e50


@pytest.mark.parametrize(
    ("solver", "option"), [("newton", {"damped": "no"}), ("lbfgs", {"memory": 0}), ("augmented-lagrangian", {"rho": 0})]
)
def test_a_bad_option_is_named(solver, option):
    with pytest.raises(sm.InputError, match=f"option {next(iter(option))} must be"):
        sm.solve(quartic([1, 1]), solver, nlp=True, **option)
