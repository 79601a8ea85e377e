"""A CVXPY problem that is not convex, as a form of the user's own point."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sparsemodel.arrays import Array, largest
from sparsemodel.forms.base import Form, Iterate, Reduction
from sparsemodel.forms.certificate import Certificate
from sparsemodel.forms.composite.form import Composite
from sparsemodel.forms.cone.conic import Conic
from sparsemodel.forms.nonlinear.form import Nonlinear
from sparsemodel.operators import Operator

if TYPE_CHECKING:
    from sparsemodel.forms.nonlinear.recognition import Reading


class DualOfReading(NamedTuple):
    """A dual point, with the reading that it belongs to."""

    reading: Reading
    dual: Any


@dataclass(frozen=True, repr=False, eq=False)
class Written(Form):
    """It is read `with_terms`, and for the solvers that take no kinks as a `smooth` program. Both can judge."""

    conic: Conic

    convex = False

    @cached_property
    def with_terms(self) -> Reading:
        from sparsemodel.forms.nonlinear.recognition import Reading  # which imports CVXPY, and that is slow

        return Reading(self.conic.source, self.start, keeps_terms=True)

    @cached_property
    def smooth(self) -> Reading:
        return type(self.with_terms)(self.conic.source, self.start, keeps_terms=False)

    def _as_nonlinear(self) -> Nonlinear:
        return self.with_terms.form

    @cached_property
    def composite(self) -> Composite | None:
        """The problem as a sum of terms, if it is one, and one of them is not convex."""
        p = self.with_terms.form
        if p.curved is not None or all(term.function.convex for term in p.terms):
            return None
        form = Composite(p.terms, p.linear, p.constant)
        form._assign(_nonlinear=p)
        return form

    @property
    def shown(self) -> Form:
        return self.composite or self.with_terms.form

    @cached_property
    def given(self) -> Array:
        """The variables' values, which count with `nlp` alone. NaN where there are none."""
        layout = self.conic.layout
        from sparsemodel.cvxpy_internals import dense_value

        values = {v: dense_value(v) if self.conic.source.nlp else None for v in layout.variables}
        return layout.join({v: np.full(v.shape, np.nan) if value is None else value for v, value in values.items()})

    @cached_property
    def start(self) -> Array:
        """A variable without a value starts as it does in CVXPY: between its bounds, 1 from its only one, or at 0."""
        layout, usual = self.conic.layout, {}
        for variable in layout.variables:
            has = variable.attributes
            ends = (getattr(bound, "value", bound) for bound in variable.bounds or (-np.inf, np.inf))
            lower, upper = (np.broadcast_to(end, variable.shape) for end in ends)
            lower = np.maximum(lower, 0) if has["nonneg"] or has["pos"] else lower
            upper = np.minimum(upper, 0) if has["nonpos"] or has["neg"] else upper
            with np.errstate(invalid="ignore"):
                choices = [(lower + upper) / 2, lower + 1, upper - 1]
            usual[variable] = np.select([np.isfinite(choice) for choice in choices], choices, 0.0)
        return np.where(np.isnan(self.given), layout.join(usual), self.given)

    def opened(self, reading: Reading, form: Form | None = None) -> Reduction:
        n = self.conic.layout.size
        return Reduction(
            form or reading.form,
            duals=lambda _, dual: None if dual is None else DualOfReading(reading, dual),
            point=lambda x: x[:n],
            start=reading.lifted,
        )

    def duals(self, _: Any, found: DualOfReading) -> dict[Any, Any]:
        by_id = found.reading.duals(found.dual)
        return {c: by_id[c.id] for c in self.conic.source.problem.constraints if c.id in by_id}

    def zeros(self) -> Array:
        return self.conic.zeros()

    def objective(self, x: Array) -> float:
        """On the user's own expression, as one to minimise."""
        return self.conic.evaluator.sense * self.conic.evaluator.objective_at(x)

    def certificate(self, x: Array, dual: Any, tol: float, careful: bool) -> Certificate:
        def judged(reading: Reading, hint: Any) -> Certificate:
            form = self.shown if reading is self.with_terms else reading.form
            verdict = form.certificate(reading.lifted(x), hint, tol, careful)
            return replace(verdict, dual=None if verdict.dual is None else DualOfReading(reading, verdict.dual))

        reading, hint = dual if isinstance(dual, DualOfReading) else (self.with_terms, None)
        verdict = judged(reading, hint)
        if verdict.passed or reading is self.with_terms or not careful:
            return verdict
        return min(verdict, judged(self.with_terms, None), key=lambda each: (not each.passed, each.gap))

    def cleaned(self, x: Array, dual: Any, tol: float) -> Iterate | None:
        """A solver that does not end on a penalty's prox leaves rounding errors where that has zeros."""
        is_penalised = np.zeros(self.with_terms.form.linear.size, bool)
        for term in self.with_terms.form.penalties:
            if term.selection is not None and not (term.is_set or term.b.any()):
                is_penalised[term.selection[0]] = True
        is_noise = is_penalised[: x.size] & (np.abs(x) <= tol * largest(x))
        if not x[is_noise].any():
            return None
        clean = np.where(is_noise, 0, x)
        return Iterate(clean, self.certificate(clean, dual, tol, careful=True).dual)

    def _operators(self) -> list[Operator]:
        return self.conic._operators()

    def describe(self) -> str:
        return self.shown.describe()
