"""A sum of terms written so that each multiplier is free to move, in which form it is certified.

Some conjugates are finite only on a subspace, where the search for a witness could not move their multipliers.

    a plane or a half-space      becomes its rows, which have a number each
    a function of steps          becomes an entrywise one of the differences
    f(z) = f(z - t) + sum·t      gets t as an unknown, whose column then holds the equation Σy = sum
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sparsemodel.arrays import Array, norm
from sparsemodel.forms.composite.term import Term
from sparsemodel.operators import Operator, hstack, operator
from sparsemodel.operators.deferred import Beside, Deferred, held
from sparsemodel.prox import L1, Affine, Box, HalfSpace, Monotone, TotalVariation
from sparsemodel.prox.function import ShiftInvariant


class Restated(NamedTuple):
    term: Term
    forward: Callable[[Array], Array] = lambda y: y  # the multipliers of the new rows for those of the old
    back: Callable[[Array], Array] = lambda y: y


def _as_rows(term: Term) -> Restated:
    f: Any = term.function
    N = f.A.toarray() if isinstance(f, Affine) else f.a.reshape(1, -1, order="F")
    # A matrix would pass the roundoff of the operator off as exact entries.
    rows = operator(N) @ term.A if term.A.roundoff else (term.A.H @ N.conj().T).conj().T
    bounds = Box(0 if isinstance(f, Affine) else -math.inf, 0)
    return Restated(Term(bounds, rows, f.b + N @ term.b), f.multipliers, N.conj().T.__matmul__)


def _as_differences(term: Term) -> Restated:
    f: Any = term.function
    m = term.b.size
    rows = np.arange(2 * m - 2) // 2
    D = sp.csr_array((np.tile([-1.0, 1.0], m - 1), rows + np.arange(2 * m - 2) % 2, 2 * np.arange(m)), (m - 1, m))
    A = held(D) @ term.A if term.A.storage == "matrix-free" or isinstance(term.A, Deferred) else D @ term.A.matrix
    of_steps = Box(0) if isinstance(f, Monotone) else L1(f.weight)
    return Restated(Term(of_steps, held(A), np.diff(term.b), weight=term.weight), f.multipliers, D.T.__matmul__)


RESTATEMENTS: dict[type, Callable[[Term], Restated]] = {
    Affine: _as_rows,
    HalfSpace: _as_rows,
    TotalVariation: _as_differences,
    Monotone: _as_differences,
}


def _sums(term: Term) -> Array:
    """What the multipliers must add up to in each block that can be shifted."""
    f = term.function
    return term.weight * f._sums(term.shape) if isinstance(f, ShiftInvariant) and f.is_built_in else np.zeros(0)


def is_folded(term: Term) -> bool:
    return type(term.function) in RESTATEMENTS or _sums(term).size > 0


class Unfolded:
    def __init__(self, original: Any) -> None:
        self._original = original
        self._parts = [RESTATEMENTS.get(type(term.function), Restated)(term) for term in original.terms]
        terms = [part.term for part in self._parts]
        sums = [_sums(term) for term in terms]
        *firsts, self._added = np.cumsum([0, *map(len, sums)])
        if self._added:
            terms = [self._widened(term, first, len(own)) for term, first, own in zip(terms, firsts, sums, strict=True)]
        self.form = type(original)(terms, np.concatenate([original.linear, *sums]), original.constant)
        if original._anchor is not None:
            self.form._assign(_anchor=self.forward(original._anchor))

    def reweighed(self, original: Any) -> Unfolded | None:
        """For the same terms at other weights. None if those bear on more than the weights of its own."""
        pairs = list(zip(original.terms, self._original.terms, strict=True))
        if any(new is not old and _sums(old).size for new, old in pairs):
            return None
        other, own = copy.copy(self), zip(self.form.terms, pairs, strict=True)
        terms = [term if new is old else term._replaced(weight=new.weight) for term, (new, old) in own]
        other._original, other.form = original, self.form._reweighed(terms)
        return other

    def _widened(self, term: Term, first: int, blocks: int) -> Term:
        """With the added unknowns, of which so many from `first` on shift its blocks."""
        m = term.b.size
        rows = np.arange(m if blocks else 0)
        shifts = sp.csc_array((-np.ones(rows.size), (rows, first + rows % max(blocks, 1))), (m, self._added))
        A: Operator = hstack([term.A, shifts]) if term.selection is not None else Beside([term.A, held(shifts)])
        return Term(term.function, A, term.b, weight=term.weight, shape=term.shape)

    def point(self, x: Array) -> Array:
        return np.concatenate([x, np.zeros(self._added)]) if self._added else x

    def dual_from(self, x: Array, hint: Array | None) -> Array:
        """Solvers leave out the multipliers of the terms that they take by a prox. Those follow from the force."""
        split = self._original.splitting
        y = split.h._known_slopes(split.h.K @ x - split.h.b) if hint is None else split.multipliers(hint)
        whole, force = split.dual(y.astype(x.dtype)), -(split.h.K.H @ y + split.c)
        for layer, rows in zip(split.g.layers, split.rows_of_g, strict=True):
            whole[rows] = force[layer.columns] / np.conj(layer.gains)
            if not (is_folded(layer.term) and split.g.shares_columns(layer) and 0 < norm(whole[rows]) < math.inf):
                continue
            if hint is not None and hint[rows].any():
                whole[rows] = hint[rows]
            else:
                z = layer.argument(x)  # the others take what a proximal step leaves of the force
                step = (norm(z) or 1e-100) / norm(whole[rows])
                whole[rows] = layer.term.prox_conjugate(whole[rows] + z / step, 1 / step)
        return self.forward(whole)

    def forward(self, y: Array) -> Array:
        stack = self._original.stack
        return np.hstack([part.forward(y[rows]) for part, rows in zip(self._parts, stack.rows, strict=True)])

    def dual_back(self, y: Array) -> Array:
        return np.hstack([part.back(y[rows]) for part, rows in zip(self._parts, self.form.stack.rows, strict=True)])
