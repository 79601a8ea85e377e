"""Affine maps of the flat point, held without copying the user's data where that can be."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import accumulate
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel.arrays import Array
from sparsemodel.operators import Operator, operator
from sparsemodel.operators.blocks import hstack, join
from sparsemodel.operators.deferred import Beside, Chained, Deferred, held
from sparsemodel.symbolic.entries import Entries
from sparsemodel.symbolic.errors import Unrecognised
from sparsemodel.symbolic.layout import Layout

FEW = 4  # more products than this, in a sum or in a row, were built in a loop, and are multiplied out as they come
SMALL = 1000  # entries


@dataclass(frozen=True, eq=False)
class Block:
    """x ↦ factor · chain[0] @ chain[1] @ ... @ inner @ x. The links are the user's matrices and operators."""

    factor: complex
    chain: tuple[Any, ...]
    inner: Entries

    @property
    def has_operator(self) -> bool:
        return bool(self.chain) and any(isinstance(link, Operator) for link in self.chain)

    @cached_property
    def product(self) -> Any:
        """The chain multiplied out. Its links must be matrices."""
        return reduce(_times, self.chain)

    def after(self, M: Any, width: int) -> Block:
        """M, which has so many columns, applied to this."""
        if isinstance(M, Entries) and not self.chain:
            return Block(self.factor, (), M @ self.inner)
        if isinstance(M, Entries) and self._is_cut_by(M):
            return Block(self.factor, (self.chain[0][M.columns], *self.chain[1:]), self.inner)
        block = self.multiplied_out() if len(self.chain) >= FEW and not self.has_operator else self
        return Block(block.factor, (M.tocsr(0, width) if isinstance(M, Entries) else M, *block.chain), block.inner)

    def _is_cut_by(self, M: Entries) -> bool:
        """Whether M only picks out rows of a dense first link."""
        picks = M.values.size == M.height and M.is_selection and bool((M.values == 1).all())
        return picks and isinstance(self.chain[0], np.ndarray)

    def multiplied_out(self) -> Block:
        """The same without a chain. Its links must be matrices."""
        if not self.chain:
            return self
        M = self.product
        if self.inner.is_selection:
            return Block(self.factor, (), Entries.of_matrix(M) @ self.inner)
        used, places = np.unique(self.inner.columns, return_inverse=True)
        product = Entries.of_matrix(M @ replace(self.inner, columns=places).tocsr(0, used.size))
        return Block(self.factor, (), replace(product, columns=used[product.columns]))

    def matrix(self, first: int, end: int, unit: complex) -> Any:
        """These columns of the map, divided by `unit`: a matrix, or an `Operator` if any link is one."""
        is_whole = self.chain and self.inner.is_identity and self.inner.span == (first, end)
        chain = self.chain if is_whole else (*self.chain, self.inner.tocsr(first, end))
        if any(isinstance(link, Deferred) for link in chain):
            M = chain[0] if len(chain) == 1 else Chained([held(link) for link in chain])
        elif self.has_operator:
            M = reduce(lambda left, right: left @ right, map(operator, chain))
        else:
            M = self.product if is_whole else reduce(_times, chain)
        return M if self.factor == unit else M * (self.factor / unit)


def _times(left: Any, right: Any) -> Any:
    """Rows that are only scaled are not worth a sparse product, which would also turn a matrix's memory order."""
    if sp.issparse(left) and not sp.issparse(right) and left.shape == (left.nnz, left.nnz):
        factors = left.diagonal()
        if np.count_nonzero(factors) == left.nnz:
            return factors[:, None] * right
    return left @ right


def _plus(left: Any, right: Any) -> Any:
    return held(left) + held(right) if isinstance(left, Operator) or isinstance(right, Operator) else left + right


def _merged(blocks: list[Block], tops: Sequence[int], height: int) -> Block:
    """One block without a chain for the sum of these, each moved down to its row of `tops`."""
    parts = [block.multiplied_out().inner.scaled(block.factor) for block in blocks]
    return Block(1.0, (), Entries.joined(parts, tops, height))


