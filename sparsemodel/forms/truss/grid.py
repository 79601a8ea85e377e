"""A regular grid of nodes, cut to a domain."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from sparsemodel import checks
from sparsemodel.arrays import Array
from sparsemodel.display import shorten
from sparsemodel.errors import InputError
from sparsemodel.forms.truss import geometry
from sparsemodel.forms.truss.domain import Domain
from sparsemodel.forms.truss.geometry import MOST_GRID_NODES, MOST_LISTED_BARS, SAME_PLACE, Nodes, positive


class Grid:
    """`named` has all the nodes, with x running fastest. `nodes` has those in the material, and `bars` joins these."""

    def __init__(self, shape: Any, spacing: Any, max_length: Any, outline: Any = None, holes: Any = None) -> None:
        if np.ndim(shape) != 1 or len(shape) not in (2, 3):
            raise InputError(
                f"shape must give the number of nodes along each of 2 or 3 axes, not {shorten(repr(shape))}."
            )
        counts = [checks.count("Each entry of shape", count, least=1) for count in shape]
        if np.size(spacing) not in (1, len(counts)):
            raise InputError(f"spacing must be one number, or one for each of the {len(counts)} axes.")
        self._steps = np.array([positive("spacing", step) for step in np.broadcast_to(np.ravel(spacing), len(counts))])
        self._max_length = None if max_length is None else positive("max_length", max_length)
        if max_length is None and outline is None and holes is None:
            geometry.require_ground_size(math.prod(counts))
        elif math.prod(counts) > MOST_GRID_NODES:
            raise InputError(
                f"The grid has {math.prod(counts):,} nodes, past the limit of {MOST_GRID_NODES:,}. Coarsen it."
            )
        self._counts = np.array(counts)
        points = geometry.coordinates(np.indices(counts).reshape(len(counts), -1, order="F").T * self._steps)
        self.named = Nodes(points, Domain.of(outline, holes, points))
        self.nodes = points[self.named.is_inside]
        if len(self.nodes) < 2:
            raise InputError(
                f"The domain holds {len(self.nodes)} of the grid's nodes, which run from the origin to "
                f"{geometry.place(points[-1])}. Move the polygons there, or change shape or spacing."
            )

    def fixed(self, supports: Any) -> Array:
        return self.named.fixed(supports)[self.named.is_inside]

    def forces(self, loads: Any) -> Array:
        return self.named.forces(loads)[self.named.is_inside]

    def bars(self, overlapping: bool = False) -> Array | None:
        """None unless their length is limited. `overlapping` adds those that pass over a node."""
        if self._max_length is None:
            return None
        ends, domain = self._short_bars(self._max_length, overlapping), self.named.domain
        if domain is None:
            return ends
        return (np.cumsum(self.named.is_inside) - 1)[geometry.bars_within(domain, self.named.points, ends)]

    def _short_bars(self, max_length: float, overlapping: bool) -> Array:
        counts, steps, longest = self._counts, self._steps, max_length * (1 + SAME_PLACE)
        reach = np.minimum(counts - 1, longest // steps).astype(int)
        offsets = np.indices(2 * reach + 1).reshape(counts.size, -1).T - reach
        offsets = offsets[len(offsets) // 2 + 1 :]  # one of each pair of opposites
        offsets = offsets[np.linalg.norm(offsets * steps, axis=1) <= longest]
        offsets = offsets if overlapping else offsets[np.gcd.reduce(offsets, axis=1) == 1]
        total = int(np.prod(counts - np.abs(offsets), axis=1).sum())
        if not 0 < total <= MOST_LISTED_BARS:
            raise InputError(
                f"With max_length = {max_length:g} the grid has {total:,} bars, but needs from 1 to "
                f"{MOST_LISTED_BARS:,}. Change max_length, or the grid."
            )
        numbers, strides = np.arange(counts.prod()).reshape(counts, order="F"), np.cumprod(counts) // counts
        starts = [
            numbers[tuple(map(slice, np.maximum(-step, 0), counts - np.maximum(step, 0)))].ravel() for step in offsets
        ]
        ends = [start + step @ strides for start, step in zip(starts, offsets, strict=True)]
        return np.column_stack([np.concatenate(starts), np.concatenate(ends)])
