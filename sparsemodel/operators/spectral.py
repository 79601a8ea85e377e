"""What a few products tell of the singular values of an operator."""

import math
from typing import Any

import numpy as np

from sparsemodel.arrays import EPS, inner, norm

EXACT_UP_TO = 300
FRAME_ROUNDOFFS = 4  # by which the two products of a tight frame may miss

# Kuczyński and Woźniakowski (1992): from a random start, k Lanczos steps fall short of the largest eigenvalue by a
# share e with probability at most 1.648 √n exp(-√e (2k - 1)). For these values that is 1e-7 at a million columns.
STEPS, SHORTFALL = 86, 0.019


def norm_bound(A: Any) -> float:
    """‖A‖₂ from above: to rounding error if a dense A has a short side, and otherwise within 1%."""
    B = A if A.shape[0] <= A.shape[1] else A.H
    side = B.shape[0]
    if side <= (EXACT_UP_TO if A.storage == "dense" else 16):
        gram = B @ B.H.toarray() if A.storage == "dense" else np.column_stack([B @ (B.H @ e) for e in np.eye(side)])
        return math.sqrt(max(np.linalg.eigvalsh(gram)[-1], 0.0)) * (1 + max(A.shape) * EPS + 4 * A.roundoff)
    if not A.frame_bound:
        return math.sqrt(_lanczos_bound(B))
    # One direction that differs from the others shows in a random vector only at 1/√side of its size.
    return math.sqrt(A.frame_bound * (1 + 1e-7 + FRAME_ROUNDOFFS * A.roundoff * math.sqrt(side)))


def frame_bound(A: Any) -> float | None:
    """A random vector is an eigenvector of A Aᴴ only if every vector is."""
    if A.shape[0] > A.shape[1]:
        return None
    y = np.random.default_rng(1).standard_normal(A.shape[0]).astype(A.dtype)
    image = A @ (A.H @ y)
    c = inner(y, image) / inner(y, y)
    return c if c > 0 and norm(image / c - y) <= (1e-11 + FRAME_ROUNDOFFS * A.roundoff) * norm(y) else None


def _lanczos_bound(B: Any) -> float:
    """A bound on the largest eigenvalue of B Bᴴ."""
    from scipy.linalg import eigh_tridiagonal

    v = np.random.default_rng(0).standard_normal(B.shape[0]).astype(B.dtype)
    v /= norm(v)
    previous, beta = v, 0.0
    diagonal: list[float] = []
    off_diagonal: list[float] = []
    for _ in range(STEPS):
        w = B @ (B.H @ v) - beta * previous
        diagonal.append(inner(v, w))
        w -= diagonal[-1] * v
        beta = norm(w)
        values, vectors = eigh_tridiagonal(np.array(diagonal), np.array(off_diagonal))
        top, residual = float(values[-1]), beta * abs(vectors[-1, -1])
        if residual <= 1e-10 * top:
            return top * (1 + 1e-9 + 4 * B.roundoff)
        off_diagonal.append(beta)
        previous, v = v, w / beta
    return top / (1 - SHORTFALL)
