"""AᵀA for a tall A, formed once. A sweep then costs the square of the columns, however many rows there are.

Every round starts from the true residual, so the matrix need not be exact: single precision, which takes half the time,
serves wherever its error is small beside the least eigenvalue. That is iterative refinement (Wilkinson, 1963).
"""

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.l1.support_newton import LARGEST_SUPPORT
from sparsemodel_reference.shared import rates
from sparsemodel_reference.shared.common import SINGLE_EPS, Array, without_zeros
from sparsemodel_reference.shared.kept_gram import product_seconds, products

ROWS = 2048  # that are converted at a time
MARGIN = 30  # how many times the least eigenvalue must exceed the rounding error, so that a round gains that factor


def gram_seconds(p: sm.Lasso) -> float:
    """Infinity where it would be of no use."""
    m, n = p.A.shape
    entries = sm.linalg.entries(p.A)
    if p.is_complex or n > LARGEST_SUPPORT or n * n > entries:
        return np.inf
    if p.A.storage != "dense":
        return product_seconds(n * n / 2, entries / n, m)
    return 50 * rates.CALL + 2 * entries * rates.ENTRY + (m * n * n / 4 + n**3 / 6) * rates.MULTIPLICATION


def whole_gram(A: sm.Operator) -> Array:
    if A.storage == "dense" and (gram := _in_single_precision(A.matrix, without_zeros(A.column_norms()))) is not None:
        return gram
    return products(A.matrix, A.matrix)


def _in_single_precision(A: Array, lengths: Array) -> Array | None:
    """None if that is too coarse. Columns are taken at unit length, so that nothing overflows."""
    m, n = A.shape
    gram, inverse = np.zeros((n, n)), 1 / lengths
    buffer = np.empty_like(A[:ROWS], np.float32)
    for first in range(0, m, ROWS):
        rows = np.multiply(A[first : first + ROWS], inverse, out=buffer[: m - first], casting="same_kind")
        gram += products(rows, rows)
    np.fill_diagonal(gram, 1 - MARGIN * SINGLE_EPS * np.linalg.norm(gram))
    try:
        np.linalg.cholesky(gram.T)
    except np.linalg.LinAlgError:
        return None
    np.fill_diagonal(gram, 1)
    gram *= lengths
    gram *= lengths[:, None]
    return gram
