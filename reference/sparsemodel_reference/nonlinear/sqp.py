"""Sequential quadratic programming with a line search."""

from collections.abc import Iterator
from functools import partial
from itertools import count

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.nonlinear import cost
from sparsemodel_reference.nonlinear.box import BoxBounds
from sparsemodel_reference.nonlinear.descent import DescentProgress, is_far
from sparsemodel_reference.nonlinear.ending import NonlinearIterate, offered, own_limit
from sparsemodel_reference.nonlinear.lagrangian import LagrangianModel, Merit
from sparsemodel_reference.nonlinear.restoration import with_restoration
from sparsemodel_reference.nonlinear.shifted import LOOK_EVERY
from sparsemodel_reference.nonlinear.subproblem import Solution, Subproblem
from sparsemodel_reference.nonlinear.units import Units
from sparsemodel_reference.program.loops import max_norm
from sparsemodel_reference.shared.common import Array

FIRST_SHIFT, LEAST_SHIFT, MOST_SHIFT = 0.1, 1e-14, 1e3
LEAST_PRICE, MOST_PRICE = 1e2, 1e9
NEAR = 1e-4  # the length of a step, in the variables' own units, that marks the end


def _refusal(p: sm.Nonlinear) -> str | None:
    return cost.nonsmooth(p) or cost.too_large(p)


@sm.register("sqp", solves=sm.Nonlinear, family="sqp", refuses=_refusal, cost=cost.sqp)
def sqp(p: sm.Nonlinear, x0: Array, max_iter: int | None) -> Iterator[sm.Iterate]:
    """Sequential quadratic programming: minimise a quadratic model of the Lagrangian under linearised constraints.

    The Hessian is made definite where that changes the step least. Constraints that contradict each other may be
    violated, at a price. A step costs a few factorisations. The line search is on f + Σ wᵢ·violationᵢ, along an arc
    that follows the constraints. If it is stuck at an infeasible point, it minimises the violations alone and starts
    afresh. Choose it for smooth constraints. Wilson (1963), Han (1977), Powell (1978) and Fletcher (1982).
    """
    return offered(p, x0, with_restoration(p, x0, partial(_steps, p)), own_limit(max_iter, 500 + x0.size))


def _steps(p: sm.Nonlinear, box: BoxBounds, x: Array) -> Iterator[NonlinearIterate]:
    m, units, progress = p.sides[0].size, Units(p), DescentProgress(8)
    y, weights, shift, price = np.zeros(m), np.zeros(m), FIRST_SHIFT, LEAST_PRICE
    found = Solution(np.zeros(x.size), y, np.zeros(m, int), np.zeros(x.size, int))
    for step in count(1):
        if progress.has_ended or is_far(x, p.value(x)) or price > MOST_PRICE:
            return
        model = LagrangianModel(p, box, x, y, units.measure(x))
        qp, stiffening, shift = model.convexified(found, shift)
        found, price = _steered(qp, price, found._replace(y=y / model.prices))
        target = model.prices * _multipliers(qp, found, stiffening)

        needed = 1.1 * np.abs(target)
        merit = Merit(model, qp, found, np.maximum(needed, (weights + needed) / 2))
        weights, is_near = merit.weights, max_norm(found.u) <= NEAR
        if (is_near or step % LOOK_EVERY == 0) and (lower := merit.off_saddle(is_near)) is not None:
            x, length, is_near = lower, 1.0, False
        elif (stepped := merit.search()) is not None:
            x, length = stepped
        elif shift < MOST_SHIFT:
            shift = min(max(1e3 * shift, 1e-3), MOST_SHIFT)
            continue
        else:
            return

        y = y + length * (target - y)
        if length == 1:
            shift = max(shift / 10, LEAST_SHIFT)
        elif length <= 0.2:
            shift = min(shift / length, MOST_SHIFT)
        if merit.is_lost:
            progress.note(np.inf, max_norm(found.u))
        yield NonlinearIterate(x, y, is_near)


def _steered(qp: Subproblem, price: float, guess: Solution) -> tuple[Solution, float]:
    """The step, and the price of a violation for the next. That rises while the steps leave most of the violations."""
    before = qp.missed(np.zeros(qp.g.size)).sum()
    while True:
        found = qp.solve(price, guess)
        if max_norm(found.y) < 0.99 * price:
            return found, max(10 * max_norm(found.y), price / 10, LEAST_PRICE)
        after = qp.missed(found.u).sum()
        if after <= 0.1 * before:
            return found, price
        price *= 10
        if after < 0.9 * before or price > MOST_PRICE:
            return found, price


def _multipliers(qp: Subproblem, found: Solution, stiffening: Array) -> Array:
    """Those of the step, without the parts that are due to the stiffening, or to rows that contradict each other."""
    y = found.y + stiffening * (qp.A @ found.u - np.clip(0, qp.low, qp.high))
    return qp.signed(found.rows, y if found.is_exact else qp.shortest(found, y))
