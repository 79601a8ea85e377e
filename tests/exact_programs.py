"""Small linear and quadratic programs with wild data, and their solution in rational arithmetic."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

import sparsemodel as sm

LAST_DIGITS = Fraction(1, 10**14)

exact = np.vectorize(Fraction, otypes=[object])


def wild_program(seed):
    """Entries from 1e-9 to 1e9, with big-M rows and far bounds. Every other problem is quadratic."""
    rng = np.random.default_rng(seed)
    n, k, equal = rng.integers(1, 5), rng.integers(0, 5), rng.choice(3, p=[0.6, 0.3, 0.1])
    m, style = k + equal, rng.choice(["entries", "some entries", "units", "big-M"])
    rows, columns = (10 ** rng.uniform(-4.5, 4.5, size) if style == "units" else np.ones(size) for size in (m, n))

    def numbers(*shape):
        is_wild = rng.random(shape) < {"entries": 1, "some entries": 0.3}.get(style, 0)
        return rng.choice([-1, 1], shape) * rng.integers(1, 10, shape) * 10.0 ** (is_wild * rng.integers(-9, 9, shape))

    A = numbers(m, n) * (rng.random((m, n)) < 0.7) * rows[:, None] * columns
    if style == "big-M" and k:
        A[rng.integers(k, size=2), rng.integers(n, size=2)] = -(10.0 ** rng.integers(4, 10))
    x = np.abs(numbers(n)) * (rng.random(n) < 0.7) / columns
    room = np.abs(numbers(m)) * rows * (np.arange(m) < k) * (rng.random(m) < 0.7)
    b = A @ x + room if rng.random() < 0.7 else numbers(m) * rows
    far = 10.0 ** rng.integers(6, 13, n)
    lower = np.choose(rng.choice(4, n, p=[0.55, 0.15, 0.15, 0.15]), [0 * x, x, -far, np.full(n, -np.inf)])
    upper = np.choose(
        rng.choice(3, n, p=[0.4, 0.3, 0.3]), [np.full(n, np.inf), x + far, x + np.abs(numbers(n)) / columns]
    )
    data = (numbers(n) * (rng.random(n) < 0.85) * columns, A[:k], b[:k], A[k:], b[k:], np.column_stack([lower, upper]))
    if seed % 2:
        return sm.LP(*data)
    # Whole numbers and powers of 2 keep P semidefinite in exact arithmetic.
    B = rng.integers(-3, 4, (rng.integers(1, n + 1), n)) * np.exp2(
        np.round(np.log2(np.abs(numbers(n))) / 2 + np.log2(columns))
    )
    return sm.QP(B.T @ B, *data)


class Truth(NamedTuple):
    status: str
    value: float = np.nan
    noise: float = 0.0  # how far a change of one part in 1e14 in each entry can move the value, to first order


def solved_exactly(p, rng=None):
    """With a generator, the data are first changed in their last digits."""

    def read(v):
        v = exact(v) if v.size else v.astype(object)
        return v if rng is None else v * (1 + rng.choice([-1, 1], v.shape).astype(object) * LAST_DIGITS)

    n, k = p.q.size, p.b_ub.size
    below, above = np.isfinite(p.lower), np.isfinite(p.upper)
    A, b, eye = read(p.A.toarray()), read(p.b), exact(np.eye(n))
    G = np.vstack([A, -A[k:], -eye[below], eye[above]])
    h = np.concatenate([b, -b[k:], -exact(np.append(p.lower[below], 0))[:-1], exact(np.append(p.upper[above], 0))[:-1]])
    P, q = exact(p.P.toarray()), read(p.q)
    if rng is not None and rng.random() < 0.5:  # each row eased, and P made definite, by as much
        sizes = abs(exact(p.lower.clip(0)))
        h = h + LAST_DIGITS * (abs(h) + abs(G) @ sizes)
        P = P + LAST_DIGITS * np.diag(np.diag(P))
    found = _kkt_point(P, q, G, h)
    if found is None:
        return Truth("infeasible" if _kkt_point(0 * P, 0 * q, G, h) is None else "unbounded")
    x, y = found
    terms = abs(x) @ (abs(P) @ abs(x) + abs(q)) + (y @ (abs(h) + abs(G) @ abs(x)) if h.size else 0)
    return Truth("optimal", float(x @ P @ x / 2 + q @ x), 1e-14 * float(terms))


def _kkt_point(P, q, G, h):
    """(x, y) for min ½xᵀPx + qᵀx with Gx ≤ h, or None if there is no optimum. x is split into two parts of one sign."""
    n, both = q.size, np.hstack([G, -G])
    M = np.block([[np.block([[P, -P], [-P, P]]), both.T], [-both, np.zeros((h.size, h.size), object)]])
    z = _lemke(M, np.concatenate([q, -q, h]))
    return None if z is None else (z[:n] - z[n : 2 * n], z[2 * n :])


def _lemke(M, q):
    """z ≥ 0 with Mz + q ≥ 0 and zᵀ(Mz + q) = 0, by Lemke's method (1965) with the lexicographic rule."""
    n = q.size
    T = exact(np.column_stack([q, np.eye(n, dtype=int).astype(object), -M, np.full(n, -1, object)]))
    basis, entering = list(range(1, n + 1)), 2 * n + 1
    row = min(range(n), key=lambda i: tuple(T[i, : n + 1]))
    while T[row, 0] < 0 or 2 * n + 1 in basis:
        T[row] /= T[row, entering]
        for i in np.flatnonzero(T[:, entering]):
            if i != row:
                T[i] -= T[i, entering] * T[row]
        basis[row], left = entering, basis[row]
        if left == 2 * n + 1:
            break
        entering = left + n if left <= n else left - n
        blocking = np.flatnonzero(T[:, entering] > 0)
        if not blocking.size:
            return None
        row = min(blocking, key=lambda i: tuple(T[i, : n + 1] / T[i, entering]))
    z = np.full(2 * n + 2, Fraction(0))
    z[basis] = T[:, 0]
    return z[n + 1 : 2 * n + 1]


def _disagreement(result, truth, tol=1e-6):
    c = result.certificate
    if c.passed and result.status != truth.status:
        return f"{result.status}, not {truth.status}"
    if c.bound is not None and (truth.status == "unbounded" or c.bound > truth.value + truth.noise):
        return f"the bound {c.bound!r} exceeds {truth}"
    if c.attained is not None and (truth.status == "infeasible" or c.attained < truth.value - truth.noise):
        return f"{c.attained!r} is said to be attained, with {truth}"
    allowed = 1.001 * tol * (abs(truth.value) if abs(truth.value) > truth.noise else c.scale) + truth.noise
    if result.status == "optimal" and abs(result.objective - truth.value) > allowed:
        return f"optimal at {result.objective!r}, with {truth}"
    return None


def fault(p, result):
    """What is wrong with a result, unless rounding the data explains it."""
    found, rng = _disagreement(result, solved_exactly(p)), np.random.default_rng(0)
    return found if found and all(_disagreement(result, solved_exactly(p, rng)) for _ in range(40)) else None
