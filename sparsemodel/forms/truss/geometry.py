"""Users' nodes, supports, loads and bars made into arrays, or refused by name."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from sparsemodel import checks
from sparsemodel.arrays import EPS, Array, largest, read_only
from sparsemodel.display import shorten
from sparsemodel.errors import InputError
from sparsemodel.forms.truss.domain import Domain, place

AXES = "xyz"
MOST_GROUND_NODES = 10_000  # up to 50 million bars, and a point has a number for each
MOST_PAIRED_NODES = 4_000  # where the pairs are stored: in a domain, and for a layout
MOST_GRID_NODES = 1_000_000
MOST_LISTED_BARS = 5_000_000
SAME_PLACE = 1e-9  # of the structure's size


def positive(name: str, value: Any) -> float:
    number = checks.numeric(name, value)
    if number.size != 1 or number.dtype.kind == "c" or not 0 < number.item() < math.inf:
        raise InputError(f"{name} must be one finite number above 0, not {shorten(value)}.")
    checks.require_moderate(name, number.item())
    return float(number.item())


def require_ground_size(count: int, most: int = MOST_GROUND_NODES) -> None:
    if count > most:
        raise InputError(
            f"A ground structure on {count:,} nodes has up to {count * (count - 1) // 2:,} bars, past the limit of "
            f"{most:,} nodes. Use fewer nodes, list the bars, or give a grid a max_length."
        )


def coordinates(nodes: Any) -> Array:
    array = np.array(checks.numeric("nodes", nodes), order="C")
    if array.ndim != 2 or array.shape[1] not in (2, 3) or len(array) < 2 or array.dtype.kind == "c":
        raise InputError(
            f"nodes needs two or more rows of real coordinates, (x, y) or (x, y, z), but has shape {array.shape}."
        )
    checks.require_finite("nodes", array)
    checks.require_moderate("nodes", largest(array))
    return read_only(array)


def bars_within(domain: Domain, nodes: Array, ends: Array) -> Array:
    held = ends[domain.holds_bars(nodes, ends)]
    if not held.size:
        raise InputError("No bar between two nodes lies within the domain. Add nodes, or check the outline and holes.")
    return held


def _outside(what: str, point: Array) -> InputError:
    return InputError(f"{what} is at {place(point)}, outside the domain. Move it, or change the outline or the holes.")


class Nodes:
    """Distinct nodes, which users name by number or by coordinates. None outside the `domain` can be named."""

    def __init__(self, points: Array, domain: Domain | None = None) -> None:
        from scipy.spatial import KDTree

        self.points, self.domain = points, domain
        self.is_inside = np.ones(len(points), bool) if domain is None else domain.holds_points(points)
        self.slack = SAME_PLACE * float(np.ptp(points, axis=0).max()) + 4 * EPS * largest(points)
        _, first, group = np.unique(points, axis=0, return_index=True, return_inverse=True)
        twins = np.flatnonzero(first[group] != np.arange(len(points)))
        if twins.size:  # a tree of many equal points would take quadratic time
            raise self._coincident(first[group[twins[0]]], twins[0])
        self._tree = KDTree(points)
        distances, nearest = self._tree.query(points, k=2)
        self.least_distance = float(distances[:, 1].min())
        if self.least_distance <= self.slack:
            raise self._coincident(*sorted(nearest[distances[:, 1].argmin()]))

    def _coincident(self, one: int, other: int) -> InputError:
        return InputError(f"Nodes {one} and {other} coincide, at {place(self.points[one])}. Remove one of them.")

    def require_inside(self, what: str, chosen: Any) -> None:
        """For a mask of nodes. `what` may have a place for the number of the node."""
        if (strays := np.flatnonzero(chosen & ~self.is_inside)).size:
            raise _outside(what.format(strays[0]), self.points[strays[0]])

    def find(self, what: str, node: Any) -> int:
        number = self._number(what, node)
        if not self.is_inside[number]:
            raise _outside(what, self.points[number])
        return number

    def _number(self, what: str, node: Any) -> int:
        count, dimension = self.points.shape
        if isinstance(node, numbers.Integral) and not isinstance(node, bool):
            if not 0 <= int(node) < count:
                raise InputError(f"{what} is at node {node}, off the structure, whose nodes are 0 to {count - 1}.")
            return int(node)
        point = None if isinstance(node, str) else checks.numeric(f"The place of {what.lower()}", node)
        if point is None or point.shape != (dimension,) or point.dtype.kind == "c" or not np.isfinite(point).all():
            raise InputError(
                f"{what} is at {shorten(repr(node))}. Give a node's number, or its {dimension} coordinates."
            )
        distance, nearest = self._tree.query(np.clip(point, -1e100, 1e100))
        if distance > self._near:
            if self.domain is not None and not self.domain.holds_points(point):
                raise _outside(what, point)
            raise InputError(
                f"{what} is at {place(point)}, off the structure. "
                f"The nearest node is number {nearest}, at {place(self.points[nearest])}."
            )
        return int(nearest)

    def between(self, what: str, one: Array, other: Array) -> Array:
        """The material's nodes in the box that has these two nodes at opposite corners. It may be flat, or a line."""
        corners = self.points[[self.find(f"{what}'s {end}", at) for end, at in (("start", one), ("end", other))]]
        low, high = corners.min(axis=0) - self._near, corners.max(axis=0) + self._near
        return np.flatnonzero(((self.points >= low) & (self.points <= high)).all(axis=1) & self.is_inside)

    @property
    def _near(self) -> float:
        """Coordinates that were typed with a few digits still name their node."""
        return max(self.slack, 1e-4 * self.least_distance)

    def fixed(self, supports: Any) -> Array:
        """For each node and axis, whether a support holds it."""
        if isinstance(supports, np.ndarray) and supports.dtype == bool:
            if supports.shape not in (self.points.shape, self.points.shape[:1]):
                raise InputError(f"supports, as a mask, needs the shape {self.points.shape}, not {supports.shape}.")
            self.require_inside("A support", supports.reshape(len(supports), -1).any(axis=1))
            return read_only(np.broadcast_to(supports.reshape(len(supports), -1), self.points.shape).copy())
        if isinstance(supports, str) or not isinstance(supports, Iterable):
            raise InputError("supports must list the pinned nodes, or map each node to its fixed directions.")
        fixed = np.zeros(self.points.shape, bool)
        for node, held in supports.items() if isinstance(supports, Mapping) else ((node, "pin") for node in supports):
            fixed[self.find("A support", node)] |= directions(held, self.points.shape[1])
        return read_only(fixed)

    def forces(self, loads: Any) -> Array:
        """For each node, the force on it."""
        if isinstance(loads, np.ndarray) and loads.shape == self.points.shape:
            forces = np.array(checks.numeric("loads", loads))
        elif isinstance(loads, Mapping):
            forces = np.zeros(self.points.shape, complex)
            for node, force in loads.items():
                at = self.find("A load", node)
                forces[at] += checks.vector(f"The load on node {at}", force, self.points.shape[1], "axis")
        else:
            raise InputError(
                f"loads must map each loaded node to its force, or be an array of shape {self.points.shape}."
            )
        checks.require_finite("loads", forces)
        if forces.imag.any():
            raise InputError("loads holds complex numbers. Pass real forces.")
        checks.require_moderate("loads", largest(forces))
        self.require_inside("A load", forces.any(axis=1))
        return read_only(forces.real.copy())

    def pairs(self, bars: Any) -> Array:
        ends = checks.numeric("bars", bars)
        if ends.ndim != 2 or ends.shape[1] != 2 or not ends.size or ends.dtype.kind == "c":
            raise InputError(f"bars needs one or more pairs of node numbers, but has shape {ends.shape}.")
        count = len(self.points)
        if (strays := np.argwhere(~((ends >= 0) & (ends < count) & (ends == np.round(ends))))).size:
            k, side = strays[0]
            raise InputError(f"Bar {k} ends at node {ends[k, side]:g}, but the nodes are 0 to {count - 1}.")
        if (loops := np.flatnonzero(ends[:, 0] == ends[:, 1])).size:
            k = loops[0]
            raise InputError(f"Bar {k} joins node {ends[k, 0]:g} to itself. Remove it.")
        ends = read_only(ends.astype(np.int64))
        if self.domain is not None and not (held := self.domain.holds_bars(self.points, ends)).all():
            start, end = self.points[ends[held.argmin()]]
            raise InputError(
                f"Bar {held.argmin()}, from {place(start)} to {place(end)}, runs outside the domain. "
                "Remove it, or pass bars=None for all the bars that lie inside."
            )
        return ends


def directions(held: Any, dimension: int) -> Array:
    """The mask of axes for "pin", for letters such as "y" or "xz", for axis numbers, or for True or False per axis."""
    axes = list(AXES[:dimension])
    if held is True or (isinstance(held, str) and held.lower() in ("pin", "pinned")):
        return np.ones(dimension, bool)
    parts = list(held) if isinstance(held, Iterable) else [held]
    if len(parts) == dimension and all(isinstance(part, bool | np.bool_) for part in parts):
        return np.array(parts)
    named = [axes[int(part)] if _is_axis(part, dimension) else str(part).lower() for part in parts]
    if not named or not set(named) <= set(axes) or len(set(named)) < len(named):
        raise InputError(
            f"A support fixes {shorten(repr(held))}, which names no directions. Use letters from {''.join(axes)!r} "
            "(a roller on level ground fixes only the vertical axis), 'pin', or True or False for each axis."
        )
    return np.isin(axes, named)


def _is_axis(part: Any, dimension: int) -> bool:
    return isinstance(part, numbers.Integral) and not isinstance(part, bool) and 0 <= int(part) < dimension
