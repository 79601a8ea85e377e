"""The search for a dual witness of g(x) + h(Kx - b) + ⟨c, x⟩. Nothing that it finds is trusted.

The multipliers y of h leave a force -(Kᴴy + c) on x. The terms of g pay for what they can. The rest is removed by the
least change to y, and what then lies outside a conjugate's domain is drawn in toward a point that lies inside.
"""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sparsemodel.arrays import EPS, Array, largest, largest_ratio, norm, positive
from sparsemodel.forms.composite.splitting import Layer, Stack
from sparsemodel.forms.composite.term import Term
from sparsemodel.forms.composite.witnesses import EvaluatedPoint, Multipliers, into_domain
from sparsemodel.linalg.least_change import SMALL_OPERATOR, least_change, settled
from sparsemodel.operators import operator
from sparsemodel.operators.blocks import join
from sparsemodel.prox import Box

ROUNDS = 8  # of removal
SHRINKINGS, MENDINGS = 6, 6
OVERSHOOT = 1.02  # so that shrinking toward a curved boundary comes to an end
STIFF = 1e-3  # how freely a multiplier on the edge of its domain moves, against one in the middle


class Shared(NamedTuple):
    """A force on x, shared out among the terms of g."""

    shares: list[Array]
    uninvited: Array  # what is left after the terms that x touches
    left: Array  # and after the bounds that it does not, which charge for their distance


