"""Watching only some of the columns must not change where the homotopy goes."""

import numpy as np
import pytest
import scipy.sparse as sp

import sparsemodel as sm
from sparsemodel_reference.l1 import homotopy
from sparsemodel_reference.l1.lars import lars


def problems(seed):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((40, 3000)) + (seed % 3) * rng.standard_normal((40, 1))
    b, weights = A[:, :8] @ rng.random(8) + 0.1 * rng.standard_normal(40), rng.uniform(0.5, 2, 3000)
    weights[:2] = 0
    lam = np.abs(A.T @ b).max() / 300
    return {
        "lasso": sm.Lasso(A, b, lam),
        "weights and signs": sm.Lasso(sp.csc_array(A), b, lam, weights, nonneg=True),
        "twins": sm.Lasso(np.hstack([A, -A]), b, lam),
        "pursuit": sm.BasisPursuit(A, b),
        "exactly sparse": sm.BasisPursuit(A, A[:, 5] - A[:, 9]),
        "bpdn": sm.BPDN(A, b, 0.1, weights),
        "ball": sm.LassoBall(A, b, 2.0),
    }


@pytest.mark.parametrize("near", [homotopy.NEAR, 0.999])  # the second misses a column in nearly every stretch
@pytest.mark.parametrize("name", problems(0))
@pytest.mark.parametrize("seed", range(3))
def test_it_ends_at_the_optimum_of_the_interior_point(seed, name, near, monkeypatch):
    monkeypatch.setattr(homotopy, "NEAR", near)
    problem = problems(seed)[name]
    *_, last = lars(problem, problem.zeros())
    assert problem.objective(last.x) == pytest.approx(sm.solve(problem, "ipm", tol=1e-8).objective, rel=1e-7)


@pytest.mark.parametrize("near", [homotopy.NEAR, 0.999])
@pytest.mark.parametrize("name", ["lasso", "weights and signs", "twins"])
def test_a_path_in_stretches_is_proven_at_every_value(name, near, monkeypatch):
    monkeypatch.setattr(homotopy, "NEAR", near)
    monkeypatch.setattr(homotopy.Homotopy, "_stretches_pay", lambda self, lam: True)
    problem = problems(0)[name]
    lams = problem.lam_max * np.geomspace(0.9, 1e-3, 12)
    for lam, point in zip(lams, lars(problem, problem.zeros(), lams=lams), strict=True):
        assert sm.certify(problem.with_lam(lam), point.x).passed
