"""A sum of terms with its planes and half-spaces written as rows, in which form it is certified.

As a set, a plane has its multiplier in a subspace, and the search for a witness could not move it. A row has a number.
"""

import math
from typing import Any

import numpy as np

from sparsemodel.arrays import Array
from sparsemodel.forms.composite.term import Term
from sparsemodel.operators import operator
from sparsemodel.prox import Affine, Box, HalfSpace

PLANES = (Affine, HalfSpace)


class Unfolded:
    def __init__(self, original: Any) -> None:
        self._original, self._normals, terms = original, {}, list(original.terms)
        for i, term in enumerate(terms):
            if type(f := term.function) in PLANES:
                is_plane = isinstance(f, Affine)
                N = self._normals[i] = f.A.toarray() if is_plane else f.a.reshape(1, -1, order="F")
                # A matrix would pass the roundoff of the operator off as exact entries.
                rows = operator(N) @ term.A if term.A.roundoff else (term.A.H @ N.conj().T).conj().T
                terms[i] = Term(Box(0 if is_plane else -math.inf, 0), rows, f.b + N @ term.b)
        self.form = type(original)(terms, original.linear, original.constant)

    def dual_from(self, x: Array, hint: Array | None) -> Array:
        """Solvers leave out the multiplier of a set that they project on. It is the force that the others leave."""
        split = self._original.splitting
        y = split.h._known_slopes(split.h.K @ x - split.h.b) if hint is None else split.multipliers(hint)
        whole, force = split.dual(y.astype(x.dtype)), -(split.h.K.H @ y + split.c)
        for layer, rows in zip(split.g.layers, split.rows_of_g, strict=True):
            whole[rows] = force[layer.columns] / np.conj(layer.gains)
        parts = (
            term.function.multipliers(whole[rows]) if i in self._normals else whole[rows]
            for i, (term, rows) in enumerate(self._original.stack)
        )
        return np.hstack(list(parts))

    def dual_back(self, y: Array) -> Array:
        parts = (y[rows] for rows in self.form.stack.rows)
        return np.hstack([self._normals[i].conj().T @ v if i in self._normals else v for i, v in enumerate(parts)])
