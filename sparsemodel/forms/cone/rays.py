"""Rays that prove a cone program infeasible or unbounded. They must hold to rounding error, whatever `tol` is.

A solver's ray holds only to its own tolerance, so it is first refined: tiny entries go, and the equations that
it nearly meets are solved. Every equation is then judged against its own terms alone.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel.arrays import Array, largest, largest_ratio
from sparsemodel.forms.cone.certificate import FEASIBILITY_TOL, hides_infeasibility
from sparsemodel.forms.cone.polish import from_point, soundest
from sparsemodel.forms.cone.program import ConeData
from sparsemodel.forms.cone.residuals import Residuals
from sparsemodel.linalg import factorise

ROUNDING = 1e-13
MARGIN = 1e-11
NEGLIGIBLE_LEVELS = (0.0, 1e-12, 1e-9, 1e-7, 1e-5, 1e-3)


def infeasibility_ray(original: ConeData, hint: Array) -> Array | None:
    """A y in K* with Aᵀy = 0 and bᵀy < 0, near the hint, or None if none is found."""
    crossed = original.box.contradiction()
    if crossed is not None and _negative(original.b, crossed):
        return crossed / -(original.b @ crossed)
    balanced = original.balanced
    p = balanced.program
    for y in _starts(p, hint / balanced.rows):
        for _ in range(8):
            y = y + p.cones.repair(y, dual=True)
            for ray in (y, _with_bounds(p, y, unless=ROUNDING)):
                if _negative(p.b, ray) and largest_ratio(np.abs(p.At @ ray), p.magnitudes[2] @ np.abs(ray)) <= ROUNDING:
                    return ray * balanced.rows / -(p.b @ ray)
            if not p.b @ y < 0:
                break
            y = _onto_null_space(p.At, y)
    return None


def _starts(p: ConeData, hint: Array) -> Iterator[Array]:
    """The hint with more and more of it taken for zero. What is left of Aᵀy may be noise too, or held by bounds."""
    for y in _thresholded(np.where(p.box.is_bound, 0.0, hint), p.cones.block_max):
        y = y + p.cones.repair(y, dual=True)
        yield (held := _with_bounds(p, y, unless=1e-7))
        if not np.array_equal(held, swept := _with_bounds(p, y, unless=1e-5, even_if_cheap=True)):
            yield swept


def _with_bounds(p: ConeData, y: Array, unless: float, even_if_cheap: bool = False) -> Array:
    """y with the multipliers of the bounds that cancel Aᵀy, except where a small part of it would cost much."""
    y = np.where(p.box.is_bound, 0.0, y)
    left, terms = p.At @ y, p.magnitudes[2] @ np.abs(y)
    with np.errstate(invalid="ignore"):
        costly = even_if_cheap | (-left * p.box.opposing(left) > abs(p.b @ y) / (10 * left.size))
    return y + p.box.multipliers(np.where(costly & (np.abs(left) <= unless * terms), 0.0, left))


def feasible_start(original: ConeData, x: Array) -> Array | None:
    """A point near x that meets the constraints as closely as the witness of an optimum must."""
    p = original.without_objective()
    own = Residuals(p, x, np.zeros(p.b.size), FEASIBILITY_TOL)
    found = soundest(from_point(own))
    return found.pair[0] if found.sound and not hides_infeasibility(found) else None


def unbounded_ray(original: ConeData, hint: Array) -> Array | None:
    """A d with Pd = 0, -Ad in K and cᵀd < 0, near the hint, or None if none is found."""
    balanced = original.balanced
    p = balanced.program
    A, P = sp.csr_array(p.A), sp.csr_array(p.P)
    for d in _thresholded(hint / balanced.columns, lambda sizes: sizes):
        tight = np.zeros(p.b.size, bool)
        for _ in range(8):
            terms = p.cones.block_max(abs(A) @ np.abs(d))
            violation = np.abs(p.cones.repair(-(A @ d)))
            flat = largest_ratio(np.abs(P @ d), abs(P) @ np.abs(d))
            if _negative(p.c, d) and max(flat, largest_ratio(violation, terms)) <= ROUNDING:
                return d * balanced.columns / -(original.c @ (d * balanced.columns))
            if not p.c @ d < 0:
                break
            tight |= (p.cones.block_max(violation) > 0) | (np.abs(A @ d) <= 1e-9 * terms) & p.is_polyhedral
            tight[: p.cones.zero] = True
            d = _onto_null_space(sp.vstack([A[tight], P], format="csr"), d)
    return None


def _negative(u: Array, v: Array) -> bool:
    return bool(u @ v < -MARGIN * (np.abs(u) @ np.abs(v)))


def _thresholded(v: Array, pool: Any) -> Iterator[Array]:
    if not np.isfinite(v).all() or not v.any():
        return
    v = v / largest(v)
    sizes, seen = pool(np.abs(v)), set()
    for level in NEGLIGIBLE_LEVELS:
        kept = sizes > level
        if (count := int(kept.sum())) not in seen:
            seen.add(count)
            yield np.where(kept, v, 0.0)


def _onto_null_space(M: Any, v: Array) -> Array:
    """v with Mv = 0, by the least relative change to its entries: zeros stay, and signs tend to."""
    used = np.flatnonzero(v)
    B = M[:, used] @ sp.diags_array(np.abs(v[used]))
    terms = abs(B) @ np.ones(used.size)
    B = sp.diags_array(1 / terms[terms > 0]) @ B[terms > 0]
    k, m = used.size, B.shape[0]
    if m == 0:
        return v
    K = sp.block_array([[sp.eye_array(k), B.T], [B, -1e-13 * sp.eye_array(m)]], format="csc")
    try:
        solve = factorise(K, "quasi-definite").solve
    except np.linalg.LinAlgError:
        return v
    signs = np.sign(v[used])
    for _ in range(6):
        signs = signs - solve(np.concatenate([np.zeros(k), B @ signs]))[:k]
    refined = np.zeros_like(v)
    refined[used] = np.where(np.abs(signs) > 1e-9, signs, 0.0) * np.abs(v[used])
    return refined
