from collections.abc import Iterator

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.common import ANY_SERIES, Array, inner, require
from sparsemodel_reference.trend.dynamic_programming import denoise

RELAXATION = 1.6


class Penalty:
    """ρ, which is moved now and then, and ever more rarely, until both residuals are the same share of their terms."""

    def __init__(self, given: float | None, guess: float) -> None:
        require(given is None or (isinstance(given, int | float) and 0 < given < np.inf), "rho", given, "positive")
        self.rho, self._count, self._due = given or guess, 0, np.inf if given else 10

    def is_due(self) -> bool:
        self._count += 1
        return self._count >= self._due

    def balance(self, primal: float, dual: float) -> None:
        self._due = 1.3 * self._count + 10
        if primal > 0 or dual > 0:
            self.rho *= float(np.clip(np.sqrt(np.float64(primal) / dual), 0.1, 10))


def _share(part: Array, whole: Array) -> float:
    return float(np.sqrt(inner(part, part) / (inner(whole, whole) or 1.0)))


@sm.register("admm", solves=sm.TrendFilter, handles=ANY_SERIES, family="splitting")
def admm(p: sm.TrendFilter, x0: Array | None = None, rho: float | None = None) -> Iterator[Array]:
    """The alternating direction method of multipliers, split so that one half is an exact total-variation denoising.

    With a = the order-th derivative of x, it alternates a banded solve for x with denoising a, each O(n). `rho` is
    adapted unless it is given. Choose it for rough answers at many nearby values of lam. Ramdas and Tibshirani (2016).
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
    penalty, rho = Penalty(rho, series.w.mean() * piece ** (2 * k)), 0.0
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
        previous, a = a, denoise(target, np.ones(a.size), p.lam / rho)
        u = target - a
        if penalty.is_due():
            penalty.balance(_share(derivative - a, a), _share(a - previous, u))
        yield p.spread(series.polynomial + x)


@sm.register("admm", solves=sm.GeneralizedLasso, handles=("complex", "matrix-free"), family="splitting")
def generalized_admm(p: sm.GeneralizedLasso, x0: Array, rho: float | None = None) -> Iterator[sm.Iterate]:
    """The alternating direction method of multipliers on z = Wx.

    x solves (AᴴA + ρWᴴW) x = Aᴴb + ρWᴴ(z - u), with one factorisation per ρ, or by conjugate gradients if there is no
    matrix; z is a soft threshold of Wx + u. `rho` is adapted unless it is given. Choose it for operators without a
    matrix. Boyd, Parikh, Chu, Peleato and Eckstein (2011).
    """
    x, z = x0, p.W @ x0
    u, penalty, rho = np.zeros_like(z), Penalty(rho, 1 / p.balanced_give), 0.0
    while True:
        if rho != penalty.rho:
            u, rho = u * rho / penalty.rho, penalty.rho
            solve = p.system(1 / rho)
        dx, v = solve(p.A.H @ (p.b - p.A @ x), z - u - p.W @ x)
        x = x + dx
        Wx = p.W @ x
        target = RELAXATION * Wx + (1 - RELAXATION) * z + u
        previous, z = z, sm.prox.soft_threshold(target, p.lam / rho)
        u = target - z
        if penalty.is_due():
            penalty.balance(
                _share(Wx - z, z if z.any() else x / np.sqrt(rho / p.balanced_give)), _share(z - previous, u)
            )
        yield sm.Iterate(x, v)
