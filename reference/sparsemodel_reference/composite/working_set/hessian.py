"""The Hessian of a quadratic model on a working set: a diagonal, plus and minus Gram matrices, formed or not."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

import sparsemodel as sm
from sparsemodel_reference.composite.working_set.design import ColumnBlock
from sparsemodel_reference.shared import rates
from sparsemodel_reference.shared.columns import add_column, columns_of, dot_column, frozen
from sparsemodel_reference.shared.common import Array, inlined, leaf
from sparsemodel_reference.shared.kept_gram import KeptGram, part_of, product_seconds, products

LARGEST = 4000  # the side of a dense matrix that is formed
VISIT = 2e-8  # seconds that a sweep spends on a column, beside those on its entries

FEW = 3  # factors; the kernels are compiled anew for each number of them

_NO_SCALES = frozen(np.zeros((0, 0)))


@dataclass
class HessianFactor:
    """weight·FᵀF, where F is the block with the rows of each lane times that lane's `scales`.

    If the lanes are `summed`, they are added into one. If it `is_formed`, the block's matrix is a Gram matrix already.
    """

    block: ColumnBlock
    weight: float = 1.0
    scales: Array | None = None
    summed: bool = False
    is_formed: bool = False

    @property
    def is_shared(self) -> bool:
        """Whether one Gram matrix serves all lanes."""
        return self.scales is None or self.block.lanes == 1

    @property
    def sweep_seconds(self) -> float:
        block = self.block
        rate = rates.SPARSE_ENTRY if sp.issparse(block.matrix) else rates.DENSE_ENTRY
        return block.place.size * (VISIT + rate * block.depth * (1 if self.is_formed else 2))

    def _kept(self) -> KeptGram | None:
        return None if self.block.design is None else self.block.design.kept_gram(self.scales)

    def forming_seconds(self, S: Array) -> float:
        block, pairs = self.block, S.size**2 / 2
        if self.is_formed:
            return 0.0
        if self.summed and sm.Operator.too_large(int(block.depth), S.size):
            return np.inf
        if not self.is_shared:
            pairs /= 1 if self.summed else block.lanes
        elif kept := self._kept():
            pairs = kept.missing(block.names[np.flatnonzero(np.bincount(block.place[S]))])
        entries = block.matrix.size if self.is_shared else S.size * block.depth
        passes = 2 if self.scales is None else 6  # to copy the columns, and to scale them
        return passes * entries * rates.ENTRY + product_seconds(pairs, block.depth, block.matrix.shape[0])

    def _columns(self, chosen: Array, lane: Any) -> Any:
        M = self.block.matrix
        B = M if chosen.size == M.shape[1] and self.block.lanes == 1 else M[:, chosen]
        if self.scales is None:
            return B
        if not sp.issparse(B):
            return B * np.atleast_2d(self.scales[lane]).T
        lanes = lane.repeat(np.diff(B.indptr)) if np.ndim(lane) else lane
        return sp.csc_array((B.data * self.scales[lanes, B.indices], B.indices, B.indptr), shape=B.shape)

    def rows(self) -> Any:
        """F with the size of the weight in it, for a block of one lane."""
        return np.sqrt(abs(self.weight)) * self._columns(self.block.place, 0)

    def _shared_gram(self, chosen: Array) -> Array:
        B, kept = self._columns(chosen, 0), self._kept()
        return products(B, B) if kept is None else kept.of(self.block.names[chosen], B)

    def formed(self) -> HessianFactor:
        """For a Gram matrix that is shared."""
        block = self.block
        gram = self._shared_gram(np.arange(block.matrix.shape[1]))
        return HessianFactor(ColumnBlock(gram.T, block.place, block.lane, block.design), self.weight, is_formed=True)

    def dense(self, S: Array) -> Array:
        """The rows and columns S, which rise, as a new array."""
        place, lane = self.block.place[S], self.block.lane[S]
        if self.is_formed:
            H = part_of(self.block.matrix.T, place)
        elif self.block.lanes == 1:
            return self.weight * self._shared_gram(place)
        elif self.is_shared:
            distinct, place = np.unique(place, return_inverse=True)
            H = part_of(self._shared_gram(distinct), place)
        elif self.summed:
            H = products(B := self._columns(place, lane), B)
        else:
            H = np.zeros((S.size, S.size))
            for each in np.unique(lane):
                own = np.flatnonzero(lane == each)
                H[own[:, None], own] = products(B := self._columns(place[own], each), B)
        if self.is_shared and self.block.lanes > 1:
            H *= lane[:, None] == lane
        H *= self.weight
        return H


def _fewer(factors: list[HessianFactor]) -> list[HessianFactor]:
    """The largest and those with lanes as they are, and the others one under another, by sign."""
    largest = max(factors, key=lambda factor: factor.sweep_seconds)
    fewer = [factor for factor in factors if factor is largest or factor.block.lanes > 1]
    others = [factor for factor in factors if factor is not largest and factor.block.lanes == 1]
    for sign in (1.0, -1.0):
        blocks = [factor.rows() for factor in others if sign * factor.weight > 0]
        if any(map(sp.issparse, blocks)):
            fewer.append(
                HessianFactor(
                    ColumnBlock.plain(sp.vstack(list(map(sp.csc_array, blocks)), "csc").sorted_indices()), sign
                )
            )
        elif blocks:
            fewer.append(HessianFactor(ColumnBlock.plain(np.concatenate(blocks)), sign))
    return fewer


class Hessian:
    """diag(`diagonal`) + Σ `factors`. The kernels keep the image of a step d under each factor in one vector."""

    def __init__(self, factors: list[HessianFactor], diagonal: Array) -> None:
        self.factors, self.diagonal = factors if len(factors) <= FEW else _fewer(factors), diagonal
        self.sweep_seconds = sum(factor.sweep_seconds for factor in self.factors)
        self._everything = np.arange(diagonal.size)

    @cached_property
    def packed(self) -> tuple[tuple, int]:
        """The factors for the kernels, and the length of their images."""
        parts, length = [], 0
        for factor in self.factors:
            block, rows = factor.block, factor.block.matrix.shape[0]
            values, indices, starts = columns_of(block.matrix)
            A = values, frozen(indices.astype(np.int32, copy=False)), starts
            home = length + (0 if factor.summed else rows) * block.lane
            scales = _NO_SCALES if factor.scales is None else frozen(factor.scales)
            parts.append((A, block.place, block.lane, home, rows, scales, float(factor.weight), factor.is_formed))
            length += rows * (1 if factor.summed else block.lanes)
        return tuple(parts), length

    def dense(self, S: Array) -> Array:
        H = self.factors[0].dense(S)
        for factor in self.factors[1:]:
            H += factor.dense(S)
        H.flat[:: S.size + 1] += self.diagonal[S]
        return H

    def dense_seconds(self, S: Array) -> float:
        if S.size > LARGEST:
            return np.inf
        return sum(factor.forming_seconds(S) + 4 * S.size**2 * rates.ENTRY for factor in self.factors)

    def _keeps_lanes(self) -> list[bool]:
        return [factor.is_shared and factor.block.lanes > 1 for factor in self.factors]

    @cached_property
    def forming_seconds(self) -> float:
        """What `formed` takes, or infinity if sweeps would be no quicker for it."""
        k, keeps = self.diagonal.size, self._keeps_lanes()
        if any(factor.is_formed for factor in self.factors):
            return np.inf
        chosen = [factor for factor, kept in zip(self.factors, keeps, strict=True) if kept or not any(keeps)]
        sides = [factor.block.matrix.shape[1] for factor in chosen] if any(keeps) else [k]
        after = sum(k * (VISIT + rates.DENSE_ENTRY * side) for side in sides)
        if max(sides) > LARGEST or after >= sum(factor.sweep_seconds for factor in chosen):
            return np.inf
        return sum(factor.forming_seconds(self._everything) + 4 * max(sides) ** 2 * rates.ENTRY for factor in chosen)

    def formed(self) -> Hessian:
        """The same by its Gram matrices: one for all lanes where they share it, and otherwise one in all."""
        if any(keeps := self._keeps_lanes()):
            pairs = zip(self.factors, keeps, strict=True)
            return Hessian([factor.formed() if kept else factor for factor, kept in pairs], self.diagonal)
        whole = HessianFactor(ColumnBlock.plain(self.dense(self._everything).T), is_formed=True)
        return Hessian([whole], np.zeros(self.diagonal.size))

    def image(self, d: Array) -> Array:
        factors, length = self.packed
        image = np.zeros(length)
        if d.any():
            _add_columns(factors, d, image)
        return image

    def times(self, d: Array, image: Array) -> Array:
        """Hd, from d and its image."""
        product = self.diagonal * d
        _add_slopes(self.packed[0], image, product)
        return product


@inlined
def slope_along(factors: tuple, j: int, image: Array) -> float:
    """The factors' share of (Hd)ⱼ."""
    slope = 0.0
    for A, place, lane, home, height, scales, weight, is_formed in factors:
        own = image[home[j] : home[j] + height]
        if is_formed:
            slope += weight * own[place[j]]
        elif scales.size == 0:
            slope += weight * dot_column(A, place[j], own)
        else:
            slope += weight * _dot_scaled(A, place[j], scales[lane[j]], own)
    return slope


