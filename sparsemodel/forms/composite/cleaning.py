"""A nearly optimal point of a sum of terms, moved onto the kinks that it nearly meets. The result is judged anew.

A term's argument z belongs at a kink if a proximal step from z + ty, for its multiplier y, ends there. Without
multipliers the sizes of the entries must tell. Where a row at a kink has one entry, that entry is set. Where it is the
difference of two, they are tied.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel import prox
from sparsemodel.arrays import Array, largest, norm, positive
from sparsemodel.forms.composite.term import Term
from sparsemodel.forms.composite.witnesses import EvaluatedPoint
from sparsemodel.forms.noise import noise_level
from sparsemodel.operators.deferred import Deferred
from sparsemodel.prox.ordered import Ranked
from sparsemodel.prox.sequences import OfSteps

SHARES = (0.3, 1e-2, 1e-4)  # of the point's size: the lengths of the proximal steps that are tried
HARMLESS = 0.1  # of the gap that is allowed
WITH_TIES = (prox.SortedL1, prox.LInf, Ranked, prox.Max)


def has_kinks(term: Term) -> bool:
    return not term.function._defines("gradient")


def cleaned(form: Any, x: Array, y: Array | None, tol: float) -> Array | None:
    """`y` holds the multipliers of the terms that are split off. It gives x itself if that is clean, and else None if
    no cleaner point is as good."""
    before = None
    for z in _by_sizes(form, x, tol) if y is None else _by_multipliers(form, x, y):
        if not _is_cleaner(z, x):
            return x
        before = before or EvaluatedPoint(form, x)
        after, whole = EvaluatedPoint(form, z), form.splitting.dual(form.splitting.h.b * 0 if y is None else y)
        loss = after.objective + after.priced_violation(whole) - before.objective - before.priced_violation(whole)
        scale = min(abs(before.objective), abs(before.objective - form.constant))
        if loss <= HARMLESS * tol * scale + before.rounding(whole, np.inf) and (
            y is not None or _holds(after, scale, tol)
        ):
            return z
    return None


def _holds(at: EvaluatedPoint, scale: float, tol: float) -> bool:
    return at.form._constraints.infeasibility(at, np.zeros_like(at.z), scale, tol) <= tol


def _is_cleaner(z: Array, x: Array) -> bool:
    """Whether it has more zeros, or fewer sizes."""
    return bool(np.count_nonzero(z) < np.count_nonzero(x)) or _count_sizes(z) < _count_sizes(x)


def _count_sizes(x: Array) -> int:
    return int(np.count_nonzero(np.diff(np.sort(np.abs(x)))))


def _by_multipliers(form: Any, x: Array, y: Array) -> Iterator[Array]:
    split = form.splitting
    g, h = split.g, split.h
    units = positive(g.means(form.stack.K.column_scales))
    pulls = np.where(g.covered, h.K.H @ y + split.c, 0) if any(map(has_kinks, g.terms)) else np.zeros(1)
    kinked = [(term, y[rows]) for term, rows in h if has_kinks(term) and _short_rows(term) is not None]
    for share in SHARES:
        z = x
        if pulls.any():
            step = share * (largest(units * x) or 1.0) / largest(pulls / units) / units**2
            z = g.prox(x - step * pulls, step)
        kinks = Kinks(z, g.covered & (z == 0))
        for term, own in kinked:
            argument = term.argument(x)
            if own.any():
                step = (
                    share * (largest(argument) + 1e-3 * norm(term.A.column_scales * x) / own.size**0.5) / largest(own)
                )
                kinks.add(term, term.prox(argument + step * own, step) if step else argument)
        yield kinks.applied()


def _by_sizes(form: Any, x: Array, tol: float) -> Iterator[Array]:
    terms = [term for term in form.terms if has_kinks(term) and _short_rows(term) is not None]
    for caution in (1.0, 1e-2):
        kinks = Kinks(x, np.zeros(x.size, bool))
        for term in terms:
            kinks.add(
                term,
                _rounded(term, term.argument(x), largest(term.row_terms(np.full(x.size, largest(x)))), tol, caution),
            )
        yield kinks.applied()


def _rounded(term: Term, z: Array, size: float, tol: float, caution: float) -> Array:
    """z without its noise."""
    f = term.function

    def is_noise(distances: Array) -> Array:
        return np.abs(distances) <= caution * noise_level(
            distances, tol, size if largest(z) < tol * size else largest(z)
        )

    if isinstance(f, OfSteps):
        return z[np.maximum.accumulate(np.arange(z.size) * np.append(True, ~is_noise(np.diff(z))))]
    if z.dtype.kind == "c":
        return np.where(is_noise(z), 0, z)
    for end in _ends(term):
        z = np.where(is_noise(np.where(np.isfinite(end), z - end, np.abs(z) + size)), end, z)
    if isinstance(f, WITH_TIES):
        keys = np.abs(z) if f.takes_complex else z
        order, levels = np.argsort(keys), np.empty(z.size)
        firsts = np.arange(z.size) * np.append(True, ~is_noise(np.diff(keys[order])))
        levels[order] = keys[order][np.maximum.accumulate(firsts)]
        return np.copysign(levels, z) if f.takes_complex else levels
    return z


def _ends(term: Term) -> list[Array]:
    """The values of an entry at which the function has a kink."""
    f = term.function
    ends = (
        (f.lower, f.upper) if isinstance(f, prox.Box) else (-f.radius, f.radius) if type(f) is prox.LInfBall else (0.0,)
    )
    return [term.per_entry(end) for end in ends]


def _short_rows(term: Term) -> Any:
    """The term's matrix by rows, unless those are known to have more than two entries."""
    A = term.A
    if term.selection is not None or (A.storage == "sparse" and A._built_entries <= 2 * A.shape[0]):
        return A.matrix
    is_small = A.storage == "dense" and not isinstance(A, Deferred) and np.count_nonzero(A.matrix[0]) <= 2
    return A.matrix if is_small else None


