"""Points that solve the optimality conditions of a linear or quadratic program on one face. All in balanced units."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from sparsemodel.arrays import EPS, ROUNDING, Array, largest
from sparsemodel.forms.cone.program import ConeData
from sparsemodel.forms.cone.witnesses import Dual, Primal
from sparsemodel.linalg import factorise
from sparsemodel.linalg.blocks import from_blocks
from sparsemodel.linalg.least_change import least_change, settled

ROUNDS = 6  # changes to the guess of the active set
SPARE = 1e-3  # an inequality with this share of its terms to spare is too far off for a mending to break it


def solutions(
    p: ConeData, primal: Primal, y: Array | None, tol: float, thorough: bool
) -> Iterator[tuple[Array, Array]]:
    """The nearest pair that meets the active rows exactly, for a guess of those rows that is then corrected."""
    box, start, inequality = p.box, primal.x, np.arange(p.b.size) >= p.cones.zero
    _, size_A, size_At = p.magnitudes
    near_x = np.maximum(_spread(size_A, size_At, np.abs(start)), _least(p.b[p.forcing]))
    terms = np.abs(p.b) + size_A @ near_x
    closeness = primal.slack / np.where(terms > 0, terms, 1)
    if y is None:
        y, active = np.zeros(p.b.size), closeness <= max(tol, -10 * closeness.min(initial=0.0))
    else:
        near_y = np.maximum(_spread(size_At, size_A, np.abs(y)), _least(np.abs(p.c) + p.magnitudes[0] @ near_x))
        active = closeness <= np.maximum(y / near_y, 1e-12)
    active, hint, changes = active | ~inequality, y, np.inf
    for _ in range(2 * ROUNDS if thorough else ROUNDS):
        is_active = np.append(active, False)  # for the variables without a bound, whose row is -1
        at_lower, at_upper = is_active[box.lower_row], is_active[box.upper_row]
        rows, free = active & ~box.is_lone, ~(at_lower | at_upper)
        at_lower &= ~at_upper | (start - box.lower <= box.upper - start)
        x = np.where(free, start, np.where(at_lower, box.lower, box.upper))
        x, y = _stationary(p, x, np.where(rows, hint, 0.0), np.flatnonzero(free), np.flatnonzero(rows))
        if not (np.isfinite(x).all() and np.isfinite(y).all()):
            return
        yield box.clip(x), y.copy()

        gradient, sizes = p.P @ x + p.c + p.At @ y, np.abs(p.c) + size_At @ np.abs(y)
        y[box.lower_row[at_lower]] = (gradient + ROUNDING * sizes)[at_lower]
        y[box.upper_row[~free & ~at_lower]] = (ROUNDING * sizes - gradient)[~free & ~at_lower]
        entering = ~active & (p.A @ x - p.b > ROUNDING * (np.abs(p.b) + size_A @ np.abs(x)))
        leaving = active & inequality & (y < -(EPS**1.25) * largest(y))
        before, changes = changes, entering.sum() + leaving.sum()
        if changes == 0 or changes > 2 * before + 5:
            return
        active = (active | entering) & ~leaving


def _spread(M: Any, Mt: Any, sizes: Array) -> Array:
    """Each column's size raised to the mean size of those that share rows with it, up to three rows away."""
    row_weights, column_weights = M @ np.ones(M.shape[1]), Mt @ np.ones(M.shape[0])
    row_weights[row_weights == 0] = column_weights[column_weights == 0] = 1
    for _ in range(3):
        sizes = np.maximum(sizes, Mt @ (M @ sizes / row_weights) / column_weights)
    return sizes


def _least(v: Array) -> float:
    return float(np.abs(v[v != 0]).min()) if v.any() else 1.0


