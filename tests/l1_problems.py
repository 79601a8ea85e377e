"""Seeded l1 problems, and their optima by CVXPY on statements that the library has no part in."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import sparsemodel as sm

FORMS = ["Lasso", "BasisPursuit", "BPDN", "LassoBall", "Dantzig"]
STORAGES = {"dense": np.asarray, "sparse": sp.csr_array, "matrix-free": aslinearoperator}
TIGHT = {"solver": "CLARABEL", "tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}


def gaussian(rng, shape, field=float):
    return rng.standard_normal(shape) + (1j * rng.standard_normal(shape) if field is complex else 0)


def sensing(seed=0, m=12, n=24, k=3, field=float):
    """(A, x, noise)."""
    rng = np.random.default_rng(seed)
    x = np.zeros(n, field)
    x[rng.choice(n, k, replace=False)] = gaussian(rng, k, field)
    return gaussian(rng, (m, n), field), x, 0.1 * gaussian(rng, m, field)


def problem(form, seed=0, field=float, storage="dense", a=1.0, s=1.0, **options):
    """With A times a and b times s, the solution is s/a times that at a = s = 1."""
    A, x, noise = sensing(seed, field=field)
    x = np.abs(x) if options.get("nonneg") else x
    b = A @ x + (0 if form == "BasisPursuit" else noise)
    lam = 0.1 * np.abs(A.conj().T @ b).max() * a * s
    own = {
        "Lasso": [lam],
        "Dantzig": [lam],
        "BPDN": [np.linalg.norm(noise) * s],
        "LassoBall": [0.8 * abs(x).sum() * s / a],
    }
    return getattr(sm, form)(STORAGES[storage](a * A), s * b, *own.get(form, []), **options)


def by_cvxpy(p):
    """(value, x) of a problem in moderate units."""
    A, b = p.A.toarray(), np.array(p.b)
    x = cp.Variable(A.shape[1], complex=b.dtype.kind == "c")
    size, r = cp.norm1(cp.multiply(p.weights, x)), A @ x - b
    cost, constraints = {
        "Lasso": lambda: (cp.sum_squares(r) / 2 + p.lam * size + p.l2 / 2 * cp.sum_squares(x), []),
        "BasisPursuit": lambda: (size, [r == 0]),
        "BPDN": lambda: (size, [cp.norm(r) <= p.sigma]),
        "LassoBall": lambda: (cp.sum_squares(r) / 2, [size <= p.tau]),
        "Dantzig": lambda: (size, [cp.norm_inf(A.conj().T @ r) <= p.lam]),
    }[type(p).__name__]()
    value = cp.Problem(cp.Minimize(cost), constraints + [x >= 0 for _ in range(p.nonneg)]).solve(**TIGHT)
    return value, x.value


def plugins(p):
    return [solver.name for solver in sm.solvers(p) if solver.family != "backend" and solver.exact]


def results_of_all(p, **options):
    """Each plugin's result, which must be proven."""
    names = plugins(p)
    assert names
    for name in names:
        result = sm.solve(p, name, **options)
        assert result.certificate.passed, name
        yield result
