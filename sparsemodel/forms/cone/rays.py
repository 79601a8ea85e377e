"""Rays that prove a cone program infeasible or unbounded. They must hold to rounding error, whatever `tol` is.

A solver's ray holds only to its own tolerance, so it is first refined: tiny entries go, and the equations that
it nearly meets are solved. Every equation is then judged against its own terms alone.
"""

from collections.abc import Iterator
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sparsemodel.arrays import MARGIN, ROUNDING, Array, largest, largest_ratio
from sparsemodel.forms.certificate import FAINT
from sparsemodel.forms.cone.program import ConeData
from sparsemodel.linalg.least_change import least_change, settled

NEGLIGIBLE_LEVELS = (0.0, 1e-12, 1e-9, 1e-7, 1e-5, 1e-3)


class Contradiction(NamedTuple):
    """A y in K* with Aᵀy = 0 and bᵀy = -1."""

    ray: Array
    size: float  # -bᵀy, at a largest multiplier of 1
    share: float  # of the terms that cancel to give it


def contradiction(original: ConeData, hint: Array) -> Contradiction | None:
    """One near the hint, that is larger than rounding the data could have made it."""
    balanced = original.balanced
    p = balanced.program
    best, forced = None, None
    for y in _farkas_rays(p, hint / balanced.rows):
        forced = _forced(p) if forced is None else forced
        size, terms = -float(p.b @ y), float(np.abs(y) @ (p.size_of_b + p.magnitudes[1] @ forced))
        if size > (MARGIN if best is None else best.share) * terms:
            ray = y * balanced.rows / size
            best = Contradiction(ray, 1 / largest(ray), size / terms)
        if best is not None and best.share > FAINT:  # a faint one may be the ray's fault, and would mislead
            break
    return best


def _forced(p: ConeData) -> Array:
    """About how large the equations and the bounds make x. Rounding A moves a row by a share of its terms there."""
    x, rows = p.box.clip(np.zeros(p.c.size)), np.flatnonzero(~p.box.is_lone[: p.cones.zero])
    if rows.size:
        A = p.A[rows]
        x = p.box.clip(x + least_change(A, 1.0 * (p.box.lower < p.box.upper))(p.b[rows] - A @ x))
    return np.minimum(np.abs(x), 1e3 * largest(p.b[p.forcing]))


def _farkas_rays(p: ConeData, hint: Array) -> Iterator[Array]:
    if (crossed := p.box.contradiction()) is not None:
        yield crossed
    for y in _starts(p, hint):
        for _ in range(8):
            y = y + p.cones.repair(y, dual=True)
            for ray in (y, _with_bounds(p, y, unless=ROUNDING)):
                if _negative(p.b, ray) and _vanishes(p.extended[2], p.magnitudes[2], ray):
                    yield ray
            if not _negative(p.b, y) or _vanishes(p.extended[2], p.magnitudes[2], y):
                break
            y = _onto_null_space(p.At, y)


def _starts(p: ConeData, hint: Array) -> Iterator[Array]:
    """The hint with more and more of it taken for zero. What is left of Aᵀy may be noise too, or held by bounds."""
    free = np.where(p.box.is_bound, 0.0, hint)
    entry_by_entry = _thresholded(free, lambda sizes: sizes) if p.cones.psd else ()  # a ray of low rank has zeros
    for y in chain(_thresholded(free, p.cones.block_max), entry_by_entry):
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


def unbounded_ray(original: ConeData, hint: Array) -> Array | None:
    """A d with Pd = 0, -Ad in K and cᵀd < 0, near the hint, or None if none is found."""
    balanced = original.balanced
    p = balanced.program
    A, P = sp.csr_array(p.A), sp.csr_array(p.P)
    for d in _thresholded(hint / balanced.columns, lambda sizes: sizes):
        tight = np.zeros(p.b.size, bool)
        for _ in range(8):
            terms = p.cones.block_max(p.magnitudes[1] @ np.abs(d))
            slack = -(p.extended[1] @ d.astype(np.longdouble)).astype(float)
            violation = np.abs(p.cones.repair(slack))
            if not _negative(p.c, d):
                break
            if largest_ratio(violation, terms) <= ROUNDING and _vanishes(p.extended[0], p.magnitudes[0], d):
                return d * balanced.columns / -(original.c @ (d * balanced.columns))
            tight |= (p.cones.block_max(violation) > 0) | (np.abs(slack) <= 1e-9 * terms) & p.is_polyhedral
            tight[: p.cones.zero] = True
            d = _onto_null_space(sp.vstack([A[tight], P], format="csr"), d)
    return None


def _vanishes(M: Any, magnitudes: Any, v: Array) -> bool:
    return largest_ratio(np.abs(M @ v.astype(np.longdouble)), magnitudes @ np.abs(v)) <= ROUNDING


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
    return settled(v, least_change(M, np.abs(v))(-(M @ v)))
