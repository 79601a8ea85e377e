"""A sum of terms as pieces on the rows of one matrix."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import reduce
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

import sparsemodel as sm
from sparsemodel_reference.composite.interior.lifting import Part, parts_of
from sparsemodel_reference.composite.interior.linear import EquationPiece
from sparsemodel_reference.shared.common import Array

SMALL = 20_000  # entries up to which a dense product takes less than the call of a sparse one


class RowBlock(NamedTuple):
    """The rows A x - b that a term's pieces take: the term's own, or `mix` times them."""

    term: int
    A: Any  # a dense array, or a CSR array
    b: Array
    mix: Any
    rows: slice  # among all


class Placed:
    """A piece, with the way between its entries and the rows of its block."""

    def __init__(self, part: Part, block: RowBlock) -> None:
        self.piece, self.block = part.piece, block
        self.own = np.arange(block.b.size) if part.rows is None else part.rows
        self.rows: Any = block.rows if part.rows is None else block.rows.start + part.rows
        self.signs, self.offset = part.signs, part.offset
        self._is_offset = bool(np.any(part.offset))
        self.is_doubled = bool(np.ndim(part.signs))  # it takes each row twice, once with each sign
        self.shares_rows = True

    def take(self, z: Array) -> Array:
        return self.signs * z[self.rows] if self.is_doubled else z[self.rows]

    def argument(self, z: Array) -> Array:
        return self.take(z) - self.offset if self._is_offset else self.take(z)

    def add_to(self, whole: Array, own: Array, is_signed: bool = True) -> None:
        if self.is_doubled:
            plus, minus = own.reshape(2, -1)
            whole[self.block.rows] += plus - minus if is_signed else plus + minus
        else:
            whole[self.rows] += own


class Lifted:
    """min Σ pieces(Kx - b) + cᵀx."""

    def __init__(self, p: sm.Composite) -> None:
        self.p, self.c = p, p.linear
        self.blocks: list[RowBlock] = []
        self.placed: list[Placed] = []
        self.size = 0
        for i, term in enumerate(p.terms):
            plain = None
            for part in parts_of(term):
                if part.mix is None:
                    plain = plain or self._add(i, None)
                self.placed.append(Placed(part, plain if plain and part.mix is None else self._add(i, part.mix)))
        self.pieces = [each.piece for each in self.placed]
        self.b = np.concatenate([np.zeros(0), *(block.b for block in self.blocks)])
        self.is_equation, levels = np.zeros(self.size, bool), np.zeros(self.size)
        takers = self.gathered((np.ones(each.own.size) for each in self.placed), is_signed=False)
        for each in self.placed:
            each.shares_rows = bool(takers[each.rows].max() > 1)
            if isinstance(each.piece, EquationPiece):
                self.is_equation[each.rows], levels[each.rows] = True, each.offset
        self.equations = np.flatnonzero(self.is_equation)
        self.levels = levels[self.equations]  # that those rows are to have
        self._products = list(self._runs())

    def _add(self, i: int, mix: Any) -> RowBlock:
        term = self.p.terms[i]
        A, b = term.A.tomatrix(), term.b
        if mix is not None:
            A, b = mix @ A, mix @ b
        if sp.issparse(A) or 10 * np.count_nonzero(A[:: 1 + len(A) // 16]) < A[:: 1 + len(A) // 16].size:
            A = sp.csr_array(A)
        self.blocks.append(RowBlock(i, A, b, mix, slice(self.size, self.size + b.size)))
        self.size += b.size
        return self.blocks[-1]

    def _runs(self) -> Iterator[tuple[slice, Any, Any]]:
        """(rows, A, Aᵀ). Sparse blocks that follow each other are joined, since each product costs a few calls."""
        for is_plain, run in groupby(self.blocks, lambda block: sp.issparse(block.A) and not self._is_lazy(block)):
            blocks = list(run)
            if is_plain:
                A = sp.vstack([block.A for block in blocks], format="csr") if blocks[1:] else blocks[0].A
                A = A.toarray() if A.shape[0] * A.shape[1] <= SMALL else A
                yield slice(blocks[0].rows.start, blocks[-1].rows.stop), A, A.T
                continue
            for block in blocks:
                A = self.p.terms[block.term].A
                yield (block.rows, A, A.H) if self._is_lazy(block) else (block.rows, block.A, block.A.T)

    def _is_lazy(self, block: RowBlock) -> bool:
        """Whether it repeats a dense matrix, whose own products are the quicker."""
        parts = (sm.linalg.repeated(part) for part in sm.linalg.blocks(self.p.terms[block.term].A))
        return block.mix is None and any(part and part[0].storage == "dense" for part in parts)

    def times(self, x: Array) -> Array:
        parts = [A @ x for _, A, _ in self._products]
        return np.concatenate(parts) if parts[1:] else parts[0]

    def transposed_times(self, u: Array) -> Array:
        return reduce(np.add, (At @ u[rows] for rows, _, At in self._products))

    def value(self, x: Array, z: Array) -> float:
        """The objective at x, whose rows are z, without the constant."""
        total, terms = float(self.c @ x), self.p.terms
        for i, term in enumerate(terms):
            if not term.is_set:
                own = next((block.rows for block in self.blocks if block.term == i and block.mix is None), None)
                total += term.cost(term.argument(x) if own is None else z[own])
        return total

    def gathered(self, values: Iterable[Array], is_signed: bool = True) -> Array:
        """What the pieces have for their entries, added up on the rows."""
        whole = np.zeros(self.size)
        for each, own in zip(self.placed, values, strict=True):
            each.add_to(whole, own, is_signed)
        return whole

    def dual(self, u: Array) -> Array:
        """The problem's dual point, for these multipliers of the rows."""
        y, rows = np.zeros(self.p.stack.b.size), self.p.stack.rows
        for block in self.blocks:
            y[rows[block.term]] += u[block.rows] if block.mix is None else block.mix.T @ u[block.rows]
        return y
