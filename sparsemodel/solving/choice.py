"""Which solvers can take a problem, by which route, and in which order `auto` tries them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from sparsemodel.backends import cost
from sparsemodel.display import duration
from sparsemodel.errors import NoSuchSolver
from sparsemodel.forms.base import Form, Reduction
from sparsemodel.reductions.compiled import Compiled, Route
from sparsemodel.reductions.to_cone_programs import STATEMENT
from sparsemodel.solving.registry import REGISTRY, Method, Solver

AUTO_BACKENDS = ("clarabel", "ecos", "highs", "scs")
"""The last resorts."""

LAST_RESORT_STEPS = {"scs": 10_000}
"""Where others have failed, a first-order method seldom gets there later. The rest end after few steps anyway."""


class Plan(NamedTuple):
    method: Method
    route: Route
    patience: int | None = None  # iterates after which a run counts as stalled


class OtherForm(str):
    """The refusal of a solver that has no route from this problem at all."""


def plan(solver: Solver, compiled: Compiled, preferred: Reduction | None = None, builds: bool = True) -> Plan | str:
    """The first route that the solver takes, or why it takes none."""
    reasons = []
    for route in compiled.routes(solver.method_for, preferred):
        method = solver.method_for(route.rules[-1].target if route.rules else type(route.reading.form))
        assert method is not None
        if (reason := refusal(method, route, builds)) is None:
            return Plan(method, route)
        reasons.append(reason)
    served = ", ".join(form.__name__ for form in solver.forms)
    return reasons[0] if reasons else OtherForm(f"it solves {served}, not {type(compiled.recognised).__name__}")


def refusal(method: Method, route: Route, builds: bool = True) -> str | None:
    """The form is made only if nothing less can tell. Unless it `builds`, the solver is then taken to accept it."""
    if route.rules:
        rule, source, written = route.rules[0], route.reading.form, route.compiled.conic
        gets_written = rule is STATEMENT and written is not None
        if reason := rule.refuses(written if gets_written else source):
            return reason
        features = rule.features(source)
        if gets_written and written and not features and not written.source.problem.is_qp():
            features = rule.features(written) if builds else None  # a squared norm is a cone to CVXPY
        if features is not None and (method.refuses is None or not builds):
            return method.lacks(features)
        if not (builds or route.is_built):
            return None
        if reason := rule.fails(source):
            return reason
    return method.refusal(route.given)


def serves_kind(solver: Solver, compiled: Compiled) -> bool:
    """Whether the solver is meant for problems of this kind, even if it declines this one."""
    if solver.family == "backend":
        return compiled.first.form.convex
    kinds = (type(compiled.recognised), type(compiled.problem))
    return any(map(solver.method_for, kinds)) or isinstance(plan(solver, compiled), Plan)


def plans(compiled: Compiled, builds: bool = True) -> dict[str, Plan | str]:
    """For every solver, the backends last."""
    ordered = sorted(REGISTRY.solvers.values(), key=lambda solver: solver.family == "backend")
    return {solver.name: plan(solver, compiled, builds=builds) for solver in ordered}


def named(name: object, compiled: Compiled) -> Plan:
    solver = REGISTRY.find(name)
    found = plan(solver, compiled)
    if isinstance(found, str):
        raise NoSuchSolver(f"The solver {solver.name!r} cannot take this problem: {found}. {alternatives(compiled)}")
    return found


def estimates(form: Form, custom: Form | None = None, compiling: float = 0.0) -> dict[str, float]:
    """The seconds that each solver expects to take, least first. One for a user's own form is asked about that.

    A backend must also wait for the `compiling` of the user's statement.
    """
    found = {}
    for name, solver in REGISTRY.solvers.items():
        if solver.costs:
            seconds = solver.cost(custom if custom is not None and solver.method_for(type(custom)) else form)
            if seconds is not None:
                found[name] = seconds + compiling if solver.family == "backend" else seconds
    return dict(sorted(found.items(), key=lambda item: item[1]))


def ranking(self: Form, *, custom: Form | None = None, compiling: float = 0.0) -> list[tuple[str, str]]:
    """The solvers that `auto` tries before the backends, best first, each with the reason."""
    order = list(estimates(self, custom, compiling).items())
    while order and order[-1][0] in AUTO_BACKENDS:
        order.pop()
    return [(name, f"it expects to be the fastest, at {duration(seconds)}") for name, seconds in order]


def automatic(compiled: Compiled, builds: bool = True) -> Iterator[tuple[Plan, str]]:
    """What `auto` tries, in order, each with the reason. A form's own `ranking` takes the place of the estimates."""
    reading = compiled.plain if compiled.has_recurrence else compiled.first
    form = compiled.shown(reading)
    own = getattr(type(form), "ranking", ranking)
    order = (
        ranking(form, custom=compiled.custom, compiling=cost.compiling(compiled.conic)) if own is ranking else own(form)
    )
    why = "the solvers before it ended unproven" if order else "no specialised solver takes this problem"
    ranked = dict(order)
    candidates = [(name, reason) for name, reason in order if name in REGISTRY.solvers]
    candidates += [(backend, why) for backend in _last_resorts(compiled) if backend not in ranked]
    refusals, any_found, patience = [], False, cost.patience(reading.form)
    for name, reason in candidates:
        found = plan(REGISTRY.find(name), compiled, reading, builds)
        if not isinstance(found, Plan):
            refusals.append(f"{name}: {found}")
            continue
        if found.method.family != "backend":
            found = found._replace(patience=patience)
        elif any_found:
            found = found._replace(patience=LAST_RESORT_STEPS.get(name))
        yield found, reason
        any_found = True
    if not any_found:
        raise NoSuchSolver(f"'auto' finds no solver for this problem ({refusals[0]}). {alternatives(compiled)}")


def _last_resorts(compiled: Compiled) -> list[str]:
    if compiled.conic is None or not compiled.conic.has_integers:
        return list(AUTO_BACKENDS)
    from sparsemodel.cvxpy_internals import integer_solvers

    # CVXPY itself warns that the branch and bound of ECOS can be wrong.
    return sorted(map(str.lower, integer_solvers()), key=lambda name: (name != "highs", name == "ecos_bb"))


def alternatives(compiled: Compiled) -> str:
    fitting = [name for name, found in plans(compiled).items() if isinstance(found, Plan)]
    if fitting:
        return f"These can: {', '.join(fitting)}."
    if compiled.first.form.convex:
        return "Restate it, or name another solver that CVXPY has installed."
    return "No installed solver takes it. Restate it, or add a solver of your own with sparsemodel.register."
