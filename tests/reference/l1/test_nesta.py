"""NESTA reaches the optimum itself, and not that of a smoothed problem."""

from itertools import islice

import numpy as np
import pytest

import sparsemodel as sm
from l1_problems import STORAGES, by_cvxpy, problem, sensing
from sparsemodel_reference.l1.nesta import nesta

approx = pytest.approx


@pytest.mark.parametrize("form", ["BasisPursuit", "BPDN"])
@pytest.mark.parametrize(
    "options", [{}, {"field": complex}, {"nonneg": True}, {"weights": np.linspace(0, 2, 24)}, {"storage": "sparse"}]
)
def test_its_own_iterates_reach_the_optimum_and_a_dual_point_that_proves_it(form, options):
    p = problem(form, **options)
    value, x = by_cvxpy(p)
    *_, last = islice(nesta(p, p.zeros()), 1500)
    assert last.x == approx(x, abs=1e-5) and p.objective(last.x) == approx(value, rel=1e-8)
    assert (p.pull(p.A.H @ last.dual) <= p.weights + 1e-7).all()
    assert np.vdot(p.b, last.dual).real - p.sigma * np.linalg.norm(last.dual) == approx(value, rel=1e-7)


def test_a_signal_with_a_range_of_100_decibels_is_recovered_in_few_steps():
    A, x, _ = sensing(m=100, n=300, k=15)
    x[x != 0] = np.sign(x[x != 0]) * np.geomspace(1, 1e5, 15)
    result = sm.solve(sm.BasisPursuit(A, A @ x), "nesta", tol=1e-10, max_iter=500)
    assert result.status == "optimal" and result.x == approx(x, abs=1e-4)


def test_momentum_carries_it_through_a_noisy_problem_past_the_phase_transition():
    A, x, noise = sensing(m=60, n=150, k=25)
    p = sm.BPDN(A, A @ x + noise, np.linalg.norm(noise))
    *_, last = islice(nesta(p, p.zeros()), 2000)
    assert last.x == approx(by_cvxpy(p)[1], abs=1e-4)


def test_its_course_does_not_depend_on_units():
    plain, scaled = (problem("BPDN", a=a, s=s) for a, s in [(1, 1), (2.0**40, 2.0**-50)])
    one, other = (list(islice(nesta(p, p.zeros()), 40))[-1].x for p in (plain, scaled))
    assert other * 2.0**90 == approx(one)


@pytest.mark.parametrize("sigma", [0, 0.5])
def test_products_alone_suffice(sigma, monkeypatch):
    A, x, _ = sensing(m=30, n=60, k=4)
    expected = by_cvxpy(sm.BPDN(A, A @ x, sigma) if sigma else sm.BasisPursuit(A, A @ x))[0]
    monkeypatch.setattr(sm.Operator, "max_entries", 10)
    result = sm.solve(sm.BPDN(STORAGES["matrix-free"](A), A @ x, sigma), "nesta", max_iter=2000)
    assert result.status == "optimal" and result.objective == approx(expected, rel=2e-6)


@pytest.mark.parametrize(("option", "value"), [("decay", 1), ("floor", 0)])
def test_a_bad_option_is_named(option, value):
    with pytest.raises(sm.InputError, match=f"option {option} must be"):
        sm.solve(problem("BPDN"), "nesta", **{option: value})
