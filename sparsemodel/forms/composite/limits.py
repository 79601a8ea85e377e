"""A model's constraints as the sets of a `Composite`, and the way back for their duals."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel import cvxpy_internals as internals
from sparsemodel import prox
from sparsemodel.arrays import ROUNDING, Array
from sparsemodel.errors import InputError
from sparsemodel.forms.composite.rows import KEPT_APART, Rows
from sparsemodel.forms.composite.sequences import chain_of
from sparsemodel.forms.composite.splitting import Stack
from sparsemodel.forms.composite.term import Term
from sparsemodel.symbolic.errors import Unrecognised
from sparsemodel.symbolic.maps import uniform
from sparsemodel.symbolic.model import Limit, Model, Summand, in_shape_of

SMALL_EQUATIONS = 1e8  # multiplications for the factorisation behind a projection

Back = Callable[[Array, Array], dict[Any, Any]]  # (a term's y, the multipliers of x ≥ 0 to add to) to duals


class Sets:
    """The sets are added to `terms`, which holds those of the objective."""

    def __init__(self, model: Model, terms: list[Term]) -> None:
        self.model, self.layout, self.terms = model, model.objective.layout, terms
        self._backs: dict[int, Back] = {}
        self._idle: dict[Any, Any] = {}  # the duals of constraints that hold whatever x is
        self._nonneg = model.nonneg.copy()
        self._constraints(model.limits)

    def duals(self, stack: Stack, dual: Any) -> dict[Any, Any]:
        """For a dual point, or a ray."""
        duals, signs = dict(self._idle), np.zeros(self.layout.size)
        for i, back in self._backs.items():
            duals |= back(dual[stack.rows[i]], signs)
        return duals | self.model.sign_duals(signs)

    def _add(self, f: prox.Function, rows: Rows, back: Back | None = None, **options: Any) -> None:
        if back is not None:
            self._backs[len(self.terms)] = back
        self.terms.append(rows.under(f, self.layout, **options))

    def _is_split(self, rows: Rows) -> bool:
        return rows.b.dtype.kind == "c" and self.layout.dtype.kind != "c"

    def _constraints(self, limits: list[Limit]) -> None:
        linear = [(limit, Rows.of(limit.left, self.layout)) for limit in limits if limit.relation in ("==", "<=")]
        linear = [(limit, rows) for limit, rows in linear if not self._simplex(limit, rows)]
        for limit in limits:
            if limit.relation == "in":
                self._inside(limit)
        self._bounded([limit for limit in limits if limit.relation == "sum<="])
        if self._nonneg.any():
            columns = np.flatnonzero(self._nonneg)

            def back(y: Array, signs: Array) -> dict[Any, Any]:
                signs[columns] += np.maximum(-y, 0)
                return {}

            self._add(prox.Box(0), Rows.selecting(columns, self.layout.size), back)
        alike: dict[Any, list[tuple[Limit, Rows]]] = defaultdict(list)
        for limit, rows in linear:
            alike[limit.relation, rows.is_selection, rows.is_selection and rows.rises].append((limit, rows))
        alone = len(alike) == 1 and all(term.function.is_smooth for term in self.terms)
        for (relation, _, _), parts in alike.items():
            for batch in [parts] if len(parts) > KEPT_APART or alone else [[part] for part in parts]:
                self._linear(relation, batch, alone)

    def _linear(self, relation: str, batch: list[tuple[Limit, Rows]], alone: bool) -> None:
        """Ax == b or Ax ≤ b. If it stands alone, it becomes a set of x itself where that has a cheap projection."""
        split = [self._is_split(rows) for _, rows in batch]
        parts = [rows.as_real_equations() if twice else rows for (_, rows), twice in zip(batch, split, strict=True)]
        rows = Rows.stacked(parts)
        idle = (rows.empty & (rows.b == 0 if relation == "==" else rows.b >= 0)) | (rows.b == np.inf) & (
            relation == "<="
        )

        def duals(multipliers: Array) -> dict[Any, Any]:
            y, found = np.zeros(idle.size, multipliers.dtype), {}
            y[~idle] = multipliers if relation == "==" else np.maximum(multipliers, 0)
            pieces = np.split(y, np.cumsum([part.b.size for part in parts])[:-1])
            for (limit, _), piece, twice in zip(batch, pieces, split, strict=True):
                piece = piece[: piece.size // 2] + 1j * piece[piece.size // 2 :] if twice else piece
                if limit.source is not None:
                    found[limit.source] = in_shape_of(limit.source, piece)
            return found

        if idle.all():
            self._idle |= duals(np.zeros(0))
            return
        rows, n = rows.only(~idle), self.layout.size
        if not np.isfinite(rows.b).all():
            raise Unrecognised("a constraint has an infinite side")
        m, whole = rows.b.size, Rows.selecting(np.arange(n), n)
        if relation == "<=" and (chain := chain_of(rows)):
            columns, gain = chain
            rising, sequence = prox.Monotone(), Rows.selecting(columns, n).times(np.full(m + 1, -np.sign(gain)))
            self._add(rising, sequence, lambda y, _: duals(-rising.multipliers(y) / abs(gain)))
            return
        if alone and rows.has_matrix and not rows.is_selection and not rows.empty.any():
            if relation == "<=" and m == 1:
                half = prox.HalfSpace(rows.dense()[0], rows.b[0])
                self._add(half, whole, lambda y, *_: duals(np.array([half.multipliers(y)])))
                return
            if relation == "==" and m < n and m * m * n <= SMALL_EQUATIONS:
                try:
                    plane = prox.Affine(rows.dense(), rows.b)
                    self._add(plane, whole, lambda y, *_: duals(plane.multipliers(y)))
                    return
                except InputError:  # it is empty, which a backend will prove
                    pass
        bounds = prox.Box(0, 0) if relation == "==" else prox.Box(upper=0)
        if repeats := rows.repeats():
            firsts, sets = repeats
            self._add(bounds, rows.only(firsts), lambda y, _: duals((y / np.bincount(sets))[sets]))
        else:
            self._add(bounds, rows, lambda y, _: duals(y))

    def _simplex(self, limit: Limit, rows: Rows) -> bool:
        """Takes an equation that fixes the sum of entries with x ≥ 0."""
        if limit.relation != "==" or rows.b.size != 1 or not rows.has_matrix or rows.b.dtype.kind == "c":
            return False
        a = rows.dense()[0]
        columns = np.flatnonzero(a)
        if columns.size < 2 or not self._nonneg[columns].all() or np.ptp(a[columns]) > 0:
            return False
        gain = a[columns[0]]
        if not 0 < rows.b[0] / gain < math.inf:
            return False

        def back(y: Array, signs: Array) -> dict[Any, Any]:
            level = y.max()
            signs[columns] += level - y
            return {limit.source: in_shape_of(limit.source, level / gain)}

        self._nonneg[columns] = False
        self._add(prox.Simplex(rows.b[0] / gain), Rows.selecting(columns, a.size), back)
        return True

    def _ball(self, limit: Limit) -> None:
        """One norm, or a sum of squares or of magnitudes, that is at most a constant."""
        left, room = limit.left, -limit.left.constant
        kinds = {type(term.f) for term in left.terms}
        if kinds == {prox.L0} and not left.linear.any() and room >= 0 and (weight := _one_weight(left.terms)):
            rows = Rows.stacked([Rows.of(term.affine, self.layout) for term in left.terms])
            self._add(prox.Cardinality(math.floor(min(room / weight * (1 + ROUNDING), rows.b.size))), rows)
            return
        summed = kinds in ({prox.L1}, {prox.Squares})
        if not (summed or (len(left.terms) == 1 and kinds <= {prox.L2, prox.LInf})) or left.linear.any():
            raise Unrecognised("a constraint is not a ball of the l1, l2 or max norm")
        kind, parts = kinds.pop(), [Rows.of(term.affine, self.layout) for term in left.terms]
        weights = np.concatenate([np.broadcast_to(t.weight, r.b.size) for t, r in zip(left.terms, parts, strict=True)])
        if not 0 < room < math.inf or not weights.any():
            raise Unrecognised("a ball has no interior, or no bound")
        rows, top = Rows.stacked(parts), weights.max()
        ball: Any = {
            prox.L1: lambda: prox.L1Ball(room / top, uniform(weights[weights > 0]) / top),
            prox.Squares: lambda: prox.L2Ball(math.sqrt(room / top)),
            prox.L2: lambda: prox.L2Ball(room / top),
            prox.LInf: lambda: prox.LInfBall(room / top),
        }[kind]()
        rows = rows.times(np.sqrt(weights / top)) if kind == prox.Squares else rows.only(weights > 0)
        if kind in (prox.Squares, prox.L2) and self._is_split(rows):
            rows = rows.real_and_imaginary()
        slope = top * (2 * ball.radius if kind == prox.Squares else 1)

        def back(y: Array, *_: Array) -> dict[Any, Any]:
            multiplier = np.abs(y) if limit.source.size > 1 else ball.dual_norm(y)
            return {limit.source: in_shape_of(limit.source, multiplier / slope)}

        self._add(ball, rows, back)

    def _inside(self, limit: Limit) -> None:
        """A cone, or a user's set."""
        f, shape, rows = limit.left.f, limit.left.shape, Rows.of(limit.left.affine, self.layout)
        is_embedded = type(f) is prox.Semidefinite and self._is_split(rows)
        if is_embedded:
            rows, shape = rows.embedded(shape[0]), (2 * shape[0], 2 * shape[0])

        def back(y: Array, _: Array) -> dict[Any, Any]:
            Y, source = -y.reshape(shape, order="F"), limit.source
            if is_embedded:
                (upper_left, upper_right), (lower_left, lower_right) = (np.hsplit(half, 2) for half in np.vsplit(Y, 2))
                return {source: upper_left + lower_right + 1j * (lower_left - upper_right)}
            if type(f) is prox.Semidefinite:
                return {source: Y}
            # CVXPY takes the dual of its SOC as one cone after another.
            is_stated_as_cone = internals.kind(source) == "second_order_cone"
            return {source: Y.ravel() if is_stated_as_cone else in_shape_of(source, Y[:, 0])}

        self._add(f, rows, None if limit.source is None else back, shape=shape)

    def _bounded(self, limits: list[Limit]) -> None:
        """Norms that a loop has bounded one by one are stacked, those of one kind and size together."""
        alike: dict[Any, list[tuple[Limit, Rows]]] = defaultdict(list)
        for limit in limits:
            terms = limit.left.terms
            if len(terms) != 1 or not terms[0].is_one_of(prox.L2, prox.LInf) or not terms[0].weight > 0:
                self._ball(limit)
                continue
            rows = Rows.of(terms[0].affine, self.layout)
            alike[type(terms[0].f), bool(limit.left.linear.any()), rows.b.size, rows.b.dtype].append((limit, rows))
        for (kind, is_cone, _, dtype), batch in alike.items():
            has_room = all(0 < -limit.left.constant < math.inf for limit, _ in batch)
            is_stacked = len(batch) > KEPT_APART and has_room and dtype.kind != "c"
            if kind is prox.L2 and (is_cone or is_stacked) and self.layout.dtype.kind != "c":
                self._cones(batch)
            elif kind is prox.LInf and is_stacked and not is_cone and all(limit.source.size == 1 for limit, _ in batch):
                self._boxes(batch)
            else:
                for limit, _ in batch:
                    self._ball(limit)

    def _boxes(self, batch: list[tuple[Limit, Rows]]) -> None:
        """Max norms of one size that are at most constants."""
        weights = np.array([limit.left.terms[0].weight for limit, _ in batch])
        radii = np.repeat([-limit.left.constant for limit, _ in batch] / weights, batch[0][1].b.size)

        def back(y: Array, _: Array) -> dict[Any, Any]:
            return _each(batch, np.abs(y).reshape(len(batch), -1).sum(axis=1) / weights)

        self._add(prox.Box(uniform(-radii), uniform(radii)), Rows.stacked([rows for _, rows in batch]), back)

    def _cones(self, batch: list[tuple[Limit, Rows]]) -> None:
        """2-norms of one size that are at most affine expressions."""
        count, weights = len(batch), np.array([limit.left.terms[0].weight for limit, _ in batch])
        slopes = sp.vstack([sp.csr_array(-limit.left.linear[None]) for limit, _ in batch], format="csr")
        heads = Rows(slopes, np.array([limit.left.constant for limit, _ in batch])).times(1 / weights)
        tails = Rows.stacked([rows.real_and_imaginary() if self._is_split(rows) else rows for _, rows in batch])
        rows = Rows.stacked([heads, tails.only(np.arange(tails.b.size).reshape(count, -1).ravel(order="F"))])
        shape = (count, rows.b.size // count) if count > 1 else None
        self._add(prox.SecondOrderCone(), rows, lambda y, _: _each(batch, -y[:count] / weights), shape=shape)


def _one_weight(terms: list[Summand]) -> float | None:
    weights = np.unique(np.concatenate([np.ravel(term.weight) for term in terms]))
    return float(weights[0]) if weights.size == 1 else None


def _each(batch: list[tuple[Limit, Rows]], multipliers: Array) -> dict[Any, Any]:
    return {limit.source: in_shape_of(limit.source, y) for (limit, _), y in zip(batch, multipliers, strict=True)}
