"""Witnesses of a program with curved cones: a nearly optimal pair, moved a little into them and onto its equations.

Near a vector each cone is replaced by its tangent planes. The change is so small that the curvature does not tell.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sparsemodel.arrays import EPS, Array, largest
from sparsemodel.forms.cone.cones import Cones, lower_triangle
from sparsemodel.forms.cone.program import ConeData
from sparsemodel.forms.cone.witnesses import Primal
from sparsemodel.linalg.blocks import from_blocks
from sparsemodel.linalg.least_change import least_change, settled

LARGEST_PLANES = 5e5  # entries, for one semidefinite cone
APEX = 1e-6  # the share of its terms below which a whole cone's slack is taken for zero


class Planes(NamedTuple):
    """Near v, the cones are `normals` @ v ≥ 0, for the planes that are `one_sided`. The others should stay."""

    normals: Any
    rows: Array  # one of the rows of each plane's cone
    one_sided: Array


def _margins(K: Cones, planes: Planes, v: Array, partner: Array, share: float) -> tuple[Array, Array]:
    """How far each plane's value should rise, and how freely it may depart from that."""
    sizes, prices = K.block_max(np.abs(v))[planes.rows], K.block_max(np.abs(partner))[planes.rows]
    with np.errstate(divide="ignore", invalid="ignore"):
        margins = np.fmin(share / prices, APEX * (largest(v) or 1.0))
    margins = np.maximum(margins, 100 * EPS * sizes)
    depths = planes.normals @ v
    rise = np.where(planes.one_sided & (depths < margins / 4), margins - depths, 0.0)
    room = np.maximum(depths, margins)
    return rise, np.maximum(room, 1e-5 * np.maximum(sizes, room))


def moved_dual(p: ConeData, w: Array, y: Array, slack: Array, share: float, pinned: bool) -> tuple[Array, Array] | None:
    """Each cone's margin costs `share` of the gap. If `pinned`, multipliers next to zero are made zero, and stay so."""
    K = p.cones
    is_idle = pinned & (K.block_max(np.abs(y)) <= APEX * (largest(y) if p.c.any() or p.P.nnz else np.inf))
    y = np.where(is_idle, 0.0, y)
    if (planes := _planes(K, y, dual=True, is_dense=bool(p.dense))) is None:
        return None
    rise, room = _margins(K, planes, y, slack, share)
    rise[is_idle[planes.rows]] = 0
    sizes = K.block_max(np.abs(y))
    np.maximum.at(sizes, planes.rows, room)
    sizes = K.block_max(sizes)
    sizes[: K.zero] = np.maximum(sizes[: K.zero], 1e-3 * largest(y))
    sizes[is_idle | (p.box.is_lone & ~p.box.is_bound)] = 0
    (P, A), (m, n) = p.dense or (p.P, p.A), p.A.shape
    M = from_blocks((P, 0, 0), (A.T, 0, n), (planes.normals, n, n), (-np.ones(rise.size), n, n + m))
    weights = np.concatenate([np.maximum(np.abs(w), 1e-3 * largest(w)), sizes, room])
    change = least_change(M, weights)(np.concatenate([-(p.P @ w + p.c + p.At @ y), rise]))
    if not np.isfinite(change).all():
        return None
    return w + change[: w.size], settled(y, change[w.size : w.size + y.size])


def moved_point(p: ConeData, primal: Primal, y: Array, share: float, pinned: bool) -> Array | None:
    """If `pinned`, slacks next to zero are made zero, as a constraint without an interior or an optimum of 0 needs."""
    K, x, s = p.cones, primal.x, primal.slack
    is_equation = np.arange(s.size) < K.zero
    if pinned:
        is_equation |= K.block_max(np.abs(s)) <= APEX * np.maximum(primal.terms, 1e-3 * largest(x))
    if (planes := _planes(K, np.where(is_equation, 0.0, s), dual=False, is_dense=bool(p.dense))) is None:
        return None
    rise, room = _margins(K, planes, s, y, share)
    kept, A = ~is_equation[planes.rows], p.dense[1] if p.dense else sp.csr_array(p.A)
    top = int(is_equation.sum())
    M = from_blocks((A[is_equation], 0, 0), (-(planes.normals[kept] @ A), top, 0), (-np.ones(kept.sum()), top, x.size))
    # A small entry must be free to move as far as the rows ask, and no further: its own rows have small terms.
    asked = max(largest(rise[kept]), largest(s[is_equation]))
    weights = np.concatenate([np.maximum(np.abs(x), 1e6 * asked), room[kept]])
    change = least_change(M, weights)(np.concatenate([s[is_equation], rise[kept]]))[: x.size]
    return p.box.clip(settled(x, change)) if np.isfinite(change).all() else None


