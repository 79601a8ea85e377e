"""The search for witnesses near a pair of a cone program, in balanced units. Nothing that it finds is trusted."""

from collections.abc import Generator, Iterator
from typing import Protocol

import numpy as np

from sparsemodel.arrays import Array, largest
from sparsemodel.forms.cone import faces, interior
from sparsemodel.forms.cone.program import ConeData
from sparsemodel.forms.cone.witnesses import Dual, Primal
from sparsemodel.linalg.least_change import least_change, settled

Candidate = tuple[Primal | None, Dual | None]

NOISE_LEVELS = (1e-15, 1e-12, 1e-9, 1e-6)  # shares of the largest entry, below which entries are taken for zeros
NEAR = 1e-6  # the share of the largest entry up to which a residual is worth mending
LANDED = 1e-10  # the error up to which a pair lies on its face already, and needs only its last digits mended
SWEEPS, MENDINGS, MOVES = 6, 10, 4
MARGIN_SHARE = 0.03  # of the gap that is allowed: what each side may spend on margins inside the cones


class Search(Protocol):
    p: ConeData
    tol: float
    level: float
    given: tuple[Primal, Dual]

    def would_gain(self, side: Primal | Dual) -> bool: ...
    def size_of(self, value: float) -> float: ...


def candidates(search: Search, hinted: bool, thorough: bool, anew: bool) -> Iterator[Candidate]:
    """Cheapest first, unless a point on a face is wanted `anew`."""
    p, (primal, dual) = search.p, search.given
    x, y = p.box.clip(primal.x), dual.y
    swept = None if anew else (yield from _with_zeros(search, x, y))
    if not p.is_polyhedral:
        if search.level < search.tol:
            yield from _inside_cones(search, x, y)
    else:
        if swept and max(side.error for side in swept) <= LANDED:
            yield from _mended(search, *swept)
            swept = None
        for use_y in [True, False] if hinted and thorough else [hinted]:
            for pair in faces.solutions(p, primal, y if use_y else None, search.tol, thorough):
                on_face = yield from _with_zeros(search, *pair)
                yield from _mended(search, *on_face)
                if swept:  # the first guess at the face has failed
                    yield from _mended(search, *swept)
                    swept = None
    yield from _thresholded(search, x, y)
    if thorough and not p.is_polyhedral and not p.P.nnz:
        yield None, _of_no_value(search, y)


def _of_no_value(search: Search, y: Array) -> Dual:
    """Multipliers on the rows without a constant alone. They give the bound 0, as a distance that is 0 needs."""
    p, y = search.p, np.where(search.p.b == 0, y, 0.0)
    return Dual(p, 0 * p.c, settled(y, least_change(p.At, np.abs(y))(-(p.c + p.At @ y))), search.level)


def _mended(search: Search, primal: Primal, dual: Dual) -> Iterator[Candidate]:
    """Each side that is nearly a witness, after the least relative change that makes it one."""
    p = search.p
    for _ in range(MENDINGS):
        x, y = primal.x, dual.y
        if largest(primal.violation) > NEAR * max(largest(x), 1.0):
            return
        u = faces.settled_point(p, primal) if search.would_gain(primal) else None
        w, y = (faces.settled_dual(p, dual, NEAR) if search.would_gain(dual) else None) or (None, y)
        if u is None and w is None:
            return
        if w is not None and p.P.nnz:
            yield None, Dual(p, w, y)
        primal_error, dual_error = primal.error, dual.error
        primal, dual = yield from _with_zeros(search, u if u is not None else x if w is None else w, y)
        if not (primal.error < primal_error / 2 or dual.error < dual_error / 2):
            return


def _inside_cones(search: Search, x: Array, y: Array) -> Iterator[Candidate]:
    """First with a margin in every cone. Then with zeros for what is next to zero: there a cone may have no room."""
    p, (given, its_dual) = search.p, search.given
    share = MARGIN_SHARE * search.tol * search.size_of(given.value) / (p.cones.blocks[-1] + 1 - p.cones.zero)
    for pinned in (False, True):
        w, v = x, y
        for _ in range(MOVES if search.would_gain(its_dual) else 0):
            if (moved := interior.moved_dual(p, w, v, given.slack, share, pinned)) is None:
                break
            dual = (yield from _with_zeros(search, *moved))[1]
            w, v = moved[0], dual.y
            if dual.error <= search.level or largest(dual.residual) > NEAR:
                break
        primal = Primal(p, x)
        for _ in range(MOVES if search.would_gain(primal) else 0):
            if (u := interior.moved_point(p, primal, y, share, pinned)) is None:
                break
            primal = (yield from _with_zeros(search, u, y))[0]
            if primal.error <= search.level or largest(primal.violation) > NEAR * largest(u):
                break


def _with_zeros(search: Search, x: Array, y: Array) -> Generator[Candidate, None, tuple[Primal, Dual]]:
    """The pair, and then with zeros for the tiny terms of each homogeneous equation that plainly fails."""
    p = search.p
    P, A, At = p.magnitudes
    for _ in range(SWEEPS):
        primal, dual = search.given
        if y is not dual.y or (x != primal.x).any():
            primal, dual = Primal(p, x), Dual(p, x, y, search.level)
        yield primal, dual
        rows = (primal.violation > NEAR * primal.terms) & (p.cones.block_max(np.abs(p.b)) == 0)
        rows &= primal.terms <= NEAR * max(largest(x), 1.0)
        columns = (np.abs(dual.gradient) > NEAR * dual.terms) & (p.c == 0)
        columns &= dual.terms <= NEAR * max(largest(y), 1.0)
        columns &= ~(np.abs(p.box.opposing(dual.gradient) - x) <= 1e3 * largest(x))
        if not (rows.any() or columns.any()):
            break
        x = p.box.clip(np.where(At @ p.cones.block_max(1.0 * rows) + P @ columns > 0, 0.0, x))
        y = np.where(A @ columns > 0, 0.0, y)
    return primal, dual


def _thresholded(search: Search, x: Array, y: Array) -> Iterator[Candidate]:
    """With more and more of each taken for zero, and last all of it, as an optimum of 0 may need."""
    p, seen = search.p, {(np.count_nonzero(x), np.count_nonzero(y))}
    sizes = p.cones.block_max(np.abs(y))
    yield None, Dual(p, x, 0 * y, search.level)
    for level in (*NOISE_LEVELS, np.inf):
        u = p.box.clip(np.where(np.abs(x) > level * max(largest(x), 1e-3), x, 0.0))
        v = np.where(sizes > level * max(largest(y), 1e-3), y, 0.0)
        if (counts := (np.count_nonzero(u), np.count_nonzero(v))) not in seen:
            seen.add(counts)
            yield from _with_zeros(search, u, v)
