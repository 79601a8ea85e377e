"""The problems that a solver with a common slip solves instead of its own."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sparsemodel.arrays import Array, inner
from sparsemodel.errors import InputError
from sparsemodel.forms.base import Form, given_arguments
from sparsemodel.forms.composite.form import Composite
from sparsemodel.forms.composite.term import Term
from sparsemodel.forms.l1.lasso import Lasso
from sparsemodel.forms.l1.linear_data import LinearData
from sparsemodel.names import public_name
from sparsemodel.solving.solve import certify

IGNORED = {
    "weights": (None, 1, "the weights"),
    "l2": (0, 0, "the ridge term"),
    "nonneg": (False, False, "the sign constraints"),
    "sample_weight": (None, 1, "the sample weights"),
    "t": (None, None, "the times"),
    "bounds": ((0, None), (0, np.inf), "bounds other than x >= 0"),
    "young": (1, 1, "Young's modulus"),
}
"""For each argument that is easily forgotten: what to pass without it, what the form then holds, and its name."""


def mistake(form: Form, x: Array, tol: float) -> str | None:
    """In words, a mistaken problem of which x is the optimum, to within tol."""
    if not (public_name(type(form)) and form.convex and x.any()):  # zero is the optimum of too many problems
        return None
    for words, data in _mistakes(form, x):
        try:
            other: Any = form.with_data(**data)
        except InputError:
            continue
        if certify(other, x, tol=tol).passed and not _suits_any_larger_lam(other, x, tol):
            return f"this is the optimum {words}"
    return None


def mistaken_term(form: Form, x: Array, tol: float) -> str | None:
    """The same for a sum, one of whose terms is left out or misweighed.

    It explains a failure, and is no evidence of one: a right method may wait at such a point for a multiplier.
    """
    if not (isinstance(form, Composite) and form.convex and x.any()):
        return None
    for words, data in _mistaken_terms(form, x):
        if certify(form.with_data(**data), x, tol=tol).passed:
            return f"this is the optimum {words}"
    return None


def _mistaken_terms(form: Composite, x: Array) -> Iterator[tuple[str, dict[str, Any]]]:
    if form.linear.any():
        yield "without the linear term", {"linear": None}
        yield "for -linear", {"linear": -form.linear}
    others = [(term, [other for other in form.terms if other is not term]) for term in form.terms]
    for term, rest in others:
        if rest:
            yield f"without the term {term!r}", {"terms": rest}
    for term, rest in reversed(others):
        for factor in [] if term.is_set else [2.0, 0.5, *_balancing(term, rest, form.linear, x)]:
            weighed = Term(term.function, term.A, term.b, weight=factor * term.weight, shape=term.shape)
            yield f"for {factor:.3g} times the term {term!r}", {"terms": [*rest, weighed]}


def _balancing(term: Term, rest: list[Term], linear: Array, x: Array) -> list[float]:
    """Among smooth terms, the factor with which the gradient of this one best cancels those of the others."""
    if not all(each.function.is_smooth for each in (term, *rest)):
        return []
    own, *others = (each.A.H @ each.gradient(each.argument(x)) for each in (term, *rest))
    factor = -inner(own, sum(others, linear)) / (inner(own, own) or 1.0)
    return [factor] if 0 < factor < np.inf and abs(factor - 1) > 1e-3 else []


def _suits_any_larger_lam(form: Any, x: Array, tol: float) -> bool:
    """A right method may well wait at such a point, where the penalty is 0, until a multiplier has grown."""
    lam = getattr(form, "lam", None)
    return bool(lam) and certify(form.with_data(lam=100 * form.lam), x, tol=tol).passed


def _mistakes(form: Form, x: Array) -> Iterator[tuple[str, dict[str, Any]]]:
    given = {name: value for name, value in given_arguments(form).items() if value is not None}
    for name, (absent, held, words) in IGNORED.items():
        if name in given and (held is None or np.any(np.not_equal(given[name], held))):
            yield f"without {words}", {name: absent}
    for name in [name for name in ("lam", "sigma", "tau") if given.get(name)]:
        factors = _factors(form, name, given[name])
        yield from ((f"for {words}", {name: f * given[name]}) for words, f in factors.items() if abs(f - 1) > 1e-9)
    if "order" in given:
        for order in (given["order"] - 1, given["order"] + 1):
            yield f"for order {order}; `order` is the degree of the pieces", {"order": order}
    for name in given.keys() & {"c", "q"}:
        yield f"for -{name}", {name: -given[name]}
    if "P" in given:
        yield "for 2·P: the objective has ½xᵀPx", {"P": 2 * given["P"].matrix}
    if isinstance(form, Lasso) and form.lam and form.l1_norm(x):
        lam = inner(form.A.H @ (form.b - form.A @ x) - form.l2 * x, x) / form.l1_norm(x)
        if abs(lam / form.lam - 1) > 1e-3:
            yield f"for {lam / form.lam:.3g}·lam", {"lam": lam}


def _factors(form: Form, name: str, value: float) -> dict[str, float]:
    factors = {f"2·{name}": 2.0, f"{name}/2": 0.5}
    if isinstance(form, LinearData):
        (m, n), square = form.A.shape, form.A.norm() ** 2 or 1.0
        factors |= {f"{name}·m, with m rows": m, f"{name}/m, with m rows": 1 / m, f"{name}·2m, with m rows": 2 * m}
        factors |= {f"{name}·n, with n columns": n, f"{name}/‖A‖²": 1 / square}
        factors[f"{name}·‖A‖²" + (", as when a threshold lacks the step size" if name == "lam" else "")] = square
    return factors | {f"{name}²": value, f"√{name}": value**-0.5, f"{name} = 0": 0.0}