@dataclass(frozen=True, eq=False)
class AffineMap:
    """Σ blocks + offset, at a cost in proportion to its own size. At most one block has no chain.

    Entries are in column-major order.
    """

    blocks: tuple[Block, ...]
    offset: Array
    last_product: tuple[Any, AffineMap] | None = None  # (M, e) if this was written M @ e

    @classmethod
    def of(cls, entries: Entries) -> AffineMap:
        return cls((Block(1.0, (), entries),), np.zeros(entries.height))

    def part(self, take: Callable[[Array], Array], layout: Layout) -> AffineMap:
        """Its real part, imaginary part or conjugate, for real unknowns."""
        factor, M = self.assemble(layout)
        if isinstance(M, Operator) and (M := M.matrix) is None:
            raise Unrecognised("it takes the real or imaginary part of a product with an operator")
        whole = Entries.of_matrix(M)
        entries = Entries.of(whole.rows, whole.columns, take(factor * whole.values), whole.height)
        return AffineMap((Block(1.0, (), entries),), take(self.offset))

    @classmethod
    def sum(cls, maps: Sequence[AffineMap]) -> AffineMap:
        if len(maps) == 1:
            return maps[0]
        offset = reduce(np.add, (each.offset for each in maps))
        blocks = [block for each in maps for block in each.blocks]
        if len(blocks) <= 1:
            return cls(tuple(blocks), offset)
        has_few = sum(bool(block.chain) and not block.has_operator for block in blocks) <= FEW
        apart = [block for block in blocks if block.has_operator or (has_few and block.chain)]
        rest = [block for block in blocks if not (block.has_operator or (has_few and block.chain))]
        if len(rest) > 1:
            rest = [_merged(rest, [0] * len(rest), offset.size)]
        return cls((*apart, *rest), offset)

    @classmethod
    def stacked(cls, maps: Sequence[AffineMap]) -> AffineMap:
        """One above the other."""
        if len(maps) == 1:
            return maps[0]
        *tops, height = accumulate((each.offset.size for each in maps), initial=0)
        apart, rest, rest_tops = [], [], []
        for each, top in zip(maps, tops, strict=True):
            for block in each.blocks:
                if block.has_operator:
                    own = np.arange(each.offset.size)
                    apart.append(block.after(Entries(own + top, own, np.ones(own.size), height), own.size))
                else:
                    rest.append(block)
                    rest_tops.append(top)
        merged = [_merged(rest, rest_tops, height)] if rest else []
        return cls((*apart, *merged), np.concatenate([each.offset for each in maps]))

    def times(self, factor: complex) -> AffineMap:
        blocks = tuple(Block(factor * block.factor, block.chain, block.inner) for block in self.blocks)
        last = self.last_product and (self.last_product[0], replace(self.last_product[1], last_product=None))
        return AffineMap(blocks, factor * self.offset, last and (last[0], last[1].times(factor)))

    def after(self, M: Any) -> AffineMap:
        """M applied to this. It is a matrix, an operator, or `Entries`."""
        blocks = tuple(block.after(M, self.offset.size) for block in self.blocks)
        if isinstance(M, Entries):
            return AffineMap(blocks, M @ self.offset)
        return AffineMap(blocks, M @ self.offset if self.offset.any() else np.zeros(M.shape[0]), (M, self))

    def rows_times(self, factors: Any) -> AffineMap:
        factors = uniform(factors)
        if not np.ndim(factors):
            return self.times(factors)
        if any(block.chain for block in self.blocks):
            return self.after(sp.diags_array(factors, format="csr", dtype=np.result_type(factors, float)))
        every = np.arange(factors.size)
        return self.after(Entries(every, every, factors, factors.size))

    def __add__(self, other: AffineMap) -> AffineMap:
        return AffineMap.sum([self, other])

    def assemble(self, layout: Layout) -> tuple[complex, Any]:
        """(factor, M) with this = factor · M @ x + offset. M is dense if a third of it is stored anyway."""
        products = [block for block in self.blocks if block.chain and block.inner.values.size]
        m, n = self.offset.size, layout.size
        if not any(block.has_operator for block in products):
            stored = sum(block.chain[0].size for block in products)
            if not products or (3 * stored < m * n and not all(sp.issparse(block.chain[0]) for block in products)):
                return self._as_sparse(n)
        unit = max(products, key=lambda block: block.inner.height).factor or 1.0
        loose = [block for block in self.blocks if not block.chain]
        parts = []
        for first, end, inside in _stretches(products, n):
            inside += [block for block in loose if block.inner.span[0] < end and first < block.inner.span[1]]
            matrices = [block.matrix(first, end, unit) for block in inside]
            parts.append(reduce(_plus, matrices) if matrices else sp.csc_array((m, end - first)))
        if len(parts) == 1:
            return unit, parts[0]
        if any(isinstance(part, Deferred) for part in parts):
            return unit, Beside([held(part) for part in parts])
        return unit, hstack(parts) if any(isinstance(part, Operator) for part in parts) else join(parts, axis=1)

    def _as_sparse(self, n: int) -> tuple[complex, Any]:
        block = self.multiplied_out
        M = block.matrix(0, n, block.factor or 1.0)
        is_filled = 3 * M.nnz >= M.shape[0] * n and not block.inner.is_selection
        return block.factor or 1.0, M.toarray(order="F") if is_filled else M

    @property
    def is_small(self) -> bool:
        """Whether it is cheaply multiplied out."""
        if any(block.has_operator for block in self.blocks):
            return False
        stored = sum(block.inner.values.size + sum(link.size for link in block.chain) for block in self.blocks)
        return self.offset.size + stored <= SMALL

    @cached_property
    def multiplied_out(self) -> Block:
        if len(self.blocks) == 1:
            return self.blocks[0].multiplied_out()
        nothing = Block(1.0, (), Entries.picking(np.full(self.offset.size, -1)))
        blocks = [nothing, *(block for block in self.blocks if block.inner.values.size)]
        return _merged(blocks, [0] * len(blocks), self.offset.size)

    @cached_property
    def selection(self) -> tuple[Array, Array] | None:
        """(columns, values) if entry i is values[i] · x[columns[i]] and nothing more; otherwise None."""
        m = self.offset.size
        if self.offset.any() or any(block.has_operator for block in self.blocks):
            return None
        if any((block.product != 0).sum() > m for block in self.blocks if block.chain):
            return None
        block = self.multiplied_out
        if not block.inner.is_selection:
            return None
        entries = block.inner.scaled(block.factor)
        if entries.values.size == m:
            return entries.columns, entries.values
        columns, values = np.zeros(m, int), np.zeros(m, entries.values.dtype)
        columns[entries.rows], values[entries.rows] = entries.columns, entries.values
        return columns, values


def _stretches(blocks: list[Block], n: int) -> list[tuple[int, int, list[Block]]]:
    """The n columns cut into (first, end, the blocks that act there), so that no block is cut."""
    found: list[tuple[int, int, list[Block]]] = []
    done = 0
    for block in sorted(blocks, key=lambda block: block.inner.span):
        first, end = block.inner.span
        if first < done:
            first, _, others = found.pop()
            found.append((first, max(end, done), [*others, block]))
        else:
            found += [(done, first, []), (first, end, [block])]
        done = max(end, done)
    return [stretch for stretch in [*found, (done, n, [])] if stretch[0] < stretch[1]]


def uniform(values: Any) -> Any:
    """One number if all entries are equal, and otherwise the entries in column-major order."""
    if not isinstance(values, np.ndarray):
        return values
    first = values.item(0)
    return first if values.size == 1 or (values == first).all() else values.reshape(-1, order="F")