def _planes(K: Cones, v: Array, dual: bool, is_dense: bool) -> Planes | None:
    """None if v lies where a cone has no tangent plane, or if the planes would take too much room."""
    if any(n**4 / 4 > LARGEST_PLANES for n in K.psd):
        return None
    normal = np.zeros(v.size)  # of each cone that has only one, on that cone's rows
    normal[K.zero : K.linear] = 1
    with np.errstate(all="ignore"):
        if K.soc:
            heads, tails = K.soc_heads, v[K.rows("soc")].copy()
            tails[heads - K.linear] = 0
            lengths = np.repeat(np.sqrt(np.add.reduceat(tails**2, heads - K.linear)), K.soc)
            normal[K.rows("soc")] = -tails / np.where(lengths > 0, lengths, 1.0)
            normal[heads] = 1
        tiny = np.maximum(EPS * K.block_max(np.abs(v)), 1e-100)
        if K.exp:
            a, b, c = v[K.rows("exp")].reshape(-1, 3).T
            b, c = np.maximum((-a, np.e * c) if dual else (b, c), tiny[K.rows("exp")][::3])
            slopes = [-np.ones(b.size), np.log(c / b) - 1, b / c]  # of y·log(z/y) - x
            normal[K.rows("exp")] = np.column_stack(
                [-slopes[1], -slopes[0], np.e * slopes[2]] if dual else slopes
            ).ravel()
        for alike, alpha in K.power_rows:
            u = np.maximum(v[alike[:, :-1]], tiny[alike[:, :-1]])
            mean = np.prod((u / alpha if dual else u) ** alpha, axis=1, keepdims=True)
            normal[alike] = np.column_stack([alpha * mean / u, -np.sign(v[alike[:, -1]])])
    if not np.isfinite(normal).all():
        return None
    rows = np.flatnonzero(normal)
    _, first, plane = np.unique(K.blocks[rows], return_index=True, return_inverse=True)
    entries = normal[rows] / K.block_max(np.abs(normal))[rows]
    parts = [(entries, plane, rows, rows[first], np.ones(first.size, bool))]
    for n, block in K.psd_rows():
        normals, one_sided = _semidefinite_planes(v[block], n, largest(v))
        i, j = normals.nonzero()
        above = sum(part[3].size for part in parts)
        parts.append((normals[i, j], above + i, block.start + j, np.full(one_sided.size, block.start), one_sided))
    entries, plane, rows, places, sides = map(np.concatenate, zip(*parts, strict=True))
    if not is_dense:
        return Planes(sp.csr_array((entries, (plane, rows)), (places.size, v.size)), places, sides)
    normals = np.zeros((places.size, v.size))
    normals[plane, rows] = entries
    return Planes(normals, places, sides)


def _semidefinite_planes(v: Array, n: int, scale: float) -> tuple[Array, Array]:
    """The entries of QᵀVQ, for the eigenvectors Q of the small eigenvalues, and which of them are on its diagonal."""
    values, Q = np.linalg.eigh(lower_triangle(v, n))
    Q = Q[:, values <= max(1e-4 * values[-1], APEX * scale)]
    (i, j), (k, m) = np.tril_indices(n), np.tril_indices(Q.shape[1])
    return (Q[i][:, k] * Q[j][:, m] + Q[j][:, k] * Q[i][:, m]).T * np.where(i == j, 0.5, 0.5**0.5), k == m
