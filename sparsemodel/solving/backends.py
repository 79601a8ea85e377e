"""CVXPY's backends as solvers like any other: they serve every form, through its CVXPY statement."""

import importlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from sparsemodel import clock
from sparsemodel.backends.base import BACKENDS, claim_of
from sparsemodel.errors import InputError
from sparsemodel.forms.base import Form, Iterate
from sparsemodel.forms.cone.conic import Conic, Witness
from sparsemodel.operators import Operator
from sparsemodel.reductions.compiled import CvxpyReading, Reading

LIMITS = ("iteration_limit", "time_limit", "interrupted")


class BackendSolver:
    def __init__(self, name: str) -> None:
        self.backend = BACKENDS[name]
        self.__doc__ = self.backend.call.__doc__

    def refusal(self, form: Form) -> str | None:
        if not form.convex:
            return "the problem is not convex, so it has no CVXPY statement"
        shape = form.dense_shape()
        if shape and (reason := Operator.too_large(*shape)):
            return reason
        importlib.import_module(self.backend.module)  # here, so that the import is not timed as solving
        missing = form.cones() - self.backend.cones
        if "integer with nonlinear terms" in missing:
            return "it does not handle integer variables together with nonlinear terms"
        if "integer" in missing:
            return "it does not handle integer variables"
        return f"it does not handle {' or '.join(sorted(missing))} cones" if missing else None

    def __call__(
        self, form: Form, tol: float, max_iter: int | None = None, time_limit: float | None = None, **settings: Any
    ) -> Iterator[Iterate]:
        reading = CvxpyReading(form, None) if isinstance(form, Conic) else Reading(form)
        with clock.preparing():
            has_integers = reading.statement.has_integers
        if has_integers:
            yield _integer_answer(reading.statement, tol, max_iter, time_limit, settings)
            return
        claim = "stalled"
        for iterate, claim in self.answers(reading, tol, max_iter, time_limit, settings):
            yield replace(iterate, stopped=claim) if claim in LIMITS else iterate
        if claim == "stalled":
            yield Iterate(None, stopped="stalled", steps=0)

    def answers(
        self, reading: Reading, tol: float, max_iter: int | None, time_limit: float | None, settings: dict[str, Any]
    ) -> Iterator[tuple[Iterate, str]]:
        """Ever more careful answers to the user's own statement, as points of the form, each with its claim."""
        with clock.preparing():
            standard = reading.statement.standard_form(self.backend.quadratic)
        for answer in self.backend.attempts(standard.program, tol, max_iter, time_limit, settings):
            witness = Witness(standard, answer)
            iterate, dual = witness.iterate(), reading.dual_from(witness)
            yield replace(iterate, dual=dual) if iterate.ray is None else replace(iterate, ray=dual), answer.claim


def _integer_answer(
    conic: Conic, tol: float, max_iter: int | None, time_limit: float | None, settings: dict[str, Any]
) -> Iterate:
    from sparsemodel.cvxpy_internals import solve_with_integers
    from sparsemodel.symbolic.validity import require_numbers

    require_numbers(conic.problem)
    limits = {"mip_max_nodes": max_iter, "time_limit": time_limit}
    options = {"mip_rel_gap": tol, "mip_feasibility_tolerance": max(tol / 1000, 1e-10)}
    options |= {name: value for name, value in limits.items() if value is not None}
    try:
        values, status = solve_with_integers(conic.problem, options | settings)
    except ValueError as error:
        raise InputError(f"highs refused the problem or its options ({error}). See its manual.") from error
    if values is None and claim_of(status) not in LIMITS:
        raise RuntimeError(f"HiGHS ended with the status {status[1:]}, which no ray can prove with integer variables")
    stopped = claim_of(status) if claim_of(status) in LIMITS else None
    return Iterate(None if values is None else conic.layout.join(values), stopped=stopped)
