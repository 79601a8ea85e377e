import numpy as np
from pytest import approx

import sparsemodel as sm
from sparsemodel import prox


class Wells(prox.Function):
    """(z² - 1)² has no Lipschitz gradient, and is not convex."""

    convex, entrywise = False, True

    def value(self, z):
        return float(np.sum((z**2 - 1) ** 2))

    def gradient(self, z):
        return 4 * z * (z**2 - 1)


def test_a_quartic_descends_from_far_away_without_a_rise():
    problem, values = sm.Composite([sm.Term(Wells(), 3), sm.Term(prox.L1(0.5), 3)]), []
    result = sm.solve(
        problem, "proximal-gradient", x0=[1e3, -50, 0.9], callback=lambda step: values.append(problem.objective(step.x))
    )
    assert np.abs(result.x) == approx(np.roots([4, 0, -4, 0.5]).max(), abs=1e-5)
    assert (np.diff(values) <= 1e-12 * np.abs(values[1:])).all()


def test_extrapolation_saves_most_steps_on_correlated_columns():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((30, 10)) + 4 * rng.standard_normal((30, 1))
    problem = sm.Composite([sm.Term(prox.Squares(), A, A @ rng.standard_normal(10)), sm.Term(prox.MCP(0.1), 10)])
    fast, plain = (sm.solve(problem, "proximal-gradient", x0=np.ones(10), extrapolate=e) for e in (True, False))
    assert fast.x == approx(plain.x, abs=1e-4) and 2 * fast.iterations < plain.iterations
