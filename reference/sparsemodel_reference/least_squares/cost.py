"""Estimated seconds on least squares."""

import sparsemodel as sm
from sparsemodel_reference.shared.cost import dense_work, level_at, seconds

BLAS_GAIN = 20  # how many times faster a dense factorisation multiplies
CROSSING = 1e8  # the work of a factorisation up to which it beats iterating on a matrix that is not dense
PRODUCTS = 100


def svd(p: sm.LeastSquares) -> float:
    return seconds(dense_work(p.A) / BLAS_GAIN)


def cg(p: sm.LeastSquares) -> float:
    if p.A.storage == "dense":  # conditioning slows it, and not the factorisation
        return 2 * svd(p)
    return seconds(
        min(level_at(CROSSING, dense_work(p.A)) / BLAS_GAIN, CROSSING / BLAS_GAIN + PRODUCTS * sm.linalg.entries(p.A))
    )
