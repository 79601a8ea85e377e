from collections.abc import Iterator

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.common import ANY_SERIES, Array, inner

SHRINK = 0.9  # of the smoothing, per step


def _give(z: Array, lam: float, objective: float, share: float) -> Array:
    """√(|z|² + ε²)/lam, with the ε at which smoothing adds at most this share of the objective."""
    return np.hypot(np.abs(z), share * objective / (lam * z.size)) / lam


@sm.register("irls", solves=sm.TrendFilter, handles=ANY_SERIES, family="reweighting")
def irls(p: sm.TrendFilter, tol: float, x0: Array | None = None) -> Iterator[sm.Iterate]:
    """Iteratively reweighted least squares: each |zⱼ| is replaced by the parabola that touches it from above.

    A step solves (diag w + Dᵀ·diag(lam/√(z² + ε²))·D) x = w∘y in O(n), and ε shrinks until it costs less than tol.
    It converges linearly, and slowly where a kink is about to appear. Choose it for its simplicity. Vogel and Oman
    (1996); the shrinking ε is from Daubechies, DeVore, Fornasier and Güntürk (2010).
    """
    series, system = p.series, p.series.system()
    x = series.polynomial if x0 is None else p.gather(x0)
    z, share = series.differences(x), 1.0
    while True:
        objective = inner(series.w * (series.y - x), series.y - x) / 2 + p.lam * np.abs(z).sum()
        x, v, z = system.factorise(_give(z, p.lam, objective, share)).solve(series.detrended)
        x += series.polynomial
        share = max(SHRINK * share, tol / 100)
        yield sm.Iterate(p.spread(x), v)


@sm.register("irls", solves=sm.GeneralizedLasso, handles=("complex",), family="reweighting")
def generalized_irls(p: sm.GeneralizedLasso, x0: Array, tol: float) -> Iterator[sm.Iterate]:
    """Iteratively reweighted least squares for any A and W. Each step is a new factorisation."""
    x, share = x0, 1.0
    while True:
        x, v = p.system(_give(p.W @ x, p.lam, p.objective(x), share))(p.correlations, np.zeros(p.W.shape[0]))
        share = max(SHRINK * share, tol / 100)
        yield sm.Iterate(x, v)
