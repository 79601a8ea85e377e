"""A quadratic model of the loss plus the penalty itself, on a working set, and its minimisation."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.nonconvex.separable import PenaltyTable, shrink_block
from sparsemodel_reference.shared.columns import Columns, add_column, columns_of, dot_column
from sparsemodel_reference.shared.common import SLICE, Array, dense, gram, inner, kernel
from sparsemodel_reference.shared.line_search import FARTHEST

FLAT = 1e-150  # stands in for the curvature of an entry that has none
SWEEPS = 20  # between two looks at whether a Newton step is due
MOST_TURNS = 30
BLAS = 10  # times as fast as a sweep, for each multiplication
RIDGE = 1e-13  # of the diagonal, for dependent columns
HALVINGS = 6


class LocalModel:
    """⟨gradient, d⟩ + ‖Bd‖²/2 + ⟨ridge·d, d⟩/2 + penalty(centre + d)."""

    def __init__(self, B: Any, ridge: Array, gradient: Array, centre: Array, table: PenaltyTable) -> None:
        self.B, self.ridge, self.gradient, self.centre, self.table = B, ridge, gradient, centre, table

    def value(self, x: Array) -> float:
        d = x - self.centre
        image = self.B @ d
        return inner(self.gradient + self.ridge * d / 2, d) + inner(image, image) / 2 + self.table.cost(x)

    def hessian(self, chosen: Array) -> Array:
        """Of the quadratic, on these entries."""
        return dense(gram(self.B[:, chosen])) + np.diag(self.ridge[chosen])

    @cached_property
    def _columns(self) -> Columns:
        return columns_of(self.B)

    def minimise(self, enough: float) -> tuple[Array, float]:
        """A point at which no block moves by more than `enough`, and the largest move of the first sweep.

        Whenever the sweeps have cost as much as a Newton step would, one is taken.
        """
        L = _block_bounds(self._columns, self.ridge, self.table.starts, np.zeros(self.B.shape[0]))
        x, image = self.centre.copy(), np.zeros(self.B.shape[0])

        def swept(count: int) -> float:
            sm.linalg.announce()
            return _sweeps(
                self._columns, self.ridge, self.gradient, self.centre, self.table, L, x, image, count, enough
            )

        first = last = swept(1)
        count, credit = int(np.clip(SLICE / (self.B.size + 1), 1, SWEEPS)), 0.0
        for _ in range(MOST_TURNS):
            if not last > enough or not (last := swept(count)) > enough:
                break
            credit += count * (self.B.size + x.size)
            used = np.count_nonzero(x)
            if BLAS * credit > self.B.size * used**2 / x.size + used**3 / 3:
                x, credit = self.newton(x, self.value), 0.0
                image = self.B @ (x - self.centre)
        return x, first

    def newton(self, x: Array, value: Callable[[Array], float]) -> Array:
        """A step on the entries at which the penalty is smooth, that lowers `value`. Each may stop at 0, or pass it."""
        table, d = self.table, x - self.centre
        lengths, _, slopes, curvatures = (each.repeat(table.sizes) for each in table.derivatives(x))
        free = np.flatnonzero(((lengths > 0) | (slopes == 0)) & (table.lower < x) & (x < table.upper))
        if not free.size:
            return x
        lengths, slopes, curvatures = np.where(lengths > 0, lengths, 1.0)[free], slopes[free], curvatures[free]
        blocks, along = np.arange(table.sizes.size).repeat(table.sizes)[free], x[free] / lengths
        radial = (blocks[:, None] == blocks) * np.outer(along, along)
        H = self.hessian(free) + (np.eye(free.size) - radial) * (slopes / lengths) + FLAT * np.eye(free.size)
        gradient = (self.gradient + self.ridge * d + self.B.T @ (self.B @ d))[free] + slopes * along
        if not np.isfinite(H).all():
            return x
        if curvatures.any() and sm.linalg.is_definite(exact := H + radial * curvatures):
            H = exact
        step = -sm.linalg.factorise(H, ridge=RIDGE).solve(gradient)

        has_kink = (table.sizes[blocks] == 1) & (table.rows[blocks, 1] > 0)
        lower = np.where(has_kink & (along > 0), np.maximum(table.lower[free], 0), table.lower[free])
        upper = np.where(has_kink & (along < 0), np.minimum(table.upper[free], 0), table.upper[free])
        reach = np.min((np.where(step > 0, upper, lower) - x[free]) / step, where=step != 0, initial=1.0)
        shares, before = 0.5 ** np.arange(HALVINGS), value(x)
        for share in (*shares[shares > reach], *(reach * shares)):
            for ends in [(lower, upper), (table.lower[free], table.upper[free])]:
                new = x.copy()
                new[free] = np.clip(x[free] + share * step, *ends)
                if value(new) <= before and np.abs(new).max() < FARTHEST:
                    return new
        return x


@kernel
def _block_bounds(B: Columns, ridge: Array, starts: Array, scratch: Array) -> Array:
    """For each block, Gershgorin's bound on its curvature."""
    L = np.full(starts.size - 1, FLAT)
    for i in range(L.size):
        for j in range(starts[i], starts[i + 1]):
            add_column(B, j, 1.0, scratch)
            total = ridge[j]
            for other in range(starts[i], starts[i + 1]):
                total += abs(dot_column(B, other, scratch))
            add_column(B, j, -1.0, scratch)
            L[i] = max(L[i], total)
    return L


@kernel
def _sweeps(
    B: Columns,
    ridge: Array,
    gradient: Array,
    centre: Array,
    table: PenaltyTable,
    L: Array,
    x: Array,
    image: Array,
    count: int,
    enough: float,
) -> float:
    """Updates x and image = B(x - centre), block by block. Gives the largest move of the last sweep."""
    v, largest = np.empty(x.size), 0.0
    for _ in range(count):
        largest = 0.0
        for i in range(L.size):
            for j in range(table.starts[i], table.starts[i + 1]):
                v[j] = x[j] - (gradient[j] + ridge[j] * (x[j] - centre[j]) + dot_column(B, j, image)) / L[i]
            shrink_block(table, i, 1 / L[i], v)
            for j in range(table.starts[i], table.starts[i + 1]):
                if v[j] != x[j]:
                    add_column(B, j, v[j] - x[j], image)
                    largest = max(largest, L[i] * (v[j] - x[j]) ** 2)
                    x[j] = v[j]
        if largest <= enough:
            break
    return largest
