import numbers

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.least_squares import cost
from sparsemodel_reference.shared.common import EPS, Array, above_noise, announce_svd
from sparsemodel_reference.shared.options import require


@sm.register(
    "svd",
    solves=sm.LeastSquares,
    handles=("l2", "complex", "matrix-free"),
    family="direct",
    refuses=lambda p: None if p.A.storage == "dense" else sm.Operator.too_large(*p.A.shape),
    cost=cost.svd,
)
def svd(p: sm.LeastSquares, rank: int | None = None, rcond: float | None = None) -> Array:
    """The minimum-norm solution from the singular value decomposition: x = Σ σᵢ/(σᵢ² + l2) · (uᵢᴴb) vᵢ.

    It costs O(mn·min(m, n)), whatever the conditioning. Choose it whenever A fits in memory as a dense array.
    `rank`, or `rcond` relative to σ₁, truncates the sum; that regularises, and so is not optimal unless nothing of b
    is lost. Golub and Kahan (1965).
    """
    require(rank is None or (isinstance(rank, numbers.Integral) and rank >= 0), "rank", rank, "a whole number")
    require(rcond is None or (isinstance(rcond, numbers.Real) and 0 <= rcond < 1), "rcond", rcond, "from 0 to below 1")
    announce_svd(p.A.shape)
    A = p.A.toarray()
    if rank is None and rcond is None and not p.l2:
        return _shortest_solution(A, p.b, p.A.roundoff)
    U, s, Vh = np.linalg.svd(A, full_matrices=False)
    noise = 0.0 if p.l2 else max(A.shape) * EPS + p.A.roundoff
    kept = np.flatnonzero(s > (noise if rcond is None else rcond) * s[0])[:rank]
    return Vh[kept].conj().T @ (s[kept] / (s[kept] ** 2 + p.l2) * (U[:, kept].conj().T @ p.b))


def _shortest_solution(A: Array, b: Array, roundoff: float) -> Array:
    """Decides the rank with columns of equal size, so that one in small units is not taken for rounding error."""
    d = np.abs(A).max(axis=0)
    d[d <= 10 * roundoff * d.max()] = d.max()
    U, s, Vh = np.linalg.svd(A / d, full_matrices=False)
    rank = np.count_nonzero(above_noise(s, A.shape, roundoff))
    # The minimisers are the x with Mᴴx = y.
    M, y = d[:, None] * Vh[:rank].conj().T, U[:, :rank].conj().T @ b / s[:rank]
    if rank == A.shape[1]:
        return Vh.conj().T @ y / d
    order = np.argsort(-d)  # Householder QR keeps the digits of small rows only if they come last
    Q, R = np.linalg.qr(M[order])
    return (Q @ np.linalg.solve(R.conj().T, y))[np.argsort(order)]
