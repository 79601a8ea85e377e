"""Limits hold for the whole call. Without the guards, each of these runs on for ten times its limit or more."""

import os
import signal
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import isotonic_regression
from threadpoolctl import threadpool_info

import sparsemodel as sm
from sparsemodel import Term, clock, operators, prox
from sparsemodel.backends.base import Backend
from sparsemodel.linalg.fill import SPARSE_SECONDS, factor_seconds

pytestmark = pytest.mark.filterwarnings("ignore::sparsemodel.UnprovenWarning")

BUSY = 1.5  # seconds of grace for a machine that runs other tests too


def draws(*shape):
    return np.random.default_rng(0).standard_normal(shape)


def transport(n=700):
    T = cp.Variable((n, n), nonneg=True)
    return cp.Problem(cp.Minimize(cp.sum(cp.multiply(draws(n, n) ** 2, T))), [cp.sum(T, 0) == 1, cp.sum(T, 1) == 1])


def dantzig(A):
    return sm.Dantzig(A, A[:, :5].sum(axis=1), 5)


def filling_program(n=12_000):
    A = sp.random_array((n, 2 * n), density=4 / n, rng=0, format="csr")
    return sm.LP(np.ones(2 * n), A_eq=A, b_eq=A @ np.ones(2 * n))


class Sorted(prox.Function):
    def __init__(self, weights):
        self.weights = weights

    def to_cvxpy(self, z):
        return cp.dotsort(cp.abs(z), self.weights)

    def value(self, z):
        return float(np.sort(np.abs(z))[::-1] @ self.weights)

    def prox(self, v, step):
        order, sizes = np.argsort(-np.abs(v)), np.empty_like(v)
        sizes[order] = isotonic_regression(np.abs(v)[order] - step * self.weights, increasing=False).x.clip(0)
        return np.sign(v) * sizes


class Vouched(Sorted):
    trusted = True


def slope(kind, n):
    A = draws(100, n)
    return sm.Composite([Term(prox.Squares(), A, A[:, :5].sum(axis=1)), Term(kind(np.linspace(60, 20, n)), n)])


LONG = {
    "transport": (transport, "auto"),
    "uneven columns": (lambda: sm.Lasso(draws(500, 1500) * np.logspace(0, -3, 1500), draws(500), 1e-4), "cd"),
    "a product to compile": (lambda: dantzig(draws(126, 3162)), "clarabel"),
    "a fallback": (lambda: dantzig(draws(126, 3162)), "auto"),
    "an SVD": (lambda: sm.LeastSquares(draws(2500, 2500), draws(2500)), "svd"),
    "an enumeration": (lambda: sm.SparseApproximation(draws(30, 60), draws(30), k=7, budget=1e13), "omp"),
    **{f"fill in {name}": (filling_program, name) for name in ("ipm", "clarabel", "ecos", "scs", "osqp")},
}


@pytest.mark.parametrize("name", LONG)
def test_the_call_is_back_in_time(name):
    make, solver = LONG[name]
    problem, began = make(), clock.now()
    result = sm.solve(problem, solver, time_limit=0.6)
    assert clock.now() - began <= 1.25 * 0.6 + 0.5 + BUSY
    assert result.stopped == "time_limit" or name == "an enumeration"


@pytest.mark.parametrize("backend", ["clarabel", "ecos"])
def test_a_backend_that_runs_apart_hands_back_its_answer(backend, monkeypatch):
    monkeypatch.setattr("sparsemodel.backends.base.step_seconds", lambda *_: np.inf)
    assert sm.solve(sm.LP([-1, -2], [[1, 1]], [3]), backend, time_limit=50).objective == pytest.approx(-6)
    with pytest.raises(sm.InputError, match="nonsense"):
        sm.solve(sm.LP([-1, -2], [[1, 1]], [3]), "clarabel", time_limit=50, nonsense=1)


def test_a_plugin_that_announces_too_long_a_step_is_stopped_before_it():
    @sm.register("long", solves=sm.Lasso)
    def long(p):
        yield np.ones(2)
        sm.linalg.announce(1e15)
        yield np.array([2.0, 0])

    problem = sm.Lasso(np.eye(2), [3, 0], 1)
    assert sm.solve(problem, "long", time_limit=100).stopped == "time_limit"
    assert sm.solve(problem, "long").status == "optimal"


def test_the_estimate_of_a_factorisation_is_near_its_work():
    line, random = (
        sp.diags_array([-1, 2.1, -1], offsets=[-1, 0, 1], shape=(120, 120)),
        sp.random_array((1500, 1500), density=2e-3, rng=0),
    )
    for M in (sp.kronsum(line, line), random + random.T + 50 * sp.eye_array(1500)):
        upper = sp.triu(M, format="csc")
        true = SPARSE_SECONDS * sm.linalg.SparseLDL(upper).work
        assert true / 3 <= factor_seconds(upper, 0.02) <= 3 * true + 0.02


