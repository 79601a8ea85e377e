"""Equations that hold to rounding error, each against its own terms, as a witness of an l1 form must."""

import numpy as np

from sparsemodel.arrays import EPS, ROUNDING, Array, norm
from sparsemodel.linalg.least_change import least_change, settled
from sparsemodel.operators import Operator
from sparsemodel.operators.subspace import Span, correlation_noise, correlation_terms, unexplained

MENDINGS = 3
TELLING = 1e-11  # the share of a correlation from which its rounding error is worth working out


def residual_terms(A: Operator, b: Array, x: Array) -> Array:
    """|b| + |A||x|. An operator without entries spreads what it has evenly over its rows."""
    if A.storage == "matrix-free":
        return np.full(b.size, (norm(b) + 2 * norm(A.column_scales * x)) / b.size**0.5)
    S = np.flatnonzero(x)
    return np.abs(b) + abs(A.submatrix(S)) @ np.abs(x[S])


def solves(A: Operator, b: Array, x: Array, level: float = ROUNDING, sigma: float = 0.0) -> bool:
    """Whether b - Ax is within sigma, but for that share of each row's terms."""
    r, terms = np.abs(b - A @ x), residual_terms(A, b, x)
    return norm(r) <= sigma + (level + A.roundoff) * norm(terms) and (
        A.storage == "matrix-free" or norm(np.maximum(r - level * terms, 0)) <= sigma
    )


def mended_solution(A: Operator, b: Array, x: Array, level: float = ROUNDING) -> Array | None:
    """A solution of Ax = b near x, whose residual is of rounding size already in norm. Zeros and signs stay."""
    for _ in range(MENDINGS):
        if solves(A, b, x, level):
            return x
        if A.storage == "matrix-free" or not x.any():
            return None
        x, S = x.copy(), np.flatnonzero(x)
        x[S] = settled(x[S], least_change(A.submatrix(S), np.abs(x[S]), residual_terms(A, b, x))(b - A @ x))
    return x if solves(A, b, x, level) else None


def orthogonal_part(span: Span, y: Array, once: bool = False) -> tuple[Array, Array]:
    """(θ, Aᴴθ) for a θ near y on which the span's columns have no correlation. Failing that, θ is 0.

    A span that is used only `once` is not worth its SVD if the normal equations will do.
    """
    A, S = span.A, span.chosen
    if once and A.storage == "dense" and S.size < y.size:
        theta = y - least_change(A.submatrix(S).conj().T, np.ones(y.size))((A.H @ y)[S])
        if (np.abs((c := A.H @ theta)[S]) <= ROUNDING * correlation_terms(A, theta, S)).all():
            c[S] = 0
            return theta, c
    y = span.complement(y)
    for _ in range(MENDINGS + 1):
        c = A.H @ y
        level = 100 * EPS if A.storage == "matrix-free" else ROUNDING
        if not unexplained(np.abs(c[S]), level * correlation_terms(A, y, S), correlation_noise(A, y, S)).any():
            c[S] = 0
            return y, c
        if A.storage == "matrix-free":
            break
        y = settled(y, least_change(A.submatrix(S).conj().T, np.abs(y))(-c[S]))
    return np.zeros_like(y), np.zeros_like(c)


def beyond_rounding(A: Operator, y: Array, pulls: Array, columns: Array) -> Array:
    """The correlations `pulls` of these columns with y, less their rounding error where that tells."""
    telling = 4 * EPS * norm(y) * A.column_scales[columns] >= TELLING * pulls
    telling &= pulls > 0
    if telling.any():
        pulls = pulls.copy()
        pulls[telling] -= 4 * EPS * correlation_terms(A, y, columns[telling])
    return pulls
