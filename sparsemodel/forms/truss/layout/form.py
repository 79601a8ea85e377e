"""Plastic layout optimisation (Dorn, Gomory and Greenberg, 1964), with load cases, joints and self-weight."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from sparsemodel.arrays import Array, largest
from sparsemodel.forms.base import Iterate, Statement
from sparsemodel.forms.certificate import Certificate
from sparsemodel.forms.truss import geometry
from sparsemodel.forms.truss.grid import Grid
from sparsemodel.forms.truss.layout import collapse
from sparsemodel.forms.truss.layout.certificate import LayoutProof, usable
from sparsemodel.forms.truss.layout.data import LayoutData, overlaps_pay, read_cases
from sparsemodel.forms.truss.layout.program import BarProgram
from sparsemodel.forms.truss.layout.solution import Layout


@dataclass(frozen=True, init=False, repr=False, eq=False)
class TrussLayout(LayoutData):
    """The least volume Σ areaᵢ·(lengthᵢ + joint_cost) that carries each load case in turn within the stress limits.

    `nodes`, `supports`, `bars`, `outline` and `holes` are as for `Truss`, and `load_cases` is a list of its `loads`.
    `tension` and `compression` are the sizes of the two limits. `self_weight` is weight per volume: half of a bar's
    acts at each end, down the last axis, in every case. With it or `joint_cost`, default bars also pass over nodes.

    The point x holds the areas of all the bars, and then, case after case, their forces divided by `tension`, so that
    all of it has one unit. The dual u has a row for each case: virtual displacements in the free directions, with
    pulls(u) ≤ 1. If there is no layout, the ray has for each case a row per node: a motion on which the loads do work,
    and that no bar resists.
    """

    @classmethod
    def grid(
        cls,
        shape: Any,
        supports: Any,
        load_cases: Any,
        *,
        spacing: Any = 1,
        max_length: float | None = None,
        **options: Any,
    ) -> TrussLayout:
        """On a grid like that of `Truss.grid`. `options` are the other arguments of the class, from `tension` on."""
        grid = Grid(shape, spacing, max_length, options.get("outline"), options.get("holes"))
        supports, cases = grid.fixed(supports), read_cases(grid.named, load_cases)[:, grid.named.is_inside]
        bars = grid.bars(overlaps_pay(options.get("joint_cost", 0), options.get("self_weight", 0)))
        return cls(grid.nodes, supports, cases, bars=bars, **options)

    def program(self, chosen: Any = None) -> BarProgram:
        """The problem on the bars with these numbers, or on all, as a linear program with the ways to it and back."""
        return BarProgram(self, np.arange(self.bar_count) if chosen is None else np.ravel(chosen))

    def too_many_bars(self) -> str | None:
        """Why no program on all the bars will be built, or None if it may be."""
        if len(self.f) * self.bar_count <= geometry.MOST_LISTED_BARS // 2:
            return None
        forces, most = len(self.f) * self.bar_count, geometry.MOST_LISTED_BARS // 2
        return f"it would store {forces:,} forces, past the limit of {most:,}"

    def dense_shape(self) -> tuple[int, int] | None:
        return (self.f.size, (1 + len(self.f)) * self.bar_count) if self.too_many_bars() else None

    def zeros(self) -> Array:
        return np.zeros((1 + len(self.f)) * self.bar_count)

    def objective(self, x: Array) -> float:
        return float(self.costs @ self._split(x)[0])

    def certificate(self, x: Array, dual: Any, tol: float, careful: bool) -> Certificate:
        return LayoutProof(self, x).certificate(usable(self, dual), tol, careful)

    def cleaned(self, x: Array, dual: Any, tol: float) -> Iterate | None:
        return LayoutProof(self, x).cleaned(usable(self, dual), tol)

    def suspected_ray(self, careful: bool) -> Any:
        return collapse.mechanisms(self) or None

    def ray_certificate(self, x: Array | None, ray: Any, tol: float) -> Certificate:
        return collapse.certificate(self, usable(self, ray), tol)

    def details(self, x: Array, dual: Any) -> Layout:
        return Layout(self, x)

    def cones(self) -> frozenset[str]:
        return frozenset()

    def describe(self) -> str:
        cases = f"{len(self.f):,} load case{'' if len(self.f) == 1 else 's'}"
        return f"TrussLayout, {len(self.nodes):,} nodes in {self.nodes.shape[1]}D, {self.bar_count:,} bars, {cases}"

    def to_cvxpy(self) -> Statement:
        import cvxpy as cp

        x, n = cp.Variable((1 + len(self.f)) * self.bar_count, name="x"), self.bar_count
        # The rows are in units of the largest load. In newtons and pascals, a backend would be far off.
        unit, areas = largest(self.f) or 1.0, x[:n]
        tension, compression = self.tension / unit, self.compression / unit
        forces = [tension * x[first : first + n] for first in range(n, x.size, n)]
        B = cp.Constant(self.columns(None))
        weight = cp.Constant(self.weights(None) / unit) @ areas if self.self_weight else 0
        balances = [B @ q - weight == f for q, f in zip(forces, self.f / unit, strict=True)]
        limits = [limit for q in forces for limit in (q <= tension * areas, -q <= compression * areas)]
        problem = cp.Problem(cp.Minimize(self.costs @ areas), balances + limits)
        return Statement(problem, x, lambda duals: np.array([np.ravel(duals[row]) for row in balances]) / -unit)
