"""Every solver of trusses against CVXPY, in any units."""

import numpy as np
import pytest

import sparsemodel as sm
from truss_problems import by_cvxpy, scattered


@pytest.mark.parametrize(("length", "force"), [(1e-8, 1e8), (1e8, 1e-8), (1e-8, 1e-8), (1e8, 1e8)])
@pytest.mark.parametrize("penalised", [False, True])
@pytest.mark.parametrize("dimension", [2, 3])
def test_every_solver_agrees_in_any_units(dimension, penalised, length, force):
    seed = int(length > 1) + 2 * int(force > 1)
    optimum = by_cvxpy(scattered(dimension, seed, lam=0.1 if penalised else None))
    optimum *= force**2 if penalised else force * length
    truss = scattered(dimension, seed, length, force, lam=0.1 * force / length if penalised else None)
    names = [solver.name for solver in sm.solvers(truss) if solver.family != "backend" and solver.exact]
    report = sm.crosscheck(truss, names, max_iter=200, time_limit=None)
    assert report.truth.objective == pytest.approx(optimum, rel=2e-6, abs=0) and report.truth.certificate.passed
    assert {str(row.verdict) for row in report.rows} <= {"agrees", "unconverged"}, report
    for name in ("ipm", "member-adding", "lars", "admm", *["fista"] * penalised):
        assert sm.solve(truss, name).objective == pytest.approx(optimum, rel=2e-6, abs=0), name


@pytest.mark.parametrize("lam", [None, 0.01])
def test_member_adding_finds_the_long_bars_without_asking_for_all_the_columns(lam, monkeypatch):
    truss, asked, columns = sm.Truss.cantilever(11, 21, lam=lam), [], sm.Truss.columns
    whole = sm.solve(truss, "ipm")
    monkeypatch.setattr(sm.Truss, "columns", lambda p, chosen: asked.append(A := columns(p, chosen)) or A)
    result = sm.solve(truss, "member-adding")
    assert result.objective == pytest.approx(whole.objective, rel=1e-6) and result.members["length"].max() > 3
    assert max(A.shape[1] for A in asked) < truss.bar_count / 5


def test_dust_is_dropped_where_the_rest_cannot_balance_the_load_to_the_last_digit():
    truss = sm.Truss([[0, 0], [1, 0], [1, 1]], [0, 2], {1: (1, 1e-12)})
    assert truss.cleaned(np.array([1, 0, -1e-12]), np.array([1.0, 0.0]), 1e-6).x.tolist() == [1, 0, 0]


@pytest.mark.slow
def test_nearly_two_million_bars_are_certified():
    result = sm.solve(sm.Truss.cantilever(50, 50))
    assert result.status == "optimal" and result.solver == "member-adding" and len(result.members) < 5000
