"""The columns of a loss's matrix on a working set. Those of X ↦ CX are columns of C, each in one lane of the image."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

import sparsemodel as sm
from sparsemodel_reference.shared.common import Array, dense
from sparsemodel_reference.shared.kept_gram import KeptGram


class DesignMatrix:
    """Column j of A is column `place[j]` of the `parts` side by side, in the rows of lane `lane[j]`.

    A lane is one column of CX, or one row of XCᵀ. Without that structure there is one lane, and A is the one part.
    """

    def __init__(self, A: sm.Operator, in_lanes: bool = True) -> None:
        self.parts, self.lanes, self.left = [A], 1, True
        self.place, self.lane = np.arange(A.shape[1]), np.zeros(A.shape[1], int)
        if in_lanes:
            self._find_lanes(sm.linalg.blocks(A))
        self._ends = np.cumsum([part.shape[1] for part in self.parts])
        self._weights: Array | None = None
        self._kept = KeptGram(self._ends[-1])
        self._last: tuple[Array, Any] = np.zeros(0), None

    def _find_lanes(self, blocks: list[sm.Operator]) -> None:
        found = [sm.linalg.repeated(block) for block in blocks]
        layouts = {each[1:] for each in found if each}
        if len(layouts) != 1:
            return
        lanes, left = layouts.pop()
        parts, places, in_lanes, first = [], [], [], 0
        for block, each in zip(blocks, found, strict=True):
            columns = np.arange(block.shape[1])
            if each:
                C = each[0]
                lane, place = np.divmod(columns, C.shape[1]) if left else np.divmod(columns, lanes)[::-1]
            elif folded := _folded(sp.csc_array(block.submatrix(columns)), lanes, left):
                (C, lane), place = folded, columns
            else:
                return
            parts.append(C)
            places.append(place + first)
            in_lanes.append(lane)
            first += C.shape[1]
        self.parts, self.lanes, self.left = parts, lanes, left
        self.place, self.lane = np.concatenate(places), np.concatenate(in_lanes)

    def by_lane(self, z: Array) -> Array:
        """A vector with an entry for each row of A, as a matrix with a row for each lane."""
        return z.reshape(self.lanes, -1) if self.left else np.ascontiguousarray(z.reshape(-1, self.lanes).T)

    def on(self, W: Array) -> ColumnBlock:
        distinct, place = (W, np.arange(W.size)) if self.lanes == 1 else np.unique(self.place[W], return_inverse=True)
        if not np.array_equal(distinct, self._last[0]):
            self._last = distinct, None  # or the old columns would be held beside the new
            self._last = distinct, self._columns(distinct)
        return ColumnBlock(self._last[1], place, self.lane[W], self, distinct)

    def _columns(self, distinct: Array) -> Any:
        if len(self.parts) == 1:
            B = self.parts[0].submatrix(distinct)
        else:
            shares = zip(
                self.parts, self._ends, np.split(distinct, np.searchsorted(distinct, self._ends)), strict=False
            )
            blocks = [part.submatrix(own - end + part.shape[1]) for part, end, own in shares if own.size]
            B = sp.hstack([sp.csc_array(block) for block in blocks], "csc") if _are_sparse(blocks) else _joined(blocks)
        return sp.csc_array(B).sorted_indices() if sp.issparse(B) else np.asfortranarray(B)

    def kept_gram(self, weights: Array | None) -> KeptGram:
        """What is known of the parts' Gram matrix, with their rows times these weights."""
        if weights is not self._weights and not np.array_equal(weights, self._weights):  # type: ignore[arg-type]
            self._weights, self._kept = weights, KeptGram(self._ends[-1])
        return self._kept


class ColumnBlock:
    """The columns of A on a working set: the jth is `matrix[:, place[j]]`, in lane `lane[j]`."""

    def __init__(
        self, matrix: Any, place: Array, lane: Array, design: DesignMatrix | None = None, names: Any = None
    ) -> None:
        self.matrix, self.place, self.lane = matrix, place, lane
        self.design, self.names = design, names  # which columns of the design's parts the matrix holds
        self.lanes = 1 if design is None else design.lanes

    @classmethod
    def plain(cls, matrix: Any) -> ColumnBlock:
        return cls(matrix, np.arange(matrix.shape[1]), np.zeros(matrix.shape[1], int))

    @cached_property
    def depth(self) -> float:
        """The entries in a column, on average."""
        return self.matrix.size / self.matrix.shape[1]

    def times(self, d: Array) -> Array:
        if self.design is None or self.lanes == 1:
            return self.matrix @ d
        D = np.zeros((self.matrix.shape[1], self.lanes))
        D[self.place, self.lane] = d
        return (self.matrix @ D).ravel(order="F" if self.design.left else "C")

    def adjoint(self, y: Array) -> Array:
        if self.design is None or self.lanes == 1:
            return self.matrix.T @ y
        return (self.matrix.T @ self.design.by_lane(y).T)[self.place, self.lane]


def _folded(M: Any, lanes: int, left: bool) -> tuple[sm.Operator, Array] | None:
    """If each column lies in one lane, as that of an intercept does: its entries there, and which lane that is."""
    m = M.shape[0] // lanes
    in_lane, rows = np.divmod(M.indices, m) if left else np.divmod(M.indices, lanes)[::-1]
    owners, lane = np.arange(M.shape[1]).repeat(np.diff(M.indptr)), np.zeros(M.shape[1], int)
    lane[owners] = in_lane
    if (lane[owners] != in_lane).any():
        return None
    return sm.operator(sp.csc_array((M.data, rows, M.indptr), shape=(m, M.shape[1]))), lane


def _are_sparse(blocks: list[Any]) -> bool:
    return 3 * sum(block.size for block in blocks) < sum(block.shape[0] * block.shape[1] for block in blocks)


def _joined(blocks: list[Any]) -> Array:
    return np.concatenate([dense(block).T for block in blocks]).T