class Balancing:
    """From one guess at the multipliers of h."""

    def __init__(self, at: EvaluatedPoint, y: Array, scale: float, tol: float) -> None:
        self.at, self.scale, self.tol, self.split = at, scale, tol, at.form.splitting
        self.z = self.split.multipliers(at.nearest)
        self.y = self._clipped(y)
        h = self.split.h
        self.sizes = np.abs(self.split.c) + sum(term.A.column_scales * norm(self.y[rows]) for term, rows in h)
        self.noise = h.K.roundoff * self.sizes / math.sqrt(self.sizes.size)  # in each entry of a force
        self.force = self._force(self.y)
        self.shared = self._shared(self.force)

    def at_once(self) -> Array | None:
        """A candidate that takes no solve."""
        return self._drawn_in(self.y, self.force, self.shared, None)

    def untouched(self) -> tuple[Array, float]:
        """The multipliers without the force that is to be removed, and what that costs if K is well conditioned."""
        left = np.abs(self.shared.uninvited)
        reach = np.minimum(np.abs(self.at.x), self.scale / positive(self.sizes))
        cost = float(left @ reach) + self.scale * largest_ratio(left, self.sizes)
        return self._whole(self.y, self._shared(self.force - self.shared.uninvited)), cost

    def by_removal(self, thorough: bool) -> Iterator[Array]:
        y, force, shared = self.y, self.force, self.shared
        if (frame := self._frame) is not None:
            term, rows = frame
            moved = y.copy()
            for _ in range(2):
                moved[rows] += term.A @ shared.uninvited / term.A.H.frame_bound
                shared = self._shared(force := self._force(moved))
            if (found := self._drawn_in(moved, force, shared, None)) is not None:
                yield found
                if not thorough:
                    return
            force, shared = self.force, self.shared
        held = ~self.split.g.covered
        for turn in range(ROUNDS if y.size else 0):
            held = held | (shared.uninvited != 0)
            if not held.any():
                return
            columns = np.flatnonzero(held)
            solve = least_change(adjoint_rows(self.split.h, columns), self._freedom(y, STIFF * (turn % 3 == 0)))
            target = (force - shared.uninvited)[columns]
            for _ in range(3):
                y = settled(y, solve(force[columns] - target))
                force = self._force(y)
                if (np.abs(force[columns] - target) <= (EPS * self.sizes + self.noise)[columns]).all():
                    break
            if not np.isfinite(force).all():
                return
            found = self._drawn_in(y, force, self._shared(force), (columns, solve) if turn else None)
            if found is not None:
                yield found
            y = self._clipped(y)
            shared = self._shared(force := self._force(y))
            if found is None:
                yield self._whole(y, shared)

    def _force(self, y: Array) -> Array:
        return -(self.split.h.K.H @ y + self.split.c)

    def _clipped(self, y: Array) -> Array:
        return np.concatenate([y[:0], *(into_domain(t, y[rows], self.z[rows], self.scale) for t, rows in self.split.h)])

    def _whole(self, y: Array, shared: Shared) -> Array:
        dual = self.split.dual(y.astype(self.at.x.dtype, copy=False))
        for rows, share in zip(self.split.rows_of_g, shared.shares, strict=True):
            dual[rows] = share
        return dual

    def _shared(self, force: Array) -> Shared:
        g = self.split.g
        has_sets = any(term.is_set for term in g.terms)
        shares: list[Any] = self._on_sets(force) if has_sets else [0.0] * len(g.layers)
        left = force.copy()

        def offer(i: int, layer: Layer, amount: Array) -> None:
            wanted = amount / np.conj(layer.gains)
            wanted += shares[i]
            shares[i] = into_domain(layer.term, wanted, self.at.nearest[self.split.rows_of_g[i]], self.scale)
            left[layer.columns] -= amount
            left[layer.columns] += np.conj(layer.gains) * (wanted - shares[i])

        for share, layer in zip(shares, g.layers, strict=True):
            if layer.term.is_set:
                left[layer.columns] -= np.conj(layer.gains) * share
        for i, layer in enumerate(g.layers):
            if not layer.term.is_set:
                offer(i, layer, left[layer.columns])
        uninvited = left.copy() if has_sets else left
        for i, layer in enumerate(g.layers):
            if layer.term.is_set:
                offer(i, layer, np.where(np.abs(left) > EPS * self.sizes, left, 0)[layer.columns])
        return Shared(shares, uninvited, left)

    def _on_sets(self, force: Array) -> list[Array]:
        """The shares of the sets that x touches, or would for less than the gap allows; zeros for the other terms."""
        g = self.split.g
        shares = [np.zeros(layer.term.b.size, force.dtype) for layer in g.layers]
        beyond = force.copy()  # net of each term's own slope
        strength = np.maximum(np.sqrt(g.totals(np.abs(force) ** 2)), 1e-150)
        distance = np.maximum(self.tol * self.scale / strength, 1e3 * EPS * np.sqrt(g.totals(np.abs(self.at.x) ** 2)))
        step = np.clip(distance / strength, 1e-250, 1e250)
        u = g.prox(g.nearest(self.at.x) + step * force, step)
        for i, layer in enumerate(g.layers):
            term, z, wanted = layer.term, layer.argument(u), beyond[layer.columns] / np.conj(layer.gains)
            t = step[layer.columns] * np.abs(layer.gains) ** 2
            if term.is_set:
                probe = z + t * wanted
                is_touched = term.totals(np.abs(term.prox(probe, t) - probe)) > 0
                shares[i] = taken = into_domain(term, np.where(is_touched, wanted, 0), z, self.scale)
            elif term.function.is_smooth:
                taken = term.gradient(z)
            else:
                # Away from a kink the step must be short, whatever the force is.
                lengths = np.sqrt(term.totals(np.abs(z) ** 2))
                is_away = lengths > 1e3 * EPS * np.abs(term.b)
                t = np.where(is_away, np.clip(self.tol * lengths**2 / self.scale, 1e-250, t), t)
                taken = term.prox_conjugate(wanted + z / t, 1 / t)
            beyond[layer.columns] -= np.conj(layer.gains) * taken
        return shares

    def _drawn_in(self, y: Array, force: Array, shared: Shared, removal: Any) -> Array | None:
        """All the multipliers, mixed with an anchor until each lies in its domain. None if that cannot be done."""
        g, h = self.split.g, self.split.h
        margin = 4 * EPS if all(term.function.is_built_in for term in self.at.form.stack.terms) else self.tol / 20
        anchor: tuple[Array, Array] | None = None
        for _ in range(SHRINKINGS):
            outside = y - self._clipped(y) if y is not self.y else np.zeros_like(y)
            left = shared.left * (np.abs(shared.left) > 8 * EPS * self.sizes + self.noise)
            if not (left.any() or (np.abs(outside) > 4 * EPS * np.abs(y)).any()):
                return self._whole(y, shared)
            if (anchor := anchor or self._anchor(removal)) is None:
                return None
            excess = max(_excess(h.totals, outside, y - anchor[0]), _excess(g.totals, left, force - anchor[1]))
            if not excess < 1:
                return None
            share = min(OVERSHOOT * excess + margin, 1.0)
            y, force = y + share * (anchor[0] - y), force + share * (anchor[1] - force)
            shared = self._shared(force)
        return None

    def _anchor(self, removal: tuple[Array, Callable[[Array], Array]] | None) -> tuple[Array, Array] | None:
        """Multipliers that leave little force, and that force. Without a linear term they are 0."""
        if not self.split.c.any():
            return np.zeros(1), np.zeros(1)
        if removal is None:
            known = self.at.form._anchor
            return None if known is None else (y := self.split.multipliers(known), self._force(y))
        (columns, solve), y = removal, self._against_linear_term
        for _ in range(2):
            y = y + solve(self._force(y)[columns])
        return y, self._force(y)

    @cached_property
    def _against_linear_term(self) -> Array:
        weights = np.concatenate([np.full(term.b.size, largest(self.y[rows])) for term, rows in self.split.h])
        return least_change(adjoint_rows(self.split.h, np.arange(self.force.size)), weights)(-self.split.c)

    @property
    def _frame(self) -> tuple[Term, slice] | None:
        """A term with KᴴK = cI, through which one product removes any force, if the alternative is an iteration."""
        h = self.split.h
        if all(term.A.storage != "matrix-free" for term in h.terms):
            return None
        frames = [(t, rows) for t, rows in h if not t.is_set and t.A.shape[0] >= t.A.shape[1] and t.A.H.frame_bound]
        return max(frames, key=lambda pair: largest(self.y[pair[1]]) * pair[0].A.H.frame_bound ** 0.5, default=None)  # type: ignore[operator]

    def _freedom(self, y: Array, least: float) -> Array:
        """How far each multiplier can move at a like cost."""
        h, forces = self.split.h, self.sizes / math.sqrt(y.size)
        return np.concatenate([_freedom(t, y[rows], self.z[rows], self.scale, least, forces) for t, rows in h])


