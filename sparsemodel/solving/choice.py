"""Which solvers can take a problem, in which reading, and in which order `auto` tries them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

from sparsemodel.errors import InputError
from sparsemodel.forms.base import Form
from sparsemodel.forms.program.lp import LP
from sparsemodel.reductions.compiled import Reading, Readings
from sparsemodel.reductions.rule import Conversion, Converted
from sparsemodel.reductions.rules import CONVERSIONS
from sparsemodel.solving.registry import REGISTRY, Method, Solver

# Interior points first: they are the most accurate. HiGHS's quadratic solver is the least reliable.
AUTO_BACKENDS = ("clarabel", "ecos", "highs", "scs")


@dataclass(frozen=True, eq=False)
class Plan:
    """A method, the reading of the problem that is certified, and its conversion if the method needs one."""

    method: Method
    reading: Reading
    converted: Converted | None = None

    @property
    def given(self) -> Form:
        """What the method receives."""
        return self.reading.form if self.converted is None else self.converted.form


def _routes(solver: Solver, readings: Iterable[Reading]) -> Iterator[tuple[Method, Reading, Conversion | None]]:
    for reading in readings:
        if solver.family == "backend" and not reading.suits_backends:
            continue
        if method := solver.method_for(type(reading.form)):
            yield method, reading, None
            if method.is_backend:  # it has declined the problem, whatever that is called
                return
        for conversion in CONVERSIONS:
            if isinstance(reading.form, conversion.source) and (method := solver.method_for(conversion.target)):
                yield method, reading, conversion
        # Asked in this order, so that CVXPY compiles a problem only for a solver that could use the outcome.
        if solver.method_for(LP) and isinstance(reduction := reading.reduction, Conversion):  # noqa: SIM102
            if method := solver.method_for(reduction.target):
                yield method, reading, reduction


def plan(solver: Solver, readings: Readings, preferred: Iterable[Reading] = ()) -> Plan | str:
    """The first reading that the solver serves, or why it serves none."""
    reasons, routes = [], _routes(solver, chain(preferred, readings))
    if readings.custom and solver.family != "backend" and (own := solver.method_for(type(readings.custom))):
        routes = chain([(own, readings.first, readings.custom.conversion)], routes)
    for method, reading, conversion in routes:
        reason = conversion.refuses(reading.form) if conversion else None
        if reason is None:
            found = Plan(method, reading, reading.converted(conversion) if conversion else None)
            reason = method.refusal(found.given)
            if reason is None:
                return found
        reasons.append(reason)
    served = ", ".join(form.__name__ for form in solver.forms)
    return reasons[0] if reasons else f"it solves {served}, not {type(readings.first.recognised).__name__}"


def serves_kind(solver: Solver, readings: Readings) -> bool:
    """Whether the solver is meant for problems of this kind, even if it declines this one."""
    kinds = (type(readings.first.recognised), type(readings.problem))
    return any(map(solver.method_for, kinds)) or isinstance(plan(solver, readings), Plan)


def plans(readings: Readings) -> dict[str, Plan | str]:
    """For every solver, the backends last."""
    ordered = sorted(REGISTRY.solvers.values(), key=lambda solver: solver.family == "backend")
    return {solver.name: plan(solver, readings) for solver in ordered}


def named(name: object, readings: Readings) -> Plan:
    solver = REGISTRY.find(name)
    found = plan(solver, readings)
    if isinstance(found, str):
        raise InputError(f"The solver {solver.name!r} cannot take this problem: {found}. {alternatives(readings)}")
    return found


def automatic(readings: Readings) -> Iterator[tuple[Plan, str]]:
    """What `auto` tries, in order, each with the reason."""
    ranking = readings.first.recognised.ranking()
    why = "the solvers before it ended unproven" if ranking else "no specialised solver takes this problem"
    refusals, any_found = [], False
    for name, reason in [*ranking, *((backend, why) for backend in AUTO_BACKENDS if backend not in dict(ranking))]:
        if name in REGISTRY.solvers:
            found = plan(REGISTRY.solvers[name], readings, [readings.first])
            if isinstance(found, Plan):
                any_found = True
                yield found, reason
            else:
                refusals.append(f"{name}: {found}")
    if not any_found:
        raise InputError(f"'auto' finds no solver for this problem ({refusals[0]}). {alternatives(readings)}")


def alternatives(readings: Readings) -> str:
    fitting = [name for name, found in plans(readings).items() if isinstance(found, Plan)]
    if fitting:
        return f"These can: {', '.join(fitting)}."
    if readings.first.form.convex:
        return "Restate it, or use CVXPY with another solver."
    return "No installed solver takes it. Restate it, or add a solver of your own with sparsemodel.register."
