"""KᵀWK as Σ wᵢ·rᵢrᵢᵀ: the rows of K, and a row Kᵀv for each block of each tie."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel_reference.composite.interior.lifted import Lifted, Placed
from sparsemodel_reference.shared.common import Array


class WeightedRows:
    """A matrix, dense or CSR, with a weight for each row. Only those of a tie change their entries."""

    def __init__(self, matrix: Any, of: slice) -> None:
        self.matrix, self._of = matrix, of
        self.is_fixed = True

    def update(self, diagonal: Array) -> None:
        self.weights = diagonal[self._of]

    @property
    def lengths(self) -> Array:
        """How many entries each row has."""
        M = self.matrix
        return np.diff(M.indptr) if sp.issparse(M) else np.full(len(M), M.shape[1])


class TieRows(WeightedRows):
    def __init__(self, placed: Placed, which: int) -> None:
        self._placed, self._which, self.is_fixed = placed, which, False
        A, blocks = placed.block.A, placed.piece.blocks
        self._labels = np.arange(placed.own.size) % blocks
        if blocks == 1 and not sp.issparse(A):
            self.matrix = np.empty((1, A.shape[1]))
        elif not sp.issparse(A):
            self.matrix = np.empty((blocks, A.shape[1]))
            self._slices = A[placed.own].reshape(-1, blocks, A.shape[1])
        else:
            self._taken = taken = A if isinstance(placed.rows, slice) else A[placed.own]
            self._entry_rows = np.repeat(np.arange(placed.own.size), np.diff(taken.indptr))
            keys = self._labels[self._entry_rows] * np.int64(A.shape[1]) + taken.indices
            keys, self._places = np.unique(keys, return_inverse=True)
            starts = np.searchsorted(keys, np.arange(blocks + 1) * np.int64(A.shape[1]))
            self.matrix = sp.csr_array((np.ones(keys.size), keys % A.shape[1], starts), (blocks, A.shape[1]))

    def update(self, diagonal: Array) -> None:
        placed = self._placed
        vector, self.weights = placed.piece.ties[self._which]
        vector = placed.signs * vector
        if sp.issparse(self.matrix):
            self.matrix.data = np.bincount(self._places, self._taken.data * vector[self._entry_rows])
        elif self.weights.size == 1:
            self.matrix = np.bincount(placed.own, vector, placed.block.b.size)[None] @ placed.block.A
        else:
            self.matrix = np.einsum("ib,ibj->bj", vector.reshape(-1, self.weights.size), self._slices)


class MixedRows(WeightedRows):
    """The root of W times a dense block. A tie as a row of its own would cancel against the others, and cost digits."""

    def __init__(self, placed: Placed) -> None:
        super().__init__(placed.block.A, placed.block.rows)
        self._placed, self.is_fixed = placed, False

    def update(self, diagonal: Array) -> None:
        placed, roots = self._placed, np.sqrt(diagonal[self._of])
        A, blocks = placed.block.A, placed.piece.blocks
        B = np.multiply(A, roots[:, None], order="C").reshape(-1, blocks, A.shape[1])
        for vector, weights in placed.piece.ties:  # two ties of one block are orthogonal
            v = np.bincount(placed.own, placed.signs * vector, len(A)) / np.where(roots > 0, roots, 1)
            v = v.reshape(-1, blocks)
            gains = weights / (1 + np.sqrt(np.maximum(1 + weights * np.einsum("ib,ib->b", v, v), 0)))
            along = v.T @ B[:, 0] if blocks == 1 else np.einsum("ib,ibj->bj", v, B)
            B += (gains * v)[:, :, None] * along
        self.matrix, self.weights = B.reshape(A.shape), np.ones(len(A))


def rows_of(lifted: Lifted) -> list[WeightedRows]:
    """The pieces must have been linearised."""
    found: list[WeightedRows] = []
    for block in lifted.blocks:
        tied = [each for each in lifted.placed if each.block is block and each.piece.ties]
        is_whole = len(tied) == 1 and (tied[0].piece.blocks == 1 or isinstance(tied[0].rows, slice))
        if is_whole and not sp.issparse(block.A):
            found.append(MixedRows(tied[0]))
        else:
            found.append(WeightedRows(block.A, block.rows))
            found += [TieRows(each, i) for each in tied for i in range(len(each.piece.ties))]
    return found
