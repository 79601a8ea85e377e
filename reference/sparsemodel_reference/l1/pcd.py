from collections.abc import Iterator
from itertools import count

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.shared.common import EVERYTHING, Array, inner, without_zeros


@sm.register("pcd", solves=sm.Lasso, handles=EVERYTHING, family="proximal", claims=["linear"])
def pcd(p: sm.Lasso, x0: Array) -> Iterator[sm.Iterate]:
    """Parallel coordinate descent: minimise over each entry separately, and search along the combined step.

    One product with A and one with Aᴴ per step. It needs no Lipschitz constant, and column lengths do not slow it. It
    reports the vector e of those minimisers, which has exact zeros. Choose it for operators whose columns differ much
    in length. Elad (2006).
    """
    step = without_zeros(p.A.column_scales) ** -2
    x = p.prox(x0, 0.0)
    for k in count():
        if k % 50 == 0:
            r = p.b - p.A @ x
        e = p.prox(x + step * (p.A.H @ r), step)
        yield sm.Iterate(e, state=x)
        d = e - x
        Ad = p.A @ d
        mu = _line_search(p, x, d, inner(Ad, r) - inner(p.l2 * x, d), inner(Ad, Ad) + inner(p.l2 * d, d))
        x, r = x + mu * d, r - mu * Ad


def _line_search(p: sm.Lasso, x: Array, d: Array, fall: float, curvature: float) -> float:
    """Bisection on the slope, to a percent. The step 1/n is always downhill, so it ends."""
    moving = np.flatnonzero(d)
    x, d, costs = x[moving], d[moving], p.penalties[moving] * d[moving]
    low, high = 0.0, 1.0
    mu = high
    while high - low > 0.01 * high and high * p.A.shape[1] > 0.1:
        low, high = (mu, high) if mu * curvature - fall + inner(np.sign(x + mu * d), costs) <= 0 else (low, mu)
        mu = (low + high) / 2
    return mu