def mended(dual: Multipliers, scale: float) -> Multipliers:
    """Removal leaves each column the rounding error of the largest. Small ones get the least relative change too."""
    at, stack, columns = dual.at, dual.at.form.stack, np.zeros(dual.residual.size, bool)
    if not largest(dual.residual) <= 1e3 * EPS * largest(stack.K.column_scales) * norm(dual.y):
        return dual
    for _ in range(MENDINGS):
        if dual.is_balanced:
            break
        columns |= dual.unbalanced
        left = (at.form.linear + stack.K.H @ dual.y)[columns]
        change = least_change(adjoint_rows(stack, np.flatnonzero(columns)), np.abs(dual.y))(-left)
        dual = Multipliers(at, settled(dual.y, change), scale)
    return dual


def adjoint_rows(stack: Stack, columns: Array) -> Any:
    """The rows of Kᴴ for these columns."""
    if any(t.A.storage == "matrix-free" for t in stack.terms) and stack.b.size * columns.size > SMALL_OPERATOR:
        return operator(sp.eye_array(stack.K.shape[1], format="csr")[columns]) @ stack.K.H
    blocks = [term.A.submatrix(columns) for term in stack.terms]
    return (join(blocks, axis=0) if len(blocks) > 1 else blocks[0]).conj().T


def _excess(totals: Callable[[Array], Array], outside: Array, from_anchor: Array) -> float:
    """The share of the way to the anchor at which each block crosses the plane that cuts it off from its domain."""
    where = np.flatnonzero(outside)
    along = totals((outside.conj() * from_anchor).real)[where]
    return largest_ratio(totals(np.abs(outside) ** 2)[where], np.maximum(along, 0))


def _freedom(term: Term, y: Array, z: Array, scale: float, least: float, forces: Array) -> Array:
    """A multiplier on the edge of its domain may move by the share `least` of its size.

    That of an equation may well be 0, so it goes by the `forces` on its variables too.
    """
    f, sizes = term.function, np.sqrt(term.means(np.abs(y) ** 2))
    if (ends := f._slopes if f.is_built_in else None) is None:
        if f.is_smooth:
            return np.maximum(np.sqrt(term.curvature(z) * scale), least * sizes)
        return np.sqrt(sizes * largest(sizes)) if term.is_set else np.maximum(sizes, largest(sizes) / 2) / 10
    low, high = (term.weight * term.per_entry(end) for end in ends)
    room = np.maximum(high - sizes if y.dtype.kind == "c" else np.minimum(y - low, high - y), 0)
    if isinstance(f, Box):  # an equation's multiplier is free, and that of an inequality keeps its sign
        typical = largest(y) or (scale / norm(term.b) if term.b.any() else 1.0)
        beside = STIFF * term.row_terms(forces) / positive(term.row_terms(term.A.column_scales))
        return np.where(term.per_entry(f.lower == f.upper), np.maximum(typical, beside), sizes)
    if not f._defines("gradient"):
        return np.maximum(np.sqrt(room * (high - low)), least * sizes)
    free = np.fmin(np.sqrt(term.curvature(z) * scale), room / STIFF)
    return np.maximum(np.where(np.isfinite(free), free, largest(y)), least * sizes)
