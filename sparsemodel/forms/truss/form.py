"""Truss topology design: the stiffest truss of a given volume (Ben-Tal and Nemirovski, 2001).

A bar from p to q has the column aᵢ, which holds β = √young·(q - p)/‖q - p‖² at q and -β at p, without the rows that
supports fix. With volumes t the stiffness is Σ tᵢaᵢaᵢᵀ. The least compliance for Σt = volume is ‖x‖₁²/(2·volume), at
t ∝ |x|, for the x that solves min ‖x‖₁ subject to Ax = f.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from sparsemodel import checks
from sparsemodel.arrays import Array, largest, norm
from sparsemodel.errors import InputError
from sparsemodel.forms.base import Iterate, Statement, derived_from
from sparsemodel.forms.certificate import Certificate, false_ray
from sparsemodel.forms.truss import geometry
from sparsemodel.forms.truss.certificate import Proof, usable
from sparsemodel.forms.truss.elastic import GEOMETRY, GroundStructure
from sparsemodel.forms.truss.grid import Grid
from sparsemodel.forms.truss.solution import Design


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Truss(GroundStructure):
    """min ‖x‖₁ subject to Ax = f; with `lam`, min ‖Ax - f‖² + lam‖x‖₁.

    `nodes` has a row of 2 or 3 coordinates for each node. Elsewhere a node is its number, or its coordinates.
    `supports` lists pinned nodes, or maps a node to its fixed directions, such as "y". `loads` maps a node to a force.
    `bars` lists pairs of node numbers; by default every pair is a bar, unless another node lies between the two.
    `outline` and `holes` are polygons in x and y. Then `bars` lists those of the default that lie in the material.

    The point x has an entry per bar, force · length / √young, and is positive in tension. The dual is a displacement v
    with an entry per free direction, and |Aᵀv| ≤ 1. If the load cannot be carried, the ray is a mechanism: a motion,
    with a row per node, that stretches no bar and on which the load does work.
    """

    @classmethod
    def grid(
        cls, shape: Any, supports: Any, loads: Any, *, spacing: Any = 1, max_length: float | None = None, **options: Any
    ) -> Truss:
        """A ground structure on a grid with `shape` nodes along x, y and perhaps z, from the origin.

        x runs fastest in the nodes' numbers. `max_length` leaves out longer bars. `options` are young, volume, lam,
        outline and holes. Nodes outside the material are dropped, once `supports` and `loads` have been read.
        """
        grid = Grid(shape, spacing, max_length, options.get("outline"), options.get("holes"))
        return cls(grid.nodes, grid.fixed(supports), grid.forces(loads), grid.bars(), **options)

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
    def lam_max(self) -> float:
        """From this lam on, the penalised form uses no bar."""
        return 2 * largest(self.pulls(self.f))

    def with_lam(self, lam: float) -> Self:
        return self.with_data(lam=lam)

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

    @derived_from(*GEOMETRY, "loads")
    def _mechanism(self) -> Array | None:
        return self._frame.mechanism(self.f)

    def ray_certificate(self, x: Array | None, ray: Any, tol: float) -> Certificate:
        """Whether a load can be carried is a matter of linear algebra, so the mechanism is always the form's own."""
        u = self.suspected_ray(careful=True)
        if u is None or largest(self.pulls(u)) > 1e-12 * self._steepest:
            return false_ray(tol, "infeasible")
        motion = self.at_nodes(u)
        reason = (
            f"the supports cannot carry the load: {self._giving_way(self.loads, motion)} "
            f"to it in a motion that stretches no bar, leaving a force of {abs(self.f @ u) / norm(u):.1e} unbalanced"
        )
        return Certificate("infeasible", 0.0, 0.0, reason, tol, math.inf, dual=motion)

    def details(self, x: Array, dual: Any) -> Design:
        return Design(self, x, dual)

    def cones(self) -> frozenset[str]:
        return frozenset()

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
