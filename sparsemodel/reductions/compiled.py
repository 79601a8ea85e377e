"""A user's problem as a form, with the translation of points and duals between the two."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, cast

import numpy as np

from sparsemodel import checks
from sparsemodel.arrays import Array
from sparsemodel.errors import InputError
from sparsemodel.forms.base import Form, Match, Statement
from sparsemodel.forms.certificate import Certificate
from sparsemodel.forms.composite.form import Composite
from sparsemodel.forms.cone.conic import Conic, Witness
from sparsemodel.forms.custom import CustomForm
from sparsemodel.forms.generalized.form import GeneralizedLasso
from sparsemodel.forms.l1.basis_pursuit import BasisPursuit
from sparsemodel.forms.l1.bpdn import BPDN
from sparsemodel.forms.l1.dantzig import Dantzig
from sparsemodel.forms.l1.lasso import Lasso
from sparsemodel.forms.l1.lasso_ball import LassoBall
from sparsemodel.forms.l1.least_squares import LeastSquares
from sparsemodel.forms.program.qp import QP
from sparsemodel.forms.trend.hodrick_prescott import HodrickPrescott
from sparsemodel.forms.trend.trend_filter import TrendFilter
from sparsemodel.reductions.cone_to_program import conversion_for
from sparsemodel.reductions.rule import Conversion, Converted
from sparsemodel.symbolic.errors import Unrecognised
from sparsemodel.symbolic.model import Model

NAMED_FORMS: list[Any] = [
    Lasso,
    HodrickPrescott,
    LeastSquares,
    TrendFilter,
    GeneralizedLasso,
    BasisPursuit,
    BPDN,
    LassoBall,
    Dantzig,
]
"""The forms that are looked for in a CVXPY problem, in order."""

POLYHEDRAL = ("square", "abs", "hinge", "norm_inf")


class Reading:
    """A problem that was given as a form: there is nothing to translate."""

    sense = 1.0  # -1 if the user maximises
    suits_backends = True

    def __init__(self, form: Form) -> None:
        self.form = form
        self._converted: dict[Conversion, Converted] = {}

    @property
    def recognised(self) -> Form:
        """The form that users are shown."""
        return self.form

    @property
    def reduction(self) -> Conversion | str | None:
        """For a CVXPY problem read as it is: its conversion to an LP or QP, or why it has none."""
        return None

    def converted(self, conversion: Conversion) -> Converted:
        if conversion not in self._converted:
            self._converted[conversion] = conversion.convert(self.form)
        return self._converted[conversion]

    def accept(self, name: str, x: Any) -> Array:
        """The form's point for a user's."""
        point = self.point(name, x)
        checks.require_finite(name, point)
        return point

    def point(self, name: str, x: Any) -> Array:
        return self.form.accept(name, x)

    def accept_dual(self, dual: Any) -> Any:
        return dual

    def present(self, x: Array) -> Any:
        return self.form.present(x)

    def present_dual(self, x: Array | None, dual: Any) -> Any:
        return dual

    def present_ray(self, certificate: Certificate) -> Any:
        ray = certificate.dual
        if isinstance(ray, Witness):
            return ray.direction if certificate.proves == "unbounded" else ray.duals
        return ray

    def objective(self, x: Array, certificate: Certificate) -> float:
        """The objective as the user wrote it."""
        return certificate.objective

    def value(self, objective: float) -> float:
        """What recognition says that the user's objective, as one to minimise, is at this value of the form's."""
        return objective

    @cached_property
    def _statement(self) -> tuple[Conic, Statement]:
        statement = self.form.to_cvxpy()
        return Conic(statement.problem), statement

    @property
    def statement(self) -> Conic:
        """The user's own words, untouched by recognition. It has the same flat point as the form."""
        return self._statement[0]

    def dual_from(self, witness: Witness) -> Any:
        """The form's dual point or ray, from a backend's answer to `statement`."""
        if self._statement[1].witnessed:
            return witness
        return self._statement[1].dual_from(witness.duals) if witness.answer.ray is None else witness.direction


class ProgramReading(Reading):
    """An LP or QP. Solvers and the certificate see it as one to minimise, and leave out its constant."""

    def __init__(self, program: QP) -> None:
        super().__init__(program.minimization)
        self.program, self.sense = program, -1.0 if program.maximize else 1.0

    @property
    def recognised(self) -> Form:
        return self.program

    def objective(self, x: Array, certificate: Certificate) -> float:
        return self.program.objective(x)


