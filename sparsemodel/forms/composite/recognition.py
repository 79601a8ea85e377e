"""A model's objective as the terms of a `Composite`."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel import prox
from sparsemodel.arrays import Array, norm
from sparsemodel.forms.composite.limits import Sets
from sparsemodel.forms.composite.rows import KEPT_APART, Rows
from sparsemodel.forms.composite.sequences import chain_of
from sparsemodel.forms.composite.splitting import Stack
from sparsemodel.forms.composite.term import Term
from sparsemodel.prox.losses import Entrywise
from sparsemodel.symbolic.errors import Unrecognised
from sparsemodel.symbolic.maps import uniform
from sparsemodel.symbolic.model import Model, Summand


class CompositeParts:
    """The user's objective is Σ terms + linear·x + offset + rest."""

    def __init__(self, model: Model) -> None:
        total = model.objective
        self.layout = total.layout
        self.terms: list[Term] = []
        self.linear, self.offset = total.linear.astype(self.layout.dtype), total.offset
        self.rest = total.constant - total.offset
        self._slopes = total.slopes
        self._objective(total.terms)
        self._sets = Sets(model, self.terms)

    def duals(self, stack: Stack, dual: Any) -> dict[Any, Any]:
        return self._sets.duals(stack, dual)

    def anchor(self, form: Any) -> Array | None:
        """Where the linear term was written as ⟨w, Ax⟩ beside a loss of Ax, as labels are, -w is a multiplier of that
        loss which cancels it."""
        if not (self._slopes and self.linear.any()):
            return None
        anchor, left = np.zeros_like(form.stack.b), self.linear
        for term, rows in form.stack:
            slopes = [w for w in self._slopes if w.size == term.b.size]
            layouts = [each for w in slopes for each in ((w, w.T) if w.ndim > 1 else (w,))]
            guesses = [sign * each.ravel(order="F") for each in layouts for sign in (1, -1)]
            for y in guesses if term.selection is None and not term.is_set else ():
                if norm(rest := left + term.A.H @ y) < norm(left) / 2:
                    anchor[rows], left = y, rest
                    break
        return anchor if anchor.any() else None

    def _add(self, f: prox.Function, rows: Rows, **options: Any) -> None:
        self.terms.append(rows.under(f, self.layout, **options))

    def _objective(self, terms: list[Summand]) -> None:
        alike: dict[Any, list[tuple[Rows, Array, Any]]] = defaultdict(list)
        for term in terms:
            f = term.f
            if term.needs_sign:
                self._add(prox.Box(0), Rows.of(term.affine, self.layout))
            if not np.any(term.weight) and f.is_built_in and not f._has_domain:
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
        if rows.b.dtype.kind != "c" or self.layout.dtype.kind == "c":
            return term, rows
        if term.is_one_of(prox.LogDet):
            n = math.isqrt(rows.b.size)
            return replace(term, weight=term.weight / 2, shape=(2 * n, 2 * n)), rows.embedded(n)
        if not term.is_one_of(prox.Squares, prox.L2, prox.L1):
            return term, rows
        if term.is_one_of(prox.L1):
            term = replace(term, f=prox.Groups(), shape=(rows.b.size, 2))
        elif np.ndim(term.weight):
            term = replace(term, weight=np.tile(term.weight, 2))
        return term, rows.real_and_imaginary()

    def _entrywise(self, f: Entrywise, rows: Rows, weights: Array) -> None:
        if f._has_domain and not weights.all():  # what is left of 0·log(z) is its domain
            self._add(prox.Box(0), rows.only(weights == 0))
        # Rows without a variable, such as those under a mask, would hide that the others are single entries.
        constant = rows.empty & (weights > 0)
        if constant.any():
            value = f._weighted(weights[constant]).value(-rows.b[constant])
            if not math.isfinite(value):
                raise Unrecognised("a term is infinite whatever the variables are")
            self.rest += value
        if not (kept := (weights > 0) & ~constant).any():
            return
        rows, weights = self._merged(f, rows.only(kept), weights[kept])
        if isinstance(f, prox.L1) and not np.ndim(uniform(weights)) and (chain := chain_of(rows)):
            self._add(prox.TotalVariation(weights[0] * abs(chain[1])), Rows.selecting(chain[0], self.layout.size))
        else:
            self._add(f._weighted(uniform(weights)), rows)

    def _merged(self, f: Entrywise, rows: Rows, weights: Array) -> tuple[Rows, Array]:
        """Equal rows as one. The squares of one entry less several numbers are that less their mean, and a constant."""
        if not (repeats := rows.repeats(any_side=isinstance(f, prox.Squares) and rows.b.dtype.kind != "c")):
            return rows, weights
        firsts, sets = repeats
        merged, totals = rows.only(firsts), np.bincount(sets, weights)
        if (apart := rows.b - merged.b[sets]).any():
            means = np.bincount(sets, weights * apart) / totals
            self.rest += float(weights @ (apart - means[sets]) ** 2)
            merged = Rows(merged.A, merged.b + means)
        return merged, totals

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
