"""`gp=True`: a geometric program, solved and proven as the convex problem in its logarithms (Agrawal and others, 2019).

A gap of g between the logarithms is a relative gap of exp(g) - 1 in the objective itself.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sparsemodel import cvxpy_internals as internals
from sparsemodel.display import shorten
from sparsemodel.errors import InputError
from sparsemodel.forms.certificate import BY_RESIDUALS, Certificate, width
from sparsemodel.solving.budget import Budget, Settings
from sparsemodel.solving.convex import solved
from sparsemodel.solving.memory import memory_of
from sparsemodel.solving.result import Result, Status
from sparsemodel.symbolic.layout import by_variable
from sparsemodel.symbolic.source import Source
from sparsemodel.symbolic.validity import require_numbers, require_values


class _Restated:
    def __init__(self, problem: Any) -> None:
        self.source = Source(internals.twin(problem))
        self.checksum = self.source.checksum()
        require_values(self.source.parameters)
        require_numbers(self.source.leaves)
        if not problem.is_dgp():
            culprit = next(part for part in (problem.objective, *problem.constraints) if not part.is_dgp())
            raise internals.NotDGP(
                f"With gp=True the problem must follow CVXPY's rules for geometric programs (DGP), and "
                f"{shorten(culprit)} does not. Declare Variables and Parameters with pos=True, or leave gp out."
            )
        self.convex = internals.InLogarithms(self.source.problem)

    def logarithms(self, x0: Any) -> dict[Any, Any]:
        point = self.source.layout.accept("x0", x0)
        if not (point > 0).all():
            raise InputError("x0 has an entry that is not positive. A geometric program's variables all are.")
        values = self.source.layout.split(np.log(point))
        given = {self.convex.logarithms[variable]: value for variable, value in values.items()}
        return {v: given.get(v, np.zeros(v.shape)) for v in self.convex.problem.variables()}

    def mapped(self, x: Any, function: Callable[[Any], Any]) -> Any:
        """A point of the convex problem, or a direction, as one of the user's variables."""
        values = by_variable(self.convex.problem, x)
        layout, logarithms = self.source.layout, self.convex.logarithms
        own = {v: values.get(logarithms.get(v), np.zeros(v.shape)) for v in layout.variables}
        return layout.present(function(layout.join(own)))

    def duals(self, duals: dict[Any, Any]) -> dict[Any, Any]:
        """As in CVXPY, they are those of the constraints between the logarithms."""
        return self.source.duals_as_written(
            {c: duals[new] for c, new in self.convex.constraints.items() if new in duals}
        )


def solved_in_logarithms(problem: Any, solver: Any, settings: Settings, budget: Budget, x0: Any) -> Result:
    with memory_of(problem) as memory:
        restated = memory.restated
        if not isinstance(restated, _Restated) or restated.source.checksum() != restated.checksum:
            restated = memory.restated = _Restated(problem)
        require_values(restated.source.parameters)
        restated.convex.update()
        if (callback := settings.callback) is not None:
            settings = replace(
                settings, callback=lambda step: callback(replace(step, x=restated.mapped(step.x, np.exp)))
            )
        start = None if x0 is None else restated.logarithms(x0)
        inner = solved(restated.convex.problem, solver, replace(settings, atol=math.log1p(settings.tol)), budget, start)
        # A large logarithm needs more digits.
        if inner.status == Status.OPTIMAL and not _judged(inner, settings).passed:
            finer = settings.tol / (2 * max(inner.certificate.scale, 1.0))
            inner = solved(restated.convex.problem, solver, replace(settings, tol=finer, atol=finer), budget)

    with np.errstate(over="ignore"):
        certificate, ray = _judged(inner, settings), inner.ray
        if ray is not None:
            ray = restated.duals(ray) if inner.status == Status.INFEASIBLE else restated.mapped(ray, np.array)
        return replace(
            inner,
            status=inner.status if inner.x is None else Status.of_point(certificate),
            x=None if inner.x is None else restated.mapped(inner.x, np.exp),
            dual=None if inner.dual is None else restated.duals(inner.dual),
            ray=ray,
            objective=float(np.exp(inner.objective)),
            certificate=certificate,
            problem=problem,
        )


def _judged(inner: Result, settings: Settings) -> Certificate:
    """The certificate in the terms of the objective itself."""
    c, tol = inner.certificate, settings.tol
    mapped = c.mapped(np.exp)
    if inner.x is None or c.doubt is not None or c.infeasibility > tol:
        return mapped
    gap = float(np.expm1(c.gap * c.scale if c.interval is None else width(inner.objective, *c.interval)))
    value = float(np.exp(inner.objective))
    is_proven = gap <= tol or gap * value <= settings.atol
    reason = f"the relative duality gap, {gap:.1e}, {'is within' if gap <= tol else 'exceeds'} tol = {tol:g}"
    if is_proven and gap > tol:
        reason = f"the duality gap, {gap * value:.1e}, is within atol = {settings.atol:g}"
    if is_proven and c.kind == "residuals":
        reason += BY_RESIDUALS
    proves = "optimal" if is_proven else None
    return replace(mapped, proves=proves, gap=gap, reason=reason, tol=tol, objective=value, scale=value)
