"""Ranks, entropies, powers, cones and symmetric variables, in their usual spellings."""

import cvxpy as cp
import numpy as np
import pytest

import sparsemodel as sm
from sparsemodel import prox

rng = np.random.default_rng(0)
A, b, w = rng.standard_normal((9, 6)), rng.standard_normal(9), rng.uniform(0.5, 2, 6)
C = rng.standard_normal((3, 3)) + 1j * rng.standard_normal((3, 3))
H = C @ C.conj().T + np.eye(3)


def as_matrix(x):
    return cp.reshape(x, (3, 2), order="F")


PENALTIES = [
    (prox.SortedL1, lambda x: cp.dotsort(cp.abs(x), w[:4])),
    (prox.SortedL1, lambda x: cp.sum_largest(cp.abs(x), 2.5)),
    (prox.DotSort, lambda x: cp.dotsort(x, w - 1)),
    (prox.SumLargest, lambda x: cp.cvar(A @ x, 0.75)),
    (prox.SumLargest, lambda x: -cp.sum_smallest(x, 2)),
    (prox.Softmax, lambda x: cp.log_sum_exp(x)),
    (prox.Softmax, lambda x: w[:2] @ cp.log_sum_exp(as_matrix(x), axis=0)),
    (prox.Softmax, lambda x: cp.sum(cp.log_sum_exp(as_matrix(x), axis=1, keepdims=True))),
    (prox.Entropy, lambda x: -w @ cp.entr(x)),
    (prox.Entropy, lambda x: cp.sum(cp.kl_div(x, w))),
    (prox.Entropy, lambda x: cp.sum(cp.rel_entr(x, 0.5))),
    (prox.LogBarrier, lambda x: cp.sum(cp.rel_entr(w, x))),
    (prox.RelativeEntropy, lambda x: cp.sum(cp.rel_entr(x[:3], x[3:]))),
    (prox.RelativeEntropy, lambda x: w[:5] @ cp.kl_div(x[:5], x[5])),
    (prox.SquaredHinge, lambda x: cp.sum_squares(cp.pos(1 - x))),
    (prox.SquaredHinge, lambda x: w @ cp.neg(x) ** 2),
    (prox.SquaredHinge, lambda x: cp.norm(cp.maximum(0, x)) ** 2),
    (prox.SquaredL1, lambda x: cp.square(cp.norm1(x - w))),
    (prox.SquaredL1, lambda x: cp.sum(cp.abs(x)) ** 2),
    (prox.Power, lambda x: w @ x**3),
    (prox.Power, lambda x: cp.sum((x - w) ** 4)),
    (prox.Power, lambda x: cp.pnorm(x, 1.5) ** 1.5),
    (prox.Power, lambda x: cp.sum(cp.inv_pos(x))),
    (prox.Power, lambda x: -w @ cp.sqrt(x)),
    (prox.Spectral, lambda x: cp.norm(as_matrix(x), 2)),
    (prox.Max, lambda x: cp.max(A @ x)),
    (prox.Max, lambda x: -cp.sum(cp.min(as_matrix(x), axis=0))),
    (prox.Max, lambda x: cp.sum(cp.max(cp.abs(as_matrix(x)), axis=1))),
    (prox.Max, lambda x: w @ cp.maximum(x, -2 * x, 0.1)),
    (prox.LogDet, lambda x: -cp.log_det(as_matrix(x)[:2])),
    (prox.TotalVariation, lambda x: cp.tv(x)),
    (prox.TotalVariation, lambda x: cp.norm1(np.diff(np.eye(6), axis=0) @ x)),
]
CONSTRAINTS = [
    (prox.Monotone, lambda x: [cp.diff(x) >= 0]),
    (prox.Monotone, lambda x: [2 * x[1:] <= 2 * x[:-1]]),
    (prox.SecondOrderCone, lambda x: [3 * cp.norm(A @ x) <= x[0] + 1]),
    (prox.SecondOrderCone, lambda x: [cp.SOC(x[0], x[1:] + 1)]),
    (prox.SecondOrderCone, lambda x: [cp.SOC(x[:2] + 0.1, as_matrix(x))]),
    (prox.SecondOrderCone, lambda x: [cp.SOC(x[:3] + 0.1, as_matrix(x), axis=1)]),
    (prox.SecondOrderCone, lambda x: [cp.norm(as_matrix(x), 2, axis=1) <= 0.1]),
    (prox.SecondOrderCone, lambda x: [2 * cp.norm(x[i : i + 2] - 0.01) <= 0.1 + i / 9 for i in range(5)]),
    (prox.Box, lambda x: [2 * cp.norm_inf(A[i : i + 2] @ x - 0.01) <= 0.1 + i / 9 for i in range(0, 8, 2)]),
    (prox.Semidefinite, lambda x: [as_matrix(x)[:2] >> np.eye(2)]),
]


