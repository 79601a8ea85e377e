from collections.abc import Iterator

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.shared.common import ANY_SERIES, Array, inner
from sparsemodel_reference.shared.residual_balancing import RELAXATION, AdaptivePenalty, relative_norm


@sm.register("admm", solves=sm.TrendFilter, handles=ANY_SERIES, family="splitting")
def admm(p: sm.TrendFilter, x0: Array | None = None, rho: float | None = None) -> Iterator[sm.Iterate]:
    """ADMM, split so that one half of each step is an exact total-variation denoising.

    With a for the differences of x of the trend's order, it alternates a banded solve for x with denoising a, each
    O(n). `rho` is adapted unless it is given. Choose it for rough answers at many nearby values of lam. Ramdas and
    Tibshirani (2016).
    """
    series, k = p.series, p.order
    spacing = series.spacings[: series.rows + 1, -1] if k else np.ones(series.t.size)
    system = series.system(k - 1) if k else None
    x = series.polynomial if x0 is None else p.gather(x0)
    # Everything is measured from the least-squares polynomial, which the penalty does not see.
    a = series.differences(x - series.polynomial, times=k) / spacing
    u = np.zeros_like(a)
    noise = np.sqrt(inner(series.detrended, series.detrended) / x.size)
    piece = max(p.lam / noise / np.median(spacing) ** k, 1.0) ** (1 / (k + 1)) * np.median(spacing)
    penalty, rho = AdaptivePenalty(rho, series.w.mean() * piece ** (2 * k)), 0.0
    while True:
        if rho != penalty.rho:
            u, rho = u * rho / penalty.rho, penalty.rho
            if system:
                system.factorise(spacing**2 / rho)
        if system:
            x, _, derivative = system.solve(series.detrended, spacing * (a - u))
            derivative /= spacing
        else:
            x = derivative = (series.detrended + rho * (a - u)) / (series.w + rho)
        target = RELAXATION * derivative + (1 - RELAXATION) * a + u
        previous, a = a, sm.prox.TotalVariation(p.lam).prox(target, 1 / rho)
        u = target - a
        if penalty.is_due():
            penalty.balance(relative_norm(derivative - a, a), relative_norm(a - previous, u))
        yield sm.Iterate(p.spread(series.polynomial + x), state=(a, u))
