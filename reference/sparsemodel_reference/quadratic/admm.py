from collections.abc import Iterator
from numbers import Real

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.common import Array, require
from sparsemodel_reference.quadratic.diagnosis import solve
from sparsemodel_reference.quadratic.kkt import KKT
from sparsemodel_reference.quadratic.model import Model, Point, Prepared

BATCH = 25  # steps between looks at the residuals
MOST_STEPS = 100_000  # unless max_iter is given
RELAXATION = 1.6


@sm.register("admm", solves=sm.QP, family="splitting")
def admm(p: sm.QP, tol: float, x0: Array, max_iter: int | None, rho: float | None = None) -> Iterator[sm.Iterate]:
    """Operator splitting: minimise the objective near u - λ/ρ, clip to the limits for a new u, and update λ.

    Here u stands for (Ax, x). Each step costs one solve with a factor that changes only when ρ does; unless `rho` is
    given, it is adapted to balance the residuals. Choose it for modest accuracy or from a warm start; on linear
    programs it can be very slow. Stellato, Banjac, Goulart, Bemporad and Boyd (2020).
    """
    require(rho is None or (isinstance(rho, Real) and 0 < rho < np.inf), "rho", rho, "a positive number")
    prepared = Prepared(p)

    def method(model: Model) -> Iterator[Point]:
        start = prepared.start(x0) if model is prepared.model else model.clip(np.zeros(model.q.size))
        return _steps(model, start, rho, MOST_STEPS if max_iter is None else max_iter)

    return solve(prepared, method, tol)


def _steps(model: Model, x: Array, fixed_rho: float | None, most: int) -> Iterator[Point]:
    (m, n), (low, high), kkt = model.A.shape, model.ranges, KKT(model)
    stiffness = np.where(low == high, 1e3, np.where(np.isinf(low) & np.isinf(high), 1e-5, 1.0))
    u, multipliers = np.clip(np.append(model.Ax(x), x), low, high), np.zeros(m + n)
    level, factored, next_change = fixed_rho or 0.1, None, 50
    for done in range(0, most, BATCH):
        if level != factored:
            rho, factored = level * stiffness, level
            kkt.factor(rho[m:], 1 / rho[:m], 1.0)
            scaled = multipliers / rho
        for _ in range(rounds := min(BATCH, most - done)):
            target = u - scaled
            # The shifts of the factor act as a proximal term: they are added to both sides.
            right = np.concatenate([rho[m:] * target[m:] - model.q + kkt.shift * u[m:], target[:m]])
            right[n:] -= kkt.shift * rho[:m] * scaled[:m]
            step = kkt.solve(right)
            free = np.concatenate([target[:m] + step[n:] / rho[:m], step[:n]])
            shifted = u + RELAXATION * (free - u) + scaled
            u = np.minimum(np.maximum(shifted, low), high)
            scaled = shifted - u
        multipliers = rho * scaled
        if not np.isfinite(multipliers).all():
            return
        primal, dual, gap = model.errors(u[m:], multipliers[:m], multipliers[m:])
        yield Point(u[m:], multipliers[:m], max(primal, dual, gap), rounds)
        if max(primal, dual) <= 1e-15:
            return
        if fixed_rho is None and done >= next_change:
            change = np.sqrt(np.clip((primal + 1e-16) / (dual + 1e-16), 1e-4, 1e4))
            if not 1 / 5 < change < 5:
                level, next_change = float(np.clip(level * change, 1e-6, 1e6)), int(1.5 * done) + 50