def image(n):
    mask, line = draws(n, n) < -0.3, sp.diags_array([-1.0, 1], offsets=[0, 1], shape=(n - 1, n))
    F, picture = operators.fourier((n, n), mask), np.add.outer(np.arange(n) > n / 3, 1j * (np.arange(n) > n / 2))
    variation = sp.vstack([sp.kron(line, sp.eye_array(n)), sp.kron(sp.eye_array(n), line)])
    penalties = [Term(prox.L1(0.002), K) for K in (operators.wavelet((n, n)), variation)]
    return sm.Composite([Term(prox.Squares(0.5), F, F @ picture.ravel()), *penalties])


def test_judging_the_last_of_a_few_iterates_is_quick():
    problem, began = image(128), clock.now()
    result = sm.solve(problem, max_iter=10)
    assert clock.now() - began <= 2 * result.history[-1].seconds + 1.5 + BUSY
    assert result.stopped == "iteration_limit"


def test_a_force_is_removed_through_a_tight_frame_so_a_looser_tol_takes_less(monkeypatch):
    monkeypatch.setattr("sparsemodel.linalg.least_change.least_squares", None)
    rough, fine = (sm.solve(image(32), "pdhg", tol=tol) for tol in (1e-1, 1e-2))
    assert rough.status == fine.status == "optimal" and rough.iterations < fine.iterations


def test_a_prox_that_cannot_be_confirmed_in_time_is_unproven_unless_it_is_trusted():
    began, result = clock.now(), sm.solve(slope(Sorted, 300), time_limit=1)
    assert clock.now() - began <= 1.75 + BUSY + 2  # and the first import of CVXPY's atoms
    assert result.status == "feasible" and "trusted = True" in result.remedy
    assert sm.solve(slope(Sorted, 12)).certificate.kind == "bound"


def test_a_trusted_prox_is_not_confirmed_and_its_proof_is_assumed(monkeypatch):
    monkeypatch.setattr(Backend, "__call__", None)
    certificate = sm.solve(slope(Vouched, 300)).certificate
    assert (certificate.proves, certificate.kind) == ("optimal", "assumed")


def test_explaining_a_lasso_of_many_tasks_compiles_nothing_of_its_size(monkeypatch):
    X, compile_it = cp.Variable((300, 5)), cp.Problem.get_problem_data
    problem = cp.Problem(cp.Minimize(cp.sum_squares(draws(20, 300) @ X - 1) + cp.sum(cp.norm(X, 2, axis=1))))

    def unless_it_has_x(self, *arguments, **options):
        assert X.id not in [variable.id for variable in self.variables()]
        return compile_it(self, *arguments, **options)

    monkeypatch.setattr(cp.Problem, "get_problem_data", unless_it_has_x)
    assert sm.explain(problem).solver == "working-set"


def test_ctrl_c_is_not_lost_while_scs_sets_up(monkeypatch):
    import scs

    set_up, A = scs.SCS.__init__, draws(500, 1000)

    def pressing(*arguments, **options):
        threading.Timer(0.05, os.kill, (os.getpid(), signal.SIGINT)).start()
        set_up(*arguments, **options)

    monkeypatch.setattr(scs.SCS, "__init__", pressing)
    problem = sm.LP(np.ones(1000), A_eq=A, b_eq=A.sum(axis=1))
    assert sm.solve(problem, "scs", max_iter=20).stopped == "interrupted"


def test_solving_from_threads_changes_nothing_that_they_share(capfd):
    x, n = cp.Variable(4), 400
    x.value = np.full(4, 7.0)
    shared = cp.Problem(cp.Minimize(cp.log_sum_exp(draws(6, 4) @ x) + cp.norm(x)), [cp.sum(x) >= 1])
    band = sp.diags_array([-1.0, 3, -1], offsets=[-1, 0, 1], shape=(n, n))
    jobs = [
        lambda: sm.solve(sm.QP(np.eye(4), draws(4), bounds=(-9, 9)), "osqp").status == "optimal",
        lambda: not sm.certify(shared, np.ones(4)).passed,
        lambda: sm.solve(sm.LP([1, 2], bounds=(1, 2)), "SCIPY").status == "optimal",
        lambda: sm.linalg.factorise(band).method == "banded Cholesky",
    ]

    def state():
        return (
            id(sys.stdout),
            x.value.tolist(),
            [pool["num_threads"] for pool in threadpool_info()],
            [*warnings.filters],
        )

    assert all(job() for job in jobs)
    before = state()
    with ThreadPoolExecutor(4) as pool:
        futures = [pool.submit(job) for job in jobs * 8]
        while not all(future.done() for future in futures):
            assert state()[:3] == before[:3]
            time.sleep(1e-4)
    assert all(future.result() for future in futures)
    assert state() == before and capfd.readouterr().out == ""
