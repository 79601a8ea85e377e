"""A certificate checks, and the driver searches."""

import time

import cvxpy as cp
import numpy as np
import pytest
import scipy.optimize

import sparsemodel as sm
from sparsemodel import Term, prox
from sparsemodel.backends.base import Backend

rng = np.random.default_rng(0)
A, b = rng.standard_normal((12, 6)), rng.standard_normal(12)
D = np.diff(np.eye(6), axis=0)
GRID = np.vstack([np.kron(D, np.eye(6)), np.kron(np.eye(6), D)])


class Absolute(prox.Function):
    def to_cvxpy(self, z):
        return cp.norm1(z)

    def prox(self, v, step):
        return prox.soft_threshold(v, step)


def conic():
    x = cp.Variable(6)
    return sm.Conic(cp.Problem(cp.Minimize(cp.log_sum_exp(A @ x - b) + cp.norm(x))))


NEED_A_SEARCH = {
    "generalised": lambda: sm.GeneralizedLasso(np.eye(36), np.sin(np.arange(36)), GRID, 0.5),
    "composite": lambda: sm.Composite([Term(prox.L1(), A, b), Term(prox.L1(0.3), D)]),
    "truss": lambda: sm.Truss.cantilever(5, 7),
    "conic": conic,
}


def forbidden(*_, **__):
    raise AssertionError("a certificate has called a solver or read a clock")


@pytest.mark.parametrize("name", NEED_A_SEARCH)
def test_certify_finds_the_witness_that_the_certificate_alone_lacks(name, monkeypatch):
    x, form = sm.solve(NEED_A_SEARCH[name](), tol=1e-9).flat, NEED_A_SEARCH[name]()
    assert sm.certify(form, x).passed
    with monkeypatch.context() as patch:
        patch.setattr(Backend, "__call__", forbidden)
        patch.setattr(time, "perf_counter", forbidden)
        verdict = form.certificate(x, None, 1e-6, careful=True)
    assert verdict.inconclusive and not verdict.passed


def test_a_users_prox_is_confirmed_by_the_driver_and_not_by_the_certificate(monkeypatch):
    form = sm.Composite([Term(prox.Squares(), A, b), Term(Absolute(), 6)])
    x = sm.solve(form, tol=1e-9).x
    assert sm.certify(form, x).kind == "bound"
    monkeypatch.setattr(Backend, "__call__", forbidden)
    verdict = form.certificate(x, None, 1e-6, careful=True)
    assert verdict.passed and verdict.kind == "assumed"
    with pytest.raises(AssertionError, match="called a solver"):
        sm.certify(form, x)


def test_the_search_gets_only_the_time_that_is_left(monkeypatch):
    form, limits, call = NEED_A_SEARCH["composite"](), [], Backend.__call__
    x = sm.solve(form, tol=1e-9).x
    monkeypatch.setattr(Backend, "__call__", lambda *a, **k: limits.append(k["time_limit"]) or call(*a, **k))
    sm.register("bare", solves=sm.Composite)(lambda p: x)
    assert sm.solve(form, "bare", time_limit=20).status == "optimal" and 0 < limits.pop() < 20

    sm.register("late", solves=sm.Composite)(lambda p: time.sleep(0.3) or x)
    with pytest.warns(sm.UnprovenWarning):
        assert sm.solve(form, "late", time_limit=0.25).status == "feasible" and not limits


def test_an_optimum_of_zero_under_sign_constraints_is_shown_by_a_point_that_the_driver_finds(monkeypatch):
    M, planted = A.T, np.zeros(12)
    planted[:3] = 1
    form = sm.BasisPursuit(M, M @ planted, weights=np.repeat([0.0, 1.0], [10, 2]), nonneg=True)
    x = planted + 1e-10
    with monkeypatch.context() as patch:
        patch.setattr(scipy.optimize, "nnls", forbidden)
        verdict = form.certificate(x, None, 1e-6, careful=True)
    assert verdict.inconclusive and not verdict.passed
    assert sm.certify(form, x).passed and not sm.certify(form, planted + np.eye(12)[-1]).passed


def test_a_ray_under_sign_constraints_is_checked_at_a_point_that_the_driver_finds(monkeypatch):
    form = sm.BasisPursuit([[1, 2, 1], [1, 0, 3]], [1, -1], nonneg=True)
    with monkeypatch.context() as patch:
        patch.setattr(scipy.optimize, "nnls", forbidden)
        assert form.ray_certificate(None, np.array([0.0, -1]), 1e-6).inconclusive
    assert sm.solve(form).status == "infeasible"
