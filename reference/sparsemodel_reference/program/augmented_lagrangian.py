from bisect import bisect_left
from collections.abc import Iterator

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.program.diagnosis import solve
from sparsemodel_reference.program.kkt import KKT
from sparsemodel_reference.program.loops import max_norm
from sparsemodel_reference.program.model import HELD, Candidate, Prepared, ScaledQP
from sparsemodel_reference.shared.common import Array
from sparsemodel_reference.shared.options import require_between, require_flag, require_fraction

MOST_PASSES = 200
MOST_NEWTON_STEPS = 300  # in one pass


@sm.register("augmented-lagrangian", solves=sm.QP, family="penalty")
def augmented_lagrangian(
    p: sm.QP,
    tol: float,
    x0: Array,
    penalty: bool = False,
    mu: float = 1.0,
    shrink: float = 0.1,
    proximal: float = 0.01,
    equilibrate: bool = True,
) -> Iterator[sm.Iterate]:
    """The method of multipliers, with each augmented Lagrangian minimised by a semismooth Newton method.

    With u for (Ax, x), and e for what u + μλ exceeds its limits by, a pass minimises f(x) + ‖e‖²/2μ and sets λ = e/μ.
    With `penalty`, λ stays 0: the plain penalty method, whose error falls only as μ does. μ starts at `mu`, and is
    multiplied by `shrink` after each pass that gains too little. The term `proximal`·μ‖x - x⁻‖²/2 keeps each pass
    bounded. A pass takes Newton steps with exact line searches, at one factorisation each. Choose it for quadratic
    programs with a good start. Hestenes (1969), Powell (1969) and Rockafellar (1976).
    """
    require_flag("penalty", penalty)
    require_flag("equilibrate", equilibrate)
    require_between("mu", mu, 0)
    require_fraction("shrink", shrink)
    require_between("proximal", proximal, 0, closed=True)
    prepared = Prepared(p, equilibrate)

    def method(model: ScaledQP) -> Iterator[Candidate]:
        start = prepared.start(x0) if model is prepared.model else model.clip(np.zeros(model.q.size))
        return _passes(model, start, penalty, mu, shrink, proximal)

    return solve(prepared, method, tol)


def _passes(model: ScaledQP, x: Array, penalty: bool, mu: float, shrink: float, proximal: float) -> Iterator[Candidate]:
    (m, n), kkt = model.A.shape, KKT(model)
    multipliers, before, idle = np.zeros(m + n), np.inf, 0
    for _ in range(MOST_PASSES):
        for x, estimate in _newton(model, kkt, x, mu * multipliers, mu, proximal * mu):  # noqa: B020
            errors = model.errors(x, estimate[:m], estimate[m:])
            yield Candidate(x, estimate[:m], max(errors))
        if not penalty:
            multipliers = estimate
        error, least_mu = max(errors[:2]), 1e-12 if penalty else 1e-8
        idle = idle + 1 if mu <= least_mu and not error < 0.99 * before else 0
        if not error > 1e-15 or idle >= 5:
            return
        if penalty or error > before / 10:
            mu = max(mu * shrink, min(mu, least_mu))
        before = error


def _newton(
    model: ScaledQP, kkt: KKT, x: Array, shift: Array, mu: float, sigma: float
) -> Iterator[tuple[Array, Array]]:
    """The steps of one pass, each with its estimate of the multipliers."""
    (m, n), (low, high), centre = model.A.shape, model.ranges, x
    u = np.append(model.Ax(x), x) + shift
    excess = u - np.clip(u, low, high)
    for _ in range(MOST_NEWTON_STEPS):
        active = (excess != 0) | (low == high)
        gradient = model.Px(x) + model.q + sigma * (x - centre)
        kkt.factor(sigma + active[m:] / mu, np.where(active[:m], mu, HELD))
        right = -np.append(gradient + model.Aty(excess[:m] / mu) + excess[m:] / mu, np.zeros(m))
        allowed = np.repeat([1.0, mu], [n, m]) * (1e-5 * max_norm(right) + 1e-15 * max_norm(gradient) + 1e-300)
        dx = kkt.refined(right, allowed)[:n]
        du = np.append(model.Ax(dx), dx)
        slope, curvature = mu * float(gradient @ dx), mu * float(dx @ (model.Px(dx) + sigma * dx))
        length = _line_search(slope, curvature, u, du, low, high)
        x, u = x + length * dx, u + length * du
        before, excess = excess, u - np.clip(u, low, high)
        yield x, excess / mu
        same_piece = ((np.sign(excess) == np.sign(before)) | (low == high)).all()
        if same_piece or length * max_norm(dx) <= 1e-15 * max_norm(x):
            return


def _line_search(slope: float, curvature: float, u: Array, du: Array, low: Array, high: Array) -> float:
    """The root of the derivative along du, which rises, and is linear between the points where a limit is crossed."""

    def derivative(t: float) -> float:
        moved = u + t * du
        return float(slope + t * curvature + du @ (moved - np.minimum(np.maximum(moved, low), high)))

    kinks = np.append((low - u) / du, (high - u) / du)
    kinks = np.concatenate([[0.0], np.sort(kinks[(kinks > 0) & (kinks < 2)]), [2.0]])
    i = bisect_left(kinks, 0.0, key=derivative)
    if i in (0, kinks.size):
        return 0.0 if i == 0 else 2.0
    left, right = derivative(kinks[i - 1]), derivative(kinks[i])
    return float(kinks[i - 1] + (kinks[i] - kinks[i - 1]) * left / (left - right))
