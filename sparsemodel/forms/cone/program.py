"""A cone program, and the same program in balanced units."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel.arrays import Array
from sparsemodel.forms.cone.box import Box
from sparsemodel.forms.cone.cones import Cones
from sparsemodel.forms.cone.scaling import balancing_scales


@dataclass(frozen=True, eq=False)
class ConeProgram:
    """min ½xᵀPx + cᵀx subject to b - Ax in K. The dual y lies in K*, with Px + c + Aᵀy = 0.

    P (symmetric, both triangles) and A are CSC arrays without stored zeros.
    """

    P: Any
    c: Array
    A: Any
    b: Array
    cones: Cones

    def without_objective(self) -> ConeProgram:
        return replace(self, P=sp.csc_array(self.P.shape), c=np.zeros_like(self.c))

    def recession(self) -> ConeProgram:
        """For a quadratic program: the linear one whose solution is a ray with cᵀd = -1, if there is a ray."""
        A = sp.vstack([self.P, self.A, sp.csc_array(-self.c[None])], format="csc")
        cones = Cones(self.c.size + self.cones.zero, self.cones.nonneg + 1)
        return ConeProgram(sp.csc_array(self.P.shape), self.c, A, np.append(np.zeros(A.shape[0] - 1), 1.0), cones)

    @property
    def is_polyhedral(self) -> bool:
        """Whether it is a linear or a quadratic program."""
        return self.cones.linear == self.b.size

    @cached_property
    def forcing(self) -> Array:
        """The rows whose b keeps x from 0. The others say little of its size: their 1e20 may stand for "no bound"."""
        mask = self.b != 0
        mask[self.cones.zero : self.cones.linear] = self.b[self.cones.zero : self.cones.linear] < 0
        return mask

    @cached_property
    def box(self) -> Box:
        return Box(self.A, self.b, self.cones)

    @cached_property
    def At(self) -> Any:
        return self.A.T

    @cached_property
    def magnitudes(self) -> tuple[Any, Any, Any]:
        """|P|, |A| and |A|ᵀ."""
        A = abs(self.A)
        return abs(self.P), A, A.T

    @cached_property
    def balanced(self) -> Balanced:
        rows, columns, cost = balancing_scales(self.P, self.c, self.A, self.b, self.cones, self.forcing)
        P, A = _scaled(self.P, cost * columns, columns), _scaled(self.A, rows, columns)
        return Balanced(ConeProgram(P, cost * columns * self.c, A, rows * self.b, self.cones), rows, columns, cost)


@dataclass(frozen=True, eq=False)
class Balanced:
    """A program in other units: rows times `rows`, the objective times `cost`, and x divided by `columns`.

    All three are powers of 2, so nothing is rounded on the way there or back.
    """

    program: ConeProgram
    rows: Array
    columns: Array
    cost: float

    def forward(self, x: Array, y: Array) -> tuple[Array, Array]:
        return x / self.columns, y * self.cost / self.rows

    def back(self, x: Array, y: Array) -> tuple[Array, Array]:
        return x * self.columns, y * self.rows / self.cost


def _scaled(M: Any, rows: Array, columns: Array) -> Any:
    data = M.data * rows[M.indices] * np.repeat(columns, np.diff(M.indptr))
    return sp.csc_array((data, M.indices, M.indptr), shape=M.shape)
