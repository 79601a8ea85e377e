from collections.abc import Iterator

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.shared.common import ANY_SERIES, Array, inner
from sparsemodel_reference.shared.reweighting import SHRINK, inverse_weights


@sm.register("irls", solves=sm.TrendFilter, handles=ANY_SERIES, family="reweighting")
def irls(p: sm.TrendFilter, tol: float, x0: Array | None = None) -> Iterator[sm.Iterate]:
    """Iteratively reweighted least squares: replace the l1 penalty by a weighted sum of squares, solve, and repeat.

    With z = Dx, a step solves (diag w + Dᵀ·diag(lam/√(z² + ε²))·D) x = w∘y in O(n), and ε shrinks until it costs less
    than tol. It converges linearly, and slowly where a kink is about to appear. Choose it for its simplicity. Vogel and
    Oman (1996); the shrinking ε is from Daubechies, DeVore, Fornasier and Güntürk (2010).
    """
    series, system = p.series, p.series.system()
    x = series.polynomial if x0 is None else p.gather(x0)
    z, share = series.differences(x), 1.0
    while True:
        objective = inner(series.w * (series.y - x), series.y - x) / 2 + p.lam * np.abs(z).sum()
        x, v, z = system.factorise(inverse_weights(z, p.lam, objective, share)).solve(series.detrended)
        x += series.polynomial
        share = max(SHRINK * share, tol / 100)
        yield sm.Iterate(p.spread(x), v, state=share)
