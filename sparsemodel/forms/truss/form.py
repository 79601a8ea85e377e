"""Truss topology design: the stiffest truss of a given volume (Ben-Tal and Nemirovski, 2001).

A bar from p to q has the column aᵢ, which holds β = √young·(q - p)/‖q - p‖² at q and -β at p, without the rows that
supports fix. With volumes t the stiffness is Σ tᵢaᵢaᵢᵀ. The least compliance for Σt = volume is ‖x‖₁²/(2·volume), at
t ∝ |x|, for the x that solves min ‖x‖₁ subject to Ax = f.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel import checks
from sparsemodel.arrays import Array, largest, norm, read_only
from sparsemodel.errors import InputError
from sparsemodel.forms.base import Form, Iterate, Statement
from sparsemodel.forms.certificate import Certificate, judge_ray
from sparsemodel.forms.truss import geometry, statics
from sparsemodel.forms.truss.bars import Ground, Listed
from sparsemodel.forms.truss.certificate import Proof, usable
from sparsemodel.forms.truss.solution import Design
from sparsemodel.operators import Operator, operator


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Truss(Form):
    """min ‖x‖₁ subject to Ax = f; with `lam`, min ‖Ax - f‖² + lam‖x‖₁.

    `nodes` has a row of 2 or 3 coordinates for each node. Elsewhere a node is its number, or its coordinates.
    `supports` lists pinned nodes, or maps a node to its fixed directions, such as "y". `loads` maps a node to a force.
    `bars` lists pairs of node numbers; by default every pair is a bar, unless another node lies between the two.

    The point x has an entry per bar, force · length / √young, and is positive in tension. The dual is a displacement v
    with an entry per free direction, and |Aᵀv| ≤ 1. If the load cannot be carried, the ray is a mechanism: a motion,
    with a row per node, that stretches no bar and on which the load does work.
    """

    nodes: Array
    supports: Array  # for each node and axis, whether it is fixed
    loads: Array  # a row per node
    bars: Array | None
    young: float
    volume: float
    lam: float | None

    feasible_in_norm = True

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

    @classmethod
    def grid(
        cls, shape: Any, supports: Any, loads: Any, *, spacing: Any = 1, max_length: float | None = None, **options: Any
    ) -> Truss:
        """A ground structure on a grid with `shape` nodes along x, y and perhaps z, from the origin.

        x runs fastest in the nodes' numbers. `max_length` leaves out longer bars. `options` are young, volume and lam.
        """
        nodes, bars = geometry.grid(shape, spacing, max_length)
        return cls(nodes, supports, loads, bars, **options)

    @classmethod
    def bridge(cls, rows: int = 6, cols: int = 39, piers: Any = 4, *, young: float = 200, **options: Any) -> Truss:
        """Piers pinned in the bottom row, and a deck in the row above, with a unit load on each node but its ends.

        `piers` is their number, evenly spread, or a list of their columns. `options` are those of `grid`.
        """
        rows, cols = checks.count("rows", rows, least=2), checks.count("cols", cols, least=3)
        if np.ndim(piers) == 0:
            count = checks.count("piers", piers, least=2)
            piers = np.unique(np.round(np.linspace(0, cols - 1, min(count, cols, geometry.MOST_GRID_NODES))))
        columns = [checks.count("Each column in piers", column) for column in piers]
        if max(columns, default=0) >= cols:
            raise InputError(
                f"A pier is at column {max(columns)}, off the structure, whose columns are 0 to {cols - 1}."
            )
        deck = range(cols + 1, 2 * cols - 1) if cols <= geometry.MOST_GRID_NODES else ()  # else `grid` refuses it
        return cls.grid((cols, rows), columns, dict.fromkeys(deck, (0, -1)), young=young, **options)

    @classmethod
    def cantilever(cls, rows: int = 11, cols: int = 21, **options: Any) -> Truss:
        """The left edge pinned, and a unit load down at the middle of the right edge. `options` are those of `grid`."""
        rows, cols = checks.count("rows", rows, least=2), checks.count("cols", cols, least=2)
        return cls.grid((cols, rows), range(0, rows * cols, cols), {(rows // 2 + 1) * cols - 1: (0, -1)}, **options)

    @cached_property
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

    @cached_property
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

    @cached_property
    def _frame(self) -> statics.Frame:
        return statics.Frame(self._columns_between(self._candidates.frame))

    @cached_property
    def lam_max(self) -> float:
        """From this lam on, the penalised form uses no bar."""
        return 2 * largest(self.pulls(self.f))

    def with_lam(self, lam: float) -> Truss:
        other = super().with_lam(lam)
        other._assign(_candidates=self._candidates)
        return other

    def trade_off(self, x: Array) -> dict[str, float]:
        proof = Proof(self, x)
        return {"‖x‖₁": proof.cost, "‖Ax − f‖²": norm(proof.r) ** 2}

    def zeros(self) -> Array:
        return np.zeros(self.bar_count)

    def objective(self, x: Array) -> float:
        return Proof(self, x).objective

    def certificate(self, x: Array, dual: Any, tol: float, careful: bool) -> Certificate:
        return Proof(self, x).certificate(usable(self, dual), tol, careful)

    def cleaned(self, x: Array, dual: Any, tol: float) -> Iterate | None:
        return Proof(self, x).cleaned(usable(self, dual), tol)

    def suspected_ray(self, careful: bool) -> Any:
        return None if self.lam is not None else self._mechanism

    @cached_property
    def _mechanism(self) -> Array | None:
        return self._frame.mechanism(self.f)

    def ray_certificate(self, x: Array | None, ray: Any, tol: float) -> Certificate:
        """Whether a load can be carried is a matter of linear algebra, so the mechanism is always the form's own."""
        u = self.suspected_ray(careful=True)
        holds = u is not None and largest(self.pulls(u)) <= 1e-12 * self._steepest
        verdict = judge_ray(tol, "infeasible", self.at_nodes(u) if holds else None)
        if not holds:
            return verdict
        node = int(np.vecdot(self.loads, verdict.dual).argmax())
        reason = (
            f"the supports cannot carry the load: node {node}, at {geometry.place(self.nodes[node])}, can give way "
            "to it in a motion that stretches no bar"
        )
        return Certificate("infeasible", 0.0, 0.0, reason, tol, math.inf, dual=verdict.dual)

    def details(self, x: Array, dual: Any) -> Design:
        return Design(self, x, dual)

    def ranking(self) -> list[tuple[str, str]]:
        adding = ("member-adding", "it works on a few of the bars, and only looks at the others")
        whole = ("ipm", "there are few bars for the number of nodes")
        return [adding, whole] if self.bar_count > max(3000, 20 * self.f.size) else [whole, adding]

    def describe(self) -> str:
        penalty = "" if self.lam is None else f", lam = {self.lam:.6g}"
        return f"Truss, {len(self.nodes):,} nodes in {self.nodes.shape[1]}D, {self.bar_count:,} bars{penalty}"

    def to_cvxpy(self) -> Statement:
        import cvxpy as cp

        x = cp.Variable(self.bar_count, name="x")
        Ax = cp.Constant(self.A.matrix) @ x
        if self.lam is not None:
            return Statement(cp.Problem(cp.Minimize(cp.sum_squares(Ax - self.f) + self.lam * cp.norm1(x))), x)
        balance = Ax == self.f
        return Statement(cp.Problem(cp.Minimize(cp.norm1(x)), [balance]), x, lambda duals: -np.ravel(duals[balance]))
