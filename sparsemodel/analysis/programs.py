"""The two small convex problems behind the checks. Their solvers are not trusted: callers evaluate what comes back."""

import numpy as np

from sparsemodel.arrays import Array, largest


def program_cost(rows: int, columns: int, is_complex: bool = False) -> float:
    return (2e6 + rows * columns * (300 + 10 * min(rows, columns))) * (5 if is_complex else 1)


def least_maximum(c: Array, R: Array) -> tuple[Array, Array]:
    """(e, v): the e in c + range(R) with the least ‖e‖∞, and a v with Rᴴv = 0 and ‖v‖₁ ≤ 1 for which Re⟨c, v⟩ is that.

    The columns of R are orthonormal. Both points are feasible, so ‖e‖∞ and Re⟨c, v⟩ are bounds whatever the solver did.
    """
    c = c - R @ (R.conj().T @ c)
    n, r = R.shape
    if r == n or not (size := largest(c)):
        return c, np.zeros_like(c)
    if r == 0:
        w, v = np.zeros(0), np.sign(c) * (np.arange(n) == np.argmax(np.abs(c)))
    else:
        w, v = (_by_cones if np.iscomplexobj(c) else _by_simplex)(c / size, R)
    v = v - R @ (R.conj().T @ v)
    total, phase = np.abs(v).sum(), np.sign(np.vdot(v, c)) or 1.0
    return c + size * (R @ w), v * phase / total if total > 0.1 else 0 * v


def _by_simplex(c: Array, R: Array) -> tuple[Array, Array]:
    from scipy.optimize import linprog

    n, r = R.shape
    rows = np.vstack([np.hstack([R.T, -R.T]), np.ones(2 * n)])
    options = {"presolve": False, "primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    found = linprog(np.concatenate([-c, c]), A_eq=rows, b_eq=np.eye(1, r + 1, r)[0], options=options)
    if found.status != 0:
        return np.zeros(r), c / np.abs(c).sum()
    return found.eqlin.marginals[:r], found.x[:n] - found.x[n:]


def _by_cones(c: Array, R: Array) -> tuple[Array, Array]:
    import warnings

    import cvxpy as cp

    n, r = R.shape
    w, t = cp.Variable(2 * r), cp.Variable()
    parts = cp.vstack([c.real + np.hstack([R.real, -R.imag]) @ w, c.imag + np.hstack([R.imag, R.real]) @ w])
    cones = cp.SOC(t * np.ones(n), parts, axis=0)
    try:
        with warnings.catch_warnings(action="ignore"):
            cp.Problem(cp.Minimize(t), [cones]).solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10)
    except cp.SolverError:
        pass
    if w.value is None:
        return np.zeros(r), c / np.abs(c).sum()
    multipliers = cones.dual_value[1]
    return w.value[:r] + 1j * w.value[r:], multipliers[0] + 1j * multipliers[1]


def least_distance(G: Array, g: Array) -> tuple[Array | None, Array]:
    """The shortest w with Gw ≥ g, or None, and its multipliers up to a factor. Lawson and Hanson (1974)."""
    from scipy.optimize import nnls

    if (g <= 0).all():
        return np.zeros(G.shape[1]), np.zeros(g.size)
    E, f = np.vstack([G.T, g]), np.eye(1, G.shape[1] + 1, G.shape[1])[0]
    try:
        u = nnls(E, f, maxiter=30 * g.size)[0]
    except RuntimeError:
        return None, np.zeros(g.size)
    r = E @ u - f
    return (-r[:-1] / r[-1] if r[-1] < 0 else None), u
