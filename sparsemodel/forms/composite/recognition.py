"""A model's neutral terms and limits as the terms of a `Composite`, and the way back for duals."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel import prox
from sparsemodel.arrays import Array
from sparsemodel.errors import InputError
from sparsemodel.forms.composite.rows import Rows
from sparsemodel.forms.composite.splitting import Stack
from sparsemodel.forms.composite.term import Term
from sparsemodel.prox.losses import Entrywise
from sparsemodel.symbolic.errors import Unrecognised
from sparsemodel.symbolic.maps import uniform
from sparsemodel.symbolic.model import Limit, Model, Summand, in_shape_of

KEPT_APART = 3  # more terms of one kind than this are stacked into one, so that a solver's step is one array operation
SMALL_EQUATIONS = 1e8  # multiplications for the factorisation behind a projection

Back = Callable[[Array, Array, Array], dict[Any, Any]]  # (a term's y, x, the multipliers of x ≥ 0 to add to) to duals


class CompositeParts:
    """The user's objective is Σ terms + linear·x + offset + rest."""

    def __init__(self, model: Model) -> None:
        total = model.objective
        self.model, self.layout = model, total.layout
        self.terms: list[Term] = []
        self.linear, self.offset = total.linear.astype(self.layout.dtype), total.offset
        self.rest = total.constant - total.offset
        self._backs: dict[int, Back] = {}
        self._idle: dict[Any, Any] = {}  # the duals of constraints that hold whatever x is
        self._nonneg = model.nonneg.copy()
        self._objective(total.terms)
        self._constraints(model.limits)
        if not self.terms:
            raise Unrecognised("it has no term beside a linear one")

    def duals(self, stack: Stack, x: Array | None, dual: Any) -> dict[Any, Any]:
        duals, signs = dict(self._idle), np.zeros(self.layout.size)
        if x is not None:
            for i, back in self._backs.items():
                duals |= back(dual[stack.rows[i]], x, signs)
        return duals | self.model.sign_duals(signs)

    def _add(self, f: prox.Function, rows: Rows, back: Back | None = None, **options: Any) -> None:
        if rows.b.dtype.kind == "c" and (self.layout.dtype.kind != "c" or not f.takes_complex):
            raise Unrecognised(f"{f!r} is taken of a complex expression")
        if back is not None:
            self._backs[len(self.terms)] = back
        self.terms.append(Term(f, rows.A, rows.b, **options))

    def _objective(self, terms: list[Summand]) -> None:
        alike: dict[Any, list[tuple[Rows, Array, Any]]] = defaultdict(list)
        for term in terms:
            f = term.f
            if not np.any(term.weight) and f.is_built_in and not term.is_one_of(prox.LogBarrier):
                continue
            if term.is_one_of(prox.Logistic) and len(terms) <= KEPT_APART + 1 and self._with_labels(term):
                continue
            term, rows = self._in_reals(term, Rows.of(term.affine, self.layout))
            if term.is_one_of(prox.Groups, prox.L2):
                shape = term.shape or (1, rows.b.size)
                labels = np.indices(shape)[1 - term.axis].ravel(order="F")
                alike[None, rows.is_selection].append(
                    (rows, np.broadcast_to(term.weight, shape[1 - term.axis]), labels)
                )
            elif f.is_built_in and isinstance(f, Entrywise):
                alike[f, rows.is_selection].append((rows, np.broadcast_to(term.weight, rows.b.size), None))
            elif np.ndim(term.weight):
                raise Unrecognised(f"{f!r} has weights that differ between its entries")
            elif not term.weight:
                raise Unrecognised(f"{f!r} has the weight 0, and may yet limit the domain")
            else:
                self._add(f, rows, weight=float(term.weight), shape=term.shape)
        for (entrywise, _), parts in alike.items():
            for batch in [parts] if len(parts) > KEPT_APART else [[part] for part in parts]:
                rows, weights = Rows.stacked([part[0] for part in batch]), np.concatenate([part[1] for part in batch])
                if entrywise is None:
                    starts = np.cumsum([0, *(part[1].size for part in batch)])
                    labels = np.concatenate([part[2] + start for part, start in zip(batch, starts, strict=False)])
                    self._groups(rows, weights, labels)
                else:
                    self._entrywise(entrywise, rows, weights)

    def _with_labels(self, term: Summand) -> bool:
        """Takes a logistic loss of labels times an expression, which spares a copy of that expression's matrix."""
        M, margins = term.affine.last_product or (None, term.affine)
        if M is None or not sp.issparse(M) or M.shape != (M.nnz, M.nnz) or not np.isin(M.diagonal(), (-1, 1)).all():
            return False
        flip = -1.0 if all(np.real(block.factor) < 0 for block in margins.blocks) else 1.0
        self._add(prox.Logistic(-flip * M.diagonal().real, term.weight), Rows.of(margins.times(flip), self.layout))
        return True

    def _in_reals(self, term: Summand, rows: Rows) -> tuple[Summand, Rows]:
        """Complex data on real variables become twice as many real rows, where the function allows."""
        if (
            rows.b.dtype.kind != "c"
            or self.layout.dtype.kind == "c"
            or not term.is_one_of(prox.Squares, prox.L2, prox.L1)
        ):
            return term, rows
        if term.is_one_of(prox.L1):
            term = replace(term, f=prox.Groups(), shape=(rows.b.size, 2))
        elif np.ndim(term.weight):
            term = replace(term, weight=np.tile(term.weight, 2))
        return term, rows.real_and_imaginary()

    def _entrywise(self, f: Entrywise, rows: Rows, weights: Array) -> None:
        if isinstance(f, prox.LogBarrier) and not weights.all():  # what is left of 0·log(z) is its domain
            self._add(prox.Box(0), rows.only(weights == 0))
        # Rows without a variable, such as those under a mask, would hide that the others are single entries.
        constant = rows.empty & (weights > 0)
        if constant.any():
            value = f._weighted(weights[constant]).value(-rows.b[constant])
            if not math.isfinite(value):
                raise Unrecognised("a term is infinite whatever the variables are")
            self.rest += value
        if (kept := (weights > 0) & ~constant).any():
            self._add(f._weighted(uniform(weights[kept])), rows.only(kept))

    def _groups(self, rows: Rows, weights: Array, labels: Array) -> None:
        sizes = np.bincount(labels)
        if sizes.size == 1:
            self._add(prox.L2(weights[0]), rows)
        elif (sizes == sizes[0]).all() and rows.has_matrix:
            # As the rows of a matrix, the groups need no look-ups.
            order = np.argsort(labels, kind="stable").reshape(sizes.size, -1).ravel(order="F")
            self._add(prox.Groups(weights=uniform(weights)), rows.only(order), shape=(sizes.size, sizes[0]))
        else:
            self._add(prox.Groups(labels, weights), rows)

    def _constraints(self, limits: list[Limit]) -> None:
        linear = [(limit, Rows.of(limit.left, self.layout)) for limit in limits if limit.relation in ("==", "<=")]
        linear = [(limit, rows) for limit, rows in linear if not self._simplex(limit, rows)]
        for limit in limits:
            if limit.relation == "in":
                self._add(limit.left.f, Rows.of(limit.left.affine, self.layout), shape=limit.left.shape)
            elif limit.relation == "sum<=":
                self._ball(limit)
        if self._nonneg.any():
            columns = np.flatnonzero(self._nonneg)

            def back(y: Array, x: Array, signs: Array) -> dict[Any, Any]:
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
        split = [rows.b.dtype.kind == "c" and self.layout.dtype.kind != "c" for _, rows in batch]
        parts = [rows.real_and_imaginary() if twice else rows for (_, rows), twice in zip(batch, split, strict=True)]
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
        self._add(prox.Box(0, 0) if relation == "==" else prox.Box(upper=0), rows, lambda y, *_: duals(y))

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

        def back(y: Array, x: Array, signs: Array) -> dict[Any, Any]:
            level = y[np.argmax(x[columns])]
            signs[columns] += np.maximum(level - y, 0)
            return {limit.source: in_shape_of(limit.source, level / gain)}

        self._nonneg[columns] = False
        self._add(prox.Simplex(rows.b[0] / gain), Rows.selecting(columns, a.size), back)
        return True

    def _ball(self, limit: Limit) -> None:
        """One norm, or a sum of squares or of magnitudes, that is at most a constant."""
        left, room = limit.left, -limit.left.constant
        kinds = {type(term.f) for term in left.terms}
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
        if kind in (prox.Squares, prox.L2) and rows.b.dtype.kind == "c" and self.layout.dtype.kind != "c":
            rows = rows.real_and_imaginary()
        slope = top * (2 * ball.radius if kind == prox.Squares else 1)

        def back(y: Array, *_: Array) -> dict[Any, Any]:
            multiplier = np.abs(y) if limit.source.size > 1 else ball.dual_norm(y)
            return {limit.source: in_shape_of(limit.source, multiplier / slope)}

        self._add(ball, rows, back)
