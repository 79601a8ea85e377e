"""The quadratic program of a step of SQP, in units in which its entries are about 1."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sparsemodel_reference.nonlinear.matrices import part, ridge_solution, saddle_point
from sparsemodel_reference.program.ipm import path_steps
from sparsemodel_reference.program.loops import max_norm
from sparsemodel_reference.program.model import ScaledQP
from sparsemodel_reference.shared.common import Array

SOFTNESS = 1e-13  # keeps the equations solvable where their rows are dependent
REFINEMENTS, EXCHANGES = 3, 8
ROUGHLY = 1e-9  # the relative error up to which a row holds, or a multiplier has its sign


class Solution(NamedTuple):
    u: Array
    y: Array
    rows: Array  # the side that each is held on: -1 or 1, or else 0
    columns: Array  # the same for the bounds
    is_exact: bool = False  # whether it solves the equations of that working set


@dataclass(frozen=True, eq=False)
class Subproblem:
    """min ½uᵀBu + gᵀu + price·(the sum of what Au misses [low, high] by), for u in [lower, upper].

    B is positive definite, so there is a solution even if the rows contradict each other. Fletcher (1982).
    """

    B: Any
    g: Array
    A: Any
    low: Array
    high: Array
    lower: Array
    upper: Array
    noise: Array  # what rounding may amount to in each row

    def missed(self, u: Array) -> Array:
        z = self.A @ u
        return np.maximum(np.abs(z - np.clip(z, self.low, self.high)) - self.noise, 0)

    def solve(self, price: float, guess: Solution) -> Solution:
        """Near the end the last working set is right, and one factorisation shows that."""
        if (found := self._by_exchanges(price, guess)) is not None:
            return found
        inner = self._from_inside(price)
        return self._by_exchanges(price, inner) or inner

    def _by_exchanges(self, price: float, guess: Solution) -> Solution | None:
        """The primal-dual active-set method of Hintermüller, Ito and Kunisch (2002). None if it does not settle."""
        is_equation = self.low == self.high
        rows, columns = np.where(is_equation, 1, guess.rows), guess.columns
        for _ in range(EXCHANGES):
            try:
                u, y = self._on_face(rows, columns, guess.y)
            except np.linalg.LinAlgError:
                return None
            z, of_bounds = self.A @ u, -(self.B @ u + self.g + y @ self.A)
            slack = ROUGHLY * max_norm(u) + self.noise
            if not (max_norm(y) <= price and (np.abs(z - self._sides(rows)) <= slack)[rows != 0].all()):
                return None
            least = ROUGHLY * max_norm(u) + 1e-14 * (np.abs(self.g) + np.abs(y) @ abs(self.A))
            new_rows = _exchanged(rows, z, self.low - slack, self.high + slack, y, ROUGHLY * max_norm(u))
            new_rows[is_equation] = 1
            new_columns = _exchanged(
                columns, u, self.lower - ROUGHLY * max_norm(u), self.upper + ROUGHLY * max_norm(u), of_bounds, least
            )
            if (new_rows == rows).all() and (new_columns == columns).all():
                return Solution(np.clip(u, self.lower, self.upper), self.signed(rows, y), rows, columns, is_exact=True)
            rows, columns = new_rows, new_columns
        return None

    def _sides(self, rows: Array) -> Array:
        return np.select([rows < 0, rows > 0], [self.low, self.high], 0.0)

    def _on_face(self, rows: Array, columns: Array, y: Array) -> tuple[Array, Array]:
        """Where the multipliers are not unique, they stay near the y that is given."""
        held, free = rows != 0, columns == 0
        u, y = np.select([columns < 0, columns > 0], [self.lower, self.upper], 0.0), np.where(held, y, 0.0)
        solve = saddle_point(part(self.B, free, free), part(self.A, held, free), SOFTNESS)
        for _ in range(REFINEMENTS):
            du, dy = solve(-(self.B @ u + self.g + y @ self.A)[free], (self._sides(rows) - self.A @ u)[held])
            u[free] += du
            y[held] += dy
        return u, y

    def _from_inside(self, price: float) -> Solution:
        """By the interior-point method for convex programs, with a variable for what each side is missed by."""
        n, is_equation = self.g.size, self.low == self.high
        above, below = (np.flatnonzero(np.isfinite(side) & ~is_equation) for side in (self.high, self.low))
        order = np.concatenate([above, below, np.flatnonzero(is_equation)])
        k, m = above.size + below.size, order.size
        signs = np.repeat([1.0, -1.0, 1.0], [above.size, below.size, m - k])
        misses = sp.hstack([-sp.eye_array(m), sp.eye_array(m, m - k, k=-k)]) if m else sp.csc_array((0, 0))
        A = sp.csc_array(sp.hstack([sp.diags_array(signs, shape=(m, m)) @ sp.csr_array(self.A)[order], misses]))
        P = sp.csc_array(self.B, copy=True)
        P.resize(A.shape[1], A.shape[1])
        extra = np.ones(A.shape[1] - n)
        q, b = np.append(self.g, price * extra), np.where(signs > 0, self.high[order], -self.low[order])
        model = ScaledQP(P, q, A, b, k, np.append(self.lower, 0 * extra), np.append(self.upper, np.inf * extra))

        y: Array = np.zeros(self.low.size)
        u, least = np.zeros(n), np.inf
        for point in path_steps(model, ROUGHLY, jump=False, largest_face=0):
            if point.error < least:
                u, y, least = point.x[:n].copy(), np.bincount(order, signs * point.y, y.size) * 1.0, point.error
            if least <= ROUGHLY:
                break
        u = np.clip(u, self.lower, self.upper)
        rows = np.where(is_equation, 1, _beyond(self.A @ u + y, self.low, self.high))
        columns = _beyond(u - (self.B @ u + self.g + y @ self.A), self.lower, self.upper)
        return Solution(u, self.signed(rows, y), rows, columns)

    def correction(self, found: Solution, error: Array) -> Array:
        """The shortest change of the free variables that takes this error out of the rows that are held."""
        held, free = found.rows != 0, found.columns == 0
        change = np.zeros(free.size)
        change[free] = ridge_solution(part(self.A, held, free), -error[held], SOFTNESS)
        return change

    def shortest(self, found: Solution, y: Array) -> Array:
        """The shortest multipliers that give the same Aᵀy on the free variables."""
        held, free = found.rows != 0, found.columns == 0
        A, shortest = part(self.A, held, free), np.zeros(y.size)
        shortest[held] = ridge_solution(A.T, y[held] @ A, SOFTNESS)
        return shortest

    def signed(self, rows: Array, y: Array) -> Array:
        """Without the multipliers of inequalities that have the wrong sign."""
        return np.where((self.low == self.high) | (rows * y > 0), y, 0.0)


def _beyond(v: Array, low: Array, high: Array) -> Array:
    return (v > high).astype(int) - (v < low)


def _exchanged(sides: Array, v: Array, low: Array, high: Array, multipliers: Array, least: Any) -> Array:
    """What is beyond a limit is held on it, and what has a multiplier of the wrong sign is let go."""
    return np.where(sides == 0, _beyond(v, low, high), np.where(sides * multipliers < -least, 0, sides))
