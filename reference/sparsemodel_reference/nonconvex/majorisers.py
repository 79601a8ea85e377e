"""For each term that is not convex, convex terms that touch it from above at a point, or nearly so while smoothed."""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

import sparsemodel as sm
from sparsemodel_reference.nonconvex.separable import group_labels
from sparsemodel_reference.shared.common import Array, inner, norm, without_zeros

FIRST_PRICE = 0.01  # of the objective's size: what the entries beyond a limit on their count cost at first


class Majoriser(NamedTuple):
    """norm(z) + Re⟨tilt, z⟩, with z = 0 in the rows that are `fixed`."""

    norm: sm.prox.Function
    fixed: Array
    tilt: Array


class Reweighting(ABC):
    """Of one term. `units` make the rows comparable: they are about how much each bears on the convex terms."""

    def __init__(self, term: sm.Term, p: sm.Nonlinear, x: Array) -> None:
        self.term = term
        self.units = _units(term, p)

    @abstractmethod
    def at(self, z: Array, smoothing: float, noise: float) -> Majoriser:
        """`smoothing` is a share of the largest magnitude. Without it, one below the share `noise` counts as 0."""

    def is_held(self, z: Array, noise: float) -> bool:
        """Whether z is in the term's domain, so that the smoothing may end."""
        return True


class MagnitudeReweighting(Reweighting):
    """A penalty on entries or groups lies below the weighted norm whose weights are its slopes."""

    def __init__(self, term: sm.Term, p: sm.Nonlinear, x: Array) -> None:
        super().__init__(term, p, x)
        assert isinstance(term.function, sm.prox.Concave)
        self._f: Any = term.function
        self._units = without_zeros(term.function.magnitudes(term.shaped(self.units)))
        self._peak = 0.0

    def at(self, z: Array, smoothing: float, noise: float) -> Majoriser:
        f, term = self._f, self.term
        t = f.magnitudes(term.shaped(z))
        self._peak = max(self._peak, float(np.max(t * self._units)))
        largest = (self._peak or 1.0) / self._units
        if smoothing:
            # The second is the slope of φ(eps)·t/(t + eps), which also smooths a jump.
            eps = smoothing * largest
            weights = np.maximum(f.slopes(t + eps), f.values(eps) * eps / (t + eps) ** 2)
        else:
            weights = f.slopes(np.where(t > noise * largest, t, 0.0))
        is_fixed = np.isinf(weights)
        weights = np.where(is_fixed, 0.0, weights)
        if f.entrywise:
            return Majoriser(sm.prox.L1(weights), term.per_entry(is_fixed), 0 * z)
        return Majoriser(sm.prox.Groups(f.labels, weights), is_fixed[group_labels(term)], 0 * z)


class SpectralReweighting(Reweighting):
    """With a finite slope at 0, the penalty is that times the nuclear norm, less a convex function.

    The tangent of the latter takes its place (Lewis, 1995, gives the gradient).
    """

    def at(self, z: Array, smoothing: float, noise: float) -> Majoriser:
        f: Any = self.term.function
        U, s, Vh = np.linalg.svd(self.term.shaped(z), full_matrices=False)
        steepest = float(f.slopes(0.0))
        tilt = U * (f.slopes(s) - steepest) @ Vh
        return Majoriser(sm.prox.Nuclear(steepest), np.zeros(z.size, bool), tilt.ravel(order="F"))


class CountReweighting(Reweighting):
    """All but the k largest entries pay a price that rises until they vanish (Gotoh, Takeda and Tono, 2018)."""

    def __init__(self, term: sm.Term, p: sm.Nonlinear, x: Array) -> None:
        super().__init__(term, p, x)
        size = sum(abs(other.cost(other.argument(u))) for other in p.terms for u in (x, p.g.nearest(x)))
        size = size + abs(inner(p.linear, x))
        total = inner(self.units, np.abs(term.argument(x))) or inner(self.units, np.abs(term.b)) or 1.0
        self._price = FIRST_PRICE * (size if 0 < size < math.inf else 1.0) / total

    def _beyond(self, z: Array) -> Array:
        # Entries at 0 fill what room is left.
        return self.term.prox(self.units * np.abs(z) + np.finfo(float).tiny, 1.0) == 0

    def at(self, z: Array, smoothing: float, noise: float) -> Majoriser:
        beyond = self._beyond(z)
        weights = self._price / smoothing * self.units * beyond if smoothing else 0 * self.units
        return Majoriser(sm.prox.L1(self.term.shaped(weights)), beyond & (not smoothing), 0 * z)

    def is_held(self, z: Array, noise: float) -> bool:
        return norm(self.units * z * self._beyond(z)) <= noise * norm(self.units * z)


def kind_of(term: sm.Term) -> type[Reweighting] | None:
    f = term.function
    if isinstance(f, sm.prox.SpectralPenalty):
        return SpectralReweighting if np.isfinite(f.slopes(np.zeros(1))).all() else None
    if isinstance(f, sm.prox.Penalty | sm.prox.GroupPenalty):
        return MagnitudeReweighting
    return CountReweighting if isinstance(f, sm.prox.Cardinality) else None


def _units(term: sm.Term, p: sm.Nonlinear) -> Array:
    coupled = [other for other in p.terms if other.function.convex and other.selection is None]
    scales = without_zeros(np.sqrt(sum((other.A.column_scales**2 for other in coupled), np.zeros(p.linear.size))))
    return 1 / without_zeros(term.row_terms(1 / scales))


def with_exact_zeros(term: sm.Term, fixed: Array, x: Array) -> Array:
    """Rounding leaves no fixed row exactly 0. Those that hold one entry, or the difference of two, are made so."""
    if term.A.storage == "matrix-free" or not fixed.any():
        return x
    rows, b, x = sp.csr_array(term.A.matrix)[np.flatnonzero(fixed)], term.b[fixed], x.copy()
    rows.eliminate_zeros()
    counts = np.diff(rows.indptr)
    ties = abs(rows[np.flatnonzero((counts == 2) & (rows.sum(axis=1) == 0) & (b == 0))])
    _, sets = connected_components(ties.T @ ties, directed=False)
    values = x[np.unique(sets, return_index=True)[1]]
    alone = rows.indptr[:-1][counts == 1]
    values[sets[rows.indices[alone]]] = b[counts == 1] / rows.data[alone]
    return values[sets]
