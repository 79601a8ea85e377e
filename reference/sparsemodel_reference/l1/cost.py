"""Estimated seconds on the l1 forms, side by side. None keeps `auto` from a solver."""

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.l1.whole_gram import gram_seconds
from sparsemodel_reference.shared import rates
from sparsemodel_reference.shared.cost import dense_work, level_at, pass_per_rank, seconds

Constrained = sm.BasisPursuit | sm.BPDN | sm.LassoBall

# The work of the homotopy up to which it beats a working set.
LASSO_CROSSING, FAINT_CROSSING, CONSTRAINED_CROSSING = 3e7, 2e8, 3e8
PROJECTION_CROSSING = 1e10  # the work of a factorisation up to which projecting beats gradients
WRITTEN_OUT = 4e6  # entries up to which an operator without a matrix is given one
PRODUCTS = 500  # that a first-order method takes
GRAM_ROUNDS = 8  # what a run with the whole Gram matrix costs beside forming that
LARGEST_DANTZIG_LP = 2000  # columns


def _is_matrix_free(p: sm.Lasso | Constrained) -> bool:
    return "matrix-free" in p.features


def _by_products(p: sm.Lasso | Constrained, factor: float) -> float:
    return seconds(factor * min(PRODUCTS, 5 * min(p.A.shape)) * sm.linalg.entries(p.A))


def _kinks(p: sm.Lasso) -> int:
    """The homotopy takes about one pass per non-zero, and a ridge term lifts the cap of m on those."""
    return p.A.shape[1] if "l2" in p.features else min(p.A.shape)


def lars(p: sm.Lasso | Constrained) -> float | None:
    if _is_matrix_free(p):
        return _by_products(p, 2) if p.A.shape[0] * p.A.shape[1] <= WRITTEN_OUT else None
    if not isinstance(p, sm.Lasso):
        return seconds(pass_per_rank(p.A))
    work = float(sm.linalg.entries(p.A)) * _kinks(p)
    # On a wide matrix it watches few columns, and at a faint penalty the support fills up, which slows sweeps.
    is_wide = work > LASSO_CROSSING and p.A.shape[1] > 8 * _kinks(p)
    if is_wide and 100 * p.penalties.max() < np.abs(p.correlations).max():
        work *= (LASSO_CROSSING / FAINT_CROSSING) ** 0.5
    return seconds(work)


def round_seconds(A: sm.Operator, columns: float, sweeps: float) -> float:
    """For a round of `working-set`: two passes over A, and sweeps over some of its columns."""
    rate = rates.DENSE_ENTRY if A.storage == "dense" else rates.SPARSE_ENTRY
    return 2 * rate * sm.linalg.entries(A) * (1 + sweeps * columns / A.shape[1])


def working_set(p: sm.Lasso | Constrained) -> float | None:
    if isinstance(p, sm.Lasso):
        by_gram = gram_seconds(p) + GRAM_ROUNDS * round_seconds(p.A, 0, 0)
        by_sweeps = seconds(level_at(LASSO_CROSSING, float(sm.linalg.entries(p.A)) * _kinks(p)))
        return min(by_sweeps, max(by_gram, seconds(LASSO_CROSSING)))  # the crossing with the homotopy is measured
    if "complex" in p.features:  # it gets no Newton steps
        return 1.5 * _on_complex_data(p)
    work = pass_per_rank(p.A)
    return seconds(level_at(CONSTRAINED_CROSSING, work)) if work > CONSTRAINED_CROSSING else None


def _on_complex_data(p: Constrained) -> float:
    return seconds(min(work := pass_per_rank(p.A), level_at(PROJECTION_CROSSING, work)))


def fista(p: sm.Lasso) -> float | None:
    return _by_products(p, 1) if _is_matrix_free(p) else None


def ipm(p: Constrained) -> float | None:
    """It lies between the homotopy and a working set, whichever of them is ahead."""
    work = pass_per_rank(p.A)
    return None if _is_matrix_free(p) else seconds((work + level_at(CONSTRAINED_CROSSING, work)) / 2)


def douglas_rachford(p: sm.Lasso | Constrained) -> float | None:
    if isinstance(p, sm.Lasso):  # correlated columns slow it less than a working set
        is_second = "complex" in p.features and not _is_matrix_free(p)
        return (working_set(p) or 0.0) + seconds(pass_per_rank(p.A)) if is_second else None
    if _is_matrix_free(p):  # with a tight frame a projection costs two products
        return _by_products(p, 1 if p.A.frame_bound else 3)
    if "complex" in p.features:
        return _on_complex_data(p) if dense_work(p.A) <= PROJECTION_CROSSING else None
    work = pass_per_rank(p.A)
    return seconds(level_at(CONSTRAINED_CROSSING, work)) if work <= CONSTRAINED_CROSSING else None


def spg(p: Constrained) -> float | None:
    if _is_matrix_free(p):
        return _by_products(p, 3 if p.A.frame_bound else 1)
    if "complex" in p.features:
        return _on_complex_data(p) if dense_work(p.A) > PROJECTION_CROSSING else None
    work = pass_per_rank(p.A)
    return seconds(2 * work) if work > CONSTRAINED_CROSSING else None


def dantzig_as_lp(p: sm.Dantzig) -> float | None:
    return None if "complex" in p.features or p.A.shape[1] > LARGEST_DANTZIG_LP else dantzig_by_admm(p) / 2


def dantzig_by_admm(p: sm.Dantzig) -> float:
    return seconds(2 * min(PRODUCTS, *p.A.shape) * sm.linalg.entries(p.A))
