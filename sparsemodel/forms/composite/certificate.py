"""The certificate of a `Composite`, from values and proxes alone.

Take multipliers that balance exactly: y for h, and s = -(Kᴴy + c) for g. For one function f at z, a long proximal step
u = prox(z + ty, t) gives a true subgradient ŷ = y - δ at u, with δ = (u - z)/t. Summed over g and h, at any x*,

    F(x) - F(x*) ≤ Σ (f(z) - f(u) + ⟨ŷ, u - z⟩) + Σ ⟨δ, z* - z⟩.

The first sum is the gap. δ is the dual residual: it vanishes where y lies in the domain of the conjugate. It is charged
at a radius of |z| + F/|y| for each block of entries, which is to say against the size of its own terms. The residual is
never measured in x, where an ill-conditioned K would hide it: columns that g leaves free are projected out of y.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import scipy.sparse as sp

from sparsemodel.arrays import EPS, Array, inner, largest, largest_ratio, norm, positive, ratio
from sparsemodel.forms.certificate import Certificate, judge
from sparsemodel.forms.composite.splitting import Layers, Splitting, Stack
from sparsemodel.forms.composite.term import Term
from sparsemodel.operators import operator
from sparsemodel.operators.blocks import join
from sparsemodel.operators.subspace import Span
from sparsemodel.prox import Box
from sparsemodel.prox.sets import Ball

NEIGHBOUR_SHARE = 1e-3  # of the largest entry, for the size of a row whose own terms vanish
ZERO_SHARE = 1e-6  # of the size of the terms: the scale of an optimum of zero
FARTHEST = 1e90  # beyond the size of any data
QUICK_SVD = 2e8  # multiplications; past that an iteration is tried first


class SumOfTerms(Protocol):
    @property
    def constant(self) -> float: ...
    @property
    def size_at_zero(self) -> float: ...
    @property
    def stack(self) -> Stack: ...
    @property
    def splitting(self) -> Splitting: ...


@dataclass(frozen=True, repr=False, eq=False)
class Assumed(Certificate):
    """A proof that rests on a user's prox. The driver has CVXPY confirm each (term, point, subgradient)."""

    subgradients: tuple[tuple[Term, Array, Array], ...] = ()


class Support(NamedTuple):
    """A plane under a function."""

    u: Array  # where it touches
    slope: Array
    step: Array
    gap: float  # how far it lies below the function at z
    residuals: Array  # δ times the radius

    @property
    def error(self) -> float:
        total = max(self.gap, 0.0) + norm(self.residuals)
        return total if math.isfinite(total) and math.isfinite(self.gap) else math.inf


