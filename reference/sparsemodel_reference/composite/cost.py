"""Estimated seconds of the gradient and Newton methods for a sum of terms."""

import sparsemodel as sm
from sparsemodel_reference.composite.interior.cost import layouts
from sparsemodel_reference.composite.spectral.copies import is_spectral
from sparsemodel_reference.composite.spectral.cost import decomposition
from sparsemodel_reference.shared.rates import CALL, DENSE_ENTRY, ENTRY, MULTIPLICATION, SPARSE_ENTRY

NEWTON_STEPS, PRODUCTS = 8, 300  # the second for conjugate gradients over all of those steps, and for L-BFGS
START_CALLS, CHECK_CALLS, STEP_CALLS = 500, 300, 30
# Steps of `fista`: for a loss on the entries, behind a tall matrix, and behind a wide one or with a barrier.
PLAIN_STEPS, TALL_STEPS, HARD_STEPS = 70, 90, 160
CALLS_PER_TERM, PASSES, PRODUCTS_PER_STEP = 50, 25, 2.5  # in each of them, with its share of the checks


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


def fista(p: sm.Composite) -> float | None:
    g, h, n = p.splitting.g, p.splitting.h, p.linear.size
    if not h.is_smooth or p.stack.is_smooth:
        return None
    steps = TALL_STEPS if h.b.size >= 2 * n else HARD_STEPS
    if all(sm.linalg.entries(term.A) <= term.b.size and not is_spectral(term) for term in h.terms):
        steps = PLAIN_STEPS
    step = CALLS_PER_TERM * CALL * len(p.terms) + PASSES * ENTRY * (n + h.b.size)
    step += sum(decomposition(term) for term in (*g.terms, *h.terms) if is_spectral(term))
    return steps * (step + PRODUCTS_PER_STEP * sum(_one_product(term.A) for term in h.terms))


def _one_product(A: sm.Operator) -> float:
    if len(blocks := sm.linalg.blocks(A)) > 1:
        return sum(map(_one_product, blocks))
    C, copies, _ = sm.linalg.repeated(A) or (A, 1, True)
    if C.storage == "dense":
        return sm.linalg.entries(C) * (DENSE_ENTRY + (copies - 1) * MULTIPLICATION)
    return sm.linalg.entries(C) * copies * SPARSE_ENTRY
