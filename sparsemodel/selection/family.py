"""A problem as a function of lam."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sparsemodel import checks, prox
from sparsemodel.arrays import Array
from sparsemodel.errors import InputError
from sparsemodel.forms.base import Form, Reduction, argument_names
from sparsemodel.forms.capabilities import Penalised
from sparsemodel.forms.composite.form import Composite
from sparsemodel.forms.composite.penalty import weighed
from sparsemodel.forms.composite.symmetric import Symmetric, opened
from sparsemodel.forms.composite.term import Term
from sparsemodel.forms.generalized.form import GeneralizedLasso
from sparsemodel.forms.trend.written import WrittenTrend
from sparsemodel.reductions.compiled import Compiled
from sparsemodel.reductions.inheritance import are_equal

APART = 1024  # the ratio of the two values at which a Parameter's part in a problem is read off


class LamModel(NamedTuple):
    """The problem at lam is `form` at unit·lam."""

    form: Any
    unit: float = 1.0
    point: Callable[[Array], Array] = np.asarray  # the form's for the problem's, whose variables may be symmetric

    def at(self, lam: float) -> Any:
        """A form may have a quicker way than `with_data`."""
        if isinstance(self.form, Penalised):
            return self.form.with_lam(self.unit * lam)
        return self.form.with_data(lam=self.unit * lam)


class LamFamily:
    """That of a form, which is its own `model`."""

    def __init__(self, form: Any) -> None:
        self.model: LamModel | None = LamModel(form)
        self._own = LamModel(form)

    def at(self, lam: float) -> Any:
        """The problem as `solve` takes it."""
        return self._own.at(lam)

    def read_at(self, lam: float) -> tuple[Compiled, Reduction]:
        """The problem itself, and the reading on which to judge a point of the model."""
        compiled = Compiled(self.at(lam))
        return compiled, compiled.plain

    @contextmanager
    def restored(self) -> Iterator[None]:
        yield


class OfParameter(LamFamily):
    """Its model is a guess from two readings. Unless the problem is affine in lam, which makes the guess right, each
    point is judged on a reading of its own."""

    def __init__(self, problem: Any, parameter: Any, typical: float, nlp: bool) -> None:
        self.problem, self.parameter, self._typical, self._nlp = problem, parameter, typical, nlp
        self._latest: Compiled | None = None
        self._exact: Compiled | None = None  # the reading of which the model is known to be the problem at every lam

    def at(self, lam: float) -> Any:
        try:
            self.parameter.value = np.full(self.parameter.shape, lam)
        except ValueError as error:
            raise InputError(f"The Parameter cannot take the value {lam:g}: {error} Pass other lams.") from None
        return self.problem

    def read_at(self, lam: float) -> tuple[Compiled, Reduction]:
        if self._exact is not None and self.model is not None and lam:
            self.at(lam)
            self._exact.source.refresh()
            compiled = self._exact.reweighed(self.model.at(lam))
        else:
            compiled = self._compiled(lam)
        is_sum = self.model is not None and isinstance(self.model.form, Composite)
        return compiled, (is_sum and compiled.terms) or compiled.first

    def _compiled(self, lam: float) -> Compiled:
        """Only the parts that hold the Parameter are read again."""
        from sparsemodel.symbolic.source import Source

        self.at(lam)
        source = Source(self.problem, True, self._nlp) if self._latest is None else self._latest.source
        source.refresh()
        self._latest = Compiled(source, self._latest)
        return self._latest

    @cached_property
    def model(self) -> LamModel | None:  # type: ignore[override]
        with suppress(InputError):  # solving says the same, at the values that were asked for
            named, terms = _readings(compiled := self._compiled(self._typical))
            weaker_named, weaker_terms = _readings(weaker := self._compiled(self._typical / APART))
            of_terms = _weighed_terms(terms, weaker_terms)
            has_one_prox = of_terms is not None and of_terms.splitting.h.is_smooth
            if _differ_in_lam(named, weaker_named) and not (isinstance(named, GeneralizedLasso) and has_one_prox):
                return LamModel(named, named.lam / self._typical)
            if of_terms is not None:
                is_exact = _agree_but_for_terms(compiled, weaker) and compiled.source.is_affine_in(self.parameter)
                self._exact, read = compiled if is_exact else None, compiled.terms and compiled.terms.form
                return LamModel(
                    of_terms, 1 / self._typical, read.triangles.folded if isinstance(read, Symmetric) else np.asarray
                )
        return None

    @contextmanager
    def restored(self) -> Iterator[None]:
        """The problem is left as it was found, since no one value of a path is its solution."""
        from sparsemodel.cvxpy_internals import kept_as_it_is

        with kept_as_it_is(self.problem):
            yield


def family_of(problem: Any, penalty: Any = None, typical: float = 1.0, nlp: bool = False) -> LamFamily:
    """`penalty` names the terms of a `Composite` to vary. `typical` is a value that a Parameter can take."""
    if penalty is not None:
        return LamFamily(_with_penalty(problem, penalty))
    scalars = [p for p in problem.parameters() if p.size == 1] if checks.is_cvxpy_problem(problem) else []
    if len(scalars) > 1:
        scalars = [p for p in scalars if p.name() == "lam"]
        if len(scalars) != 1:
            raise InputError("The problem has several scalar Parameters. Give the one to vary name='lam'.")
    if scalars:
        return OfParameter(problem, scalars[0], typical, nlp)
    compiled = Compiled(problem)
    first = compiled.first.form
    form: Any = first if first.convex and not isinstance(first, WrittenTrend) else compiled.recognised
    if not (_has_trade_off(form) if isinstance(form, Composite) else hasattr(form, "lam")):
        raise InputError(
            f"This {type(opened(form)).__name__} has no lam to vary: there is no penalty beside a loss. Pass a form "
            "such as Lasso, a Composite with penalty=[terms], or a CVXPY problem with a Parameter that weighs terms."
        )
    return LamFamily(form)


def _has_trade_off(form: Composite) -> bool:
    others = [term for term in form.terms if term not in form.penalty and not term.is_set]
    return bool(form.penalty) and bool(others or form.linear.any())


def _with_penalty(form: Any, penalty: Any) -> Composite:
    if not isinstance(form, Composite):
        raise InputError("penalty names terms of a Composite. In a CVXPY problem, weigh them by a Parameter instead.")
    chosen = list(penalty) if isinstance(penalty, list | tuple) else [penalty]
    if not chosen or not all(isinstance(term, Term) and term in form.terms and not term.is_set for term in chosen):
        raise InputError("penalty must list some of the problem's own terms, and no set. Pass [problem.terms[1]], say.")
    other = form._with_terms(form.terms, tuple(dict.fromkeys(chosen)))
    other._assign(_anchor=form._anchor)
    return other


def _readings(compiled: Compiled) -> tuple[Any, Form | None]:
    """As a named form, and as a sum of terms. Both are made now, while the Parameter has its value."""
    if not compiled.plain.form.convex:
        return None, compiled.recognised
    terms = None if compiled.terms is None else opened(compiled.terms.form)
    if isinstance(terms, WrittenTrend):
        return terms.shown, terms
    return compiled.first.form if compiled.is_named else None, terms


def _agree_but_for_terms(compiled: Compiled, weaker: Compiled) -> bool:
    readings = compiled.terms, weaker.terms
    rest = [(r.value(0.0), r.form.constant, r.form.linear) for r in readings if r and isinstance(r.form, Composite)]
    return len(rest) == 2 and are_equal(*rest)


def _differ_in_lam(form: Any, weaker: Any) -> bool:
    if type(form) is not type(weaker) or not hasattr(form, "lam") or not math.isclose(form.lam, APART * weaker.lam):
        return False
    others = set(argument_names(type(form))) - {"lam"}
    return form.lam > 0 and all(are_equal(getattr(form, name), getattr(weaker, name)) for name in others)


def _weighed_terms(form: Form | None, weaker: Form | None) -> Composite | None:
    """The sum with the terms that are in proportion to lam as its penalty, if all else stays as it is."""
    if not (isinstance(form, Composite) and isinstance(weaker, Composite)) or len(form.terms) != len(weaker.terms):
        return None
    changed = [
        (term, other) for term, other in zip(form.terms, weaker.terms, strict=True) if not are_equal(term, other)
    ]
    slopes = (form.linear - weaker.linear) / (1 - 1 / APART)
    if not (all(_is_weighed(*pair) for pair in changed) and _is_l1_norm(form, slopes) and (changed or slopes.any())):
        return None
    norms = [Term(prox.L1(slopes), slopes.size)] if slopes.any() else []
    linear = np.where(np.isclose(form.linear, slopes, rtol=1e-12, atol=0), 0, form.linear - slopes)
    model = form._with_terms([*form.terms, *norms], (*(term for term, _ in changed), *norms), linear)
    model._assign(_varied=weighed)
    if form._anchor is not None:
        model._assign(_anchor=np.pad(form._anchor, (0, model.stack.b.size - form._anchor.size)))
    return model


def _is_l1_norm(form: Composite, slopes: Array) -> bool:
    """Whether a linear term with these slopes is one, on entries that cannot be negative."""
    if not slopes.any() or slopes.dtype.kind == "c":
        return not slopes.any()
    is_signed = form.splitting.g.nearest(-np.ones(slopes.size)) >= 0
    return bool(((slopes == 0) | ((slopes > 0) & is_signed)).all())


def _is_weighed(term: Term, weaker: Term) -> bool:
    if term.is_set or not (are_equal(term.A, weaker.A) and are_equal(term.b, weaker.b)):
        return False
    z = np.random.default_rng(0).uniform(0.5, 2, term.b.size)
    costs = [(term.cost(side), APART * weaker.cost(side)) for side in (z, -z)]
    telling = [pair for pair in costs if 0 < abs(pair[0]) < math.inf]
    return bool(telling) and all(math.isclose(*pair) for pair in telling)