class Trial:
    """One point, against which dual points are tried."""

    def __init__(self, form: SumOfTerms, x: Array, tol: float) -> None:
        self.form, self.x, self.tol, self.split = form, x, tol, form.splitting
        g, h = self.split.g, self.split.h
        self.given = h.K @ x - h.b
        self.near, self.z = g.nearest(x), self.given.copy()
        for term, rows in h:
            if term.is_set:
                self.z[rows] = term.prox(self.z[rows], 1.0)
        parts = [g.cost(x), *(term.cost(self.z[rows]) for term, rows in h), inner(self.split.c, x)]
        self.objective = sum(parts) + form.constant
        # Where the constant cancels against the terms, what is left is what the user sees.
        self.scale = min(abs(self.objective), abs(sum(parts)))
        floor = ZERO_SHARE * max(form.size_at_zero, sum(map(abs, parts)))
        if self.scale <= tol * floor < math.inf:
            self.scale = floor
        self.infeasibility = self._infeasibility() if math.isfinite(self.objective) else math.inf

    def _infeasibility(self) -> float:
        g, h = self.split.g, self.split.h
        sets = [(layer.term, layer.argument(self.x), None) for layer in g.layers if layer.term.is_set]
        worst = 0.0
        for term, z, near in [*sets, *((term, self.given[rows], self.z[rows]) for term, rows in h if term.is_set)]:
            near = term.prox(z, 1.0) if near is None else near
            if (z != near).any():
                misses, sizes = np.abs(z - near), _row_sizes(term, self.x)
                if isinstance(term.function, Ball):  # judged as a whole, and by its own size
                    misses, sizes = term.totals(misses), term.totals(np.abs(near) + NEIGHBOUR_SHARE * sizes)
                worst = max(worst, largest_ratio(misses, sizes))
        return worst

    def first_guess(self) -> Array:
        """The gradients of the smooth terms, and zero for the others."""
        y = np.zeros_like(self.z)
        for term, rows in self.split.h:
            if term.function.is_smooth:
                y[rows] = term.gradient(self.z[rows])
        return y

    def verdict(self, y: Array, careful: bool) -> Certificate:
        g, h, c = self.split.g, self.split.h, self.split.c
        allowed = self.tol * self.scale
        if not (math.isfinite(self.objective) and np.isfinite(y).all()):
            return judge(self.tol, self.objective, math.inf, self.scale, infeasibility=self.infeasibility)
        if not h.is_smooth:
            y = self._support(h, self.z, y).slope  # now in the domain of the conjugate, with exact zeros
        free, pulls = ~g.covered, h.K.H @ y + c
        sizes = np.abs(c) + sum(term.A.column_scales * norm(y[rows]) for term, rows in h)
        on_h = self._support(h, self.z, y)
        for _ in range(4):
            on_g = self._support(g, self.near, np.where(free, 0, -pulls))
            # A bound that does not hold its entry leaves it free.
            freed = (on_g.slope == 0) & (np.abs(on_g.residuals) > allowed / 10) & ~free
            free = free | freed
            left = np.where(free, np.abs(pulls), 0)
            if not freed.any() and (left <= 1e4 * EPS * sizes).all():
                guess = 0.0
                break
            # What the free columns would cost if K were well conditioned says whether it pays to find out.
            guess = float(left @ np.abs(self.x)) + self.scale * largest_ratio(left, sizes)
            rest = on_h.error + max(on_g.gap, 0.0) + norm(np.where(free, 0, on_g.residuals))
            if not careful and (rest + guess > allowed or self.infeasibility > self.tol):
                on_g = on_g._replace(residuals=np.where(free, 0, on_g.residuals))
                guess = max(guess, 2 * allowed - rest)
                break
            y = y + _least_change(h, y, np.flatnonzero(free), -pulls[free], sizes[free])
            pulls, on_h, guess = h.K.H @ y + c, self._support(h, self.z, y), math.inf
        priced_violation = inner(np.abs(y), np.abs(self.given - self.z)) + inner(
            np.abs(pulls), np.abs(self.x - self.near)
        )
        rounding = self._rounding(y, pulls)
        gap = on_g.error + on_h.error + guess + priced_violation + abs(g.cost(self.near) - g.cost(self.x)) + rounding
        infeasibility = self.infeasibility
        if gap <= allowed and infeasibility <= self.tol:
            infeasibility = max(infeasibility, self._distance_to_rows())
        dual = self._dual(y, np.where(free, 0, -pulls)) if gap <= allowed or careful else self.split.dual(y)
        found = judge(
            self.tol, self.objective, gap, self.scale, infeasibility=infeasibility, rounding=rounding, dual=dual
        )
        if not found.passed or all(term.function.is_built_in for term in self.form.stack.terms):
            return found
        return Assumed(**vars(found), subgradients=self._assumed(on_g, on_h))

    def _support(self, f: Stack | Layers, z: Array, y: Array) -> Support:
        lengths, pulls = np.sqrt(f.totals(np.abs(z) ** 2)), np.sqrt(f.totals(np.abs(y) ** 2))
        scale = self.scale or largest(z) * largest(y) or 1.0
        # Where nothing pulls, the step goes all the way to the function's own minimum.
        radius = lengths + np.minimum(scale / np.maximum(pulls, 1e-300), FARTHEST)
        step = np.clip(10 * radius**2 / (self.tol * scale), 1e-250, 1e250)
        u = f.prox(z + step * y, step)
        if isinstance(f, Layers):
            u = f.nearest(u)  # a long step leaves rounding error
        delta = (u - z) / step
        slope = y - delta
        slope[np.abs(slope) <= 8 * EPS * (np.abs(y) + np.abs(z) / step)] = 0
        return Support(u, slope, step, f.cost(z) - f.cost(u) + inner(slope, u - z), np.abs(delta) * radius)

    def _rounding(self, y: Array, pulls: Array) -> float:
        x, h = self.x, self.split.h
        terms = sum(norm(y[rows]) * (norm(term.b) + norm(term.A.column_scales * x)) for term, rows in h)
        return 2 * EPS * (terms + inner(np.abs(pulls) + np.abs(self.split.c), np.abs(x)) + abs(self.form.constant))

    def _distance_to_rows(self) -> float:
        """How far x must move to mend its linear constraints. Nearly parallel rows make that far."""
        blocks, misses = [], []
        for term, rows in self.split.h:
            if isinstance(term.function, Box) and term.A.matrix is not None:
                miss = self.z[rows] - self.given[rows]
                held = np.flatnonzero((miss != 0) | (term.function.lower == term.function.upper))
                blocks.append(sp.csr_array(term.A.matrix)[held] if held.size <= 2000 else None)
                misses.append(miss[held])
        if not any(miss.any() for miss in misses) or any(block is None for block in blocks):
            return 0.0
        M = sp.vstack(blocks, format="csc")
        used = np.flatnonzero(np.diff(M.indptr))
        if not used.size or M.shape[0] * used.size * min(M.shape[0], used.size) > QUICK_SVD:
            return 0.0
        B, units = M[:, used].toarray(), positive(self.form.stack.K.column_scales)[used]
        lengths = positive(np.linalg.norm(B / units, axis=1))
        move = np.linalg.lstsq(B / units / lengths[:, None], np.concatenate(misses) / lengths, rcond=1e-11)[0]
        return ratio(
            norm(move), 10 * max(norm(units * self.x[used]), NEIGHBOUR_SHARE * largest(units) * largest(self.x))
        )

    def _assumed(self, on_g: Support, on_h: Support) -> tuple[tuple[Term, Array, Array], ...]:
        """The subgradients that users' functions have given."""
        pairs = [(term, on_h.u[rows], on_h.slope[rows]) for term, rows in self.split.h]
        shares = self._shares(on_g.u, on_g.slope)
        pairs += [(layer.term, layer.argument(on_g.u), s) for layer, s in zip(self.split.g.layers, shares, strict=True)]
        return tuple(pair for pair in pairs if not pair[0].function.is_built_in)

    def _shares(self, u: Array, s: Array) -> list[Array]:
        """A subgradient s of g at u, shared out among its terms. Each takes what it can, by a very short step."""
        shares, layers = [], self.split.g.layers
        for i, layer in enumerate(layers):
            z, share = layer.argument(u), s[layer.columns] / np.conj(layer.gains)
            later = np.zeros(u.size, bool)
            for other in layers[i + 1 :]:
                later[other.columns] = True
            if later[layer.columns].any() and share.any():
                step = 1e-8 * (largest(z) or largest(layer.term.b) or 1.0) / largest(share)
                taken = share + (z - layer.term.prox(z + step * share, step)) / step
                share = np.where(later[layer.columns], taken, share)
            s = s.copy()
            s[layer.columns] -= np.conj(layer.gains) * share
            shares.append(share)
        return shares

    def _dual(self, y: Array, s: Array) -> Array:
        dual, g = self.split.dual(y), self.split.g
        # A step of moderate length finds the bounds and kinks that x is only next to.
        step = 1e-4 * (largest(self.x) or 1.0) / (largest(s) or 1.0)
        u = g.prox(self.near + step * s, step)
        for rows, share in zip(self.split.rows_of_g, self._shares(u, s), strict=True):
            dual[rows] = share
        return dual


