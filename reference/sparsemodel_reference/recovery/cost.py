"""Estimated seconds to a good point of `SparseApproximation`. A method that is a second opinion counts as slower."""

import sparsemodel as sm
from sparsemodel_reference.shared.cost import seconds

SECOND_OPINIONS = 1e6  # entries of A up to which slower methods are tried after the first
LARGE_BASIS = 2e7  # entries of the chosen columns beyond which an operator is better left to its products
USUAL_SUPPORT = 4  # that a search must be able to cover, if k is not given


def _support(p: sm.SparseApproximation) -> int:
    return min(p.A.shape) if p.k is None else min(p.k, *p.A.shape)


def _pursuit(p: sm.SparseApproximation) -> float:
    return seconds(float(sm.linalg.entries(p.A) + 1) * max(_support(p), 1) * (p.b.size // len(p.b)))


def _needs_products(p: sm.SparseApproximation) -> bool:
    return p.A.storage != "dense" and p.A.shape[0] * _support(p) > LARGE_BASIS


def _second_opinion(p: sm.SparseApproximation, factor: float) -> float | None:
    return factor * _pursuit(p) if p.b.ndim == 1 and p.A.shape[0] * p.A.shape[1] <= SECOND_OPINIONS else None


def omp(p: sm.SparseApproximation) -> float | None:
    return None if _needs_products(p) else _pursuit(p)


def exhaustive(p: sm.SparseApproximation) -> float | None:
    is_in_reach = not _needs_products(p) and p.can_enumerate(USUAL_SUPPORT if p.k is None else p.k)
    return 10 * _pursuit(p) if is_in_reach else None


def subspace_pursuit(p: sm.SparseApproximation) -> float | None:
    return _pursuit(p) if _needs_products(p) and p.k is not None else _second_opinion(p, 20)


def ipp(p: sm.SparseApproximation) -> float | None:
    return _pursuit(p) if _needs_products(p) and p.k is None else _second_opinion(p, 100)
