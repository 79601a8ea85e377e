"""The data of a cone program, and the same program in balanced units."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, Self, TypeVar

import numpy as np
import scipy.sparse as sp

from sparsemodel import clock
from sparsemodel.arrays import Array, largest
from sparsemodel.forms.cone.box import LoneRows, VariableBounds
from sparsemodel.forms.cone.cones import Cones, sums_and_differences
from sparsemodel.forms.cone.scaling import balancing_scales, profile_of

SECONDS_PER_NODE, SECONDS_PER_ENTRY = 1e-4, 4e-7  # about what compiling takes CVXPY
BALANCING_SECONDS = 3e-7  # for each entry
SMALL = 200  # rows and columns
DRIFT = 32  # the factor by which new data may differ in size from those for which the units were chosen
OF_MATRICES = ("At", "dense", "magnitudes", "extended", "_matrix_profile", "_lone_rows")

Program = TypeVar("Program", bound="ConeData")


@dataclass(frozen=True, repr=False, eq=False)
class ConeData:
    """min ½xᵀPx + cᵀx subject to b - Ax in K. The dual y lies in K*, with Px + c + Aᵀy = 0.

    P (symmetric, both triangles) and A are CSC arrays without stored zeros.
    """

    P: Any
    c: Array
    A: Any
    b: Array
    cones: Cones
    integers: tuple[int, ...] = ()  # the entries of x that must be whole numbers
    sides: Array | None = None  # the magnitudes of the terms that made up b, where those exceed |b|
    offset: float = 0.0  # a constant from inside the user's terms, which may cancel most of the value

    def inherit(self, earlier: ConeData) -> None:
        """Takes over what an earlier program of the same problem has worked out, as far as that still holds."""
        self._share_matrices(earlier)
        old = vars(earlier).get("balanced")
        if old is None or earlier.A.shape != self.A.shape or earlier.cones != self.cones:
            return
        is_same = earlier.A is self.A and earlier.P is self.P
        units = self._in_units(old.rows, old.columns, old.cost, old.program if is_same else None)
        profile, first = units.program._profile, old.first_profile
        first = old.program._profile if first is None else first
        if ((profile <= DRIFT * first) & (first <= DRIFT * profile)).all():
            vars(self)["balanced"] = replace(units, first_profile=first)

    def _share_matrices(self, other: ConeData) -> None:
        if other.A is self.A and other.P is self.P:
            vars(self).update({name: vars(other)[name] for name in OF_MATRICES if name in vars(other)})

    @cached_property
    def _matrix_profile(self) -> Array:
        return profile_of(self.P, self.A)

    @property
    def _profile(self) -> Array:
        """The sizes that balancing brings near 1."""
        return np.append(self._matrix_profile, [largest(self.b[self.forcing]), largest(self.c)])

    def without_objective(self) -> Self:
        return replace(self, P=sp.csc_array(self.P.shape), c=np.zeros_like(self.c), offset=0.0)

    def recession(self) -> Self:
        """The linear problem whose solution is a ray with cᵀd = -1, if there is a ray."""
        K, A = self.cones, sp.csr_array(self.A)
        flat = sp.csr_array(self.P)[np.flatnonzero(np.diff(self.P.indptr))]
        rows = sp.vstack([flat, A[: K.linear], sp.csr_array(-self.c[None]), A[K.linear :]], format="csc")
        b = np.zeros(rows.shape[0])
        b[flat.shape[0] + K.linear] = 1
        cones = replace(K, zero=flat.shape[0] + K.zero, nonneg=K.nonneg + 1)
        return replace(self, P=sp.csc_array(self.P.shape), A=rows, b=b, cones=cones, sides=None)

    def least_violation(self) -> Self:
        """min ‖s‖₁ with b - Ax + s in K. Unless that is 0, the multipliers of those rows prove this one infeasible.

        The rows of s ≥ 0 stand between the linear rows and the others.
        """
        K, (m, n) = self.cones, self.A.shape
        relaxed = sp.hstack([self.A, -sp.eye_array(m), sp.eye_array(m)], format="csr")
        signs = -sp.eye_array(2 * m, n + 2 * m, k=n, format="csr")
        A = sp.vstack([relaxed[: K.linear], signs, relaxed[K.linear :]], format="csc")
        b, c = np.insert(self.b, K.linear, np.zeros(2 * m)), np.repeat([0.0, 1.0], [n, 2 * m])
        cones = replace(K, nonneg=K.nonneg + 2 * m)
        return replace(self, P=sp.csc_array((c.size,) * 2), c=c, A=A, b=b, cones=cones, sides=None)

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
    def box(self) -> VariableBounds:
        return VariableBounds(self._lone_rows, self.b, self.cones)

    @cached_property
    def _lone_rows(self) -> LoneRows:
        return LoneRows.of(self.A, self.cones)

    @cached_property
    def At(self) -> Any:
        return self.A.T

    @cached_property
    def dense(self) -> tuple[Array, Array] | None:
        """P and A, if they are so small that slicing and joining sparse arrays would cost more than all else."""
        return (self.P.toarray(), self.A.toarray()) if sum(self.A.shape) <= SMALL else None

    @cached_property
    def magnitudes(self) -> tuple[Any, Any, Any]:
        """|P|, |A| and |A|ᵀ."""
        A = abs(self.A)
        return abs(self.P), A, A.T

    @cached_property
    def size_of_b(self) -> Array:
        return np.abs(self.b) if self.sides is None else np.maximum(np.abs(self.b), self.sides)

    @cached_property
    def extended(self) -> tuple[Any, Any, Any]:
        """P, A and Aᵀ in the platform's extended precision, in which a residual is more than its own rounding."""
        P, A = (sp.csc_array((M.data.astype(np.longdouble), M.indices, M.indptr), M.shape) for M in (self.P, self.A))
        return P, A, A.T

    @cached_property
    def rotated(self) -> ConeData:
        """The rows with the sum and the difference of each second-order cone's first two, which often cancel terms."""
        K = self.cones
        T = sums_and_differences(K.soc_heads[np.array(K.soc) > 1], self.b.size)
        return replace(self, A=sp.csc_array(T @ self.A), b=T @ self.b, sides=None)

    @cached_property
    def balanced(self) -> Balanced[Self]:
        clock.spend(BALANCING_SECONDS * (self.A.nnz + self.P.nnz))
        return self._in_units(*balancing_scales(self.P, self.c, self.A, self.b, self.cones, self.forcing))

    def _in_units(self, rows: Array, columns: Array, cost: float, like: ConeData | None = None) -> Balanced[Self]:
        """`like` has this program's matrices in these units already."""
        P = _scaled(self.P, cost * columns, columns) if like is None else like.P
        A = _scaled(self.A, rows, columns) if like is None else like.A
        sides = None if self.sides is None else rows * self.sides
        program = replace(
            self, P=P, c=cost * columns * self.c, A=A, b=rows * self.b, sides=sides, offset=cost * self.offset
        )
        if like is not None:
            program._share_matrices(like)
        return Balanced(program, rows, columns, cost)


@dataclass(frozen=True, eq=False)
class Balanced(Generic[Program]):
    """A program in other units: rows times `rows`, the objective times `cost`, and x divided by `columns`.

    All three are powers of 2, so nothing is rounded on the way there or back.
    """

    program: Program
    rows: Array
    columns: Array
    cost: float
    first_profile: Array | None = None  # of the program for which the units were chosen, if that was another

    def forward(self, x: Array, y: Array) -> tuple[Array, Array]:
        return x / self.columns, y * self.cost / self.rows

    def back(self, x: Array, y: Array) -> tuple[Array, Array]:
        return x * self.columns, y * self.rows / self.cost


def _scaled(M: Any, rows: Array, columns: Array) -> Any:
    data = M.data * rows[M.indices] * np.repeat(columns, np.diff(M.indptr))
    return sp.csc_array((data, M.indices, M.indptr), shape=M.shape)
