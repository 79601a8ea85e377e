"""The linear rows of a cone program that have one entry, read as bounds on its variables."""

from typing import Any, NamedTuple

import numpy as np

from sparsemodel.arrays import Array
from sparsemodel.forms.cone.cones import Cones


class LoneRows(NamedTuple):
    """The linear rows that have one entry, with that entry and its column."""

    rows: Array
    columns: Array
    entries: Array
    shape: tuple[int, int]

    @classmethod
    def of(cls, A: Any, cones: Cones) -> "LoneRows":
        m, n = A.shape
        lone = (np.bincount(A.indices, minlength=m)[A.indices] == 1) & (A.indices < cones.linear)
        return cls(A.indices[lone], np.repeat(np.arange(n), np.diff(A.indptr))[lone], A.data[lone], (m, n))


class VariableBounds:
    """For each variable the tightest bound on each side, the row that states it (or -1), and that row's entry."""

    def __init__(self, lone: LoneRows, b: Array, cones: Cones) -> None:
        rows, columns, entries, (m, n) = lone
        self.is_lone = np.zeros(m, bool)
        self.is_lone[rows] = True
        sides = []
        for sign in (-1.0, 1.0):
            own = np.flatnonzero((sign * entries > 0) | (rows < cones.zero))
            limits = b[rows[own]] / entries[own] + 0.0
            order = np.argsort(-sign * limits, kind="stable")  # of repeated assignments the last, the tightest, stays
            own = own[order]
            bound, row, entry = np.full(n, sign * np.inf), np.full(n, -1), np.ones(n)
            bound[columns[own]], row[columns[own]], entry[columns[own]] = limits[order], rows[own], entries[own]
            sides.append((bound, row, entry))
        (self.lower, self.lower_row, self._lower_entry), (self.upper, self.upper_row, self._upper_entry) = sides
        self.is_bound = np.zeros(m, bool)
        self.is_bound[self.lower_row[self.lower_row >= 0]] = self.is_bound[self.upper_row[self.upper_row >= 0]] = True

    def clip(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def opposing(self, gradient: Array) -> Array:
        """The bound that each variable would meet on its way downhill."""
        return np.where(gradient > 0, self.lower, self.upper)

    def multipliers(self, gradient: Array) -> Array:
        """A y, zero but for the bounds, whose Aᵀy cancels each entry of the gradient that a bound opposes."""
        rising = gradient > 0
        rows = np.where(rising, self.lower_row, self.upper_row)
        held = (rows >= 0) & (gradient != 0)
        y = np.zeros(self.is_bound.size)
        y[rows[held]] = (-gradient / np.where(rising, self._lower_entry, self._upper_entry))[held]
        return y

    def contradiction(self) -> Array | None:
        """If a variable's bounds cross, the y that combines the two."""
        crossed = np.flatnonzero(self.lower > self.upper)
        if not crossed.size:
            return None
        unit = np.zeros(self.lower.size)
        unit[crossed[0]] = 1
        return self.multipliers(unit) + self.multipliers(-unit)
