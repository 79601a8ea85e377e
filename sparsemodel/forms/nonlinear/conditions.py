"""The first-order conditions of min f(x) + g(x) + Σ hᵢ(zᵢ(x)), where the hᵢ are constraints and other rough terms:

    ∇f + Σ (∇zᵢ)ᴴyᵢ + w = 0,       yᵢ ∈ ∂hᵢ(zᵢ),       w ∈ ∂g(x)

A prox gives a true subgradient next to any guess: with u = prox(z + step·y, step), (z + step·y - u)/step is one at u.
So nothing about the multipliers is trusted. What is left to measure is how well they balance, against the terms of the
balance, and how far u is from z, in the objective's units.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sparsemodel import prox
from sparsemodel.arrays import ROUNDING, Array, inner, largest, largest_ratio, positive, ratio
from sparsemodel.forms.composite.splitting import Stack
from sparsemodel.forms.composite.term import Term
from sparsemodel.forms.sizes import variable_sizes
from sparsemodel.operators.deferred import held

TINY = 1e-140  # stands in for a size of 0, and its square is still a number
PROBES = 4


class Subgradient(NamedTuple):
    y: Array
    at: Array
    step: Array


class Balance(NamedTuple):
    """What some multipliers achieve."""

    error: float  # relative
    y: Array  # those of the hᵢ, as the prox has made them
    slope: Array  # ∇f + Σ (∇zᵢ)ᴴyᵢ
    of_g: Subgradient
    errors: Array  # for each entry of x
    sizes: Array  # of the terms of its balance


class Conditions:
    """Those of the `Nonlinear` problem p at x. `rough` holds the hᵢ with the derivatives of the zᵢ as matrices."""

    def __init__(self, p: Any, x: Array, tol: float) -> None:
        self.p, self.x, self.tol = p, x, tol
        self.z = np.concatenate([p.constraints(x), p.h.K @ x - p.h.b])
        self.gradient, self.sizes = p.linear.copy(), np.abs(p.linear)
        self.slopes: dict[Term, Array] = {}
        costs = [p.g.cost(x), p.h.cost(self.z[p.sides[0].size :])]
        for term in p.smooth.terms:
            costs.append(term.cost(z := term.argument(x)))
            self.slopes[term] = term.gradient(z)
            self.gradient += term.A.H @ self.slopes[term]
            self.sizes += column_terms(term, self.slopes[term])
        if p.curved is not None:
            J, slopes = p.curved.map.jacobian(x), p.curved.slopes(x)
            costs += [*p.curved.costs(x)]
            self.gradient += slopes @ J
            self.sizes += np.abs(slopes) @ abs(J)
        self.objective = float(np.sum(costs)) + inner(p.linear, x) + p.constant
        self.size = float(np.abs(costs).sum()) + inner(np.abs(p.linear), np.abs(x))

    @cached_property
    def rough(self) -> Stack:
        p, first = self.p, self.p._rows.b.size
        if first == p.sides[0].size:
            return Stack([*p._rows.terms, *p.h.terms], self.x.size)
        curved = Term(prox.Box(p.sides[0][first:], 0), p.sides[0].size - first)
        vars(curved)["A"] = held(p.curved.jacobian(self.x))  # no limit on the size of data holds for an iterate's
        return Stack([*p._rows.terms, curved, *p.h.terms], self.x.size)

    @cached_property
    def held(self) -> Array:
        """z, as near as its sets allow. A violation is judged by itself, and makes no multiplier."""
        return self.rough._joined(lambda term, rows: term.prox(self.z[rows], 1.0) if term.is_set else self.z[rows])

    @cached_property
    def inside(self) -> Array:
        """The same for x and the sets of g."""
        return self.p.g.nearest(self.x)

    def scale(self, curvature: Array) -> float:
        """The size of the objective's terms, and a trace of what they would be at the origin, since x has only so many
        digits. An exact fit, whose terms are 0 beside those, has no other size and gets more of it."""
        at_origin = inner(curvature * self.x, self.x)
        is_exact = self.size <= self.tol**3 * at_origin
        return self.size + self.tol ** (1 if is_exact else 2) * at_origin

    def own_sizes(self, curvature: Array) -> Array:
        """Those of the gradient's terms, and the slope at which an entry's curvature would make up the objective."""
        return self.sizes + np.sqrt(self.scale(curvature) * curvature)

    def natural(self, sizes: Array) -> Array:
        """For each row of the hᵢ, about the multiplier at which it would rival the other terms of a balance."""
        probes = np.random.default_rng(0).standard_normal((PROBES, sizes.size)) / positive(sizes)
        return 1 / positive(np.sqrt(sum(np.abs(self.rough.K @ probe) ** 2 for probe in probes) / PROBES))

    def step(self, f: Any, z: Array, sizes: Array, scale: float, share: float) -> Array:
        """That in which a slope of these sizes would gain a share of the objective, if rounding lets it show."""
        count = f.totals(np.ones(z.size))
        sizes = np.maximum(positive(f.totals(sizes) / count), TINY)
        least = 4 * ROUNDING / self.tol * f.totals(np.abs(z)) / count
        return np.maximum(np.maximum(share * scale / sizes, least), TINY) / sizes

    def _nearest(self, f: Any, z: Array, y: Array, sizes: Array, scale: float) -> Subgradient:
        """A long step may jump off a function that is not convex, so each block of one also tries shorter ones."""
        best = subgradient(f, z, y, self.step(f, z, sizes, scale, 1.0))
        for share in () if all(term.function.convex for term in f.terms) else (1e-3, 1e-6, 1e-12):
            if (f.totals(np.abs(best.y - y)) <= self.tol / 10 * f.totals(sizes)).all():
                break
            other = subgradient(f, z, y, self.step(f, z, sizes, scale, share))
            is_nearer = f.totals(np.abs(other.y - y)) < f.totals(np.abs(best.y - y)) / 2
            best = Subgradient(*(np.where(is_nearer, new, old) for new, old in zip(other, best, strict=True)))
        return best

    def balance(self, y: Array, curvature: Array) -> Balance:
        scale, sizes, slope, apart = self.scale(curvature), self.own_sizes(curvature), self.gradient, 0.0
        if y.size:
            found = self._nearest(self.rough, self.held, y, np.where(y != 0, np.abs(y), self.natural(sizes)), scale)
            y = found.y
            slope = slope + self.rough.K.H @ y
            sizes = sizes + sum(column_terms(term, y[rows]) for term, rows in self.rough)
            slack = largest(y * np.maximum(np.abs(self.z - found.at) - self._noise, 0))
            apart = max(slack, _bend(self.rough, self.held, found))
        g = self.p.g
        of_g = self._nearest(g, self.inside, -slope, sizes, scale)
        # An entry on which only a prox bears has no terms of its own, and goes by all those that the prox ties.
        is_alone = (of_g.y == 0) | (self.own_sizes(curvature) > 0)
        residuals, sizes = np.abs(slope + of_g.y), sizes + np.abs(of_g.y)
        residuals, sizes = (np.where(is_alone, part, g.means(part)) for part in (residuals, sizes))
        errors = np.where(residuals == 0, 0.0, residuals / sizes)
        apart = ratio(max(apart, _bend(g, self.inside, of_g)), self.size + self.tol * scale)
        return Balance(max(largest_ratio(residuals, sizes), apart), y, slope, of_g, errors, sizes)

    @cached_property
    def _own_terms(self) -> Array:
        """For each row of the hᵢ, the magnitudes of its summands."""
        own = np.zeros(self.z.size)
        for term, rows in self.rough:
            if term in self.p._places:
                own[rows] = term.row_terms(np.abs(self.x)) + np.abs(term.b)
            else:
                own[rows] = abs(self.p.curved.C) @ np.abs(self.p.curved.map.value(self.x)) + np.abs(self.p.curved.d)
        return own

    @cached_property
    def _noise(self) -> Array:
        """What rounding may amount to in each row."""
        moved = self.rough._joined(lambda term, _: term.row_terms(np.abs(self.x)))
        return ROUNDING * self.rough._joined(lambda term, rows: term.means(self._own_terms[rows] + moved[rows]))

    def infeasibility(self, curvature: Array) -> float:
        """The largest violation beyond rounding error. A constraint that holds a constant has its own terms to go by.
        Any other is sized by how far it moves with its variables."""
        worst, x = 0.0, np.abs(self.x)
        rough = [(term, self.z[rows], self._noise[rows], self._own_terms[rows]) for term, rows in self.rough]
        for term in self.p.g.terms:
            own = term.means(term.row_terms(x) + np.abs(term.b))
            rough.append((term, term.argument(self.x), ROUNDING * own, own))
        sizes = None
        for term, z, noise, own in (each for each in rough if each[0].is_set):
            nearest = term.prox(z, 1.0)
            if not (miss := np.maximum(term.means(np.abs(z - nearest)) - noise, 0)).any():
                continue
            sizes = self._variable_sizes(curvature) if sizes is None else sizes
            moved = term.means(term.row_terms(sizes))
            if term in self.p._places:
                side = term.means(np.abs(nearest + term.b))
                terms = np.where(side > 0, np.minimum(moved, term.means(own) + side), moved)
            else:
                terms = own + np.where(self.p.curved.d != 0, self.tol * term.row_terms(x), moved)
            worst = max(worst, largest_ratio(miss, terms))
        return worst

    def _variable_sizes(self, curvature: Array) -> Array:
        """None is larger than the distance over which the objective changes by its whole size."""
        prices = self.own_sizes(curvature)
        limits = np.minimum(np.where(prices > 0, self.scale(curvature) / prices, math.inf), largest(self.x))
        blocks = [sp.csr_array(term.magnitudes) for term in self.rough.terms if term.magnitudes is not None]
        ties = sp.csc_array(sp.vstack([sp.csr_array((1, self.x.size)), *blocks]))
        ties.eliminate_zeros()
        return variable_sizes(ties, np.where(np.abs(self.x) <= self.tol * limits, 0, self.x), limits)


def subgradient(f: Any, z: Array, y: Array, step: Array) -> Subgradient:
    """One of f near y, and the point near z at which it is one."""
    v = z + step * y
    u = f.prox(v, step)
    is_noise = f.totals(np.abs(v - u)) <= ROUNDING * f.totals(np.abs(v))
    return Subgradient(np.where(is_noise, 0, v - u) / step, u, step)


def _bend(f: Any, z: Array, found: Subgradient) -> float:
    """By how much f leaves the tangent on the way to z, as it does at a jump."""
    if all(term.is_set for term in f.terms):
        return 0.0
    here, there = f.cost(z), f.cost(found.at)
    return abs(here - there - inner(found.y, z - found.at)) - ROUNDING * (abs(here) + abs(there))


def column_terms(term: Term, y: Array) -> Array:
    """|A|ᵀ|y|, or a bound on it."""
    if term.selection is None:
        return term.column_terms(y)
    columns, gains = term.selection
    return np.bincount(columns, np.abs(gains * y), term.A.shape[1])