def assert_as_in_cvxpy(problem, kind):
    assert kind in [type(term.function) for term in sm.recognize(problem).terms]
    problem.solve(solver="SCS", eps=1e-10)
    expected = problem.solution.opt_val  # its point may lie just outside a domain
    duals = [constraint.dual_value for constraint in problem.constraints]
    result = sm.solve(problem, "admm", tol=1e-9)
    assert isinstance(result.form, sm.Composite) and result.certificate.kind == "bound"
    assert result.objective == pytest.approx(expected, rel=1e-6)
    for constraint, dual in zip(problem.constraints, duals, strict=True):
        pairs = (
            zip(constraint.dual_value, dual, strict=True) if isinstance(dual, list) else [(constraint.dual_value, dual)]
        )
        assert all(np.shape(own) == np.shape(known) and np.allclose(own, known, atol=2e-3) for own, known in pairs)


@pytest.mark.parametrize(("kind", "penalty"), PENALTIES)
def test_a_penalty_is_read_as_its_function(kind, penalty):
    x = cp.Variable(6)
    assert_as_in_cvxpy(cp.Problem(cp.Minimize(cp.sum(cp.huber(A @ x - b)) + 0.7 * penalty(x))), kind)


@pytest.mark.parametrize(("kind", "constraints"), CONSTRAINTS)
def test_a_constraint_is_read_as_its_set_and_gets_its_dual(kind, constraints):
    x = cp.Variable(6)
    assert_as_in_cvxpy(cp.Problem(cp.Minimize(cp.sum(cp.huber(A @ x - b))), constraints(x)), kind)


@pytest.mark.parametrize("attribute", ["symmetric", "PSD", "NSD", "hermitian"])
def test_a_symmetric_variable_is_read_as_one_triangle(attribute):
    X = cp.Variable((3, 3), **{attribute: True})
    sign, target = -1 if attribute == "NSD" else 1, C if attribute == "hermitian" else C.real
    cost = cp.sum_squares(X - target) + cp.sum(cp.abs(X)) / 10 - cp.log_det(sign * X + np.eye(3))
    problem = cp.Problem(cp.Minimize(cost), [cp.trace(X) == sign])
    assert sm.recognize(problem).linear.size == (9 if attribute == "hermitian" else 6)
    assert_as_in_cvxpy(problem, prox.LogDet)
    assert (X.value == X.value.conj().T).all()


def test_the_least_eigenvalue_of_a_hermitian_matrix_comes_with_its_dual():
    X = cp.Variable((3, 3), hermitian=True)
    cone = X >> 0
    result = sm.solve(cp.Problem(cp.Minimize(cp.real(cp.trace(H @ X))), [cone, cp.trace(X) == 1 + 1e-17j]), "admm")
    least = np.linalg.eigvalsh(H)[0]
    assert (result.status, result.objective) == ("optimal", pytest.approx(least, rel=1e-6))
    assert cone.dual_value == pytest.approx(H - least * np.eye(3), abs=1e-3)


def test_the_rounding_error_in_the_imaginary_part_of_an_equation_is_no_constraint():
    X, nearly = cp.Variable((3, 3), hermitian=True), H * (1 + 2e-16 * np.tri(3))
    problem = cp.Problem(cp.Minimize(cp.real(cp.trace(X))), [X >> 0, cp.trace(nearly @ X) == 1])
    assert sm.solve(problem, "admm").objective == pytest.approx(1 / np.linalg.eigvalsh(H)[-1], rel=1e-6)


def test_a_point_that_is_not_symmetric_does_not_pass_for_its_symmetric_part():
    X, target = cp.Variable((2, 2), PSD=True), np.array([[2, 1], [1, 2.0]])
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X - target) + cp.trace(X)))
    best = target - np.eye(2) / 2
    assert sm.certify(problem, best).passed
    assert not sm.certify(problem, best + np.array([[0, 0.1], [-0.1, 0]])).passed


def test_an_odd_power_keeps_its_domain():
    x = cp.Variable(2)
    result = sm.solve(cp.Problem(cp.Minimize(cp.sum(x**3) + np.array([3, -3]) @ x)), "ipm")
    assert result.x == pytest.approx([0, 1], abs=1e-3)
