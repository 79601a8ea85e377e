"""The seconds that each solver expects to take, on each reading of a problem that is worth asking about."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from sparsemodel.backends import cost
from sparsemodel.forms.base import Form, Reduction
from sparsemodel.forms.capabilities import is_local
from sparsemodel.forms.program.qp import QP
from sparsemodel.reductions.compiled import Compiled
from sparsemodel.solving.registry import REGISTRY, Solver


class Offer(NamedTuple):
    name: str
    reading: Reduction
    seconds: float


def estimates(form: Form, solvers: Iterable[Solver] | None = None, custom: Form | None = None) -> dict[str, float]:
    """Least first. A solver for a user's own form is asked about that."""
    found = {}
    for solver in REGISTRY.solvers.values() if solvers is None else solvers:
        if solver.costs:
            seconds = solver.cost(custom if custom is not None and solver.method_for(type(custom)) else form)
            if seconds is not None:
                found[solver.name] = seconds
    return dict(sorted(found.items(), key=lambda item: item[1]))


def _local_offers(compiled: Compiled, solvers: list[Solver]) -> list[Offer]:
    """Each solver is asked about the first form that it would take."""
    found = []
    for solver in solvers:
        routes = (route for route in compiled.routes(solver.method_for) if not route.rules[1:])
        forms = (route.given for route in routes)
        form = next((form for form in forms if (m := solver.method_for(type(form))) and not m.refusal(form)), None)
        if form is not None and (seconds := solver.cost(form)) is not None:
            found.append(Offer(solver.name, compiled.first, seconds))
    return sorted(found, key=lambda offer: offer.seconds)


def offers(compiled: Compiled, solvers: Iterable[Solver] | None = None, builds: bool = True) -> list[Offer]:
    """Least first. A solver with a method for two readings may stand twice.

    Asking about the LP or QP in a CVXPY problem means compiling it, so that is done only if a backend would go first.
    """
    asked = [solver for solver in (REGISTRY.solvers.values() if solvers is None else solvers) if solver.costs]
    own = [solver for solver in asked if not solver.is_backend]
    first, written = compiled.first, compiled.conic
    found: list[Offer] = []

    def ask(solvers: list[Solver], reading: Reduction, form: Form, beforehand: float = 0.0) -> None:
        for name, seconds in estimates(form, solvers, compiled.custom).items():
            found.append(Offer(name, reading, beforehand + seconds))

    if is_local(first.form):
        return _local_offers(compiled, own)
    for reading in (first, compiled.second):
        if reading is not None and (written is None or reading is not compiled.plain):
            ask(own, reading, compiled.shown(reading))
    form, compiling = written or compiled.shown(first), 0.0
    if written is not None and not compiled.is_named and (builds or not found):
        backend = cost.interior_point(written) or 0.0
        if all(offer.seconds > backend for offer in found):
            compiling = cost.compiling(written) if found else 0.0
            program = compiled.shown(compiled.plain)
            if isinstance(program, QP) or first is compiled.plain:
                ask(own, compiled.plain, program, compiling)
            form, compiling = (program, compiling) if isinstance(program, QP) else (form, 0.0)
    if written is None or not written.has_integers:
        ask([solver for solver in asked if solver.is_backend], first, form, compiling)
    return sorted(found, key=lambda offer: offer.seconds)
