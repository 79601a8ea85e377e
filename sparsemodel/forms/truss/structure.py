"""The nodes, supports, loads and candidate bars of a truss, and the matrix that they make."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel import checks
from sparsemodel.arrays import Array, read_only
from sparsemodel.errors import InputError
from sparsemodel.forms.base import Form, derived_from
from sparsemodel.forms.truss import geometry, statics
from sparsemodel.forms.truss.bars import Ground, Listed
from sparsemodel.operators import Operator, operator


@dataclass(frozen=True, init=False, repr=False, eq=False)
class GroundStructure(Form):
    nodes: Array
    supports: Array  # for each node and axis, whether it is fixed
    loads: Array  # a row per node
    bars: Array | None
    young: float
    volume: float
    lam: float | None

    def __init__(
        self,
        nodes: Any,
        supports: Any,
        loads: Any,
        bars: Any = None,
        young: float = 1,
        volume: float = 1,
        lam: float | None = None,
    ) -> None:
        nodes = geometry.coordinates(nodes)
        if bars is None:
            geometry.require_ground_size(len(nodes))
        named = geometry.Nodes(nodes)
        self._assign(nodes=nodes, supports=named.fixed(supports), loads=named.forces(loads))
        self._assign(bars=None if bars is None else named.pairs(bars), young=geometry.positive("young", young))
        self._assign(volume=geometry.positive("volume", volume), lam=lam)
        if lam is not None:
            self._assign(lam=geometry.positive("lam, unless it is None for the exact form,", lam))
        if self.supports.all():
            raise InputError("supports fixes every node in every direction, so there is nothing to design. Free some.")
        self._assign(_least_distance=named.least_distance)
        checks.require_moderate("√young over the length of a bar", self._steepest)

    @derived_from("nodes", "bars")
    def _candidates(self) -> Ground | Listed:
        return Ground(self.nodes) if self.bars is None else Listed(self.nodes, self.bars)

    @property
    def bar_count(self) -> int:
        return self._candidates.count

    def ends(self, chosen: Any = None) -> Array:
        """The two nodes of each bar, or of the bars with the chosen numbers."""
        chosen = np.arange(self.bar_count) if chosen is None else np.ravel(chosen)
        if chosen.size and (chosen.dtype.kind not in "iu" or chosen.min() < 0 or chosen.max() >= self.bar_count):
            raise InputError(f"The bars have the whole numbers from 0 to {self.bar_count - 1}. Choose among those.")
        return self._candidates.ends(chosen.astype(np.int64, copy=False))

    @cached_property
    def f(self) -> Array:
        """The load in the free directions, node by node."""
        return read_only(self.loads[~self.supports])

    def at_nodes(self, v: Array) -> Array:
        """A vector over the free directions, with a row per node."""
        u = np.zeros(self.nodes.shape)
        u[~self.supports] = v
        return u

    def columns(self, chosen: Any) -> Any:
        """The columns of A for the bars with these numbers, as a sparse matrix."""
        return self._columns_between(self.ends(chosen))

    def _columns_between(self, ends: Array) -> Any:
        spans = self.nodes[ends[:, 1]] - self.nodes[ends[:, 0]]
        spans *= (math.sqrt(self.young) / np.vecdot(spans, spans))[:, None]
        entries = np.stack([-spans, spans], axis=1)
        kept = ~self.supports[ends] & (entries != 0)
        rows = (np.cumsum(~self.supports, dtype=np.int32) - 1).reshape(self.nodes.shape)[ends]
        starts = np.append(0, np.cumsum(kept.sum(axis=(1, 2)))).astype(np.int32)
        return sp.csc_array((entries[kept], rows[kept], starts), shape=(self.f.size, len(ends)))

    @derived_from("nodes", "bars", "supports", "young")
    def A(self) -> Operator:
        """All the columns. `columns` and `pulls` do without them."""
        if reason := self.too_many_bars():
            raise InputError(f"The matrix of this truss is not built: {reason}. Use the solver 'member-adding'.")
        return operator(self.columns(None))

    def too_many_bars(self) -> str | None:
        """Why the matrix of all the bars will not be built, or None if it may be."""
        if self.bars is not None or self.bar_count <= geometry.MOST_LISTED_BARS:
            return None
        return f"it would store {self.bar_count:,} bars, past the limit of {geometry.MOST_LISTED_BARS:,}"

    def dense_shape(self) -> tuple[int, int] | None:
        return (self.f.size, self.bar_count) if self.too_many_bars() else None

    def pulls(self, v: Array) -> Array:
        """Aᵀv."""
        return self._candidates.strains(self.at_nodes(math.sqrt(self.young) * v))

    def overstrained(self, v: Array, besides: Array, most: int, limit: float = 1.0) -> Array:
        """The numbers of the `most` bars with the largest |aᵀv| above the limit, other than those `besides`."""
        pulls = self.pulls(v)
        np.abs(pulls, out=pulls)[besides] = 0
        over = np.flatnonzero(pulls > limit)
        return over if over.size <= most else np.sort(over[np.argpartition(pulls[over], -most)[-most:]])

    def starting_bars(self) -> Array:
        """The numbers of the shortest bars at each node, and of as many others as it takes to carry the load."""
        chosen = self._candidates.shortest(3 ** self.nodes.shape[1] - 1)
        while (motion := statics.Frame(self.columns(chosen)).mechanism(self.f)) is not None:
            new = self.overstrained(motion, chosen, self.f.size, statics.NO_STRETCH * self._steepest)
            if not new.size:
                break
            chosen = np.union1d(chosen, new)
        return chosen

    @staticmethod
    def stiffness(columns: Any, volumes: Array, springs: float = 0.0) -> Callable[[Array], Array]:
        """A function that solves (Σ volumesᵢ·aᵢaᵢᵀ + springs·I) u = f for these `columns`, with one factorisation."""
        return statics.stiffness(columns, volumes, springs)

    @property
    def _steepest(self) -> float:
        """No entry of A is larger."""
        return math.sqrt(self.young) / vars(self)["_least_distance"]

    @derived_from("nodes", "bars", "supports", "young")
    def _frame(self) -> statics.Frame:
        return statics.Frame(self._columns_between(self._candidates.frame))
