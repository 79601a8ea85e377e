"""A linear or quadratic program as the solvers here see it: balanced, and without fixed variables or free rows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

import sparsemodel as sm
from sparsemodel_reference.program.loops import max_norm, rows_times
from sparsemodel_reference.shared.common import Array

HELD = 1e40  # on the diagonal of the saddle-point system, it keeps an unknown where it is


def _product(transpose: Any) -> Callable[[Array], Array]:
    """Multiplication by the matrix whose transpose is given."""
    if 4 * transpose.nnz > transpose.shape[0] * transpose.shape[1] > 10_000:
        return transpose.toarray().T.dot
    M = transpose.tocsc()
    return partial(rows_times, M.indptr.astype(np.uint64), M.indices.astype(np.uint32), M.data)


class Candidate(NamedTuple):
    """A step of a method. `error` is its own estimate of the relative gap and residuals."""

    x: Array
    y: Array
    error: float
    steps: int = 1
    offered: bool = True  # to the driver


@dataclass(frozen=True, eq=False)
class ScaledQP:
    """min ½xᵀPx + qᵀx subject to lower ≤ x ≤ upper, Ax ≤ b in the first k rows, and Ax = b in the others."""

    P: Any  # CSC, like A
    q: Array
    A: Any
    b: Array
    k: int
    lower: Array
    upper: Array

    @cached_property
    def Px(self) -> Callable[[Array], Array]:
        return _product(self.P)

    @cached_property
    def Ax(self) -> Callable[[Array], Array]:
        return _product(self.A.T)

    @cached_property
    def Aty(self) -> Callable[[Array], Array]:
        return _product(self.A)

    @cached_property
    def sides(self) -> tuple[Array, Array, Array]:
        """The finite bounds, as signs·x[columns] ≤ limits."""
        below, above = np.flatnonzero(np.isfinite(self.lower)), np.flatnonzero(np.isfinite(self.upper))
        signs = np.repeat([-1.0, 1.0], [below.size, above.size])
        return np.concatenate([below, above]), signs, np.concatenate([-self.lower[below], self.upper[above]])

    @cached_property
    def ranges(self) -> tuple[Array, Array]:
        """The lower and upper limits of Ax and x, one after the other."""
        return np.concatenate([np.full(self.k, -np.inf), self.b[self.k :], self.lower]), np.append(self.b, self.upper)

    def errors(self, x: Array, y: Array, z: Array) -> tuple[float, float, float]:
        """The relative primal residual, dual residual and gap, where z holds the multipliers of the bounds."""
        Ax, Px, Aty, inside = self.Ax(x), self.Px(x), self.Aty(y), self.clip(x)
        dual_residual = Px + self.q + Aty + z
        primal = max(max_norm(self.signed(Ax - self.b)), max_norm(x - inside)) / max(max_norm(Ax), max_norm(x), 1e-9)
        gap = np.abs(y) @ np.abs(Ax - self.b) + np.abs(x) @ np.abs(dual_residual) + np.abs(z) @ np.abs(x - inside)
        dual = max_norm(dual_residual) / max(max_norm(Px), max_norm(self.q), max_norm(Aty), 1e-9)
        return primal, dual, gap / max(abs(x @ (Px / 2 + self.q)), 1e-6)

    def per_column(self, values: Array) -> Array:
        """The sum, for each variable, of the values that belong to its bounds."""
        return np.bincount(self.sides[0], values, self.q.size).astype(float, copy=False)

    def clip(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def signed(self, v: Array) -> Array:
        """v without the negative entries of the inequalities: a dual point, or the violation if v is Ax - b."""
        return np.concatenate([np.maximum(v[: self.k], 0), v[self.k :]])

    def infeasibility_error(self, y: Array) -> float:
        """How far y is from proving the constraints infeasible: every feasible x is at least 1 / this in size."""
        Aty = self.Aty(y := self.signed(y))
        bound = np.where(Aty > 0, self.lower, self.upper)
        held = np.isfinite(bound) & ((np.abs(Aty) > 1e-7 * max_norm(y)) | (np.abs(bound) < 1e3))
        excess = Aty[held] @ bound[held] - self.b @ y
        return max(max_norm(Aty[~held]), 1e-16 * max_norm(y)) / excess if excess > 0 else np.inf

    def unboundedness_error(self, d: Array) -> float:
        """How far d is from a direction of endless descent: every dual point is at least 1 / this in size."""
        columns, signs, _ = self.sides
        gain = -(self.q @ d)
        if not gain > 0:
            return np.inf
        blocked = max(
            max_norm(self.signed(self.Ax(d))), max_norm(np.maximum(signs * d[columns], 0)), max_norm(self.Px(d))
        )
        return max(blocked, 1e-16 * max_norm(d)) / gain


class Prepared:
    """The model of a problem, and the way back from its points and rays."""

    def __init__(self, p: sm.QP, equilibrate: bool = True) -> None:
        rows, columns, cost = p.scales if equilibrate else (np.ones(p.b.size), np.ones(p.q.size), 1.0)
        self._moving, self._limited = np.flatnonzero(p.lower < p.upper), np.flatnonzero(np.isfinite(p.b))
        self._fixed = np.where(p.lower < p.upper, 0.0, p.lower)
        P, A, q, b = p.P.matrix, p.A.matrix, p.q, p.b
        P, A = (M if sp.issparse(M) else sp.csc_array(M) for M in (P, A))
        if self._moving.size < q.size:
            q, b = (q + P @ self._fixed)[self._moving], b - A @ self._fixed
            P, A = P[:, self._moving][self._moving], A[:, self._moving]
        if self._limited.size < b.size:
            A, b = A[self._limited], b[self._limited]
        self.problem, self._cost = p, cost
        rows, columns = self._rows, self._columns = rows[self._limited], columns[self._moving]
        self.model = ScaledQP(
            _scaled(P, cost * columns, columns),
            cost * columns * q,
            _scaled(A, rows, columns),
            rows * b,
            b.size - p.b_eq.size,
            p.lower[self._moving] / columns,
            p.upper[self._moving] / columns,
        )

    def start(self, x0: Array) -> Array:
        return self.model.clip(x0[self._moving] / self._columns)

    def _x(self, x: Array, rest: Array) -> Array:
        full = rest.copy()
        full[self._moving] = x * self._columns
        return full

    def _y(self, y: Array) -> Array:
        full = np.zeros(self.problem.b.size)
        full[self._limited] = y * self._rows / self._cost
        return full

    def iterate(self, point: Candidate, tol: float) -> sm.Iterate:
        if not point.offered:
            return sm.Iterate(None, steps=point.steps)
        x = self._x(self.model.clip(point.x), self._fixed) + 0.0
        return sm.Iterate(x, self._y(point.y), check=point.error <= tol, steps=point.steps)

    def infeasible(self, y: Array) -> sm.Iterate:
        return sm.Iterate(None, ray=self._y(self.model.signed(y)), steps=0)

    def unbounded(self, x: Array, d: Array) -> sm.Iterate:
        return sm.Iterate(self._x(self.model.clip(x), self._fixed), ray=self._x(d, 0 * self._fixed), steps=0)

    def without_freedom(self) -> Iterator[sm.Iterate]:
        """The answer if the bounds cross or leave a single point; nothing otherwise."""
        if (self.problem.lower > self.problem.upper).any():
            yield self.infeasible(np.zeros(self.model.b.size))
        elif self.model.q.size == 0:
            point = Candidate(self.model.q, np.zeros(self.model.b.size), 0.0, steps=0)
            yield self.iterate(point, 0.0)
            yield self.infeasible(-self.model.b)
        else:
            return
        yield sm.Iterate(None, stopped="stalled", steps=0)


def _scaled(M: Any, rows: Array, columns: Array) -> Any:
    data = M.data * rows[M.indices] * np.repeat(columns, np.diff(M.indptr))
    return sp.csc_array((data, M.indices.copy(), M.indptr.copy()), shape=M.shape)
