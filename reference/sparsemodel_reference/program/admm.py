from collections.abc import Iterator
from numbers import Real

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.program.diagnosis import solve
from sparsemodel_reference.program.kkt import KKT
from sparsemodel_reference.program.model import Candidate, Prepared, ScaledQP
from sparsemodel_reference.shared.common import Array
from sparsemodel_reference.shared.options import require

BATCH = 25  # steps between looks at the residuals
MOST_STEPS = 100_000  # unless max_iter is given


@sm.register("admm", solves=sm.QP, family="splitting")
def admm(p: sm.QP, tol: float, x0: Array, max_iter: int | None, rho: float | None = None) -> Iterator[sm.Iterate]:
    """ADMM as in OSQP: alternate one linear solve with a projection on the limits, with restarts.

    With u for (Ax, x), a step minimises the objective near u - λ/ρ, clips to the limits for a new u, and updates λ, as
    in Stellato, Banjac, Goulart, Bemporad and Boyd (2020). Each step is doubled and then drawn toward an anchor
    (Halpern, 1967), which moves up at each restart (Lu and Yang, 2024). A step costs one solve with a factor that
    changes only when ρ does; unless `rho` is given, it follows how far λ moves against u. Choose it for modest accuracy
    or from a warm start; it takes thousands of steps.
    """
    require(rho is None or (isinstance(rho, Real) and 0 < rho < np.inf), "rho", rho, "a positive number")
    prepared = Prepared(p)

    def method(model: ScaledQP) -> Iterator[Candidate]:
        start = prepared.start(x0) if model is prepared.model else model.clip(np.zeros(model.q.size))
        return _steps(model, start, rho, MOST_STEPS if max_iter is None else max_iter)

    return solve(prepared, method, tol)


def _steps(model: ScaledQP, x: Array, fixed_rho: float | None, most: int) -> Iterator[Candidate]:
    (m, n), (low, high), kkt = model.A.shape, model.ranges, KKT(model)
    stiffness = np.where(low == high, 1e3, np.where(np.isinf(low) & np.isinf(high), 1e-5, 1.0))
    u, multipliers = np.clip(np.append(model.Ax(x), x), low, high), np.zeros(m + n)
    level, factored, done = fixed_rho or 0.1, None, 0
    while done < most:
        if level != factored:
            rho, factored = level * stiffness, level
            kkt.factor(rho[m:], 1 / rho[:m], 1.0)
        u_before, multipliers_before = u, multipliers
        v = anchor = u + multipliers / rho
        first = residual = rho @ (_split(model, kkt, rho, v) - v) ** 2
        for since in range(0, most - done, BATCH):
            for k in range(since + 1, since + 1 + (rounds := min(BATCH, most - done))):
                before, after = v, _split(model, kkt, rho, v)
                v = (k * (2 * after - v) + anchor) / (k + 1)
            done += rounds
            u = np.clip(after, low, high)
            multipliers = rho * (after - u)
            if not np.isfinite(multipliers).all():
                return
            primal, dual, gap = model.errors(u[m:], multipliers[:m], multipliers[m:])
            yield Candidate(u[m:], multipliers[:m], max(primal, dual, gap), rounds)
            if max(primal, dual) <= 1e-15:
                return
            # Restart after a large gain, after a small one that has ended, or when the anchor has grown old.
            previous, residual = residual, rho @ (after - before) ** 2
            if residual <= 0.2**2 * first or previous < residual <= 0.8**2 * first or k >= 0.2 * done:
                break
        if fixed_rho is None:
            moves = stiffness @ (u - u_before) ** 2, (multipliers - multipliers_before) ** 2 @ (1 / stiffness)
            change = np.clip(np.sqrt((moves[1] + 1e-30) / (moves[0] + 1e-30)) / level, 1e-2, 1e2) ** 0.5
            if not 1 / 1.5 < change < 1.5:
                level = float(np.clip(level * change, 1e-6, 1e6))


def _split(model: ScaledQP, kkt: KKT, rho: Array, v: Array) -> Array:
    """One plain step, from v = u + λ/ρ to the next."""
    (m, n), (low, high) = model.A.shape, model.ranges
    u = np.minimum(np.maximum(v, low), high)
    scaled = v - u
    target = u - scaled
    # The shifts of the factor act as a proximal term: they are added to both sides.
    right = np.concatenate([rho[m:] * target[m:] - model.q + kkt.shift * u[m:], target[:m]])
    right[n:] -= kkt.shift * rho[:m] * scaled[:m]
    step = kkt.solve(right)
    return np.concatenate([target[:m] + step[n:] / rho[:m], step[:n]]) + scaled
