"""Linear and quadratic programs whose answers are known by construction, and copies of a program in disguise."""

import csv
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

import sparsemodel as sm

PLUGINS = ["ipm", "active-set", "admm", "augmented-lagrangian", "barrier"]
BACKENDS = ["clarabel", "ecos", "highs", "scs", "osqp"]
INSTALLED_BACKENDS = [name for name in BACKENDS if name != "ecos" or find_spec("ecos")]
TRAITS = ["plain", "degenerate", "dependent", "units", "spread", "free", "dense-column", "dense", "far-bounds", "zero"]


class Case(NamedTuple):
    problem: sm.QP
    status: str
    value: float = np.nan
    x: np.ndarray | None = None
    y: np.ndarray | None = None


def build(P, q, A, b, k, lower, upper):
    A = sp.csr_array(A) if sp.issparse(A) else A
    data = (q, A[:k], b[:k], A[k:], b[k:], np.column_stack([lower, upper]))
    return sm.LP(*data) if P is None or abs(P).sum() == 0 else sm.QP(P, *data)


def planted(seed, traits=("plain",), quadratic=False, size=30, status="optimal"):
    """The optimum and its multipliers, or the ray, are drawn first; the data are then made to fit."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(size // 2 + 2, size + 3))
    k, equal = int(rng.integers(1, n + 1)), int(rng.integers(0, 2 * n // 3 + 1))
    m = k + equal
    A = rng.standard_normal((m, n)) * (rng.random((m, n)) < (1 if "dense" in traits else min(0.5, 4 / n)))
    if "degenerate" in traits:
        A = np.sign(A)
    if "dense-column" in traits:
        A[:, :2] = rng.standard_normal((m, 2))
    if "dependent" in traits:
        A = np.round(8 * A) / 8
        for i in rng.choice(m, m // 3, replace=False):
            A[i] = A[rng.integers(m)] + rng.integers(2) * A[rng.integers(m)]
        A[:, -1] = A[:, 0]

    def sizes(count):
        return 10 ** rng.uniform(-3, 3, count) if "spread" in traits else rng.integers(1, 9, count) / 4

    tied = 0.4 if "degenerate" in traits else 0.0
    kind = rng.choice(["lower", "upper", "inside", "free", "fixed"], n, p=[0.4, 0.1, 0.4, 0.05, 0.05])
    kind[rng.random(n) < 0.6 * ("free" in traits)] = "free"
    x = np.where((kind == "lower") & (rng.random(n) < 0.8), 0.0, sizes(n))
    none = 10.0 ** rng.choice([9, 12, 20, 30]) if "far-bounds" in traits else np.inf
    lower = np.select([np.isin(kind, ["lower", "fixed"]), kind == "free"], [x, -none], 0.0)
    upper = np.where((rng.random(n) < 0.7) | (kind == "free"), none, x + sizes(n))
    upper = np.where(np.isin(kind, ["upper", "fixed"]), x, upper)
    pull = np.select([kind == "lower", np.isin(kind, ["upper", "fixed"])], [1.0, -1.0], 0.0)
    pull *= sizes(n) * (rng.random(n) >= tied)
    active = np.append(rng.random(k) < (0.7 if tied else 0.3), np.ones(equal, bool))
    y = active * sizes(m) * (rng.random(m) >= tied) * np.append(np.ones(k), rng.choice([-1, 1], equal))
    B = rng.standard_normal((int(rng.integers(1, n + 1)), n)) * quadratic
    B *= rng.random(B.shape) < (1 if "dense" in traits else min(0.5, 3 / n))
    if "zero" in traits:
        y, pull = 0 * y, pull * (x == 0)
        B *= x == 0

    if status == "unbounded":
        d = sizes(n) * (rng.random(n) < 0.4) * (kind != "fixed")
        d[0], lower[0] = 1.0, min(lower[0], x[0])
        upper[d > 0] = np.inf
        A, B, d = (np.round(2**12 * M) / 2**12 for M in (A, B, d))  # so that the ray holds exactly
        A[:, 0] -= np.append(np.maximum(A[:k] @ d, 0), A[k:] @ d)
        B[:, 0] -= B @ d
    b = A @ x + ~active * sizes(m)
    P = sp.csc_array(B.T @ B)
    q = pull - P @ x - A.T @ y
    if status == "unbounded":
        q[0] -= q @ d + 10 ** rng.uniform(-3, 0) * (np.abs(q) @ d + 1)
    if status == "infeasible":  # one more row, which a combination of the active ones contradicts
        row = pull - A.T @ y
        side = row @ x - 10 ** rng.uniform(-4, 0) * (np.abs(row) @ np.abs(x) + 1)
        A, b, k, q = np.vstack([row, A]), np.append(side, b), k + 1, q + rng.standard_normal(n)

    case = Case(build(P, q, A if "dense" in traits else sp.csr_array(A), b, k, lower, upper), status)
    if status == "optimal":
        case = case._replace(value=x @ (P @ x) / 2 + q @ x, x=x, y=y)
    return rescaled(case, seed) if "units" in traits else case


def rescaled(case, seed, decades=6):
    """The same problem with its rows, its columns and its objective in other units."""
    p, rng = case.problem, np.random.default_rng(seed)
    rows, columns, (cost,) = (10 ** rng.uniform(-decades, decades, size) for size in (p.b.size, p.q.size, 1))
    R, C = sp.diags_array(rows), sp.diags_array(columns)
    data = (cost * C @ p.P.matrix @ C, cost * columns * p.q, R @ p.A.matrix @ C, rows * p.b, p.b_ub.size)
    x, y = (None, None) if case.x is None else (case.x / columns, cost * case.y / rows)
    return Case(build(*data, p.lower / columns, p.upper / columns), case.status, cost * case.value, x, y)


def permuted(case, seed):
    p, rng, k = case.problem, np.random.default_rng(seed), case.problem.b_ub.size
    rows, j = np.append(rng.permutation(k), k + rng.permutation(p.b_eq.size)), rng.permutation(p.q.size)
    data = (p.P.matrix[j][:, j], p.q[j], p.A.matrix[rows][:, j], p.b[rows], k, p.lower[j], p.upper[j])
    return Case(build(*data), case.status, case.value)


def dual(case):
    """Dorn's dual, as a minimisation. That of an infeasible problem is unbounded or infeasible."""
    p, n = case.problem, case.problem.q.size
    below, above, curved = np.isfinite(p.lower), np.isfinite(p.upper), p.P.matrix.diagonal() != 0
    eye, P = sp.eye_array(n, format="csc"), sp.csc_array(p.P.matrix)[:, curved]
    A = sp.hstack([P, p.A.matrix.T, -eye[:, below], eye[:, above]])
    q = np.concatenate([np.zeros(curved.sum()), p.b, -p.lower[below], p.upper[above]])
    lower = np.repeat([-np.inf, 0, -np.inf, 0], [curved.sum(), p.b_ub.size, p.b_eq.size, below.sum() + above.sum()])
    hessian = sp.csr_array(P[curved])
    hessian.resize((q.size, q.size))
    problem = build(hessian, q, A, -p.q, 0, lower, np.full(q.size, np.inf))
    return Case(problem, "optimal" if case.status == "optimal" else "unbounded", -case.value)


def collection(data, folder):
    """The public problems by name, each with its best known value, less its constant."""
    with (data / folder / "optima.csv").open() as table:
        for row in csv.DictReader(table):
            problem = sm.read_mps(data / folder / row["file"])
            value = row["highs" if folder == "netlib" else "published"]
            if value == "infeasible":
                yield row["name"], Case(problem, "infeasible")
            else:
                yield row["name"], Case(problem, "optimal", float(value) - problem.constant)


def fault(case, result):
    """What is wrong with a result, or None."""
    if result.status != case.status:
        return f"{result.status}, not {case.status}: {result.certificate.reason}"
    error = abs(result.objective - case.problem.constant - case.value)
    if case.status == "optimal" and error > 1.1e-6 * (
        abs(case.value) if abs(case.value) > 1e-25 else result.certificate.scale
    ):
        return f"optimal at {result.objective - case.problem.constant!r}, not {case.value!r}"
    return None
