"""Which solvers can take a problem, by which route, and in which order `auto` tries them."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

from sparsemodel.backends import BACKENDS, cost
from sparsemodel.display import duration
from sparsemodel.errors import NoSuchSolver
from sparsemodel.forms.base import Form, Reduction
from sparsemodel.forms.capabilities import is_local
from sparsemodel.forms.composite.form import Composite
from sparsemodel.forms.program.qp import QP
from sparsemodel.reductions.compiled import Compiled, Route
from sparsemodel.reductions.to_cone_programs import STATEMENT
from sparsemodel.solving.estimates import Offer, estimates, offers
from sparsemodel.solving.registry import REGISTRY, Method, Solver

AUTO_BACKENDS = ("clarabel", "ecos", "highs", "scs")
"""The last resorts."""


class Plan(NamedTuple):
    method: Method
    route: Route
    seconds: float = 0.0  # that it expects to take
    rival: float = math.inf  # the least estimate among the plans that follow it

    @property
    def is_interior_point(self) -> bool:
        """Whether it is a backend that ends after few steps, and has then tried all that it can."""
        return self.method.name in BACKENDS and BACKENDS[self.method.name].is_interior_point


class OtherForm(str):
    """The refusal of a solver that has no route from this problem at all."""


def plan(
    solver: Solver,
    compiled: Compiled,
    preferred: Reduction | None = None,
    builds: bool = True,
    takes: Callable[[type[Form]], Method | None] | None = None,
) -> Plan | str:
    """The first route that the solver takes, or why it takes none."""
    if solver.missing:
        return solver.missing
    reasons, for_convex_only = list[str](), list[str]()
    for route in compiled.routes(takes or solver.method_for, preferred):
        method = solver.method_for(route.rules[-1].target if route.rules else type(route.reading.form))
        assert method is not None
        if (reason := refusal(method, route, builds)) is None:
            return Plan(method, route)
        # A solver of convex sums is not meant for a local problem, so its refusal counts as that of another form.
        is_for_convex = (
            "non-convex" not in method.handles and method.solves is Composite and is_local(route.reading.form)
        )
        (for_convex_only if is_for_convex else reasons).append(reason)
    reasons += map(OtherForm, for_convex_only)
    served = ", ".join(form.__name__ for form in solver.forms)
    return reasons[0] if reasons else OtherForm(f"it solves {served}, not {type(compiled.recognised).__name__}")


def refusal(method: Method, route: Route, builds: bool = True) -> str | None:
    """The form is made only if nothing less can tell. Unless it `builds`, the solver is then taken to accept it."""
    if route.rules:
        rule, source, written = route.rules[0], route.reading.form, route.compiled.conic
        gets_written = rule is STATEMENT and written is not None and source.convex
        if reason := rule.refuses(written if gets_written else source):
            return reason
        if Plan(method, route).is_interior_point and (reason := cost.why_too_large_to_factorise(written or source)):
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
    if solver.is_backend:
        return compiled.first.form.convex and not solver.missing
    if is_local(compiled.first.form):
        return not isinstance(plan(solver, compiled), OtherForm)
    kinds = (type(compiled.recognised), type(compiled.problem))
    return any(map(solver.method_for, kinds)) or isinstance(plan(solver, compiled), Plan)


def plans(compiled: Compiled, builds: bool = True) -> dict[str, Plan | str]:
    """For every solver, the backends last."""
    return {solver.name: plan(solver, compiled, builds=builds) for solver in REGISTRY.backends_last()}


def plan_with_options(
    solver: Solver, compiled: Compiled, options: Collection[str], preferred: Reduction | None = None
) -> Plan | str:
    """A route to a method that has these options comes first."""

    def with_options(kind: type[Form]) -> Method | None:
        method = solver.method_for(kind)
        return method if method is not None and set(options) <= {"seed", *method.parameters} else None

    found = plan(solver, compiled, preferred, takes=with_options) if options else None
    return found if isinstance(found, Plan) else plan(solver, compiled, preferred)


def named(name: object, compiled: Compiled, options: Collection[str] = ()) -> Plan:
    """Of several routes it takes the one that it expects to be the quickest, if its method there has the options."""
    solver, preferred = REGISTRY.find(name), None
    has_two_readings = compiled.second is not None or (compiled.is_polyhedral and not compiled.is_named)
    if has_two_readings and solver.costs.keys() >= {QP, Composite}:
        preferred = next((offer.reading for offer in offers(compiled, [solver])), None)
    found = plan_with_options(solver, compiled, options, preferred)
    if isinstance(found, str):
        raise NoSuchSolver(f"The solver {solver.name!r} cannot take this problem: {found}. {alternatives(compiled)}")
    return found


def ranking(self: Form) -> list[tuple[str, str]]:
    """The solvers that `auto` tries before the backends, best first, each with the reason."""
    order = list(estimates(self).items())
    while order and order[-1][0] in AUTO_BACKENDS:
        order.pop()
    return [(name, _expecting(seconds)) for name, seconds in order]


def _expecting(seconds: float) -> str:
    return f"it expects to be the fastest, at {duration(seconds)}"


def _in_order(compiled: Compiled, builds: bool) -> list[tuple[Offer, str]]:
    """A form's own `ranking` takes the place of the estimates."""
    first = compiled.first
    found = [(offer, _expecting(offer.seconds)) for offer in offers(compiled, builds=builds)]
    own = getattr(type(first.form), "ranking", ranking)
    if own is not ranking:
        known = {offer.name: offer for offer, _ in found if offer.name in AUTO_BACKENDS}
        found = [(known.pop(name, Offer(name, first, math.inf)), why) for name, why in own(first.form)]
        found = [(offer, why) for offer, why in found if offer.name in REGISTRY.solvers]
        found += [(offer, "the solvers before it ended unproven") for offer in known.values()]
    why = "the solvers before it ended unproven" if found else "no specialised solver takes this problem"
    ranked = {offer.name for offer, _ in found}
    return found + [(Offer(name, first, math.inf), why) for name in _last_resorts(compiled) if name not in ranked]


def automatic(compiled: Compiled, builds: bool = True) -> Iterator[tuple[Plan, str]]:
    """What `auto` tries, in order, each with the reason."""
    order, refusals, any_found = _in_order(compiled, builds), [], False
    for place, (offer, reason) in enumerate(order):
        found = plan(REGISTRY.find(offer.name), compiled, offer.reading, builds)
        if not isinstance(found, Plan):
            refusals.append(f"{offer.name}: {found}")
            continue
        later = [other.seconds for other, _ in order[place + 1 :]] if offer.reading.form.convex else []
        seconds = offer.seconds if offer.seconds < math.inf or offer.name in AUTO_BACKENDS else 0.0
        yield found._replace(seconds=seconds, rival=min(later, default=math.inf)), reason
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
