import numpy as np
import pytest
from pytest import approx

import sparsemodel as sm
from sparsemodel import prox


@pytest.mark.parametrize("penalty", [prox.MCP(1.0, 0.8), prox.L0()], ids=repr)
def test_a_penalty_on_differences_leaves_the_mean_of_each_piece(penalty):
    y = np.repeat([0, 2, 0.5, 3], 15) + 0.1 * np.random.default_rng(0).standard_normal(60)
    result = sm.solve(sm.Composite([sm.Term(prox.Squares(), 60, y), sm.Term(penalty, np.diff(np.eye(60), axis=0))]))
    assert (result.status, result.solver) == ("stationary", "reweighted")
    assert result.x == approx(y.reshape(4, 15).mean(axis=1).repeat(15), abs=1e-5)


def with_outliers():
    rng = np.random.default_rng(0)
    A, planted = rng.standard_normal((60, 20)), np.pad([3.0, -4, 5], (0, 17))
    b = A @ planted + 20 * (np.arange(60) < 8)
    return sm.Composite([sm.Term(prox.L1(), A, b), sm.Term(prox.SCAD(0.5), 20, weight=10)]), planted


@pytest.mark.parametrize("inner", ["auto", "ipm", "clarabel"])
def test_any_convex_solver_serves_for_an_absolute_loss(inner):
    problem, planted = with_outliers()
    result = sm.solve(problem, "reweighted", inner=inner)
    assert result.status == "stationary" and result.x == approx(planted, abs=1e-5)


def test_an_unknown_inner_solver_is_named():
    with pytest.raises(sm.InputError, match="clarabell"):
        sm.solve(with_outliers()[0], "reweighted", inner="clarabell")


def test_singular_values_get_the_firm_threshold():
    rng = np.random.default_rng(0)
    U, V = np.linalg.qr(rng.standard_normal((5, 3)))[0], np.linalg.qr(rng.standard_normal((3, 3)))[0]
    fit = sm.Term(prox.Squares(0.5), 15, (U * [4, 2, 0.5] @ V).ravel(order="F"))
    x = sm.solve(sm.Composite([fit, sm.Term(prox.MCP(1.0).of_singular_values(), 15, shape=(5, 3))]), "reweighted").x
    assert x == approx((U * [4, 1.5, 0] @ V).ravel(order="F"), abs=1e-4)
    with pytest.raises(sm.InputError, match="no weighted norm"):
        sm.solve(sm.Composite([fit, sm.Term(prox.Rank(1), 15, shape=(5, 3))]), "reweighted")


def test_zeros_of_the_start_are_not_final():
    terms = [sm.Term(prox.L1(), np.eye(3) + 0.1, [3.0, 3.0, 3.0]), sm.Term(prox.Lq(0.5, weights=0.1), 3)]
    assert sm.solve(sm.Composite(terms), "reweighted", x0=[2.0, 0, 0]).x == approx(3 / 1.3, abs=1e-5)