class Kinks:
    """Values that entries of x are to have, and pairs that are to be equal."""

    def __init__(self, x: Array, is_set: Array) -> None:
        self._x, self._is_set = x.copy(), is_set
        self._pairs: list[Array] = []

    def add(self, term: Term, z: Array) -> None:
        """z is the term's argument as it should be, of which only the kinks are taken."""
        A = sp.csr_array(_short_rows(term))
        counts, firsts, wanted = np.diff(A.indptr), np.minimum(A.indptr[:-1], max(A.nnz - 1, 0)), z + term.b
        if not A.nnz:
            return
        columns, gains = A.indices[firsts], A.data[firsts]
        at_kink = np.any([z == end for end in _ends(term)], axis=0)
        if isinstance(term.function, OfSteps):
            same = np.flatnonzero((np.diff(z) == 0) & (np.diff(term.b) == 0) & (np.diff(gains) == 0))
            self._pairs += [np.array([columns[same], columns[same + 1]])] if term.selection is not None else []
            return
        if isinstance(term.function, WITH_TIES):
            keys = np.abs(z) if term.function.takes_complex else z
            _, alike, sizes = np.unique(keys, return_inverse=True, return_counts=True)
            at_kink = (at_kink & term.function.takes_complex) | (sizes[alike] > 1)
        alone = at_kink & (counts == 1) & ~self._is_set[columns]
        self._x[columns[alone]] = wanted[alone] / gains[alone] + 0.0
        self._is_set[columns[alone]] = True
        two = firsts[at_kink & (counts == 2) & (wanted == 0)]
        two = two[A.data[two] == -A.data[two + 1]]
        self._pairs.append(np.array([A.indices[two], A.indices[two + 1]]))

    def applied(self) -> Array:
        """Tied entries get their mean, or the value of one that is set."""
        from scipy.sparse.csgraph import connected_components

        x, (left, right) = self._x, np.hstack([np.zeros((2, 0), int), *self._pairs])
        if not left.size:
            return x
        graph = sp.coo_array((np.ones(left.size), (left, right)), (x.size, x.size))
        count, labels = connected_components(graph, directed=False)
        levels = np.zeros(count, x.dtype)
        np.add.at(levels, labels, x)
        levels /= np.bincount(labels)
        levels[labels[self._is_set]] = x[self._is_set]
        return levels[labels]
