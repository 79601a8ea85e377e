"""Sequential quadratic programming with a line search."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

import sparsemodel as sm
from sparsemodel_reference.composite.descent import SUFFICIENT, shortening
from sparsemodel_reference.composite.metric import scaled
from sparsemodel_reference.nonlinear import cost
from sparsemodel_reference.nonlinear.box import Box
from sparsemodel_reference.nonlinear.descent import NOISE, Progress, is_far
from sparsemodel_reference.nonlinear.ending import Point, offered, own_limit
from sparsemodel_reference.nonlinear.envelope import restoring_steps
from sparsemodel_reference.nonlinear.matrices import compact, definite_factor, finite, plus_diagonal, plus_gram
from sparsemodel_reference.nonlinear.subproblem import Solution, Subproblem
from sparsemodel_reference.nonlinear.units import Units, violations
from sparsemodel_reference.program.loops import top
from sparsemodel_reference.shared.common import Array, inner, norm

FIRST_SHIFT, LEAST_SHIFT, MOST_SHIFT = 0.1, 1e-12, 1e3
STIFFENINGS = (1.0, 30.0, 1e3)  # of the Hessian across the working set, in the order in which they are tried
LONGEST_ROW = 2000  # entries in a row that is stiffened, which fills as many rows and columns of the Hessian
LEAST_PRICE, MOST_PRICE = 1e2, 1e9
SHORTEST = 1e-10  # the share of a step at which the search gives up
NEAR = 1e-4  # the length of a step, in the variables' own units, that marks the end
RESTARTS, RESTORED = 5, 1e-2


@sm.register(
    "sqp", solves=sm.Nonlinear, family="sqp", refuses=lambda p: cost.rough(p) or cost.too_large(p), cost=cost.sqp
)
def sqp(p: sm.Nonlinear, x0: Array, max_iter: int | None) -> Iterator[sm.Iterate]:
    """Step to the least of the Lagrangian's quadratic model, within the linearised constraints and the bounds.

    The Hessian is made definite where that changes the step least. Constraints that contradict each other may be
    missed, at a price. The line search is on f + Σ wᵢ·violationᵢ, along an arc that follows the constraints. If it is
    stuck at an infeasible point, it minimises the violations alone and starts afresh. Choose it for smooth constraints.
    Wilson (1963), Han (1977), Powell (1978) and Fletcher (1982).
    """
    return offered(p, x0, _restarted(p, Box(*p.bounds), x0), own_limit(max_iter, 500 + x0.size))


def _restarted(p: sm.Nonlinear, box: Box, x0: Array) -> Iterator[Point]:
    x = box.clip(x0)
    for _ in range(RESTARTS):
        for point in _steps(p, box, x):
            x = point.x
            yield point
        left = 1.0
        for x, left in restoring_steps(p, box, x):  # noqa: B020
            if left <= RESTORED**2:
                break
        if left > RESTORED:
            yield Point(x)
            return


def _steps(p: sm.Nonlinear, box: Box, x: Array) -> Iterator[Point]:
    m, units, progress = p.sides[0].size, Units(p), Progress(8)
    y, weights, shift, price = np.zeros(m), np.zeros(m), FIRST_SHIFT, LEAST_PRICE
    found = Solution(np.zeros(x.size), y, np.zeros(m, int), np.zeros(x.size, int))
    while not (progress.has_ended or is_far(x, p.value(x))) and price <= MOST_PRICE:
        model = _Model(p, box, x, y, units.measure(x, y))
        qp, stiffening, shift = model.convexified(found, shift)
        found, price = _steered(qp, price, found._replace(y=y / model.prices))

        # The stiffening has added to the multipliers of the rows that it was meant to leave alone.
        target = found.y + stiffening * (qp.A @ found.u)
        target = model.prices * np.where((qp.low == qp.high) | (found.rows * target > 0), target, 0.0)
        needed = 1.1 * np.maximum(np.abs(target), model.prices * np.abs(found.y))
        weights = np.maximum(needed, (weights + needed) / 2)

        merit = _Merit(model, weights)
        if (stepped := merit.search(qp, found)) is None:
            if shift >= MOST_SHIFT:
                return
            shift = min(max(1e3 * shift, 1e-3), MOST_SHIFT)
            continue
        x, length = stepped
        y = y + length * (target - y)
        shift = (
            max(shift / 10, LEAST_SHIFT) if length == 1 else shift if length > 0.2 else min(shift / length, MOST_SHIFT)
        )
        if merit.is_lost:
            progress.note(np.inf, top(found.u))
        yield Point(x, y, is_near=top(found.u) <= NEAR)


def _steered(qp: Subproblem, price: float, guess: Solution) -> tuple[Solution, float]:
    """The step, and the price of a violation for the next. That rises while the steps leave most of the violations."""
    before = qp.missed(np.zeros(qp.g.size)).sum()
    while True:
        found = qp.solve(price, guess)
        if top(found.y) < 0.99 * price:
            return found, max(10 * top(found.y), price / 10, LEAST_PRICE)
        after = qp.missed(found.u).sum()
        if after <= 0.1 * before:
            return found, price
        price *= 10
        if after < 0.9 * before or price > MOST_PRICE:
            return found, price


class _Model:
    """The derivatives at x, in the units of the objective, of each variable and of each constraint."""

    def __init__(self, p: sm.Nonlinear, box: Box, x: Array, y: Array, units: Units) -> None:
        self.p, self.box, self.x, self.size, self.rows = p, box, x, units.size, units.rows
        self.value, self.c, J = p.value(x), p.constraints(x), compact(p.jacobian(x))
        self.terms = abs(J) @ np.abs(x) + np.abs(self.c)
        self.prices = units.size / units.rows  # of a multiplier of 1
        self.lengths = lengths = np.where(box.lower < box.upper, units.lengths, 0.0)
        self.g = lengths * p.gradient(x) / units.size
        self.H = finite(scaled(finite(p.hessian(x, y)), lengths / units.size, lengths))
        self.A = scaled(J, 1 / units.rows, lengths) if y.size else J

    def convexified(self, last: Solution, shift: float) -> tuple[Subproblem, Array, float]:
        """With what was added across each row, and along the whole diagonal.

        Curvature across the working set leaves the step as it is for as long as that set holds (Debreu, 1952), so it
        is tried first.
        """
        (low, high), (lower, upper) = ((side - self.c) / self.rows for side in self.p.sides), self._room()
        held = (last.rows != 0) | (low == high)
        if sp.issparse(self.A):
            held &= np.diff(sp.csr_array(self.A).indptr) <= LONGEST_ROW
        B, stiffening, shift = _definite(self.H, self.A[held], last.columns != 0, shift)
        noise = NOISE * self.terms / self.rows
        return Subproblem(B, self.g, self.A, low, high, lower, upper, noise), stiffening * held, shift

    def _room(self) -> tuple[Array, Array]:
        lower, upper = ((end - self.x) / self.lengths for end in self.box.around(self.x))
        return np.where(self.lengths > 0, lower, -np.inf), np.where(self.lengths > 0, upper, np.inf)


def _definite(H: Any, rows: Any, columns: Array, shift: float) -> tuple[Any, float, float]:
    """H + stiffening·(across these rows and columns) + shift·I, with both of those."""
    across = None
    while True:
        # Half of the shift must do, so that the matrix is not next to singular.
        half = np.full(columns.size, shift / 2)
        B = plus_diagonal(H, half)
        if definite_factor(B):
            return plus_diagonal(B, half), 0.0, shift
        across = plus_diagonal(plus_gram(0 * H, rows), 1.0 * columns) if across is None else across
        if definite_factor(compact(B + STIFFENINGS[-1] * across)):
            least = next(s for s in STIFFENINGS if s == STIFFENINGS[-1] or definite_factor(compact(B + s * across)))
            return plus_diagonal(compact(B + 2 * least * across), half), 2 * least, shift
        shift *= 5 if shift > 1e-6 else 100


class _Merit:
    """f + Σ wᵢ·violationᵢ. It `is_lost` once a step's gain is less than rounding error."""

    def __init__(self, model: _Model, weights: Array) -> None:
        self.model, self.weights, self.is_lost = model, weights, False
        self.missed = violations(model.p, model.c)
        self.noise = NOISE * (model.size + inner(weights, model.terms))
        # A constraint that does not bind has no weight, and must not be left far behind for that.
        self.most_missed = model.rows * max(2 * top(self.missed / model.rows), 1.0)

    def change(self, x: Array) -> float:
        p = self.model.p
        missed = violations(p, p.constraints(x))
        change = p.value(x) - self.model.value + inner(self.weights, missed - self.missed)
        return change if np.isfinite(change) and (missed <= self.most_missed).all() else np.inf

    def search(self, qp: Subproblem, found: Solution) -> tuple[Array, float] | None:
        """The new point and the share of the step. The arc of Mayne and Polak (1982) lets full steps pass."""
        model, p, box, u = self.model, self.model.p, self.model.box, found.u
        linear = model.c + model.rows * (qp.A @ u)
        predicted = model.size * inner(qp.g, u) + inner(self.weights, violations(p, linear) - self.missed)
        self.is_lost = abs(predicted) <= self.noise
        length, bend = 1.0, None
        while length >= SHORTEST and predicted <= self.noise:
            x = box.moved(model.x, model.lengths * length * (u if bend is None else u + length * bend))
            if length == 1:  # rounding must not leave an entry just off its bound
                x = np.select([found.columns < 0, found.columns > 0], box.around(model.x), x)
            change = self.change(x)
            is_lower = change <= SUFFICIENT * length * predicted + self.noise
            if is_lower or change == np.inf:
                gradient = p.gradient(x, np.ones(linear.size))
                if is_lower and np.isfinite(gradient).all():
                    return x, length
                box.finds_edges(x, gradient)
            if bend is None and (found.rows != 0).any():
                error = (p.constraints(x) - model.c) / model.rows - length * (qp.A @ u)
                if np.isfinite(error).all():
                    trial = qp.correction(found, error) / length**2
                    if 0 < length * norm(trial) <= norm(u):
                        bend = trial
                        continue
            length *= shortening(length * predicted, change)
        return None
