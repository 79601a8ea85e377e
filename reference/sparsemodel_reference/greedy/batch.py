"""Orthogonal matching pursuit for many signals, on the Gram matrix. Rubinstein, Zibulevsky and Elad (2008).

With Q an orthonormal basis of the chosen columns, the rows of P = QᵀA give both the correlations and the triangular
factor. That squares the condition number, so a signal for which the digits may not suffice is done again with care.
"""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.columns import frozen
from sparsemodel_reference.common import EPS, SLICE, Array, kernel, leaf
from sparsemodel_reference.greedy.task import Problem, Task, tasks_of

LEAST_PIVOT = 1e-4  # of the Gram matrix
LEAST_RESIDUAL = 1e-8  # squared, as a share of ‖b‖²; below it the residual is measured, and no longer updated


def suits(p: Problem) -> bool:
    m, n = p.A.shape
    return p.b.ndim == 2 and not p.is_complex and max(m, n) * n <= 2.5e7 and 20 * p.b.shape[1] >= n


def code_all(p: Problem, careful: Callable[[Task], Array]) -> Iterator[sm.Iterate]:
    A, B, task = tasks_of(p)
    U, k, sigma = A.toarray(), task(0).k, task(0).sigma
    Ut = frozen(np.ascontiguousarray(U.T))
    G, X, (m, signals) = frozen(Ut @ Ut.T), p.zeros(), B.shape
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    step = max(int(10 * SLICE / (len(G) * (m + k * k / 2))), 1) * cores

    def code(part: Array) -> list[int]:
        again = np.zeros(part.size, bool)
        span = slice(part[0], part[-1] + 1)
        Bt = frozen(np.ascontiguousarray(B[:, span].T))
        np.matmul(Bt, Ut.T, out=X.T[span])
        _code(Ut, G, Bt, frozen(A.scales), k, sigma, X.T[span], again)
        return part[again].tolist()

    with ThreadPoolExecutor(cores) as pool:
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
def _code(Ut: Array, G: Array, Bt: Array, scales: Array, k: int, sigma: float, Xt: Array, again: Array) -> None:
    """Each row of Xt holds a signal's correlations, and is replaced by its code."""
    n, m = Ut.shape
    P, S, inside, z, r = np.empty((k, n)), np.empty(k, np.int64), np.empty(k), np.empty(k), np.empty(m)
    for signal in range(Bt.shape[0]):
        b, c = Bt[signal], Xt[signal]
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
        c[:] = 0.0
        for i in range(size):
            c[S[i]] = scales[S[i]] * z[i]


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
    """Refine z once. Is its residual then at sigma but for rounding error, and is none of its entries mere dust?"""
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
