"""From a nearly optimal pair of a cone program to one that fixes the optimal value, if there is one close by."""

import contextlib
from collections.abc import Iterator
from itertools import chain

import numpy as np
import scipy.sparse as sp

from sparsemodel.arrays import EPS, Array, largest
from sparsemodel.forms.cone.program import ConeData
from sparsemodel.forms.cone.residuals import Residuals, strict_limit
from sparsemodel.linalg import factorise

ROUNDS = 6  # changes to the guess of the active set


def soundest(own: Residuals) -> Residuals:
    """The pair itself if it is sound, else the first sound one near it, else the pair itself."""
    if own.sound:
        return own
    return next((found for found in chain(_thresholded(own), _polished(own)) if found.sound), own)


def cleanest(own: Residuals, hinted: bool) -> Residuals | None:
    """A sound pair near this one, with exact zeros if possible. Unless `hinted`, y tells nothing."""
    faces = _polished(own) if hinted else _shown_by_x(own)
    return next((found for found in chain(faces, _thresholded(own)) if found.sound), None)


def from_point(own: Residuals) -> Residuals:
    """A sound pair from the rows that x alone shows to be active, else the pair itself."""
    return own if own.sound else next((found for found in _shown_by_x(own) if found.sound), own)


def _shown_by_x(own: Residuals) -> Iterator[Residuals]:
    if own.original.is_polyhedral:
        yield from _on_faces(own, _closeness(own) <= max(own.tol, 10 * own.primal))


def _pair(like: Residuals, x: Array, y: Array) -> Residuals:
    """The errors of another pair of the same program, given in balanced units."""
    original = like.original
    if original.is_polyhedral:
        x = original.balanced.program.box.clip(x)
    return Residuals(original, *original.balanced.back(x, y), like.tol)


def _thresholded(own: Residuals) -> Iterator[Residuals]:
    """Where x or y should vanish as a whole, all of it is negligible."""
    x, y = own.x, own.y
    if own.original.is_polyhedral:
        yield from _swept(own)
        if not own.may_be_zero and own.gap > own.tol * own.scale and own.original.c.any():
            return
    sparse_x, sparse_y = (np.where(np.abs(v) > 1e-9 * largest(v), v, 0.0) for v in (x, y))
    for pair in (
        (sparse_x, y),
        (sparse_x, sparse_y),
        (0 * x, y),
        (x, 0 * y),
        (sparse_x, 0 * y),
        (0 * x, 0 * y),
    ):
        yield _pair(own, *pair)


def _swept(own: Residuals) -> Iterator[Residuals]:
    """The pair with zeros for the terms of each equation that fails and that zeros would meet."""
    p, limit = own.original.balanced.program, strict_limit(own.tol)
    P, A, At = p.magnitudes
    for _ in range(4):
        rows, columns = (errors > limit for errors in own.strict)
        if not (rows.any() or columns.any()) or p.b[rows].any() or p.c[columns].any():
            return
        x = np.where(At @ rows + P @ columns > 0, 0.0, own.x)
        own = _pair(own, x, np.where(A @ columns > 0, 0.0, own.y))
        yield own


def _closeness(own: Residuals) -> Array:
    """Each row's slack against the size of its terms and their neighbours."""
    p = own.original.balanced.program
    terms = np.abs(p.b) + p.magnitudes[1] @ own.near_x
    return own.slack / np.where(terms > 0, terms, 1)


def _polished(own: Residuals) -> Iterator[Residuals]:
    if own.original.is_polyhedral:
        weights = own.y / np.where(own.near_y > 0, own.near_y, 1)
        yield from _on_faces(own, _closeness(own) <= np.maximum(weights, 1e-12))


def _on_faces(own: Residuals, active: Array) -> Iterator[Residuals]:
    """The nearest pair that meets the active rows exactly, for a guess of those rows that is then corrected."""
    p = own.original.balanced.program
    box, inequality, changes = p.box, np.arange(p.b.size) >= p.cones.zero, np.inf
    active = active | ~inequality
    for _ in range(ROUNDS):
        is_active = np.append(active, False)  # for the variables without a bound, whose row is -1
        at_lower, at_upper = is_active[box.lower_row], is_active[box.upper_row]
        rows, free = active & ~box.is_lone, ~(at_lower | at_upper)
        at_lower &= ~at_upper | (own.x - box.lower <= box.upper - own.x)
        x = np.where(free, own.x, np.where(at_lower, box.lower, box.upper))
        x, y = _stationary(p, x, np.where(rows, own.y, 0.0), np.flatnonzero(free), np.flatnonzero(rows))
        if not (np.isfinite(x).all() and np.isfinite(y).all()):
            return
        found = _pair(own, x, y)
        yield found
        yield from _thresholded(found)

        gradient = p.P @ x + p.c + p.At @ y
        y[box.lower_row[at_lower]] = gradient[at_lower]
        y[box.upper_row[~free & ~at_lower]] = -gradient[~free & ~at_lower]
        entering = ~active & (p.A @ x - p.b > 1e-14 * found.row_terms)
        leaving = active & inequality & (y < -1e-14 * own.near_y)
        before, changes = changes, entering.sum() + leaving.sum()
        if changes == 0 or changes > 2 * before + 5:
            return
        active = (active | entering) & ~leaving


def _stationary(p: ConeData, x: Array, y: Array, free: Array, rows: Array) -> tuple[Array, Array]:
    """Moves the free variables and the rows' multipliers, as little as it can, until both sets of equations hold."""
    k = free.size
    if k + rows.size == 0:
        return x, y
    A = p.A[:, free][rows]
    K = sp.block_array([[p.P[:, free][free], A.T], [A, None]], format="csc")
    top_x, top_y = largest(x), max(largest(y), largest(p.c))
    exchange = np.clip(top_y / top_x, 1e-6, 1e6) if top_x and top_y else 1.0
    signs = np.repeat([exchange, -1 / exchange], [k, rows.size])
    size_P, size_A, size_At = p.magnitudes

    def errors(x: Array, y: Array) -> tuple[Array, float]:
        left = np.concatenate([(p.P @ x + p.c + p.At @ y)[free], (p.A @ x - p.b)[rows]])
        columns = np.abs(p.c) + size_P @ np.abs(x) + size_At @ np.abs(y) + 1e-4 * top_y
        terms = np.concatenate([columns[free], (np.abs(p.b) + size_A @ np.abs(x))[rows] + 1e-4 * top_x])
        return left, largest(left / np.where(terms > 0, terms, 1))

    left, error = errors(x, y)
    # The firmer shift keeps the pair in place on a degenerate face. An ill-conditioned face needs the fainter one.
    for shift, pivoting in ((1e-8, False), (1e-14, True)):
        if error <= 4 * EPS * (1 + 100 * pivoting):
            break
        with contextlib.suppress(np.linalg.LinAlgError):
            solve = factorise(K + sp.diags_array(shift * signs), "indefinite" if pivoting else "quasi-definite").solve
            for _ in range(10):
                step, new_x, new_y = solve(left), x.copy(), y.copy()
                new_x[free] -= step[:k]
                new_y[rows] -= step[k:]
                new_left, new_error = errors(new_x, new_y)
                slow = not new_error < error / 2
                if new_error < error:
                    x, y, left, error = new_x, new_y, new_left, new_error
                if slow or error <= EPS:
                    break
    return x, y