@inlined
def move_along(factors: tuple, j: int, change: float, image: Array) -> None:
    """Brings the image up to date for dⱼ += change."""
    for A, place, lane, home, height, scales, _, _ in factors:
        own = image[home[j] : home[j] + height]
        if scales.size == 0:
            add_column(A, place[j], change, own)
        else:
            _add_scaled(A, place[j], scales[lane[j]], change, own)


@inlined
def _dot_scaled(A: tuple, j: int, scales: Array, v: Array) -> float:
    values, rows, starts = A
    first, count, total = np.uint64(starts[j]), np.uint64(starts[j + 1] - starts[j]), 0.0
    if rows.size == 0:
        for i in range(count):
            total += values[first + i] * scales[i] * v[i]
    else:
        for i in range(first, first + count):
            total += values[i] * scales[np.uint64(rows[i])] * v[np.uint64(rows[i])]
    return total


@inlined
def _add_scaled(A: tuple, j: int, scales: Array, factor: float, v: Array) -> None:
    values, rows, starts = A
    first, count = np.uint64(starts[j]), np.uint64(starts[j + 1] - starts[j])
    if rows.size == 0:
        for i in range(count):
            v[i] += factor * values[first + i] * scales[i]
    else:
        for i in range(first, first + count):
            v[np.uint64(rows[i])] += factor * values[i] * scales[np.uint64(rows[i])]


