"""The sweep of the graphical lasso: each variable is regressed on the others, in the covariance W.

Row j of B holds the coefficients β, and σⱼ is the variance that they leave. So row j of Θ is -β/σⱼ, and Θⱼⱼ = 1/σⱼ.
"""

import numpy as np

from sparsemodel_reference.shared.common import Array, kernel, leaf

MOST_ROUNDS = 200
FALL = 0.25  # the least share of itself that a σ keeps in one sweep, so that W stays definite from any start


@kernel
def sweep(
    W: Array, B: Array, sigma: Array, S: Array, low: Array, high: Array, ridge: Array, rows: Array, enough: float
) -> float:
    """Renews these rows. A regression ends at a pass that gains less than `enough`. Returns what the sweep gained."""
    n, gained = len(W), 0.0
    fitted = np.empty(n)
    for j in rows:
        beta, floor = B[j], FALL * sigma[j]
        fitted[:] = 0
        for i in range(n):
            if beta[i] != 0:
                _add(fitted, beta[i], W[i])
        spent = 0.0
        for _ in range(MOST_ROUNDS):
            gain, used = _coordinates(W, beta, fitted, j, S[j], low[j], high[j], ridge[j], sigma[j])
            before, sigma[j] = sigma[j], max(_variance(beta, fitted, j, S[j], low[j], high[j], ridge[j]), floor)
            gain = gain / sigma[j] + (sigma[j] / before - 1) ** 2
            gained += gain
            if not gain > enough:
                break
            # Once the passes have cost as much as a solve on the support would, it is that one's turn.
            spent += n * (used + 4)
            if spent > used**3 / 2 + 12 * used**2 + 4 * n * (used + 4):
                _on_support(W, beta, fitted, S[j], low[j], high[j], ridge[j], sigma[j])
                spent = 0.0
        fitted[j] = sigma[j] + np.sum(beta * fitted)
        for i in range(n):
            W[j, i] = W[i, j] = fitted[i]
    return gained


@leaf
def _add(total: Array, factor: float, v: Array) -> None:
    for i in range(total.size):
        total[i] += factor * v[i]


@leaf
def _coordinates(
    W: Array, beta: Array, fitted: Array, j: int, s: Array, low: Array, high: Array, ridge: Array, sigma: float
) -> tuple[float, int]:
    """One pass of coordinate descent. Returns its gain, and the size of the support."""
    gain, used = 0.0, 0
    for i in range(beta.size):
        correlation = s[i] - fitted[i]
        if i == j or (beta[i] == 0 and -high[i] <= correlation <= -low[i]):
            continue
        correlation, curvature = correlation + W[i, i] * beta[i], W[i, i] + ridge[i] / sigma
        new = (correlation - min(max(correlation, -high[i]), -low[i])) / curvature
        _add(fitted, new - beta[i], W[i])
        gain += curvature * (new - beta[i]) ** 2
        beta[i], used = new, used + (new != 0)
    return gain, used


@leaf
def _variance(beta: Array, fitted: Array, j: int, s: Array, low: Array, high: Array, ridge: Array) -> float:
    """1 / t for the best multiple t of the row (-β, 1), along which the objective is a·t²/2 + b·t - log t."""
    a, b = ridge[j], s[j] + high[j]
    for i in range(beta.size):
        if beta[i] != 0:
            a += 2 * ridge[i] * beta[i] ** 2
            b += beta[i] * (fitted[i] - 2 * s[i] - 2 * (low[i] if beta[i] > 0 else high[i]))
    root = np.sqrt(b * b + 4 * a)
    return (b + root) / 2 if b >= 0 else 2 * a / (root - b)


@kernel
def _on_support(
    W: Array, beta: Array, fitted: Array, s: Array, low: Array, high: Array, ridge: Array, sigma: float
) -> None:
    """Newton's step for the entries in use, as far as the first kink."""
    support = np.flatnonzero(beta)
    k = support.size
    if k == 0:
        return
    H, correlation = np.empty((k, k)), np.empty(k)
    for a, i in enumerate(support):
        for b in range(k):
            H[a, b] = W[i, support[b]]
        H[a, a] += ridge[i] / sigma + 1e-14 * W[i, i]
        correlation[a] = s[i] - fitted[i] + (low[i] if beta[i] > 0 else high[i]) - ridge[i] / sigma * beta[i]
    step, length, first = np.linalg.solve(H, correlation), 1.0, -1
    for a, i in enumerate(support):
        if low[i] < high[i] and beta[i] * (beta[i] + length * step[a]) < 0:
            length, first = -beta[i] / step[a], a
    for a, i in enumerate(support):
        change = -beta[i] if a == first else length * step[a]
        beta[i] += change
        _add(fitted, change, W[i])
