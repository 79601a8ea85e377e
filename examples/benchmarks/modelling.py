"""A LASSO written in CVXPY, building included, against CVXPY with its own backends."""

from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

import sparsemodel as sm
from harness import at_loosest, show, timed
from l1_data import correlated, lasso_gap

ACCURACY = {
    "CLARABEL": ("tol_gap_abs", "tol_gap_rel", "tol_feas"),
    "OSQP": ("eps_abs", "eps_rel"),
    "SCS": ("eps_abs", "eps_rel"),
}


def stated_and_solved(A: Any, b: np.ndarray, lam: float, backend: str | None = None, tol: float = 0.0) -> np.ndarray:
    x = cp.Variable(A.shape[1])
    problem = cp.Problem(cp.Minimize(0.5 * cp.sum_squares(A @ x - b) + lam * cp.norm1(x)))
    if backend is None:
        sm.solve(problem)
    else:
        problem.solve(solver=backend, **dict.fromkeys(ACCURACY[backend], tol))
    return x.value


def run() -> None:
    for m, n, k, fraction in ((30, 60, 5, 0.1), (500, 2500, 25, 0.05)):
        data = correlated(m, n, k, fraction)
        gap, tolerances = partial(lasso_gap, *data), 10.0 ** -np.arange(4, 11)
        peers = {name: at_loosest(partial(stated_and_solved, *data, name), tolerances, gap) for name in ACCURACY}
        show(f"LASSO {m} x {n} written in CVXPY", timed(partial(stated_and_solved, *data), gap), peers)
