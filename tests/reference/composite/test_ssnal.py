import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import sparsemodel as sm
from sparsemodel import prox


@pytest.mark.parametrize("seed", range(12))
def test_it_reaches_the_optimum_of_a_backend_on_any_fused_lasso(seed):
    rng = np.random.default_rng(seed)
    m, n = rng.integers(5, 60, 2)
    A = np.c_[rng.standard_normal((m, n)) + seed % 3 * rng.standard_normal((m, 1)), np.ones(m)]
    b, unit = A @ np.repeat(rng.standard_normal(n + 1), 6)[: n + 1] + rng.standard_normal(m), 10.0 ** (seed % 5 - 2)
    chain, lam = sp.eye_array(n, n + 1), 10 ** rng.uniform(-1, 1.5)
    terms = [sm.Term(prox.Squares(rng.random(m)), unit * A, b), sm.Term(prox.TotalVariation(unit), chain, weight=lam)]
    terms += [sm.Term(prox.L1(unit), chain)] if seed % 2 else []
    terms += [sm.Term(prox.Box(0), chain)] if seed % 4 == 3 else []
    result = sm.solve(problem := sm.Composite(terms), "ssnal")
    assert result.status == "optimal" and result.iterations < 150
    assert result.objective == pytest.approx(problem.to_cvxpy().problem.solve(cp.CLARABEL), rel=2e-6)