@leaf
def _add_columns(factors: tuple, d: Array, image: Array) -> None:
    for j in range(d.size):
        if d[j] != 0:
            move_along(factors, j, d[j], image)


@leaf
def _add_slopes(factors: tuple, image: Array, product: Array) -> None:
    for j in range(product.size):
        product[j] += slope_along(factors, j, image)


@leaf
def add_group_bounds(factor: tuple, starts: Array, bounds: Array) -> None:
    """Adds the factor's curvature along each single entry, and for a group min(‖G‖∞, ‖G‖_F) ≥ ‖G‖ of its part G."""
    _, _, _, home, _, _, weight, _ = factor
    for g in range(bounds.size):
        if weight < 0 and starts[g + 1] > starts[g] + 1:
            continue
        widest = squares = 0.0
        for i in range(starts[g], starts[g + 1]):
            total = 0.0
            for j in range(starts[g], starts[g + 1]):
                if home[i] == home[j]:
                    entry = _entry(factor, i, j)
                    total, squares = total + abs(entry), squares + entry * entry
            widest = max(widest, total)
        bounds[g] += weight * min(widest, np.sqrt(squares))


@inlined
def _entry(factor: tuple, i: int, j: int) -> float:
    """Of FᵀF, for two columns that meet."""
    (values, rows, starts), place, lane, _, _, scales, _, is_formed = factor
    one, other, total = starts[place[i]], starts[place[j]], 0.0
    if is_formed:
        return values[one + place[j]]
    if rows.size == 0:
        u, v = values[one : starts[place[i] + 1]], values[other : starts[place[j] + 1]]
        if scales.size == 0:
            for row in range(u.size):
                total += u[row] * v[row]
        else:
            s, t = scales[lane[i]], scales[lane[j]]
            for row in range(u.size):
                total += u[row] * v[row] * s[row] * t[row]
        return total
    while one < starts[place[i] + 1] and other < starts[place[j] + 1]:
        row, other_row = rows[one], rows[other]
        if row == other_row:
            total += values[one] * values[other] * (scales[lane[i], row] * scales[lane[j], row] if scales.size else 1.0)
        one, other = one + (row <= other_row), other + (other_row <= row)
    return total
