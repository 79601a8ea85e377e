"""What the l1 solvers promise beyond conformance."""

from itertools import pairwise

import numpy as np
import pytest

import sparsemodel as sm
from l1_problems import STORAGES, by_cvxpy, problem, sensing


def test_the_parameters_of_the_forms_map_to_each_other():
    lasso = problem("Lasso")
    x = sm.solve(lasso).x
    for twin in (
        sm.BPDN(lasso.A, lasso.b, np.linalg.norm(lasso.A @ x - lasso.b)),
        sm.LassoBall(lasso.A, lasso.b, np.abs(x).sum()),
    ):
        assert sm.solve(twin).x == pytest.approx(x, abs=1e-9)


@pytest.mark.parametrize("name", ["ista", "mfista", "fista-fallback", "cd"])
def test_monotone_methods_never_go_uphill(name):
    p, values = problem("Lasso"), []
    sm.solve(p, name, callback=lambda step: values.append(p.objective(step.x)))
    assert len(values) >= 10 and all(after <= before * (1 + 1e-13) for before, after in pairwise(values))


@pytest.mark.parametrize(
    "options", [{"backtracking": True}, {"restart": False}, {"backtracking": True, "restart": False}]
)
def test_the_options_of_fista_change_its_course_and_not_its_answer(options):
    p = problem("Lasso")
    plain, other = sm.solve(p, "fista"), sm.solve(p, "fista", **options)
    assert other.objective == pytest.approx(plain.objective, rel=1e-6)
    assert other.history[2].objective != plain.history[2].objective


def test_fista_keeps_its_proven_rate():
    p, values = problem("Lasso"), []
    best, x = by_cvxpy(p)
    sm.solve(p, "fista", restart=False, callback=lambda step: values.append(p.objective(step.x)))
    k = np.arange(1, len(values) + 1)
    assert (np.array(values) - best <= 2 * (x @ x) * p.A.norm() ** 2 / (k + 1) ** 2).all()


@pytest.mark.parametrize("form", ["BasisPursuit", "BPDN"])
@pytest.mark.parametrize("name", ["douglas-rachford", "admm", "spg"])
def test_products_alone_suffice(form, name, monkeypatch):
    A, x, noise = sensing(m=30, n=60, k=4)
    dense = sm.BasisPursuit(A, A @ x) if form == "BasisPursuit" else sm.BPDN(A, A @ x + noise, np.linalg.norm(noise))
    expected = by_cvxpy(dense)[0]
    monkeypatch.setattr(sm.Operator, "max_entries", 10)
    free = type(dense)(STORAGES["matrix-free"](A), dense.b, *[dense.sigma] * (form == "BPDN"))
    assert sm.solve(free, name).objective == pytest.approx(expected, rel=2e-6)


@pytest.mark.parametrize("fraction", [0.1, 0.01, 0.001])
@pytest.mark.parametrize("name", ["leukemia", "riboflavin", "eyedata", "gasoline", "prostate"])
def test_real_data_written_in_cvxpy_are_proven_with_exact_zeros(data, name, fraction):
    import cvxpy as cp

    stem = data / "regression" / name
    if stem.with_suffix(".npz").exists():
        with np.load(stem.with_suffix(".npz")) as archive:
            A, b = archive["X"].astype(float), archive["y"].astype(float)
    else:
        table = np.loadtxt(stem.with_suffix(".csv"), delimiter=",", skiprows=1)
        A, b = table[:, 1 : 9 if name == "prostate" else None], table[:, 0]
    lam = fraction * np.abs(A.T @ (b - b.mean())).max()
    x, intercept = cp.Variable(A.shape[1]), cp.Variable()
    stated = cp.Problem(cp.Minimize(0.5 * cp.sum_squares(A @ x + intercept - b) + lam * cp.norm1(x)))
    assert sm.solve(stated).status == "optimal"
    pulls = np.abs(A.T @ (b - A @ x.value - intercept.value))
    assert (x.value[pulls < 0.999 * lam] == 0).all() and pulls.max() < 1.001 * lam
    if A.shape[1] < 1000 or fraction == 0.01:
        assert sm.crosscheck(stated, ["lars", "working-set"]).ok
