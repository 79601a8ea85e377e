"""Exact minimisation of a real LASSO over the support and signs of a point."""

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.l1 import cholesky
from sparsemodel_reference.shared.common import Array, kernel
from sparsemodel_reference.shared.kept_gram import KeptGram

LARGEST_SUPPORT = 4000

# Makes a singular Gram matrix give a long step along its null space, which some entry reaching zero then cuts short.
DAMPING = 1e-12

# How many multiplications of a matrix product take the time of one in a coordinate sweep.
BLAS_SPEED = 6


class SupportNewton:
    """Keeps the Gram matrix of the last support, so that only new columns cost a product.

    Once it is given the `whole` Gram matrix, it needs no columns at all, and takes Aᵀr in place of r.
    """

    def __init__(self, p: sm.Lasso, entries: tuple[Array, ...]) -> None:
        self.p, self.entries = p, entries
        self.whole: Array | None = None
        self._kept = KeptGram(p.A.shape[1])

    def cost(self, support: Array) -> float:
        """In multiplications of a sweep."""
        k = support.size
        if self.p.is_complex or not 0 < k <= LARGEST_SUPPORT:
            return np.inf
        depth = sm.linalg.entries(self.p.A) / self.p.A.shape[1] if self.whole is None else 0
        return (self._kept.missing(support) * depth + k**3 / 3) / BLAS_SPEED + 20 * k * k + 2e5

    def step(self, x: Array, r: Array, support: Array) -> None:
        """Changes x, and r = b - Ax, in place."""
        lengths, penalties, l2, nonneg = self.entries
        # Small entries go last: they are the ones to leave, and leaving from the end is cheap.
        S = support[np.argsort(-np.abs(x[support]) * lengths[support])]
        if self.whole is None:
            B = self.p.A.submatrix(S)
            H, correlations = self._kept.of(S, B).copy(), r @ B
        else:
            B = self.whole[S].T
            H, correlations = B.T.take(S, axis=1), r[S]
        z = x[S]
        H.flat[:: S.size + 1] += l2[S] + DAMPING * lengths[S] ** 2
        try:
            R = np.linalg.cholesky(H.T, upper=True)
        except np.linalg.LinAlgError:
            return
        slope = correlations - l2[S] * z - penalties[S] * np.sign(z)
        keeps_sign = (penalties[S] > 0) | nonneg[S]
        descend(R, slope, z, np.where(keeps_sign & (z > 0), 0, -np.inf), np.where(keeps_sign & (z < 0), 0, np.inf))
        r -= B @ (z - x[S])
        x[S] = z


@kernel
def descend(R: Array, slope: Array, z: Array, lower: Array, upper: Array) -> None:
    """Newton steps down the slope, for the Hessian RᵀR. Each stops where an entry meets a bound, at which it stays."""
    k = z.size
    left, d = np.empty(k, np.int64), np.empty(k)
    for i in range(k):
        left[i] = i
    while k > 0:
        for i in range(k):
            d[i] = slope[left[i]]
        cholesky.forward(R, k, d)
        cholesky.backward(R, k, d)
        length, blocking = 1.0, k
        for i in range(k):
            j = left[i]
            room = upper[j] - z[j] if d[i] > 0 else z[j] - lower[j]
            if room < length * abs(d[i]):
                length, blocking = room / abs(d[i]), i
        for i in range(k):
            j = left[i]
            side, moved = upper[j] if d[i] > 0 else lower[j], z[j] + length * d[i]
            z[j] = side if i == blocking or moved > upper[j] or moved < lower[j] else moved
            slope[j] *= 1 - length
        if blocking == k:
            return
        cholesky.delete(R, k, blocking)
        k -= 1
        for i in range(blocking, k):
            left[i] = left[i + 1]
