"""Sizes of the objective, the variables and the constraints, by which the methods are free of the user's units."""

from typing import Any

import numpy as np
import scipy.sparse as sp

import sparsemodel as sm
from sparsemodel_reference.nonlinear.matrices import column_squares, compact
from sparsemodel_reference.shared.common import Array, dense, inner, norm, scaled, without_zeros

FADING = 0.1  # the share of a size that is remembered from one point to the next, since any may vanish by chance
REACH = 10  # lengths of the variables, beyond which the gradient of a constraint says nothing about its size


def objective_size(x: Array, value: float, gradient: Array, curvature: Array) -> float:
    """That of the terms of its expansion about x. At the origin, what steps along the axes would gain."""
    x, slopes = np.abs(x), np.abs(gradient)
    size = abs(value) + inner(slopes, x) + inner(curvature * x, x)
    return size or float(np.sum(slopes[curvature > 0] ** 2 / curvature[curvature > 0]))


def stiffness(size: float, gradient: Array, curvature: Array) -> Array:
    """The curvature, or where the objective is straight that which would stop a step once it has gained that size."""
    return np.maximum(curvature, np.abs(gradient) / size * np.abs(gradient))


def usable(curvature: Array) -> Array:
    return np.nan_to_num(np.abs(curvature), posinf=0)


def violations(p: sm.Nonlinear, c: Array) -> Array:
    return np.abs(c - np.clip(c, *p.sides))


class Units:
    """The `size` of the objective, and the `lengths` over which each variable changes it or a constraint by as much as
    it has. Those move the constraints by `rows`, and the arguments of h by `rows_of_h`."""

    lengths: Array
    rows: Array
    rows_of_h: Array

    def __init__(self, p: sm.Nonlinear) -> None:
        self.p, self.size = p, 0.0
        self._terms, self._stiffness = np.zeros(p.sides[0].size), np.zeros(p.linear.size)

    def measure(self, x: Array) -> "Units":
        p = self.p
        gradient, c, J = p.gradient(x), p.constraints(x), compact(p.jacobian(x))
        curvature = usable(p.curvature(x))
        value = abs(p.value(x)) + abs(p.g.cost(x)) + abs(p.h.cost(p.h.K @ x - p.h.b))
        spans = np.maximum(self._spans(x, c, J), np.abs(x))
        size = (
            objective_size(x, value, gradient, curvature) or inner(np.abs(gradient), usable(spans)) or self.size or 1.0
        )
        self.size = max(size, FADING * self.size)

        by_objective = stiffness(self.size, gradient, curvature)
        self._stiffness = np.maximum(np.maximum(by_objective, self.size / spans**2), FADING * self._stiffness)
        self.lengths = _completed(np.sqrt(self.size / p.g.means(self._stiffness)), x, J)
        self.lengths = np.minimum(self.lengths, np.maximum(_allowed(p, c, J, self.lengths), np.abs(x)))

        distances = np.minimum(*(np.abs(c - side) for side in p.sides))
        moved = np.sqrt(column_squares(scaled(J, np.ones(c.size), self.lengths).T)) if c.size else c
        self.rows = _positive(np.maximum(moved, np.nan_to_num(distances, posinf=0) / REACH))
        self.rows_of_h = np.concatenate([np.zeros(0), *(_moved(term, self.lengths) for term in p.h.terms)])
        return self

    def _spans(self, x: Array, c: Array, J: Any) -> Array:
        """How far each variable goes before it crosses its range, or rivals the terms of a row that holds a constant.

        A row without a constant looks the same at all lengths.
        """
        p, summands, intercepts = self.p, abs(J) @ np.abs(x), c - (J @ x).real
        constants = np.maximum(*(usable(side - intercepts) for side in p.sides))
        if p.curved is not None:
            constants[c.size - p.curved.d.size :] = np.abs(p.curved.d)
        terms = np.where(constants > 1e-8 * summands, summands + constants, 0.0)
        self._terms = np.maximum(terms, FADING * self._terms)
        rates = _column_maxima(J, np.where(self._terms > 0, 1 / self._terms, 0.0))
        for term in p.h.terms:
            if term.b.any():
                rates = np.maximum(rates, term.A.column_scales / (norm(term.b) + norm(term.A @ x)))
        ranges = p.bounds[1] - p.bounds[0]
        return np.minimum(1 / rates, np.where(ranges > 0, ranges, np.inf))


def _completed(lengths: Array, x: Array, J: Any) -> Array:
    """A variable without a length gets one from those that it shares a row with, or else has that of its value."""
    lengths = np.where(np.isfinite(lengths), lengths, 0.0)
    while not lengths.all():
        moved = abs(J) @ lengths
        rates = np.where(lengths > 0, 0.0, _column_maxima(J, np.where(moved > 0, 1 / moved, 0.0)))
        found = np.maximum(1 / rates, np.abs(x))
        is_new = np.isfinite(found)
        if not is_new.any():
            break
        lengths = np.where(is_new, found, lengths)
    return np.where(lengths > 0, lengths, np.where(x != 0, np.abs(x), np.abs(x).max() or 1.0))


def _allowed(p: sm.Nonlinear, c: Array, J: Any, lengths: Array) -> Array:
    """In an equation, no variable can go much farther than the others make up for, however flat the objective is."""
    is_equation, allowed = p.sides[0] == p.sides[1], np.full(lengths.size, np.inf)
    entries = sp.coo_array(J[is_equation])
    moved = np.abs(entries.data) * lengths[entries.col]
    whole = np.bincount(entries.row, moved, is_equation.sum()) + violations(p, c)[is_equation]
    others = whole[entries.row] - moved
    np.minimum.at(allowed, entries.col, np.where(others > 0, REACH * others / np.abs(entries.data), np.inf))
    return allowed


def _column_maxima(J: Any, weights: Array) -> Array:
    if not weights.size:
        return np.zeros(J.shape[1])
    largest = scaled(abs(J), weights, np.ones(J.shape[1])).max(axis=0)
    return dense(largest).ravel()


def _moved(term: sm.Term, lengths: Array) -> Array:
    """It is the same for the rows that the term's prox ties."""
    if term.A.storage != "matrix-free":
        return np.sqrt(without_zeros(term.means(abs(term.A.matrix) ** 2 @ lengths**2)))
    return np.full(term.b.size, norm(term.A.column_scales * lengths) / np.sqrt(term.b.size) or 1.0)


def _positive(sizes: Array) -> Array:
    return np.where(sizes > 0, sizes, 1.0)
