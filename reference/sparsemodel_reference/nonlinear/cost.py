"""What the methods here refuse, and their estimated seconds."""

import sparsemodel as sm
from sparsemodel_reference.shared.rates import CALL, DENSE_ENTRY, MULTIPLICATION

EVALUATION_CALLS, STEP_CALLS = 300, 2000  # for a gradient, and for a step with a Hessian
NEWTON_STEPS, GRADIENT_STEPS = 20, 500
FALLBACK = 1.0  # seconds that keep a general method behind those that are made for the problem


def nonsmooth(p: sm.Nonlinear) -> str | None:
    return f"the term {p.penalties[0]!r} is not smooth" if p.penalties else None


def constrained(p: sm.Nonlinear) -> str | None:
    return "it takes no constraints other than bounds; use sqp" if p.sides[0].size else None


def too_large(p: sm.Nonlinear) -> str | None:
    return sm.Operator.too_large(p.linear.size, p.linear.size) if dense_rows(p) else None


def is_system(p: sm.Nonlinear) -> bool:
    """Whether there is nothing to minimise, and all constraints are equations."""
    lower, upper = p.sides
    if not (lower.size and (lower == upper).all() and p.is_least_squares):
        return False
    return not p.smooth.terms and (p.curved is None or not p.curved.squares.any())


def dense_rows(p: sm.Nonlinear) -> int:
    return sum(term.b.size for term in p.terms if term.A.storage != "sparse" and term.selection is None)


def _evaluation(p: sm.Nonlinear) -> float:
    return EVALUATION_CALLS * CALL + 4 * DENSE_ENTRY * sum(sm.linalg.entries(term.A) for term in p.terms)


def newton(p: sm.Nonlinear) -> float:
    """What fill the curved part brings is not known beforehand, so it is taken to have none."""
    n, rows = p.linear.size, dense_rows(p)
    factor = MULTIPLICATION * n * n * (rows + n / 3) if rows else 10 * CALL * n
    return NEWTON_STEPS * (STEP_CALLS * CALL + factor + 5 * _evaluation(p))


def _behind_specialists(p: sm.Nonlinear) -> float:
    return FALLBACK + 10 * GRADIENT_STEPS * _evaluation(p) if p.curved is None and p.penalties else 0.0


def gauss_newton(p: sm.Nonlinear) -> float:
    return 0.8 * newton(p) + _behind_specialists(p)


def lbfgs(p: sm.Nonlinear) -> float:
    return GRADIENT_STEPS * _evaluation(p)


def sqp(p: sm.Nonlinear) -> float:
    return 3 * newton(p) + _behind_specialists(p)


def augmented_lagrangian(p: sm.Nonlinear) -> float:
    inner = 10 * GRADIENT_STEPS * _evaluation(p) if p.penalties or p.features else 10 * newton(p)
    return FALLBACK + inner + _behind_specialists(p)
