from collections import deque
from collections.abc import Callable, Iterator
from itertools import count

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.l1 import cost
from sparsemodel_reference.shared.common import EVERYTHING, Array, balanced, inner, norm
from sparsemodel_reference.shared.tracking import Tracked

MEMORY = 10  # a step must improve on the worst of so many objectives
NEWTON_SHARE = 0.5  # tau rises once it can by this share of what an exact subproblem would allow


@sm.register(
    "spg", solves=(sm.Lasso, sm.LassoBall), handles=EVERYTHING, family="proximal", cost={sm.LassoBall: cost.spg}
)
def spg(p: sm.Lasso | sm.LassoBall, x0: Array) -> Iterator[sm.Iterate]:
    """Spectral projected gradient: proximal gradient with Barzilai-Borwein steps and a non-monotone line search.

    x ← x + t·(prox(x + αAᴴr) - x), for the residual r and the Barzilai-Borwein step α. One product with A and one with
    Aᴴ per step; the objective may rise for a while. Basis pursuit and BPDN are solved as a sequence of l1 balls, by
    Newton's method on the Pareto curve. Choose it for operators that are no tight frame. Birgin, Martínez and Raydan
    (2000); van den Berg and Friedlander (2008).
    """
    for x, r, _ in _steps(p.A, p.b, p.prox(x0, 0.0), p.prox, p.penalty):
        yield sm.Iterate(x, r if p.A.roundoff else None, state=())


@sm.register(
    "spg",
    solves=(sm.BasisPursuit, sm.BPDN),
    handles=EVERYTHING,
    family="proximal",
    refuses=lambda p: None if p.weights.all() else "its root finding needs every weight to be positive",
    cost=cost.spg,
)
def spg_with_roots(p: sm.BasisPursuit | sm.BPDN) -> Iterator[sm.Iterate]:
    """SPGL1: spectral projected gradient on l1 balls, whose radius rises by Newton's method on the Pareto curve.

    The radius is a dual value, so it never passes the optimum. A step costs one product with A and one with Aᴴ. Choose
    it for operators that are no tight frame. Van den Berg and Friedlander (2008).
    """
    p, rows = balanced(p)
    tau, dual = 0.0, np.zeros_like(p.b)
    weights = p.weights if "weights" in p.features else 1.0

    def project(v: Array, _: float) -> Array:
        return sm.prox.project_l1_ball(v if p.nonneg is False else p.prox(v, 0.0), tau, weights)

    for x, r, c in _steps(p.A, p.b, p.zeros(), project, lambda x: 0.0):
        slope, length = float((p.pull(c) / weights).max()), norm(r)
        margin = inner(p.b, r) - p.sigma * length
        if slope <= 0 < margin:
            yield sm.Iterate(x, dual, ray=rows * r, stopped="stalled")
        bound = margin / slope if slope > 0 else 0.0
        if bound > tau and bound - tau >= NEWTON_SHARE * (length - p.sigma) * length / slope:
            tau, dual = bound, r * (rows / slope)
        yield sm.Iterate(x, dual, state=tau)


def _steps(
    A: sm.Operator, b: Array, x: Array, prox: Callable[[Array, float], Array], penalty: Callable[[Array], float]
) -> Iterator[tuple[Array, Array, Array]]:
    """Yields x, r = b - Ax and c = Aᴴr."""
    times_A = Tracked(A)
    r, alpha = b - times_A(x), 1 / A.column_scales.max() ** 2
    worse = deque([0.0], maxlen=MEMORY)  # recent objectives less the present one, so that no digits cancel
    for k in count(1):
        c = A.H @ r
        yield x, r, c
        d = prox(x + alpha * c, alpha) - x
        Ad = A @ d
        fall, curvature = inner(c, d) + penalty(x) - penalty(x + d), inner(Ad, Ad)
        t = 1.0 if curvature / 2 - (1 - 1e-4) * fall <= max(worse) or fall <= 0 else min(fall / curvature, 1.0)
        change = t * t * curvature / 2 - t * fall
        worse = deque([*(value - change for value in worse), 0.0], maxlen=MEMORY)
        x = x + t * d
        r = r - t * Ad if k % 50 else b - times_A(x)
        if curvature > 0:
            alpha = min(inner(d, d) / curvature, 1e4 * alpha)
