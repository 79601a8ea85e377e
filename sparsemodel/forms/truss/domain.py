"""The design domain: the material within an outline and outside its holes. Shapely does the geometry.

The polygons lie in the plane of x and y. In space the domain is their prism along z.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from sparsemodel import checks
from sparsemodel.arrays import EPS, Array, largest, read_only
from sparsemodel.errors import InputError, missing_extra

Polygons = tuple[Array, ...]  # each has a row (x, y) for each corner

ARGUMENTS = ("outline", "holes")
ON_THE_EDGE = 1e-9  # of the structure's size: what is this near to the material is in it
BARS_AT_ONCE = 100_000  # Shapely makes an object of each


def place(point: Any) -> str:
    return "(" + ", ".join(f"{value:.10g}" for value in point) + ")"


def _shapely() -> Any:
    try:
        import shapely
    except ImportError:
        raise missing_extra("A truss with an outline or holes", "Shapely", "shapely") from None
    return shapely


class Domain:
    """Without an outline, the material is everything around the `nodes` but the holes."""

    def __init__(self, outline: Any, holes: Any, nodes: Array) -> None:
        shapely = _shapely()
        parts, cavities = _polygons("outline", outline)
        gaps, islands = _polygons("holes", holes)
        if outline is not None and not parts:
            raise InputError("outline is empty. List its corners, or leave it out.")
        if islands or any(shapely.Polygon(c).covers(shapely.Polygon(part)) for c in cavities for part in parts):
            raise InputError("The domain has an island of material within a hole. Join it to the rest, or remove it.")
        self.outline, self.holes = parts or None, (*cavities, *gaps) or None

        size = float(np.ptp(nodes, axis=0).max())
        self._slack = ON_THE_EDGE * size + 64 * EPS * largest(nodes)
        around = shapely.box(*nodes.min(axis=0)[:2] - size, *nodes.max(axis=0)[:2] + size)
        whole = shapely.union_all([shapely.Polygon(part) for part in parts]) if parts else around
        self._material = whole.difference(shapely.union_all([shapely.Polygon(hole) for hole in self.holes or ()]))
        if self._material.is_empty:
            raise InputError("The holes cover the whole outline, and leave no material. Check their corners.")

    @classmethod
    def of(cls, outline: Any, holes: Any, nodes: Array) -> Domain | None:
        """None if nothing limits the material."""
        has_no_holes = holes is None or (isinstance(holes, list | tuple) and not holes)
        return None if outline is None and has_no_holes else cls(outline, holes, nodes)

    @cached_property
    def _widened(self) -> Any:
        """So that rounding puts no node or bar of the boundary outside."""
        return self._material.buffer(self._slack, join_style="mitre")

    def holds_points(self, points: Array) -> Array:
        _shapely().prepare(self._widened)
        return _shapely().intersects_xy(self._widened, points[..., 0], points[..., 1])

    def holds_bars(self, nodes: Array, ends: Array) -> Array:
        """Whether each bar lies in the material from end to end."""
        shapely, held = _shapely(), np.asarray(self.holds_points(nodes)[ends].all(axis=1))
        for first in range(0, len(ends), BARS_AT_ONCE):
            lines = nodes[ends[first : first + BARS_AT_ONCE], :2]
            is_open = held[first : first + BARS_AT_ONCE] & (lines[:, 0] != lines[:, 1]).any(axis=1)  # else upright
            held[first + np.flatnonzero(is_open)] = shapely.covers(self._widened, shapely.linestrings(lines[is_open]))
        return held

    def boundary(self) -> Iterator[Array]:
        """Closed rings with the material on their left. Without an outline, those of the holes alone."""
        from shapely.geometry.polygon import orient

        for part in map(orient, _shapely().get_parts(self._material)):
            rings = [part.exterior, *part.interiors] if self.outline else part.interiors
            yield from (np.array(ring.coords) for ring in rings)


def _polygons(name: str, given: Any) -> tuple[Polygons, Polygons]:
    """The outer and the inner rings of one polygon or of several. Each is a list of corners, or one of Shapely's."""
    if given is None:
        return (), ()
    is_list = isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.ndim > 0)
    are_several = is_list and (len(given) == 0 or not _is_corner(given[0]))
    listed = list(given) if are_several else list(getattr(given, "geoms", [given]))
    outer, inner = [], []
    for number, polygon in enumerate(listed):
        what = f"{name}[{number}]" if len(listed) > 1 else "The outline" if name == "outline" else "The hole"
        is_shape = hasattr(polygon, "exterior")
        outer.append(_corners(what, polygon.exterior.coords if is_shape else polygon))
        inner += [_corners(f"A hole in {name}", ring.coords) for ring in (polygon.interiors if is_shape else ())]
    return tuple(outer), tuple(inner)


def _is_corner(thing: Any) -> bool:
    is_list = isinstance(thing, list | tuple | np.ndarray)
    return np.isscalar(thing) or (is_list and np.size(thing[:1]) == 1 and np.isscalar(thing[0]))


def _corners(what: str, polygon: Any) -> Array:
    shapely, corners = _shapely(), np.array(checks.numeric(what, polygon))
    if corners.ndim != 2 or corners.shape[1] != 2 or len(corners) < 3 or corners.dtype.kind == "c":
        raise InputError(
            f"{what} needs three or more corners (x, y), but has shape {corners.shape}. "
            "In space too a polygon is given in x and y, and stands for its prism along z."
        )
    checks.require_finite(what, corners)
    checks.require_moderate(what, largest(corners))
    shape = shapely.Polygon(corners)
    if not shape.convex_hull.area:
        raise InputError(f"{what} has no area: its corners lie on one line. Check them.")
    if not shape.is_valid:
        raise InputError(
            f"{what} crosses or touches itself{_where(corners)}. List its corners in their order along the boundary."
        )
    return read_only(corners)


def _where(corners: Array) -> str:
    """A point at which more than two pieces of the boundary meet."""
    shapely = _shapely()
    pieces = shapely.get_parts(shapely.node(shapely.LinearRing(corners)))
    tips = shapely.get_coordinates([shapely.get_point(pieces, 0), shapely.get_point(pieces, -1)])
    points, counts = np.unique(tips, axis=0, return_counts=True)
    return f", at {place(points[counts.argmax()])}" if counts.max() > 2 else ""
