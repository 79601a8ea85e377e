"""A cone program, and the same program in balanced units."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel.arrays import Array, largest
from sparsemodel.conic.cones import Cones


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

    @cached_property
    def balanced(self) -> Balanced:
        return _balance(self)


@dataclass(frozen=True, eq=False)
class Balanced:
    """A program in other units: rows times `rows`, the objective times `cost`, and x divided by `columns`."""

    program: ConeProgram
    rows: Array
    columns: Array
    cost: float

    def forward(self, x: Array, y: Array) -> tuple[Array, Array]:
        return x / self.columns, y * self.cost / self.rows

    def back(self, x: Array, y: Array) -> tuple[Array, Array]:
        return x * self.columns, y * self.rows / self.cost


def _balance(p: ConeProgram) -> Balanced:
    """Geometric scaling, whose outcome does not depend on the units given, and then Ruiz's, which tames outliers."""
    m, n = p.A.shape
    A, P = p.A.tocoo(), p.P.tocoo()
    rows, columns, cost = _geometric_scales(p, A, P)
    for _ in range(4):
        entries = np.abs(A.data) * rows[A.row] * columns[A.col]
        row_sizes, column_sizes = np.zeros(m), np.zeros(n)
        np.maximum.at(row_sizes, A.row, entries)
        np.maximum.at(column_sizes, A.col, entries)
        row_sizes = p.cones.block_max(row_sizes)
        rows /= np.sqrt(np.where(row_sizes > 0, row_sizes, 1))
        columns /= np.sqrt(np.where(column_sizes > 0, column_sizes, 1))
    if p.b.any():
        # The median, since bounds such as 1e20 stand for "none".
        typical = np.median(np.abs(rows * p.b)[p.b != 0])
        rows, columns = rows / typical, columns * typical
    cost = 1 / (max(largest(columns * p.c), largest(P.data * columns[P.row] * columns[P.col])) or 1 / cost)
    scaled = ConeProgram(
        _scaled(p.P, cost * columns, columns), cost * columns * p.c, _scaled(p.A, rows, columns), rows * p.b, p.cones
    )
    return Balanced(scaled, rows, columns, cost)


def _scaled(M: Any, rows: Array, columns: Array) -> Any:
    data = M.data * rows[M.indices] * np.repeat(columns, np.diff(M.indptr))
    return sp.csc_array((data, M.indices, M.indptr), shape=M.shape)


def _geometric_scales(p: ConeProgram, A: Any, P: Any) -> tuple[Array, Array, float]:
    """The scales that bring the logarithms of all non-zeros nearest to 0 (Curtis and Reid, 1972)."""
    blocks, n = p.cones.blocks, p.c.size
    in_b, in_c, diagonal = np.flatnonzero(p.b), np.flatnonzero(p.c), P.row == P.col
    # Unknowns: a logarithm for each column, each cone, and the cost. Each entry asks that
    # weight * unknown[first] + unknown[second] = -log|entry|.
    size = n + (blocks[-1] + 1 if blocks.size else 0) + 1
    first = np.concatenate([A.col, np.zeros_like(in_b), in_c, P.col[diagonal]])
    weight = np.repeat([1.0, 0.0, 1.0, 2.0], [A.nnz, in_b.size, in_c.size, diagonal.sum()])
    second = np.concatenate([n + blocks[A.row], n + blocks[in_b], np.full(in_c.size + diagonal.sum(), size - 1)])
    target = -np.log(np.abs(np.concatenate([A.data, p.b[in_b], p.c[in_c], P.data[diagonal]])))

    degrees = np.bincount(first, weight**2, size) + np.bincount(second, minlength=size) + 1e-9
    right = np.bincount(first, weight * target, size) + np.bincount(second, target, size)
    if size <= 200:
        links = np.bincount(first * size + second, weight, size * size).reshape(size, size)
        logs = np.linalg.solve(links + links.T + np.diag(degrees), right)
    else:
        from scipy.sparse.linalg import cg

        links = sp.csr_array((weight, (first, second)), shape=(size, size))
        normal = links + links.T + sp.diags_array(degrees)
        logs = cg(normal, right, rtol=1e-7, maxiter=500, M=sp.diags_array(1 / degrees))[0]
    scales = np.exp(logs)
    return scales[n + blocks], scales[:n], float(scales[-1])
