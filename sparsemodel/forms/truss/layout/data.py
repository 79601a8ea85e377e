"""The data of a layout, and the matrices that they make.

For the areas a and the forces qₖ of case k: min cᵀa subject to Bqₖ = fₖ + Wa and -compression·a ≤ qₖ ≤ tension·a.
A bar's column of B holds its direction at one end and the opposite at the other, and that of W half its weight at each.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sparsemodel import checks, linalg
from sparsemodel.arrays import Array, read_only
from sparsemodel.display import shorten
from sparsemodel.errors import InputError
from sparsemodel.forms.base import derived_from
from sparsemodel.forms.truss import geometry
from sparsemodel.forms.truss.bars import Listed
from sparsemodel.forms.truss.domain import Polygons
from sparsemodel.forms.truss.structure import Structure

CANDIDATES = ("nodes", "bars", "outline", "holes", "joint_cost", "self_weight")
"""The arguments that decide on the candidate bars."""

POINTS_HELD = 6  # at once, by a solver and the driver


@dataclass(frozen=True, init=False, repr=False, eq=False)
class LayoutData(Structure):
    nodes: Array
    supports: Array
    load_cases: Array  # for each case, a row per node
    tension: float
    compression: float
    joint_cost: float
    self_weight: float
    bars: Array | None
    outline: Polygons | None
    holes: Polygons | None
    case_names: tuple[str, ...] | None

    def __init__(
        self,
        nodes: Any,
        supports: Any,
        load_cases: Any,
        tension: float = 1,
        compression: float = 1,
        joint_cost: float = 0,
        self_weight: float = 0,
        bars: Any = None,
        *,
        outline: Any = None,
        holes: Any = None,
        case_names: Sequence[str] | None = None,
    ) -> None:
        nodes = geometry.coordinates(nodes)
        if bars is None:
            geometry.require_ground_size(len(nodes), geometry.MOST_PAIRED_NODES)
        self._assign(tension=geometry.positive("tension", tension))
        self._assign(compression=geometry.positive("compression, the size of the limit,", compression))
        self._assign(joint_cost=_amount("joint_cost", joint_cost), self_weight=_amount("self_weight", self_weight))
        named = self._place(nodes, supports, outline, holes)
        self._assign(load_cases=read_cases(named, load_cases))
        self._assign(case_names=_names(case_names, len(self.load_cases)))
        self._list(named, bars)
        most_bars = len(nodes) * (len(nodes) - 1) // 2 if self.bars is None else len(self.bars)
        if reason := linalg.too_large(POINTS_HELD * (1 + len(self.load_cases)) * most_bars):
            raise InputError(f"There are too many load cases for so many bars: {reason}. Use fewer of either.")

    @derived_from(*CANDIDATES)
    def _candidates(self) -> Listed:
        if self.bars is not None:
            return Listed(self.nodes, self.bars)
        return Listed(self.nodes, self._every_bar(overlaps_pay(self.joint_cost, self.self_weight)))

    @derived_from(*CANDIDATES)
    def lengths(self) -> Array:
        """Of each candidate bar."""
        start, end = self._candidates.pairs.T
        return read_only(np.sqrt(sum((along[end] - along[start]) ** 2 for along in self.nodes.T)))

    @derived_from(*CANDIDATES)
    def costs(self) -> Array:
        """c, the volume that each bar counts for per area."""
        return read_only(self.lengths + self.joint_cost)

    @cached_property
    def f(self) -> Array:
        """For each case, the load in the free directions, node by node."""
        return read_only(np.ascontiguousarray(self.load_cases[:, ~self.supports]))

    def columns(self, chosen: Any) -> Any:
        """The columns of B for the bars with these numbers, or with None for all, as a sparse matrix."""
        ends = self.ends(chosen)
        spans = self.nodes[ends[:, 1]] - self.nodes[ends[:, 0]]
        spans /= np.linalg.norm(spans, axis=1, keepdims=True)
        return self._assembled(ends, -spans, spans)

    def weights(self, chosen: Any) -> Any:
        """The columns of W. Weight acts down the last axis: y in the plane, and z in space."""
        ends = self.ends(chosen)
        halves = np.zeros((len(ends), self.nodes.shape[1]))
        halves[:, -1] = -self.self_weight / 2 * (self.lengths if chosen is None else self.lengths[chosen])
        return self._assembled(ends, halves, halves)

    def pulls(self, u: Array) -> Array:
        """For virtual displacements with a row per case, what a unit of each bar's volume can save. The limit is 1.

        That is Σₖ (max(tension·bᵀuₖ, -compression·bᵀuₖ) - wᵀuₖ) / c, for the bar's columns b and w.
        """
        from sparsemodel.forms.truss.pairs import works

        out, limits = np.empty(self.bar_count), (self.tension, self.compression)
        works(self.nodes, self._candidates.pairs, self.at_nodes(u), *limits, self.self_weight, out)
        return np.divide(out, self.costs, out=out)

    def starting_bars(self) -> Array:
        """The numbers of the shortest bars at each node, and of as many others as it takes to balance each load."""
        return self._start[0]

    @derived_from(*CANDIDATES, "supports", "load_cases")
    def _start(self) -> tuple[Array, list[Array | None]]:
        """With the mechanism of each case that has one."""
        chosen, motions = self._shortest_bars(), []
        for f in self.f:
            chosen, motion = self._braced(chosen, f)
            motions.append(motion)
        return read_only(chosen), motions

    def _split(self, x: Array) -> tuple[Array, Array]:
        """The areas, and a row of forces for each case."""
        rows = x.reshape(-1, self.bar_count)
        return rows[0], self.tension * rows[1:]

    def _joined(self, chosen: Array, areas: Array, forces: Array) -> Array:
        """The point that uses these bars alone."""
        rows = np.zeros((1 + len(self.f), self.bar_count))
        rows[0, chosen], rows[1:, chosen] = areas, forces / self.tension
        return rows.ravel()

    def _needed(self, forces: Array) -> Array:
        """The least area for each force."""
        return np.maximum(forces / self.tension, -forces / self.compression)

    def _case(self, k: int) -> str:
        name = self.case_names[k] if self.case_names else ""
        return f"load case {k} ({shorten(repr(name))})" if name else f"load case {k}"


def overlaps_pay(joint_cost: Any, self_weight: Any) -> bool:
    """Whether a bar over a node differs from the chain under it: it saves a joint, and puts no weight on that node."""
    return bool(_amount("joint_cost", joint_cost) or _amount("self_weight", self_weight))


def _amount(name: str, value: Any) -> float:
    amount = checks.nonnegative(name, value)
    checks.require_moderate(name, amount)
    return amount


def read_cases(named: geometry.Nodes, load_cases: Any) -> Array:
    is_one_case = isinstance(load_cases, Mapping) or (isinstance(load_cases, np.ndarray) and load_cases.ndim < 3)
    cases = [] if is_one_case or not isinstance(load_cases, Iterable) else list(load_cases)
    if not cases:
        raise InputError(
            "load_cases must list one or more cases, each a map from a node to its force. For one case, pass [loads]."
        )
    forces = []
    for k, loads in enumerate(cases):
        try:
            forces.append(named.forces(loads))
        except InputError as error:
            raise InputError(f"In load_cases[{k}]: {error}") from None
    return read_only(np.array(forces))


def _names(names: Any, count: int) -> tuple[str, ...] | None:
    if names is None:
        return None
    listed = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else []
    if len(listed) != count or not all(isinstance(name, str) for name in listed):
        raise InputError(f"case_names must list a text for each of the {count} cases, not {shorten(repr(names))}.")
    return tuple(map(str, listed))
