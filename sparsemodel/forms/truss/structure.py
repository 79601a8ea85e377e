"""What both forms of truss stand on: nodes, supports, a domain and the candidate bars."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel.arrays import Array, read_only
from sparsemodel.errors import InputError
from sparsemodel.forms.base import Form, derived_from
from sparsemodel.forms.truss import geometry, statics
from sparsemodel.forms.truss.bars import Ground, Listed
from sparsemodel.forms.truss.domain import Domain, Polygons


class Structure(Form):
    nodes: Array
    supports: Array  # for each node and axis, whether it is fixed
    bars: Array | None
    outline: Polygons | None
    holes: Polygons | None

    def _place(self, nodes: Array, supports: Any, outline: Any, holes: Any) -> geometry.Nodes:
        """Takes in the nodes, the domain and the supports. Loads and bars are then read by what it returns."""
        domain = Domain.of(outline, holes, nodes)
        named = geometry.Nodes(nodes, domain)
        self._assign(nodes=nodes, supports=named.fixed(supports), _least_distance=named.least_distance)
        self._assign(outline=domain and domain.outline, holes=domain and domain.holes)
        return named

    def _list(self, named: geometry.Nodes, bars: Any) -> None:
        """Comes after the loads, since a load outside the domain is worth naming before its node is."""
        named.require_inside("Node {}", np.ones(len(self.nodes), bool))
        self._assign(bars=None if bars is None else named.pairs(bars))
        if self.supports.all():
            raise InputError("supports fixes every node in every direction, so there is nothing to design. Free some.")

    @property
    def _chooses_bars(self) -> bool:
        """Whether any two nodes may be joined, because the user has listed no bars."""
        return self.bars is None or vars(self).get("_chose_bars", False)

    @property
    def _domain(self) -> Domain | None:
        return Domain.of(self.outline, self.holes, self.nodes)

    def _every_bar(self, overlapping: bool = False) -> Array:
        """The pairs of nodes that see each other within the domain. `overlapping` ones may pass over other nodes."""
        geometry.require_ground_size(len(self.nodes), geometry.MOST_PAIRED_NODES)
        if overlapping:
            ends = np.column_stack(np.triu_indices(len(self.nodes), 1))
        else:
            ground = Ground(self.nodes)
            ends = ground.ends(np.arange(ground.count))
        domain = self._domain
        return read_only(ends if domain is None else geometry.bars_within(domain, self.nodes, ends))

    @derived_from("nodes", "bars", "outline", "holes")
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

    def at_nodes(self, v: Array) -> Array:
        """A vector over the free directions, with a row per node."""
        u = np.zeros((*np.shape(v)[:-1], *self.nodes.shape))
        u[..., ~self.supports] = v
        return u

    @abstractmethod
    def columns(self, chosen: Any) -> Any:
        """The equations of balance for the bars with these numbers, as a sparse matrix."""

    def _assembled(self, ends: Array, at_start: Array, at_end: Array) -> Any:
        """A column for each bar, with a vector at each of its ends, and without the rows that supports fix."""
        entries = np.stack([at_start, at_end], axis=1)
        kept = ~self.supports[ends] & (entries != 0)
        rows = (np.cumsum(~self.supports, dtype=np.int32) - 1).reshape(self.nodes.shape)[ends]
        starts = np.append(0, np.cumsum(kept.sum(axis=(1, 2)))).astype(np.int32)
        shape = np.count_nonzero(~self.supports), len(ends)
        return sp.csc_array((entries[kept], rows[kept], starts), shape=shape)

    def _shortest_bars(self) -> Array:
        return self._candidates.shortest(3 ** self.nodes.shape[1] - 1)

    def _braced(self, chosen: Array, f: Array) -> tuple[Array, Array | None]:
        """These bars and as many others as it takes to carry f, with the mechanism if not even all of them can."""
        least = statics.NO_STRETCH / vars(self)["_least_distance"]
        while (motion := statics.Frame(self.columns(chosen)).mechanism(f)) is not None:
            new = most_above(np.abs(self._candidates.strains(self.at_nodes(motion))), least, chosen, f.size)
            if not new.size:
                break
            chosen = np.union1d(chosen, new)
        return chosen, motion

    def _giving_way(self, loads: Array, motion: Array) -> str:
        """Names the node at which the loads do the most work."""
        node = int(np.vecdot(loads, motion).argmax())
        return f"node {node}, at {geometry.place(self.nodes[node])}, can give way"


def most_above(values: Array, limit: float, besides: Array, most: int) -> Array:
    """The numbers of the `most` largest values above the limit, other than those `besides`."""
    is_over = values > limit
    is_over[besides] = False
    over = np.flatnonzero(is_over)
    return over if over.size <= most else np.sort(over[np.argpartition(values[over], -most)[-most:]])
