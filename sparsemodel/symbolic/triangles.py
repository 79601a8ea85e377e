"""The real unknowns of a problem with symmetric or Hermitian variables: one triangle of each."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel.arrays import Array
from sparsemodel.symbolic.entries import Entries
from sparsemodel.symbolic.layout import Layout

MIRRORED = ("symmetric", "hermitian", "PSD", "NSD")


def is_mirrored(variable: Any) -> bool:
    return variable.ndim == 2 and any(variable.attributes[word] for word in MIRRORED)


class Triangles(Layout):
    """The variables one after another. A complex one has its real parts first, and then its imaginary ones."""

    def __init__(self, whole: Layout) -> None:
        super().__init__([])
        self.variables, self.whole = whole.variables, whole
        self._entries: dict[int, Entries] = {}
        for variable in whole.variables:
            self._entries[variable.id] = entries = _from_unknowns(variable, self.size)
            self.places[variable.id] = slice(*entries.span)
            self.size = entries.span[1]

    def entries(self, variable: Any) -> Entries:
        return self._entries[variable.id]

    @cached_property
    def _matrix(self) -> Any:
        return sp.vstack([entries.tocsr(0, self.size) for entries in self._entries.values()], format="csr")

    def mirrored(self, unknowns: Array) -> Array:
        """The flat point of the whole variables."""
        return (self._matrix @ unknowns).astype(self.whole.dtype, copy=False)

    def folded(self, x: Array) -> Array:
        """The unknowns that come nearest to a flat point."""
        return (x.conj() @ self._matrix).real / np.bincount(self._matrix.indices, minlength=self.size)


def _from_unknowns(variable: Any, first: int) -> Entries:
    every = real = imaginary = np.arange(variable.size)
    signs = np.ones(variable.size)
    if is_mirrored(variable):
        j, i = np.divmod(every, variable.shape[0])
        low, high = np.minimum(i, j), np.maximum(i, j)
        real, imaginary, signs = high * (high + 1) // 2 + low, high * (high - 1) // 2 + low, np.sign(j - i)
    if not variable.is_complex():
        return Entries.picking(first + real)
    columns = first + np.concatenate([real, real.max() + 1 + imaginary])
    return Entries.of(np.tile(every, 2), columns, np.concatenate([np.ones(variable.size), 1j * signs]), variable.size)