def _row_sizes(term: Term, x: Array) -> Array:
    """The size of the terms that make up each entry of Ax - b."""
    M = term.A.matrix
    if M is None:
        return np.abs(term.b) + norm(term.A.column_scales * x) / math.sqrt(term.b.size)
    used = term.A.column_scales > 0
    reach = np.abs(x) + NEIGHBOUR_SHARE * largest(x[used])
    return np.abs(term.b) + np.sqrt(abs(M) ** 2 @ reach**2) / 4  # from below, however the terms' signs fall


def _least_change(h: Stack, y: Array, columns: Array, wanted: Array, sizes: Array) -> Array:
    """The least d, against the size of each entry of y, with (Kᴴd)[columns] = wanted. Zeros of y stay zero."""
    weights = np.zeros(y.size)
    for term, rows in h:
        weights[rows] = np.sqrt(np.sqrt(term.totals(np.abs(y[rows]) ** 2)) * largest(y[rows]))
        if isinstance(term.function, Box) and term.function.takes_complex:  # an equation's multiplier has no limits
            weights[rows] = largest(y[rows])
    if not weights.any():
        return np.zeros_like(y)
    weights /= weights.max()
    if all(term.A.storage != "matrix-free" for term in h.terms):
        blocks = [sp.diags_array(weights[rows]) @ term.A.submatrix(columns) for term, rows in h]
        B = join(blocks, axis=0) if len(blocks) > 1 else blocks[0]
        span = Span(operator(B), np.arange(columns.size))
    else:
        span = Span(operator(sp.diags_array(weights)) @ h.K, columns)
    affordable = span.direct
    span.direct = affordable and y.size * columns.size * min(y.size, columns.size) <= QUICK_SVD
    d = np.zeros_like(y)
    for _ in range(3):
        left = wanted - (h.K.H @ d)[columns]
        if (np.abs(left) <= 100 * EPS * sizes).all():
            break
        d = d + weights * span.reach(left)
        span.direct = affordable
    return d
