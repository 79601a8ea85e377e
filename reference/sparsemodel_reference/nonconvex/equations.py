"""A few linear equations as one more loss, by the method of multipliers of Hestenes (1969) and Powell (1969)."""

from dataclasses import replace

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.nonconvex.parts import split_off
from sparsemodel_reference.nonconvex.restricted import curvature_of
from sparsemodel_reference.shared.common import EPS, Array, norm, without_zeros

STIFFNESS = 1e3  # an equation's curvature against that of the losses: about the factor by which a renewal gains


def rows_of(term: sm.Term) -> int:
    """How many equations the term holds, if it is equations on combinations of the entries, or a simplex."""
    f = term.function
    if type(f) is sm.prox.Simplex and term.selection is not None:
        return 1
    is_equal = type(f) is sm.prox.Box and term.selection is None and np.all(f.lower == f.upper)
    return term.b.size if is_equal else 0


def _stated(term: sm.Term) -> tuple[Array, Array]:
    """(E, d) for Ex = d."""
    f = term.function
    if isinstance(f, sm.prox.Simplex):
        return (term.A.H @ np.ones(term.b.size))[None], np.array([f.total + term.b.sum()])
    assert isinstance(f, sm.prox.Box)
    return term.A.toarray(), term.b + term.per_entry(f.lower)


class PenalisedEquations:
    """`problem` has Σ weightᵢ·(Ex - d + shift)ᵢ² in their place. Of a simplex it keeps the `signs`."""

    def __init__(self, p: sm.Nonlinear, x: Array) -> None:
        self.p = self.problem = p
        self.terms = [term for term in split_off(p) if rows_of(term)]
        self.signs = {t.under(sm.prox.Box(0)): t for t in self.terms if isinstance(t.function, sm.prox.Simplex)}
        if self.terms:
            self._E, self._d = map(np.concatenate, zip(*map(_stated, self.terms), strict=True))
            diagonals = [term.gram_diagonal(curvature_of(term, term.argument(x))) for term in p.smooth.terms]
            softness = self._E**2 @ (1 / without_zeros(np.sum(diagonals, axis=0)))
            self._weights = STIFFNESS * np.count_nonzero(self._E, axis=1) / without_zeros(softness)
            self._gap = np.inf
            self._shift_by(0 * self._d)

    def _shift_by(self, shift: Array) -> None:
        self._loss = sm.Term(sm.prox.Squares(self._weights), self._E, self._d - shift)
        kept = (term for term in self.p.terms if term not in self.terms)
        self.problem = replace(self.p, terms=(*kept, *self.signs, self._loss))

    def renewed(self, x: Array) -> bool:
        """Takes a step on the multipliers, unless the equations hold or the last step has not helped."""
        if not self.terms:
            return False
        roots = np.sqrt(self._weights)
        gap, noise = norm(roots * (self._E @ x - self._d)), 4 * EPS * norm(roots * (np.abs(self._E) @ np.abs(x)))
        is_due = noise < gap < self._gap / 2
        self._gap = gap if is_due else np.inf
        if is_due:
            self._shift_by(self._loss.argument(x))
        return is_due

    def multipliers(self, x: Array) -> dict[sm.Term, Array]:
        if not self.terms:
            return {}
        y = np.split(self._loss.gradient(self._loss.argument(x)), np.cumsum([*map(rows_of, self.terms)]))
        return {term: own + np.zeros(term.b.size) for term, own in zip(self.terms, y, strict=False)}