class CvxpyReading(Reading):
    """A CVXPY problem, read as the form of a match, or as it is."""

    def __init__(
        self, conic: Conic, match: Match | None, reducible: bool = False, custom: CustomForm | None = None
    ) -> None:
        super().__init__(conic if match is None else match.form)
        self.conic, self.match, self._reducible = conic, match, reducible
        self._points = custom or conic.layout  # says what a point looks like
        # A backend's answer to the user's statement has no multipliers for the terms, but is a witness of its own.
        self.suits_backends = not isinstance(self.form, Composite)
        self.sense = 1.0 if conic.problem.objective.NAME == "minimize" else -1.0

    @cached_property
    def reduction(self) -> Conversion | str | None:
        return conversion_for(self.conic) if self._reducible else None

    @property
    def recognised(self) -> Form:
        return self.converted(self.reduction).form if isinstance(self.reduction, Conversion) else self.form

    def point(self, name: str, x: Any) -> Array:
        return self._points.accept(name, x)

    def accept_dual(self, dual: Any) -> Any:
        if dual is None:
            return None
        if not isinstance(dual, Mapping):
            raise InputError(f"dual is a {type(dual).__name__}. For a CVXPY problem pass {{Constraint: array}}.")
        complete = all(dual.get(constraint) is not None for constraint in self.conic.problem.constraints)
        return self.match.dual_from(dual) if self.match is not None and complete else None

    def present(self, x: Array) -> Any:
        return self._points.present(x)

    def present_dual(self, x: Array | None, dual: Any) -> dict[Any, Any]:
        if isinstance(dual, Witness):
            return dual.duals
        if self.match is None or dual is None:
            return {}
        return self.match.duals(x, dual)

    def present_ray(self, certificate: Certificate) -> Any:
        ray = certificate.dual
        return self.present(ray.direction) if certificate.proves == "unbounded" else self.present_dual(None, ray)

    def objective(self, x: Array, certificate: Certificate) -> float:
        return self.conic.evaluator.objective_at(x)

    def value(self, objective: float) -> float:
        return objective if self.match is None else self.match.value(objective)

    @property
    def statement(self) -> Conic:
        return self.conic

    def dual_from(self, witness: Witness) -> Any:
        return witness if self.match is None else self.match.dual_from(witness.duals)


class Readings:
    """The ways to read a problem, most specific first. `misses` says why each named form was not one of them."""

    def __init__(self, problem: Any) -> None:
        self.problem = problem
        self.misses: dict[str, str] = {}
        self.conic: Conic | None = None
        self._model: Model | None = None
        self.custom = problem if isinstance(problem, CustomForm) else None
        if isinstance(problem, Form) and not isinstance(problem, Conic | CustomForm):
            self._all = [ProgramReading(problem) if isinstance(problem, QP) else Reading(problem)]
            return
        source = problem.to_cvxpy().problem if isinstance(problem, Form) else problem
        if "cvxpy" not in sys.modules or not isinstance(source, sys.modules["cvxpy"].Problem):
            raise InputError(
                f"The problem must be a cvxpy.Problem or a form such as sparsemodel.Lasso(A, b, lam), "
                f"not a {type(problem).__name__}."
            )
        from sparsemodel.symbolic.validity import validate

        validate(source)
        self.conic = Conic(source)  # always a new one: Parameters may have changed
        self._all = [CvxpyReading(self.conic, None, not isinstance(problem, Conic), self.custom)]
        if not isinstance(problem, Conic):
            self._read(self.conic)
        if named := next(filter(None, map(self._as, NAMED_FORMS)), None):
            self._all.insert(0, named)

    def _read(self, conic: Conic) -> None:
        from sparsemodel.symbolic.reader import read

        with np.errstate(all="ignore"):  # bad numbers are reported by the form that gets them
            try:
                self._model = read(conic.problem, conic.layout)
            except Unrecognised as miss:
                self.misses["a sum of known terms"] = str(miss)

    def _as(self, form: Any) -> Reading | None:
        if self._model is None or self.conic is None:
            return None
        with np.errstate(all="ignore"):
            try:
                match = form.match(self._model)
            except Unrecognised as miss:
                self.misses[form.__name__] = str(miss)
                return None
            checks.require_finite("The constant term of the objective", np.asarray(match.value(0.0)))
        return CvxpyReading(self.conic, match, custom=self.custom)

    @cached_property
    def _composite(self) -> Reading | None:
        return self._as(Composite)

    def __iter__(self) -> Iterator[Reading]:
        """In the order in which a solver is offered them. The sum of terms is put together only if it is asked for.

        An LP or QP with constraints comes before it, since only in that form can a solver prove that it has no optimum.
        """
        *named, plain = self._all
        yield from named
        if early := self._has_only("square") or (self._has_only(*POLYHEDRAL) and self._model and self._model.limits):
            yield plain
        if self._composite is not None:
            yield self._composite
        if not early:
            yield plain

    def _has_only(self, *functions: str) -> bool:
        found = None if self._model is None else self._model.functions
        return found is not None and found <= set(functions)

    @cached_property
    def first(self) -> Reading:
        """The most specific. What is written as an LP is one, and so is a QP, unless one prox suffices for it."""
        if len(self._all) > 1 or self._has_only() or self._composite is None:
            return self._all[0]
        form = cast(Composite, self._composite.form)
        is_qp = self._has_only("square") and not (form.splitting.h.is_smooth or form.dense_shape())
        return self.plain if is_qp else self._composite

    @property
    def plain(self) -> Reading:
        """The problem as it was given."""
        return self._all[-1]
