"""The graphical lasso."""

from collections.abc import Iterator

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.composite.spectral.precision import Precision, log_det_of, precision_of
from sparsemodel_reference.composite.spectral.regressions import sweep
from sparsemodel_reference.shared.common import EPS, SLICE, Array, inner, without_zeros
from sparsemodel_reference.shared.rates import CALL, ENTRY, MULTIPLICATION

AIM = 0.01  # the share of tol that it aims for: the error of Θ is the root of the gap, and a sweep is cheap
INNER = 1e-3  # the share of the last sweep's gain that the regressions of the next may leave
PATIENCE = 100  # sweeps in which the gain does not halve
SWEEPS, PASSES, IN_USE = 10, 5, 0.15  # in a usual run, in a regression, and the share of Θ that is not zero
MATRICES = 30  # held at once, with those of the certificate


def _refusal(p: sm.Composite) -> str | None:
    found = precision_of(p)
    return found if isinstance(found, str) else sm.linalg.too_large(MATRICES * found.S.size)


def _cost(p: sm.Composite) -> float | None:
    if (own := log_det_of(p)) is None:
        return None
    n = own.shape[0]
    return 1500 * CALL + SWEEPS * (PASSES * (IN_USE * n + 40) * n * n * ENTRY / 2 + n**3 * MULTIPLICATION / 4)


@sm.register("glasso", solves=sm.Composite, family="coordinate", refuses=_refusal, cost=_cost)
def glasso(p: sm.Composite, x0: Array, tol: float) -> Iterator[sm.Iterate]:
    """The graphical lasso: block coordinate ascent on the covariance, with one lasso for each of its rows.

    Choose it for a sparse precision matrix Θ: it takes -log det Θ with l1 norms, ridges, signs and zeros on the
    entries. A sweep costs n times the non-zeros of Θ for each pass of its regressions, and needs no eigenvalues.
    Friedman, Hastie and Tibshirani (2008).
    """
    model = precision_of(p)
    assert isinstance(model, Precision)
    W, B, sigma = _start(model, model.gains * x0[model.columns])
    n, variances = len(W), W.diagonal().copy()
    gain, least, idle, bar, sweeps = float(n), np.inf, 0, AIM * tol, 0
    size = max(abs(n + float(np.log(variances).sum())), 1.0)
    while idle < PATIENCE and (sigma > EPS * variances).all():
        enough, gain, sweeps = max(INNER * gain / n, EPS**2 * n), 0.0, sweeps + 1
        slices = 1 + int(4 * PASSES * n * (np.count_nonzero(B) + n * n / 10) / SLICE)
        for rows in np.array_split(np.arange(n), min(slices, n)):
            sm.linalg.announce()
            gain += sweep(W, B, sigma, *model[:4], rows, enough)
        least, idle = (gain, 0) if gain < least / 2 else (least, idle + 1)
        x = _point(model, B, sigma, x0.size)
        if gain > 1e3 * bar * size and sweeps % 10:
            yield sm.Iterate(x)
            continue
        Theta = model.gains * x[model.columns]
        dual = _covariance(model, Theta, W)
        gap = inner(dual, Theta) - _log_det(dual) - _log_det(Theta) - n
        if np.isfinite(value := p.objective(x)):
            size = min(abs(value), abs(value - p.constant)) / model.weight
        is_near = gap <= max(bar * size, 10 * n * EPS)
        if is_near:
            bar /= 10
        yield sm.Iterate(x, _multipliers(p, x, model.weight * dual), check=is_near)
    yield sm.Iterate(None, stopped="stalled", steps=0)


def _start(model: Precision, Theta: Array) -> tuple[Array, Array, Array]:
    """W, B and σ: from a Θ that is definite, or else from the data, with a diagonal that makes them so."""
    Theta = (Theta + Theta.T) / 2
    if (Theta.diagonal() > 0).all() and np.isfinite(_log_det(Theta)):
        sigma = 1 / Theta.diagonal()
        B, W = -Theta * sigma[:, None], np.linalg.inv(Theta)
        B[np.isinf(np.where(B > 0, model.low, model.high))] = 0
        np.fill_diagonal(B, 0)
        return (W + W.T) / 2, B, sigma
    own = without_zeros(np.abs((model.S + model.high).diagonal()) + np.sqrt(model.ridge.diagonal()))
    W, extra = (model.S + model.S.T) / 2, 0.1
    np.fill_diagonal(W, (1 + extra) * own)
    while not np.isfinite(_log_det(W)):
        np.fill_diagonal(W, (1 + 2 * (extra := 4 * extra)) * own)
    return W, np.zeros_like(W), extra * own


def _point(model: Precision, B: Array, sigma: Array, size: int) -> Array:
    """Of the two rows that hold an entry, the later one knows it better."""
    lower = np.tril(B) / -sigma[:, None]
    Theta = lower + lower.T + 0.0
    np.fill_diagonal(Theta, 1 / sigma)
    x = np.empty(size)
    x[model.columns] = Theta / model.gains
    return x


def _covariance(model: Precision, Theta: Array, W: Array) -> Array:
    """The matrix nearest to W that is S plus a subgradient of the penalties at Θ."""
    S, low, high, ridge = model[:4]
    slopes = np.where(Theta > 0, high, np.where(Theta < 0, low, (W - S).clip(low, high)))
    return S + slopes + ridge * Theta


def _multipliers(p: sm.Composite, x: Array, W: Array) -> Array:
    h = p.splitting.h
    y = np.zeros(h.b.size)
    for term, rows in h:
        if type(term.function) is sm.prox.LogDet:
            y[rows] = -W.ravel()
        elif term.function.is_smooth:
            y[rows] = term.gradient(term.argument(x))
    return p.splitting.dual(y)


def _log_det(M: Array) -> float:
    """Minus infinity unless M is positive definite."""
    from scipy.linalg.lapack import dpotrf

    sm.linalg.announce(len(M) ** 3 / 3)
    factor, failed = dpotrf(M.T, lower=1, clean=0)
    return -np.inf if failed else 2 * float(np.log(factor.diagonal()).sum())
