"""The Gram matrix of a set of columns that changes little from one round to the next."""

from typing import Any

import numpy as np
import scipy.sparse as sp

import sparsemodel as sm
from sparsemodel_reference.shared import rates
from sparsemodel_reference.shared.common import Array

FULL_ENOUGH = 0.15  # the share of non-zeros from which a dense product beats a sparse one


def products(left: Any, right: Any) -> Array:
    """leftᵀ·right as a dense array, for dense or sparse matrices."""
    if sp.issparse(right) and right.nnz <= FULL_ENOUGH * right.shape[0] * right.shape[1]:
        return (left.T @ right).toarray(order="C")
    if sp.issparse(right):
        dense = right.toarray()
        left, right = dense if left is right else left.toarray(), dense
    sm.linalg.announce(right.size * left.shape[1] / 2)
    return left.T @ right


def product_seconds(pairs: float, depth: float, rows: int) -> float:
    """For the products of so many pairs of columns, each with `depth` non-zeros in so many rows."""
    if depth > FULL_ENOUGH * rows:
        return pairs * rows * rates.MULTIPLICATION
    return 300 * rates.CALL + 2 * pairs * (depth * depth / rows * 3 * rates.SPARSE_ENTRY + rates.ENTRY)


class KeptGram:
    """Only the columns that it has not seen cost products."""

    def __init__(self, n: int) -> None:
        self._places = np.full(n, -1)
        self._known, self._gram = np.zeros(0, int), np.zeros((0, 0))

    def missing(self, columns: Array) -> float:
        """How many pairs of these columns have yet to be multiplied."""
        new = int(np.count_nonzero(self._places[columns] < 0))
        return new * (columns.size - new / 2)

    def keep(self, columns: Array, gram: Array) -> None:
        self._places[self._known] = -1
        self._places[columns] = np.arange(columns.size)
        self._known, self._gram = columns, gram

    def of(self, columns: Array, B: Any) -> Array:
        """BᵀB, where B holds these columns. It must not be written to."""
        places = self._places[columns]
        new = np.flatnonzero(places < 0)
        if 2 * new.size > columns.size:
            gram = products(B, B)
        elif np.array_equal(columns, self._known):
            return self._gram
        else:
            gram = part_of(self._gram, places)
        if 0 < 2 * new.size <= columns.size:
            gram[new] = fresh = products(B[:, new], B)
            gram[:, new] = fresh.T
        if new.size:
            self.keep(columns, gram)
        return gram


def part_of(H: Array, chosen: Array) -> Array:
    """The chosen rows and columns, as a new array."""
    return H.take(chosen, axis=0).take(chosen, axis=1)
