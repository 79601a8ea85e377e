"""The state of `working-set`, and each move that it can make."""

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.nonconvex.descent import jump
from sparsemodel_reference.nonconvex.equations import PenalisedEquations
from sparsemodel_reference.nonconvex.exchange import exchanges
from sparsemodel_reference.nonconvex.model import FLAT
from sparsemodel_reference.nonconvex.parts import dual_of, split_off
from sparsemodel_reference.nonconvex.restricted import RestrictedObjective, curvature_of
from sparsemodel_reference.nonconvex.separable import POWER, ends_of, is_box, moves, table_of
from sparsemodel_reference.shared.common import EPS, Array, inner

FIRST_SIZE = 100  # blocks that may enter in one round, or as many as are in use
NEARLY = 1.25  # times its slope: a block that this would move is in the working set
POOL = 300  # entries at 0 that an exchange considers
FAR = 1e-6  # of the objective: rounding error that shows that x has run off


class WorkingSetSearch:
    """The point, with the gradient and the curvature of each block there."""

    def __init__(self, p: sm.Nonlinear, x0: Array) -> None:
        self._given, self._equations, self._left = p, PenalisedEquations(p, x0), set[bytes]()
        self.p = p = self._equations.problem
        self.table = table = table_of(p)
        self.leaders = table.columns[table.starts[:-1]]
        self.is_limited, self.limit = np.zeros(self.leaders.size, bool), 0
        for term in p.g.terms:
            if isinstance(term.function, sm.prox.Cardinality) and term.selection:
                self.is_limited, self.limit = np.isin(self.leaders, term.selection[0]), term.function.k
        self.is_free = (table.rows[:, 1] == 0) & ~self.is_limited
        is_priced = (table.rows[:, 0] == POWER) & (table.rows[:, 2] == 0) & (table.sizes == 1) & ~self.is_free
        self.is_counted = is_priced | self.is_limited
        self._move_to(self._spread(table.columns, np.clip(x0[table.columns], table.lower, table.upper)))
        if self.room < 0:
            self._truncate()

    def _spread(self, columns: Array, values: Array) -> Array:
        x = self.p.zeros()
        x[columns] = values
        return x

    def _move_to(self, x: Array) -> None:
        p, table = self.p, self.table
        self.x, self.gradient, diagonal = x, p.linear.copy(), np.zeros(x.size)
        costs = [table.cost(x[table.columns]), inner(p.linear, x)]
        for term in p.smooth.terms:
            costs.append(term.cost(z := term.argument(x)))
            self.gradient += term.A.H @ term.gradient(z)
            diagonal += term.gram_diagonal(curvature_of(term, z))
        self.value, self.size, self.energy = sum(costs), sum(map(abs, costs)), inner(diagonal * x, x)
        self.L = np.maximum(table.sums(diagonal[table.columns]) / table.sizes, FLAT)
        self.is_used = table.sums(np.abs(x[table.columns])) > 0
        self.room = self.limit - int(np.count_nonzero(self.is_used & self.is_limited))

    @property
    def is_lost(self) -> bool:
        """Whether x has run off so far that rounding swamps the linear term, as it does if there is no minimum."""
        return bool(self.p.linear.any()) and EPS * self.energy > FAR * self.size > 0 and self.value < 0

    def _truncate(self) -> None:
        """Keeps the limited entries that bear most on the loss, after those that a bound keeps from 0."""
        first = self.table.starts[:-1]
        is_forced = (self.table.lower[first] > 0) | (self.table.upper[first] < 0)
        scores = np.where(is_forced, np.inf, self.L * self.x[self.leaders] ** 2)
        x = self.x.copy()
        x[self.leaders[self.is_limited & ~is_forced & ~_highest(scores * self.is_limited, self.limit)]] = 0
        self._move_to(x)

    def moves(self, boost: float = 1.0) -> Array:
        """How far each block would move by itself. Of the limited ones at 0, only as many may as there is room for."""
        columns = self.table.columns
        found = moves(self.table, self.x[columns], boost * self.gradient[columns], self.L)
        waits = self.is_limited & ~self.is_used
        return np.where(waits & ~_highest(found * waits, self.room), 0.0, found)

    def working_set(self) -> Array:
        is_in = self.is_used | self.is_free
        return is_in | _highest(self.moves(NEARLY) * ~is_in, max(FIRST_SIZE, int(np.count_nonzero(is_in))))

    def minimise_on(self, is_chosen: Array, enough: float) -> None:
        table = self.table.restricted(is_chosen)
        x, _ = RestrictedObjective(self.p, table).minimise(self.x[table.columns], enough)
        self._move_to(self._spread(table.columns, x))

    def renewed(self) -> bool:
        if is_new := self._equations.renewed(self.x):
            self.p = self._equations.problem
            self._move_to(self.x)
        return is_new

    def jumped(self) -> bool:
        x = None if split_off(self._given) else jump(self.p, self.x)
        if x is not None:
            self._move_to(x)
        return x is not None

    def exchanged(self, tol: float) -> bool:
        """Whether adding, dropping or swapping a counted entry has led to a lower point."""
        rows, is_in, is_counted = self.table.rows, self.is_used | self.is_free, self.is_counted
        if (support := np.packbits(self.is_used).tobytes()) in self._left:  # new multipliers can undo a gain
            return False
        self._left.add(support)
        gains = np.maximum(self.gradient[self.leaders] ** 2 / self.L, FLAT)
        is_chosen = is_in | _highest(gains * (is_counted & ~is_in), POOL)
        pool = self.table.restricted(is_chosen)
        if sm.Operator.too_large(pool.columns.size, pool.columns.size):
            return False
        prices = np.where(is_counted, rows[:, 1], np.nan)[is_chosen].repeat(pool.sizes)
        model = RestrictedObjective(self.p, pool).model(self.x[pool.columns])
        for start in exchanges(model, prices, self.is_limited[is_chosen].repeat(pool.sizes), self.room > 0):
            is_kept = (pool.sums(np.abs(start)) > 0) | self.is_free[is_chosen]
            if not is_kept.any():
                continue
            table = pool.restricted(is_kept)
            x, value = RestrictedObjective(self.p, table).minimise(
                start[is_kept.repeat(pool.sizes)], tol**2 * self.size
            )
            if value < self.value - tol * (self.size + tol * self.energy):
                self._move_to(self._spread(table.columns, x))
                return True
        return False

    def dual(self) -> Array | None:
        """A bound that is not part of g takes up what is left of the slope."""
        if not split_off(self._given):
            return None
        table, x = self.table, self.x
        slopes = self._spread(table.columns, table.derivatives(x[table.columns])[2].repeat(table.sizes))
        left = self.gradient + np.where(x != 0, np.copysign(slopes, x), -np.clip(self.gradient, -slopes, slopes))
        left[self.leaders[self.is_limited & ~self.is_used]] *= self.room > 0
        multipliers, signs = self._equations.multipliers(x), self._equations.signs
        for term in (*filter(is_box, split_off(self._given)), *signs):
            assert term.selection is not None
            (columns, gains), (lower, upper) = term.selection, ends_of(term)
            binds = x[columns] == np.where(left[columns] > 0, lower, upper)
            owner = signs.get(term, term)
            multipliers[owner] = multipliers.get(owner, 0) - left[columns] * binds / gains
            left[columns[binds]] = 0
        return dual_of(self._given, multipliers)


def _highest(scores: Array, count: int) -> Array:
    """Which are among the `count` highest, and above 0."""
    return sm.prox.Cardinality(max(count, 0)).project(np.minimum(scores, np.finfo(float).max)) > 0
