"""A user's smooth function that has only a value and a gradient."""

import cvxpy as cp
import numpy as np
import pytest

import sparsemodel as sm
from sparsemodel import Term, prox

rng = np.random.default_rng(0)
A, b = rng.standard_normal((30, 8)), rng.standard_normal(30)


class PseudoHuber(prox.Function):
    def value(self, z):
        return float(np.sqrt(1 + z * z).sum())

    def gradient(self, z):
        return z / np.sqrt(1 + z * z)


class Entrywise(PseudoHuber):
    entrywise = True


class Stated(PseudoHuber):
    def to_cvxpy(self, z):
        return cp.sum(cp.norm(cp.vstack([np.ones(z.size), z]), 2, axis=0))


class OfX(PseudoHuber):
    def value(self, x):
        return super().value(A @ x - b)

    def gradient(self, x):
        return A.T @ super().gradient(A @ x - b)


class Wrong(PseudoHuber):
    def gradient(self, z):
        return super().gradient(z + 0.3)


def problem(loss, kind):
    x = cp.Variable(8)
    penalty, constraints = {
        "none": (0, []),
        "l1": (2 * cp.norm1(x), []),
        "signs": (0, [x >= 0]),
        "plane": (cp.norm1(x), [cp.sum(x) == 1]),
    }[kind]
    return cp.Problem(cp.Minimize(loss(x if isinstance(loss, OfX) else A @ x - b) + penalty), constraints)


@pytest.mark.parametrize("kind", ["none", "l1", "signs", "plane"])
@pytest.mark.parametrize("loss", [PseudoHuber(), Entrywise(), OfX(), Stated()], ids=repr)
def test_it_is_solved_and_its_proof_is_assumed_unless_it_has_a_statement(loss, kind):
    result = sm.solve(problem(loss, kind))
    assert (result.status, result.certificate.kind) == ("optimal", "bound" if isinstance(loss, Stated) else "assumed")
    assert result.objective == pytest.approx(problem(Stated(), kind).solve(solver="CLARABEL"), rel=1e-6)


def test_a_point_that_is_not_optimal_does_not_pass():
    p = sm.Composite([Term(PseudoHuber(), A, b), Term(prox.L1(), 8)])
    assert sm.certify(p, x := sm.solve(p, tol=1e-9).x).passed and not sm.certify(p, x + 0.01).passed


def test_a_gradient_that_is_not_that_of_the_value_proves_nothing():
    assert sm.check_prox(PseudoHuber()).ok and sm.check_prox(Entrywise()).ok and not sm.check_prox(Wrong()).ok
    shifted = sm.solve(sm.Composite([Term(PseudoHuber(), A, b - 0.3)]), tol=1e-10).x  # where that gradient vanishes
    assert not sm.certify(sm.Composite([Term(Wrong(), A, b)]), shifted).passed


def test_a_backend_says_why_it_cannot_take_it():
    with pytest.raises(sm.InputError, match="PseudoHuber has no to_cvxpy.*These can: .*lbfgs"):
        sm.solve(problem(PseudoHuber(), "none"), "clarabel")


def test_a_function_with_too_little_is_told_what_it_lacks():
    class Bare(prox.Function):
        def value(self, z):
            return 0.0

    for use in (lambda: Term(Bare(), 3), lambda: Bare()(cp.Variable(3)), lambda: sm.check_prox(Bare())):
        with pytest.raises(sm.InputError, match="Bare is incomplete. Define to_cvxpy and prox, or else value and grad"):
            use()
