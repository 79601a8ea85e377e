"""Which terms of a sum are its penalty, and what they become as lam varies."""

import copy
from collections.abc import Sequence

import numpy as np

from sparsemodel import prox
from sparsemodel.forms.composite.term import Term


def is_penalty(term: Term) -> bool:
    """Whether it holds no data, and draws its argument to zero."""
    if term.is_set or term.b.any():
        return False
    zero = np.zeros(term.b.size)
    with np.errstate(all="ignore"):
        return not (term.gradient(zero) if term.function.is_smooth else term.prox(zero, 1.0)).any()


def penalty_among(terms: Sequence[Term]) -> tuple[Term, ...]:
    """Those with kinks. Smooth ones, such as a ridge term, count only if there are no others."""
    penalties = [term for term in terms if is_penalty(term)]
    return tuple([term for term in penalties if not term.function.is_smooth] or penalties)


def weighed(term: Term, lam: float) -> Term:
    return term._replaced(weight=lam * term.weight)


def strengthened(term: Term, lam: float) -> Term:
    """MCP and SCAD have a lam of their own, with which their bends move too. Any other term is weighed."""
    f = term.function
    if not (isinstance(f, prox.Concave) and isinstance(f.penalty, prox.MCP | prox.SCAD)):
        return weighed(term, lam)
    moved = copy.copy(f.penalty)
    moved.lam *= lam
    if f is f.penalty:
        return term._replaced(function=moved)
    of_magnitudes = copy.copy(f)
    vars(of_magnitudes).update(_penalty=moved)
    return term._replaced(function=of_magnitudes)
