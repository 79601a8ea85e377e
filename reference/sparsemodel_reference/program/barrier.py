from collections.abc import Iterator
from functools import partial

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.program.central_path import BarrierPath
from sparsemodel_reference.program.diagnosis import solve
from sparsemodel_reference.program.kkt import KKT
from sparsemodel_reference.program.loops import max_norm
from sparsemodel_reference.program.model import Candidate, Prepared, ScaledQP
from sparsemodel_reference.shared.common import Array
from sparsemodel_reference.shared.mehrotra import longest_step
from sparsemodel_reference.shared.options import require_between

MOST_NEWTON_STEPS = 150  # for one μ
WIDENING = 1e-3  # the inequalities give way by this times μ, in balanced units


@sm.register("barrier", solves=sm.QP, family="interior-point")
def barrier(p: sm.QP, tol: float, shrink: float = 0.1) -> Iterator[sm.Iterate]:
    """Logarithmic barrier: minimise f(x) - μ Σ log(slacks) by Newton's method, for ever smaller μ.

    μ is multiplied by `shrink` each time. The gap at each minimiser is μ times the number of inequalities. Newton's
    method may start infeasible, and the inequalities are widened in proportion to μ, so the problem needs no interior.
    Each step costs what a step of `ipm` does, and it takes several times as many: choose it for study. Fiacco and
    McCormick (1968).
    """
    require_between("shrink", shrink, 0, 1)
    return solve(Prepared(p), partial(_steps, shrink=shrink), tol)


def _steps(model: ScaledQP, shrink: float) -> Iterator[Candidate]:
    path, k = BarrierPath(model, KKT(model)), model.k
    mu = earlier = path.products / max(path.s.size, 1)
    price = max(max_norm(model.q), 1.0) / WIDENING
    while True:
        for _ in range(MOST_NEWTON_STEPS):
            # The first step keeps the Hessian of the μ before, and so follows the tangent of the path.
            path.z = earlier / path.s
            path.measure()
            path.row_residual[:k] -= mu / price
            path.bound_residual -= mu / price
            path.factor()
            ds, dz, dx, dy = path.newton(np.full(path.s.size, mu - earlier))
            length = _line_search(path, mu, ds, dx) if mu == earlier else min(1.0, 0.99 * longest_step(path.s, ds))
            centred = mu == earlier and length == 1 and max_norm(ds / path.s) <= 0.9
            earlier = mu
            path.move((ds, np.maximum(dz, -path.z), dx, dy), length, 1.0)
            if not np.isfinite(path.gap + path.primal + path.dual):
                return
            yield Candidate(path.x, path.y.copy(), path.error)
            if centred:
                break
        if not centred or path.products <= 1e-15 * (abs(path.objective) + 1e-6):
            return
        mu *= shrink


def _line_search(path: BarrierPath, mu: float, ds: Array, dx: Array) -> float:
    """Backtracking on the barrier function plus the residuals, priced at the new multipliers."""
    ratios, curvature = ds / path.s, dx @ path.model.Px(dx) / mu
    decrement, length = ratios @ ratios + curvature, min(1.0, 0.95 * longest_step(path.s, ds))
    while length > 1e-12:
        # The function's slope is minus the squared Newton decrement; what remains is its curvature.
        rise = np.sum(length * ratios - np.log1p(length * ratios)) + length**2 * curvature / 2
        if rise <= 0.9 * length * decrement + 1e-12:
            break
        length *= 0.8
    return length
