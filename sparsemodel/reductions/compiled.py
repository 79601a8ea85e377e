"""The compiled problem: the forms that a user's problem is read as, and the routes from those to the solvers."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from sparsemodel import checks, clock, prox
from sparsemodel.arrays import Array
from sparsemodel.display import shorten
from sparsemodel.errors import InputError
from sparsemodel.forms.base import Form, Iterate, Reduction, Statement
from sparsemodel.forms.capabilities import Presents
from sparsemodel.forms.certificate import Certificate
from sparsemodel.forms.composite.form import POLYHEDRAL, Composite
from sparsemodel.forms.composite.symmetric import Symmetric, opened
from sparsemodel.forms.cone.conic import ConePair, Conic
from sparsemodel.forms.cone.form import ConeProgram
from sparsemodel.forms.custom import CustomForm
from sparsemodel.forms.generalized.form import GeneralizedLasso
from sparsemodel.forms.nonlinear.form import Nonlinear
from sparsemodel.forms.nonlinear.written import DualOfReading, Written
from sparsemodel.forms.program.qp import QP
from sparsemodel.forms.trend.written import WrittenTrend, trend_among
from sparsemodel.reductions.admission import as_conic, local_reading, plain_reading
from sparsemodel.reductions.inheritance import inherit
from sparsemodel.reductions.rule import Rule
from sparsemodel.reductions.rules import NAMED_FORMS, RULES
from sparsemodel.reductions.to_composite import OPENING
from sparsemodel.reductions.to_cone_programs import STATEMENT, TO_CONE_PROGRAM, stated
from sparsemodel.symbolic.errors import Unrecognised
from sparsemodel.symbolic.model import Model
from sparsemodel.symbolic.triangles import Triangles

if TYPE_CHECKING:
    from sparsemodel.symbolic.source import Source

AS_WRITTEN = "; powers are taken with the exponents as written, not CVXPY's nearby fractions"


@dataclass(frozen=True, eq=False)
class Route:
    """From the problem to `reading.form`, on which points are certified, and on by `rules` to what a solver gets."""

    compiled: Compiled
    reading: Reduction
    rules: tuple[Rule, ...] = ()

    @cached_property
    def reductions(self) -> list[Reduction]:
        return [self.compiled.reduced(self.reading, self.rules[: i + 1]) for i in range(len(self.rules))]

    @property
    def is_built(self) -> bool:
        return not self.rules or (self.reading, self.rules) in self.compiled._reduced

    @property
    def given(self) -> Form:
        return self.reductions[-1].form if self.rules else self.reading.form

    def start(self, x0: Array) -> Any:
        """A copy of a warm start, for the solver. None if there is no way to make one."""
        x = x0.copy()
        for reduction in self.reductions:
            x = None if x is None else reduction.start(x)
        return x

    def back(self, iterate: Iterate) -> Iterate:
        for reduction in reversed(self.reductions):
            iterate = reduction.back(iterate)
        return iterate


class Compiled:
    """A problem with its readings: reductions that keep the user's point. `misses` says why a form was not one.

    Routes are structure alone. The forms along them, which hold the numbers, are made when first asked for, and shared.
    """

    def __init__(self, problem: Any, earlier: Compiled | None = None, nlp: bool = False) -> None:
        """`earlier` is the same `Source` at other values of its Parameters. `nlp` admits a nonlinear program."""
        self.problem = problem
        self.custom = problem if isinstance(problem, CustomForm) else None
        self.conic: Conic | None = None  # for a problem that was written in CVXPY
        self.misses: dict[str, str] = {}
        self.witnesses: dict[Any, Any] = {}  # what searches have found
        self.was_hurried = False  # whether a reading was given up for want of time
        self._reduced: dict[tuple[Reduction, tuple[Rule, ...]], Reduction] = {}
        self._forms: dict[type, Form] = {} if earlier is None else earlier._forms  # the latest reading of each kind
        if isinstance(problem, Form) and not isinstance(problem, Conic | CustomForm):
            self.sense = -1.0 if isinstance(problem, QP) and problem.maximize else 1.0
            self.plain = Reduction.keeping(problem.minimization if isinstance(problem, QP) else problem)
            return
        nlp = nlp or (self.custom is not None and not self.custom.convex)
        self.conic = as_conic(problem, None if earlier is None else earlier.conic, nlp)
        self.problem = problem if isinstance(problem, Form) else self.conic.problem
        self.sense = 1.0 if self.conic.problem.objective.NAME == "minimize" else -1.0
        self.plain = plain_reading(self.conic)

    @property
    def source(self) -> Source:
        return self.statement.source

    def read(self) -> None:
        """Recognition, which otherwise waits until it is needed, now."""
        self._named  # noqa: B018

    @property
    def is_read(self) -> bool:
        """Whether recognition has been asked for."""
        return "_model" in vars(self)

    @cached_property
    def _model(self) -> Model | None:
        if self.conic is None or isinstance(self.problem, Conic) or not self.plain.form.convex:
            return None
        from sparsemodel.symbolic.reader import read

        return self._recognising("a sum of known terms", read, self.conic.source)

    @cached_property
    def _named(self) -> Reduction | None:
        if self._model is None or isinstance(self._model.objective.layout, Triangles):
            return None
        return next(filter(None, map(self._as, NAMED_FORMS)), None)

    def _as(self, kind: Any) -> Reduction | None:
        return None if self._model is None else self._recognising(kind.__name__, self._matched, kind)

    def _matched(self, kind: Any) -> Reduction:
        reading = kind.match(self._model)
        checks.require_finite("The constant term of the objective", np.asarray(reading.value(0.0)))
        if kind in self._forms:
            inherit(reading.form, self._forms[kind])
        self._forms[kind] = reading.form
        return reading

    def _recognising(self, wanted: str, recognise: Callable[[Any], Any], what: Any) -> Any:
        """None if that fails, for whatever reason: a backend can still be given the problem as it was written."""
        from sparsemodel.symbolic.validity import require_numbers

        try:
            with np.errstate(all="ignore"):
                clock.spend()
                return recognise(what)
        except Unrecognised as miss:
            self.misses[wanted] = str(miss)
        except clock.OutOfTime:
            self.misses[wanted], self.was_hurried = "there was no time to read it", True
        except Exception as error:
            require_numbers(self.source.leaves)
            self.misses[wanted] = f"reading it ended in {type(error).__name__}: {shorten(error, 200)}"
        return None

    @cached_property
    def terms(self) -> Reduction | None:
        """The reading of a convex CVXPY problem as a sum of terms, whatever else it is."""
        reading = self._as(Composite)
        if reading is None or self.conic is None:
            return None
        self.conic._assign(_as_terms=reading.form)
        if isinstance(unknowns := self.source.unknowns, Triangles):
            reading = Symmetric.around(reading, unknowns)
            self.reduced(reading, (OPENING,))  # it costs nothing, and solvers can then be asked about what they get
        elif self._named is None:
            trend = self._recognising("TrendFilter", partial(trend_among, layout=self.conic.layout), reading.form)
            if trend is not None:
                self.misses.pop("TrendFilter", None)
                reading = replace(reading, form=trend)
        return reading

    def _has_only(self, *kinds: type[prox.Function]) -> bool:
        return self._model is not None and self._model.has_only(*kinds)

    @property
    def is_named(self) -> bool:
        return self._named is not None

    @property
    def is_trend(self) -> bool:
        """Whether it has been read as a sum of terms, and that has turned out to be a trend."""
        terms = vars(self).get("terms")
        return terms is not None and isinstance(terms.form, WrittenTrend)

    @property
    def is_polyhedral(self) -> bool:
        """Whether its terms show it to be an LP or QP."""
        return self._has_only(*POLYHEDRAL)

    def readings(self) -> Iterator[Reduction]:
        """In the order in which a solver is offered them. The sum of terms is put together only if it is asked for.

        An LP or QP with constraints comes before it, since only in that form can a solver prove that it has no optimum.
        """
        if self._named:
            yield self._named
        early = self._has_only(prox.Squares) or (self.is_polyhedral and self._model and self._model.limits)
        if early:
            yield self.plain
        if self.terms:
            yield self.terms
        if not early:
            yield self.plain

    @cached_property
    def first(self) -> Reduction:
        """The most specific reading: a named form, an LP, a QP too hard for one prox step, or a sum of terms."""
        if self._named or self._has_only() or self.terms is None:
            return self._named or self.plain
        form: Any = opened(self.terms.form)
        is_qp = self._has_only(prox.Squares) and not (form.splitting.h.is_smooth or form.dense_shape())
        return self.plain if is_qp else self.terms

    @property
    def second(self) -> Reduction | None:
        """The sum of terms, where it may do better than the first reading.

        That is so if the matrices of the first can be any at all, or if its surplus can hide the gap in rounding error.
        """
        is_general = isinstance(self.first.form, Conic | GeneralizedLasso) and not self._has_only()
        return self.terms if is_general or self.first.surplus > 0 else None

    def reweighed(self, terms: Form) -> Compiled:
        """The problem at a new value of a Parameter, which is known to make these terms of those that it has now."""
        assert self.terms is not None
        other = Compiled(self.source, self)
        vars(other).update(_model=self._model, _named=None, terms=replace(self.terms, form=terms))
        return other

    @property
    def terms_if_read(self) -> Form | None:
        return self.terms.form if self.is_read and self.terms else None

    @property
    def for_backends(self) -> Reduction:
        """The reading that judges an answer to the user's own statement. That has no multipliers for a sum of terms."""
        return self._named or self.plain

    @property
    def as_written(self) -> Route:
        """To the cone program of a CVXPY problem, without reading it."""
        return Route(self, self.plain, (TO_CONE_PROGRAM,))

    def routes(self, takes: Callable[[type[Form]], Any], preferred: Reduction | None = None) -> Iterator[Route]:
        """Each route to a class of form that a solver `takes`, best first."""
        if self.custom and takes(type(self.custom)):
            yield Route(self, self.first, (rule_to(self.custom),))
        if preferred is not None:
            yield from self._routes_from(preferred, takes)
        for reading in self.readings():
            if reading is not preferred:
                yield from self._routes_from(reading, takes)
        if self.conic is not None and self.conic.source.nlp and self.plain.form.convex and takes(Nonlinear):
            yield from self._routes_from(self._as_nonlinear, takes) if self._as_nonlinear else ()

    @cached_property
    def _as_nonlinear(self) -> Reduction | None:
        """A convex problem as `nlp` reads any other, for a solver of nonlinear programs."""
        try:
            return local_reading(self.statement)
        except InputError:
            return None

    def _routes_from(self, reading: Reduction, takes: Callable[[type[Form]], Any]) -> Iterator[Route]:
        form = reading.form
        if takes(type(form)):
            yield Route(self, reading)
        for rule in (OPENING, *RULES):
            to_cones = issubclass(rule.target, ConeProgram)
            if takes(rule.target) and (
                reading is self.for_backends if to_cones else not isinstance(self.problem, Conic)
            ):
                if isinstance(form, rule.source) and rule.applies(form):
                    yield Route(self, reading, (rule,))
                elif to_cones and rule.source is Conic:
                    yield Route(self, reading, (STATEMENT, rule))

    def reduced(self, reading: Reduction, rules: tuple[Rule, ...]) -> Reduction:
        """The last of these rules, applied to what the others have made of the reading."""
        if (reading, rules) not in self._reduced:
            if rules == (STATEMENT,) and self.conic is not None:  # a backend gets the user's own words
                made = stated(Statement(self.conic.problem, None, reading.dual_from), self.conic)
            else:
                made = rules[-1].reduce(self.reduced(reading, rules[:-1]).form if rules[:-1] else reading.form)
            self._reduced[reading, rules] = made
        return self._reduced[reading, rules]

    @property
    def statement(self) -> Conic:
        """The user's own words, untouched by recognition. It has the same flat point as each reading."""
        form = self.conic or self.reduced(self.plain, (STATEMENT,)).form
        assert isinstance(form, Conic)
        return form

    @cached_property
    def recognised(self) -> Form:
        return self.shown(self.first)

    def shown(self, reading: Reduction) -> Form:
        """The form that users are shown for a reading."""
        if self.conic is None:
            return self.problem
        if isinstance(reading.form, Written | WrittenTrend):
            return reading.form.shown
        return self._as_program if reading is self.plain else opened(reading.form)

    def presenting(self, reading: Reduction) -> Reduction:
        """A trend that was recognised keeps its kinks and its picture, whichever reading a solver took."""
        return (self.is_trend and self.terms) or reading

    def shown_later(self, reading: Reduction, problem: Any) -> Form | Callable[[], Form]:
        """The same for a result. An LP or QP that no solver has needed is made only if the user asks for it."""
        reading = self.presenting(reading)
        if self.conic is None or reading is not self.plain or not reading.form.convex:
            return self.shown(self._named or reading)

        def as_written() -> Form:
            form = self._as_program
            return Conic(problem) if isinstance(form, Conic) and checks.is_cvxpy_problem(problem) else form

        return as_written if self.conic.is_compiled else as_written()

    @cached_property
    def _as_program(self) -> Form:
        """An LP or QP, if the problem is one."""
        routes = self._routes_from(self.plain, lambda kind: issubclass(kind, QP))
        try:
            return next((route.given for route in routes if not route.rules[0].fails(self.conic)), self.plain.form)
        except clock.OutOfTime:
            self.was_hurried = True
            return self.plain.form

    def point(self, name: str, x: Any) -> Array:
        """The flat point for a user's. Its entries may still be NaN."""
        return (self.plain.form if self.conic is None else self.custom or self.conic.layout).accept(name, x)

    def accept(self, name: str, x: Any) -> Array:
        point = self.point(name, x)
        checks.require_finite(name, point)
        return point

    def accept_dual(self, reading: Reduction, dual: Any) -> Any:
        if self.conic is None or dual is None:
            return dual
        if not isinstance(dual, Mapping):
            raise InputError(f"dual is a {type(dual).__name__}. For a CVXPY problem pass {{Constraint: array}}.")
        complete = all(dual.get(constraint) is not None for constraint in self.conic.problem.constraints)
        return reading.dual_from(dual) if complete else None

    def present(self, x: Array) -> Any:
        owner = self.plain.form if self.conic is None else self.custom or self.conic.layout
        return owner.present(x) if isinstance(owner, Presents) else x

    def present_dual(self, reading: Reduction, x: Array | None, dual: Any) -> Any:
        if self.conic is None:
            return dual
        return {} if dual is None else self.conic.source.duals_as_written(reading.duals(x, dual) or {})

    def present_ray(self, reading: Reduction, ray: Any) -> Any:
        if isinstance(ray, ConePair):
            return self.present_dual(self.plain, None, ray) if ray.ray is None else self.present(ray.direction)
        return self.present_dual(reading, None, ray)

    def present_certificate(self, reading: Reduction, certificate: Certificate) -> Certificate:
        """With its bounds in the terms of the objective as the user wrote it."""
        form = reading.form
        if isinstance(certificate.dual, DualOfReading):  # its reading is no data, and could not be pickled
            certificate = replace(certificate, dual=certificate.dual.dual)
        if certificate.passed and self.conic is not None and self.source.has_odd_powers:
            certificate = replace(certificate, reason=certificate.reason + AS_WRITTEN)
        left_out = form.evaluator.constant if isinstance(form, Conic) else form.constant if isinstance(form, QP) else 0
        if self.conic is None and self.sense > 0 and not left_out:
            return certificate
        return certificate.mapped(lambda value: self.sense * (reading.value(value) + left_out))

    def inside(self, x: Array) -> Array | None:
        """A point next to x at which the objective as it was written is a number, if at x it is not."""
        if self.conic is None or not self.is_read or self._model is None:
            return None
        from sparsemodel.forms.composite import edges  # which imports CVXPY

        domain = edges.weightless(self._model)
        if domain is None or math.isfinite(self.conic.evaluator.objective_at(x)):
            return None
        return edges.inward(self._model, domain, x)

    def objective(self, x: Array | None, certificate: Certificate) -> float:
        """The objective as the user wrote it."""
        if x is None:
            return self.sense * certificate.objective
        if self.conic is not None:
            return self.conic.evaluator.objective_at(x)
        return self.problem.objective(x) if isinstance(self.problem, QP) else certificate.objective


def whole_objective(reading: Reduction, x: Array) -> float:
    """The user's objective with its constants, as one to minimise. All readings of a problem agree on it."""
    form = reading.form
    return reading.value(form.objective(x)) + (form.evaluator.constant if isinstance(form, Conic) else 0.0)


def rule_to(custom: CustomForm) -> Rule:
    """From any reading of a user's form back to that form, for the solvers that are registered for its class."""
    return Rule(Form, type(custom), lambda _: Reduction(custom, start=custom.present))