def _stationary(p: ConeData, x: Array, y: Array, free: Array, rows: Array) -> tuple[Array, Array]:
    """Moves the free variables and the rows' multipliers, as little as it can, until both sets of equations hold."""
    k = free.size
    if k + rows.size == 0:
        return x, y
    whole_P, whole_A = p.dense or (p.P, p.A)
    on_face = whole_A[:, free][rows]
    blocks = (whole_P[:, free][free], 0, 0), (on_face.T, 0, k), (on_face, k, 0)
    top_x, top_y = largest(x), max(largest(y), largest(p.c))
    exchange = np.clip(top_y / top_x, 1e-6, 1e6) if top_x and top_y else 1.0
    signs = np.repeat([exchange, -1 / exchange], [k, rows.size])
    (size_P, size_A, size_At), (P, A, At) = p.magnitudes, p.extended

    def errors(x: Array, y: Array) -> tuple[Array, float]:
        u, v = x.astype(np.longdouble), y.astype(np.longdouble)
        left = np.concatenate([(P @ u + p.c + At @ v)[free], (A @ u - p.b)[rows]]).astype(float)
        columns = np.abs(p.c) + size_P @ np.abs(x) + size_At @ np.abs(y) + 1e-4 * top_y
        terms = np.concatenate([columns[free], (np.abs(p.b) + size_A @ np.abs(x))[rows] + 1e-4 * top_x])
        return left, largest(left / np.where(terms > 0, terms, 1))

    left, error = errors(x, y)
    # The firmer shift keeps the pair in place on a degenerate face. An ill-conditioned face needs the fainter one.
    for shift, pivoting in ((1e-8, False), (1e-14, True)):
        if error <= EPS * (1 + 400 * pivoting):
            break
        with contextlib.suppress(np.linalg.LinAlgError):
            shifted = from_blocks(*blocks, (shift * signs, 0, 0))
            solve = factorise(shifted, "indefinite" if pivoting else "quasi-definite").solve
            for _ in range(10):
                step, new_x, new_y = solve(left), x.copy(), y.copy()
                new_x[free] -= step[:k]
                new_y[rows] -= step[k:]
                new_left, new_error = errors(new_x, new_y)
                slow = not new_error < error / 2
                if new_error < error:
                    x, y, left, error = new_x, new_y, new_left, new_error
                if slow:
                    break
    return x, y


def settled_point(p: ConeData, primal: Primal) -> Array:
    """The point after the least relative change, to it and to its slacks, that mends the rows which it breaks."""
    x = primal.x
    spare = np.where(np.arange(p.b.size) < p.cones.zero, 0.0, np.maximum(primal.slack, 0))
    rows = np.flatnonzero((spare <= SPARE * primal.terms) & ~p.box.is_lone)
    room = np.maximum(np.minimum(np.abs(x), np.minimum(x - p.box.lower, p.box.upper - x)), 0)
    A = p.dense[1] if p.dense else p.A
    return p.box.clip(_mending(A[rows], x, room, spare[rows], (primal.slack - spare)[rows], primal.terms[rows]))


def settled_dual(p: ConeData, dual: Dual, near: float) -> tuple[Array, Array] | None:
    """Likewise for the residuals that no near bound pays for. None if there is no need, or no hope."""
    w, y, gradient = dual.x, np.where(p.box.is_bound, 0.0, dual.y), dual.gradient
    level = near * max(largest(y), 1.0)
    distances = np.abs(p.box.opposing(gradient) - w)
    is_paid = np.isfinite(distances) & ((distances <= 1e3 * largest(w)) | (np.abs(gradient) > level))
    left, spare = np.where(is_paid, 0.0, gradient), np.where(is_paid, np.abs(gradient), 0.0)
    if (np.abs(left) <= ROUNDING * dual.terms).all() or largest(left) > level:
        return None
    columns, v = np.flatnonzero(spare <= SPARE * dual.terms), np.concatenate([w, y])
    P, A = p.dense or (p.P, p.A)
    v = _mending(
        from_blocks((P[:, columns].T, 0, 0), (A[:, columns].T, 0, w.size)),
        v,
        np.abs(v),
        spare[columns],
        -left[columns],
        dual.terms[columns],
    )
    return v[: w.size], v[w.size :]


def _mending(M: Any, v: Array, room: Array, spare: Array, wanted: Array, terms: Array) -> Array:
    """v + d with Md = wanted, where each equation may also use up a share of what it has to `spare`."""
    with_slacks = from_blocks((M, 0, 0), (np.ones(spare.size), 0, v.size))
    return settled(v, least_change(with_slacks, np.concatenate([room, spare]), terms)(wanted)[: v.size])
