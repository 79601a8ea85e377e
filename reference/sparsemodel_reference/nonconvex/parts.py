"""How the terms of a `Nonlinear` problem divide, for the methods that take only some of them."""

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.shared.common import Array


def split_off(p: sm.Nonlinear) -> list[sm.Term]:
    """The constraints and rough terms that the prox of g does not cover."""
    return [term for term in p.terms if not term.function.is_smooth and term not in p.g.terms]


def beyond_f_and_g(p: sm.Nonlinear) -> str | None:
    """Why the problem is more than a smooth f plus a g with a prox, if it is."""
    if others := split_off(p):
        return f"the term {others[0]!r} is neither smooth nor covered by one prox with the others"
    return "it takes no nonlinear constraints" if p.sides[0].size else None


def within_bounds(p: sm.Nonlinear, x: Array) -> Array:
    return x if np.iscomplexobj(x) else np.clip(x, *p.bounds)


def dual_of(p: sm.Nonlinear, multipliers: dict[sm.Term, Array]) -> Array:
    """The dual point of a sum of terms. The certificate fills in those of f and g."""
    return np.concatenate([multipliers.get(term, np.zeros(term.b.size, p.linear.dtype)) for term in p.terms])
