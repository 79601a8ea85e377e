"""Orthogonal matching pursuit for many signals, on the Gram matrix. Rubinstein, Zibulevsky and Elad (2008).

With Q an orthonormal basis of the chosen columns, the rows of P = QᵀA give both the correlations and the triangular
factor. That squares the condition number, so a signal for which the digits may not suffice is done again with care.
"""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.recovery.task import Problem, Task, tasks_of
from sparsemodel_reference.shared.columns import frozen
from sparsemodel_reference.shared.common import EPS, SLICE, Array, kernel, leaf

LEAST_PIVOT = 1e-4  # of the Gram matrix
LEAST_RESIDUAL = 1e-8  # squared, as a share of ‖b‖²; below it the residual is measured, and no longer updated


def suits(p: Problem) -> bool:
    m, n = p.A.shape
    return p.b.ndim == 2 and not p.is_complex and max(m, n) * n <= 2.5e7 and 20 * p.b.shape[1] >= n


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def gram(U: Array, Ut: Array) -> Array:
    return _gram(U, Ut) if U.size * len(Ut) <= 1e8 else Ut @ Ut.T


def code_all(p: Problem, careful: Callable[[Task], Array]) -> Iterator[sm.Iterate]:
    A, B, task = tasks_of(p)
    U, k, sigma = frozen(np.ascontiguousarray(A.toarray())), task(0).k, task(0).sigma
    Ut = frozen(np.ascontiguousarray(U.T))
    G, X, (m, signals) = frozen(gram(U, Ut)), p.zeros(), B.shape
    step = max(int(10 * SLICE / (len(G) * (m + k * k / 2))), 1) * cores()

    def code(part: Array) -> list[int]:
        again = np.zeros(part.size, bool)
        span = slice(part[0], part[-1] + 1)
        Bt = frozen(np.ascontiguousarray(B[:, span].T))
        code_rows(U, Ut, G, Bt, frozen(A.scales), k, sigma, X.T[span], again)
        return part[again].tolist()

    with ThreadPoolExecutor(cores()) as pool:
        for first in range(0, signals, step):
            chosen = np.arange(first, min(first + step, signals))
            head, *parts = np.array_split(chosen, -(-chosen.size // 256))
            # The first part runs here, where the driver can tell compiling from solving.
            again = code(head) + [i for part in pool.map(code, parts) for i in part]
            for count, i in enumerate(again, 1):
                X[:, i] = A.scales * careful(task(i))
                if count % 100 == 0:
                    yield sm.Iterate(None, steps=0)
            yield sm.Iterate(X, steps=chosen.size, stopped="converged" if first + step >= signals else None)


@kernel
def code_rows(
    U: Array, Ut: Array, G: Array, Bt: Array, scales: Array, k: int, sigma: float, Xt: Array, again: Array
) -> None:
    """Fills Xt, which starts as zeros, with a row for each row of Bt. No BLAS: its threads would fight with ours."""
    n, m = Ut.shape
    P, S, inside, z, r = np.empty((k, n)), np.empty(k, np.int64), np.empty(k), np.empty(k), np.empty(m)
    C = np.empty((4, n))
    for signal in range(Bt.shape[0]):
        if signal % 4 == 0:
            _correlate(U, Bt, signal, C)
        b, c = Bt[signal], C[signal % 4]
        whole = 0.0
        for i in range(m):
            whole += b[i] * b[i]
        left, size = whole, 0
        while size < k and left > max(sigma * sigma, LEAST_RESIDUAL * whole):
            j = _largest(c)
            pivot = G[j, j]
            for i in range(size):
                pivot -= P[i, j] * P[i, j]
            if pivot < LEAST_PIVOT or c[j] * c[j] <= 1e-20 * whole:
                again[signal] = True
                break
            S[size], inside[size] = j, c[j] / np.sqrt(pivot)
            left -= inside[size] * inside[size]
            if size + 1 < k:
                _extend(G[j], P, size, j, 1 / np.sqrt(pivot), inside[size], c)
            P[size, j] = np.sqrt(pivot)
            size += 1
        z[:size] = inside[:size]
        _backward(P, S, size, z)
        if left <= LEAST_RESIDUAL * whole + sigma * sigma * 1e-6 or abs(left - sigma * sigma) <= 1e-10 * whole:
            again[signal] |= not _is_exact(Ut, b, P, S, size, z, r, inside, np.sqrt(whole), sigma)
        for i in range(size):
            Xt[signal, S[i]] = scales[S[i]] * z[i]


@kernel
def _gram(U: Array, Ut: Array) -> Array:
    """UᵀU without waking the threads of BLAS, which would go on spinning for longer than a small batch takes."""
    G = np.empty((len(Ut) + 3, len(Ut)))
    for first in range(0, len(Ut), 4):
        _correlate(U, Ut, first, G[first : first + 4])
    return G[: len(Ut)]


@leaf
def _correlate(U: Array, Bt: Array, first: int, C: Array) -> None:
    """C = Bt[first : first + 4] @ U. Four signals and four rows at a time share their loads and stores."""
    (m, n), end = U.shape, Bt.shape[0] - 1
    b0, b1, b2, b3 = Bt[first], Bt[min(first + 1, end)], Bt[min(first + 2, end)], Bt[min(first + 3, end)]
    c0, c1, c2, c3 = C[0], C[1], C[2], C[3]
    for j in range(n):
        c0[j] = c1[j] = c2[j] = c3[j] = 0.0
    for i in range(0, m - 3, 4):
        w0, w1, w2, w3 = _four(b0, i), _four(b1, i), _four(b2, i), _four(b3, i)
        u0, u1, u2, u3 = U[i], U[i + 1], U[i + 2], U[i + 3]
        for j in range(n):
            u = u0[j], u1[j], u2[j], u3[j]
            c0[j] += _dot(w0, u)
            c1[j] += _dot(w1, u)
            c2[j] += _dot(w2, u)
            c3[j] += _dot(w3, u)
    for i in range(m - m % 4, m):
        for row in range(4):
            weight = Bt[min(first + row, end), i]
            for j in range(n):
                C[row, j] += weight * U[i, j]


@leaf
def _four(v: Array, i: int) -> tuple[float, float, float, float]:
    return v[i], v[i + 1], v[i + 2], v[i + 3]


@leaf
def _dot(u: tuple[float, ...], v: tuple[float, ...]) -> float:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2] + u[3] * v[3]


@leaf
def _largest(c: Array) -> int:
    """Magnitudes are ordered as their bits are, and integers, unlike floats, are compared many at a time."""
    bits, top = c.view(np.int64), 0
    for i in range(c.size):
        top = max(top, bits[i] & 0x7FFFFFFFFFFFFFFF)
    first = c.size
    for i in range(c.size):
        first = min(first, i if bits[i] & 0x7FFFFFFFFFFFFFFF == top else c.size)
    return first


@leaf
def _extend(g: Array, P: Array, size: int, j: int, inverse: float, along: float, c: Array) -> None:
    """The next row of P, and the correlations without the part of the residual along the new direction."""
    row, done = P[size], 0
    for i in range(c.size):
        row[i] = g[i]
    while done + 3 <= size:  # three rows at a time share the loads and stores
        u, v, w = P[done], P[done + 1], P[done + 2]
        uj, vj, wj = u[j], v[j], w[j]
        for i in range(c.size):
            row[i] -= uj * u[i] + vj * v[i] + wj * w[i]
        done += 3
    for earlier in range(done, size):
        u = P[earlier]
        uj = u[j]
        for i in range(c.size):
            row[i] -= uj * u[i]
    for i in range(c.size):
        row[i] *= inverse
        c[i] -= along * row[i]


@leaf
def _backward(P: Array, S: Array, size: int, v: Array) -> None:
    """v ← R⁻¹v, where R = P[:, S]."""
    for i in range(size - 1, -1, -1):
        for later in range(i + 1, size):
            v[i] -= P[i, S[later]] * v[later]
        v[i] /= P[i, S[i]]


@kernel
def _is_exact(
    Ut: Array, b: Array, P: Array, S: Array, size: int, z: Array, r: Array, d: Array, length: float, sigma: float
) -> bool:
    """Refine z once. Is its residual then at sigma but for rounding error, and is none of its entries negligible?"""
    for refined in (False, True):
        r[:] = b
        for i in range(size):
            for row in range(r.size):
                r[row] -= z[i] * Ut[S[i], row]
        if refined:
            break
        for i in range(size):
            d[i] = 0.0
            for row in range(r.size):
                d[i] += Ut[S[i], row] * r[row]
            for earlier in range(i):
                d[i] -= P[earlier, S[i]] * d[earlier]
            d[i] /= P[i, S[i]]
        _backward(P, S, size, d)
        for i in range(size):
            z[i] += d[i]
    total = squares = 0.0
    for i in range(size):
        total += abs(z[i])
        if abs(z[i]) <= 1e-9 * length:
            return False
    for row in range(r.size):
        squares += r[row] * r[row]
    return np.sqrt(squares) <= sigma + 2 * np.sqrt(r.size) * EPS * (length + total)
