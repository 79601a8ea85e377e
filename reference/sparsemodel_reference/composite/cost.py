"""Estimated seconds of the methods for a smooth sum of terms."""

import sparsemodel as sm
from sparsemodel_reference.composite.interior.cost import layouts
from sparsemodel_reference.shared.rates import CALL, DENSE_ENTRY, ENTRY, MULTIPLICATION, SPARSE_ENTRY

NEWTON_STEPS, PRODUCTS = 8, 300  # the second for conjugate gradients over all of those steps, and for L-BFGS
START_CALLS, CHECK_CALLS, STEP_CALLS = 500, 300, 30


def _product(p: sm.Composite) -> float:
    """With K and with its transpose, and the passes over the vectors that go with them."""
    rates = (DENSE_ENTRY if term.A.storage == "dense" else SPARSE_ENTRY for term in p.terms)
    products = sum(2 * rate * sm.linalg.entries(term.A) for rate, term in zip(rates, p.terms, strict=True))
    return products + STEP_CALLS * CALL * len(p.terms) + 20 * ENTRY * (p.stack.b.size + p.linear.size)


def _knows_hessian(p: sm.Composite) -> bool:
    """For any other function the curvature is only a bound."""
    return all(term.function.is_smooth and term.function.entrywise for term in p.terms)


def newton(p: sm.Composite) -> float | None:
    if not _knows_hessian(p):
        return None
    n, dense_rows = p.linear.size, sum(term.b.size for term in p.terms if term.A.storage != "sparse")
    factor = MULTIPLICATION * n * n * (dense_rows / 2 + n / 6) if dense_rows else 5 * min(layouts(p)).seconds
    return START_CALLS * CALL + NEWTON_STEPS * (factor + CHECK_CALLS * CALL + 5 * _product(p))


def newton_cg(p: sm.Composite) -> float | None:
    return CALL * (START_CALLS + NEWTON_STEPS * CHECK_CALLS) + PRODUCTS * _product(p) if _knows_hessian(p) else None


def lbfgs(p: sm.Composite) -> float | None:
    return 2 * PRODUCTS * _product(p) if p.stack.is_smooth and not _knows_hessian(p) else None
