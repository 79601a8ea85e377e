import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import least_squares

import sparsemodel as sm
from nonlinear_problems import LEAST_SQUARES, needs_derivatives, started_at

pytestmark = needs_derivatives
TIMES = np.linspace(0, 1, 51)


def oscillation(x):
    return x[0] * np.exp(x[1] * TIMES) * np.cos(x[2] * TIMES)


def fit(b, start, **attributes):
    x = started_at(start, **attributes)
    model = x[0] * cp.multiply(cp.exp(x[1] * TIMES), cp.nlp.cos(x[2] * TIMES))
    return cp.Problem(cp.Minimize(cp.sum_squares(model - b) / 2))


def test_an_exact_fit_takes_no_more_steps_than_without_damping():
    result = sm.solve(fit(oscillation([1, -2, 20]), [1.2, -1.9, 18]), nlp=True)
    assert (result.status, result.solver) == ("stationary", "gauss-newton")
    assert result.x == pytest.approx([1, -2, 20], rel=1e-9)
    assert result.iterations <= 7


@pytest.mark.parametrize("noise", [0.2, 1.0])
@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), ([0, -1.95, 0], [1.3, 0, 19.5])])
def test_a_noisy_fit_is_that_of_scipy(noise, bounds):
    b = oscillation([1, -2, 20]) * (1 + noise * np.random.default_rng(0).standard_normal(51))
    expected = least_squares(lambda x: oscillation(x) - b, [1.2, -1.9, 18], bounds=bounds, ftol=1e-15, xtol=1e-15)
    result = sm.solve(fit(b, [1.2, -1.9, 18], bounds=[np.array(end) for end in bounds]), "gauss-newton", nlp=True)
    assert result.status == "stationary"
    assert result.x == pytest.approx(expected.x, rel=1e-4)


def test_a_start_from_which_full_steps_overflow_ends_at_a_stationary_point_that_is_lower():
    b, start = oscillation([1, -2, 20]), [1.2, -1.9, 10]
    result = sm.solve(fit(b, start), "gauss-newton", nlp=True)
    assert result.status == "stationary"
    assert result.objective == pytest.approx(np.sum((oscillation(result.x) - b) ** 2) / 2, abs=1e-12)
    assert result.objective < np.sum((oscillation(start) - b) ** 2) / 4


@pytest.mark.parametrize("solver", ["gauss-newton", "newton", "bfgs"])
@pytest.mark.parametrize("name", LEAST_SQUARES)
def test_the_published_least_squares_are_reached(name, solver):
    case = LEAST_SQUARES[name]
    result = sm.solve(case.problem(), solver, nlp=True, tol=1e-8 if case.optimum == 0 else 1e-6)
    assert result.status in ("stationary", "optimal")
    assert result.objective == pytest.approx(case.optimum, rel=1e-5, abs=1e-12)


@pytest.mark.parametrize("solver", ["gauss-newton", "augmented-lagrangian"])
@pytest.mark.parametrize("sparsity", ["MCP", "cardinality"])
def test_a_sparse_signal_is_retrieved_from_fewer_magnitudes_than_entries(solver, sparsity):
    rng = np.random.default_rng(0)
    A, signal = rng.standard_normal((50, 60)), np.r_[1, -2, 1.5, np.zeros(57)]
    x = started_at(signal + 0.1 * rng.standard_normal(60))
    misfit = cp.sum_squares(cp.square(A @ x) - (A @ signal) ** 2)
    if sparsity == "MCP":
        problem = cp.Problem(cp.Minimize(misfit + sm.prox.MCP(50.0, 0.01)(x)))
    else:
        problem = cp.Problem(cp.Minimize(misfit), [sm.prox.Cardinality(3)(x)])
    result = sm.solve(problem, solver, nlp=True)
    assert result.status == "stationary"
    assert list(np.flatnonzero(result.x)) == [0, 1, 2]
    assert result.x == pytest.approx(signal, abs=1e-5)
