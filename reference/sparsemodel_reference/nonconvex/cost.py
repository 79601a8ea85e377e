"""Estimated seconds. Each is a count of passes over the data, so that the order of the methods is the same at any size.

Where several take a problem, the order is also that of the points that they find, best first.
"""

import sparsemodel as sm
from sparsemodel_reference.shared import rates

OVERHEAD = 60 * rates.CALL  # of a step, in Python
VECTOR_PASSES = 30  # in a step, over the unknowns


def _step_seconds(p: sm.Nonlinear) -> float:
    seconds = OVERHEAD + VECTOR_PASSES * rates.ENTRY * p.linear.size
    for term in p.terms:
        seconds += sm.linalg.entries(term.A) * (rates.DENSE_ENTRY if term.A.storage == "dense" else rates.SPARSE_ENTRY)
    return seconds


def _has_nonconvex_penalty(p: sm.Nonlinear) -> bool:
    return not all(term.function.convex for term in p.penalties)


def working_set(p: sm.Nonlinear) -> float | None:
    return 30 * _step_seconds(p) if _has_nonconvex_penalty(p) else None


def ipp(p: sm.Nonlinear) -> float | None:
    """A continuation discards the start, which is wise only if the rest of the problem is convex."""
    is_convex_beside = p.curved is None and all(term.function.convex for term in p.smooth.terms)
    return 300 * _step_seconds(p) if is_convex_beside else None


def proximal_gradient(p: sm.Nonlinear) -> float | None:
    """A smooth problem is left to methods that use its curvature."""
    return 400 * _step_seconds(p) if p.penalties else None


def reweighted(p: sm.Nonlinear) -> float:
    return 1000 * _step_seconds(p)
