"""The data of the stiffest truss under one load, and the matrix that they make."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from sparsemodel import checks
from sparsemodel.arrays import Array, read_only
from sparsemodel.errors import InputError
from sparsemodel.forms.base import added, derived_from
from sparsemodel.forms.truss import geometry, statics
from sparsemodel.forms.truss.domain import Polygons
from sparsemodel.forms.truss.structure import Structure, most_above
from sparsemodel.operators import Operator, operator

GEOMETRY = ("nodes", "bars", "outline", "holes", "supports", "young")
"""The arguments that the matrix is made of."""


@dataclass(frozen=True, init=False, repr=False, eq=False)
class GroundStructure(Structure):
    nodes: Array
    supports: Array
    loads: Array  # a row per node
    bars: Array | None
    young: float
    volume: float
    lam: float | None
    outline: Polygons | None = added(None)
    holes: Polygons | None = added(None)

    def __init__(
        self,
        nodes: Any,
        supports: Any,
        loads: Any,
        bars: Any = None,
        young: float = 1,
        volume: float = 1,
        lam: float | None = None,
        *,
        outline: Any = None,
        holes: Any = None,
    ) -> None:
        nodes = geometry.coordinates(nodes)
        if bars is None:
            geometry.require_ground_size(len(nodes))
        named = self._place(nodes, supports, outline, holes)
        self._assign(loads=named.forces(loads), young=geometry.positive("young", young))
        self._assign(volume=geometry.positive("volume", volume), lam=lam)
        if lam is not None:
            self._assign(lam=geometry.positive("lam, unless it is None for the exact form,", lam))
        self._list(named, bars)
        checks.require_moderate("√young over the length of a bar", self._steepest)
        if bars is None and named.domain is not None:
            # To a solver that knows nothing of domains, None would mean every pair.
            self._assign(bars=self._every_bar(), _chose_bars=True)

    def with_data(self, **data: Any) -> Self:
        """As for any form. Bars that were chosen for the domain are chosen anew, if that or the nodes change."""
        if not vars(self).get("_chose_bars") or "bars" in data:
            return super().with_data(**data)
        if data.keys() & {"nodes", "outline", "holes"}:
            return super().with_data(bars=None, **data)
        other = super().with_data(**data)
        other._assign(_chose_bars=True)
        return other

    @cached_property
    def f(self) -> Array:
        """The load in the free directions, node by node."""
        return read_only(self.loads[~self.supports])

    def columns(self, chosen: Any) -> Any:
        """The columns of A for the bars with these numbers, as a sparse matrix."""
        return self._columns_between(self.ends(chosen))

    def _columns_between(self, ends: Array) -> Any:
        spans = self.nodes[ends[:, 1]] - self.nodes[ends[:, 0]]
        spans *= (math.sqrt(self.young) / np.vecdot(spans, spans))[:, None]
        return self._assembled(ends, -spans, spans)

    @derived_from(*GEOMETRY)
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
        return most_above(np.abs(pulls, out=pulls), limit, besides, most)

    def starting_bars(self) -> Array:
        """The numbers of the shortest bars at each node, and of as many others as it takes to carry the load."""
        return self._braced(self._shortest_bars(), self.f)[0]

    @staticmethod
    def stiffness(columns: Any, volumes: Array, springs: float = 0.0) -> Callable[[Array], Array]:
        """A function that solves (Σ volumesᵢ·aᵢaᵢᵀ + springs·I) u = f for these `columns`, with one factorisation."""
        return statics.stiffness(columns, volumes, springs)

    @property
    def _steepest(self) -> float:
        """No entry of A is larger."""
        return math.sqrt(self.young) / vars(self)["_least_distance"]

    @derived_from(*GEOMETRY)
    def _frame(self) -> statics.Frame:
        return statics.Frame(self._columns_between(self._candidates.frame))
