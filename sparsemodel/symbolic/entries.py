"""Sparse matrices for the many small pieces of an expression, on which SciPy's checks would cost more than the sums."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel.arrays import Array, index_type

MANY = 5000  # entries from which SciPy is the quicker


@dataclass(frozen=True, eq=False)
class Entries:
    """The non-zeros of a matrix of `height` rows, row by row and from left to right. It is as wide as need be."""

    rows: Array
    columns: Array
    values: Array
    height: int

    @classmethod
    def of(cls, rows: Array, columns: Array, values: Array, height: int) -> Entries:
        """From entries in any order. Those in one place are summed."""
        keys = rows * (columns.max(initial=0) + 1) + columns
        if (keys[1:] <= keys[:-1]).any():
            order = keys.argsort(kind="stable")
            keys = keys[order]
            firsts = np.concatenate([[True], keys[1:] != keys[:-1]]).nonzero()[0]
            rows, columns, values = rows[order[firsts]], columns[order[firsts]], np.add.reduceat(values[order], firsts)
        if not values.all():
            kept = values != 0
            rows, columns, values = rows[kept], columns[kept], values[kept]
        return cls(rows, columns, values, height)

    @classmethod
    def picking(cls, columns: Array) -> Entries:
        """Row i picks entry columns[i]. Where that is -1, it stays empty."""
        rows = (columns >= 0).nonzero()[0]
        return cls(rows, columns if rows.size == columns.size else columns[rows], np.ones(rows.size), columns.size)

    @classmethod
    def identity(cls, first: int, end: int) -> Entries:
        """On these columns. What it is need not be found out."""
        entries = cls(np.arange(end - first), np.arange(first, end), np.ones(end - first), end - first)
        vars(entries).update(span=(first, end), is_selection=True, is_identity=True)
        return entries

    @classmethod
    def of_matrix(cls, M: Any) -> Entries:
        if sp.issparse(M):
            M = M.tocsr().tocoo()
            return cls.of(M.row.astype(int), M.col.astype(int), M.data, M.shape[0])
        rows, columns = M.nonzero()
        return cls(rows, columns, M[rows, columns], M.shape[0])

    @classmethod
    def joined(cls, parts: Sequence[Entries], tops: Sequence[int], height: int) -> Entries:
        """The sum of the parts, each moved down to begin at its row of `tops`."""
        if len(parts) == 2 and min(part.values.size for part in parts) > MANY and not any(tops):
            width = max(part.span[1] for part in parts)
            return cls.of_matrix(parts[0].tocsr(0, width) + parts[1].tocsr(0, width))  # merging beats sorting
        rows = np.concatenate([part.rows + top if top else part.rows for part, top in zip(parts, tops, strict=True)])
        columns, values = np.concatenate([p.columns for p in parts]), np.concatenate([p.values for p in parts])
        return cls.of(rows, columns, values, height)

    @cached_property
    def starts(self) -> Array:
        """Where each row begins, and where the last ends."""
        return np.concatenate([[0], np.bincount(self.rows, minlength=self.height).cumsum()])

    @cached_property
    def is_selection(self) -> bool:
        """Whether no row has more than one entry."""
        return bool((self.rows[1:] != self.rows[:-1]).all())

    @cached_property
    def span(self) -> tuple[int, int]:
        """The first column that it uses, and one past the last."""
        return (int(self.columns.min()), int(self.columns.max()) + 1) if self.columns.size else (0, 0)

    @cached_property
    def is_identity(self) -> bool:
        """On the columns of its span."""
        first, end = self.span
        is_square = self.height == self.values.size == end - first and self.is_selection
        return is_square and bool((self.columns == self.rows + first).all() and (self.values == 1).all())

    def scaled(self, factor: complex) -> Entries:
        return self if factor == 1 else Entries.of(self.rows, self.columns, factor * self.values, self.height)

    def __matmul__(self, other: Any) -> Any:
        """With other entries, or with a vector."""
        if not isinstance(other, Entries):
            return _sums(self.rows, self.values * other[self.columns], self.height)
        if other.values.size == other.height and other.is_selection:
            own, taken = slice(None), self.columns
        else:
            firsts = other.starts[self.columns]
            counts = other.starts[self.columns + 1] - firsts
            own = np.arange(counts.size).repeat(counts)  # type: ignore[assignment]
            taken = np.arange(counts.sum()) + (firsts - counts.cumsum() + counts)[own]
        return Entries.of(self.rows[own], other.columns[taken], self.values[own] * other.values[taken], self.height)

    def transposed_times(self, w: Array, width: int) -> Array:
        return _sums(self.columns, self.values * w[self.rows], width)

    def tocsr(self, first: int, end: int) -> Any:
        """These columns, as a SciPy array."""
        part = self
        if self.span[0] < first or self.span[1] > end:
            inside = (self.columns >= first) & (self.columns < end)
            part = Entries(self.rows[inside], self.columns[inside], self.values[inside], self.height)
        index = index_type(end, part.values.size)
        parts = part.values, (part.columns - first).astype(index), part.starts.astype(index)
        return sp.csr_array(parts, shape=(self.height, end - first))


def _sums(places: Array, values: Array, size: int) -> Array:
    sums = np.zeros(size, values.dtype)
    np.add.at(sums, places, values)
    return sums
