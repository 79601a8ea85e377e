"""The ground truth: a backend's answer to the user's own statement, which must pass the certificate like any other."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sparsemodel import clock
from sparsemodel.arrays import EPS, Array
from sparsemodel.backends import BACKENDS
from sparsemodel.errors import InputError, NoSuchSolver
from sparsemodel.forms.base import Reduction
from sparsemodel.forms.capabilities import Enumerates, is_local
from sparsemodel.forms.composite.form import Composite
from sparsemodel.forms.l1.weighted import Weighted
from sparsemodel.forms.nonlinear.written import DualOfReading, Written
from sparsemodel.forms.truss.structure import Structure
from sparsemodel.reductions.compiled import Compiled, Route
from sparsemodel.reductions.to_cone_programs import STATEMENT
from sparsemodel.solving import choice
from sparsemodel.solving.budget import Budget, Settings
from sparsemodel.solving.driver import drive
from sparsemodel.solving.judged import Account, Judge, Judged, nothing
from sparsemodel.solving.registry import REGISTRY, Solver
from sparsemodel.solving.result import Result, Stopped
from sparsemodel.solving.run import Observer, Run
from sparsemodel.solving.starts import best_of_starts
from sparsemodel.validation.enumeration import enumerated

MISREAD = "whose objective is not the one that was written."
LOOSEST = 1e-7  # the tolerance that a backend is asked for at least


@dataclass(frozen=True, eq=False)
class Truth:
    compiled: Compiled
    reading: Reduction  # the one whose certificate it has
    judged: Judged
    account: Account

    @property
    def certified(self) -> bool:
        return self.judged.certificate.passed

    @property
    def result(self) -> Result:
        return self.judged.result(self.compiled, self.reading, self.account)

    @cached_property
    def cost(self) -> float:
        assert self.judged.x is not None
        return self.cost_of(self.judged.x)

    def cost_of(self, x: Array) -> float:
        """On the user's own expression, if the problem has one."""
        return (self.compiled.statement if self.reading.form.convex else self.reading.form).objective(x)

    def in_user_units(self, share: float) -> float:
        """A share of the certificate's scale, in the units of the user's objective."""
        c = self.judged.certificate
        return abs(self.reading.value(c.objective + share * c.scale) - self.reading.value(c.objective))

    def allowance(self, tol: float) -> float:
        """How far a right answer's objective may be from the truth's, on the user's expression."""
        gap = self.judged.certificate.gap  # which may be infinite where atol has proven a point
        return self.in_user_units(tol + min(gap, 1.0)) + 64 * EPS * abs(self.cost)

    def infeasibility(self, x: Array) -> float:
        """On the user's own constraints. Without a statement there are none beyond those that the form certifies."""
        if not self.reading.form.convex:
            return 0.0
        in_norm = isinstance(self.reading.form, Weighted | Structure)  # as their certificates judge a violation
        evaluator = self.compiled.statement.evaluator
        return evaluator.infeasibility(x, lambda: np.abs(x) + self._least_sizes, in_norm, thorough=True)

    @cached_property
    def _least_sizes(self) -> Array:
        """The truth's largest entry, or what the data suggest. It only makes for leniency."""
        standard = self.compiled.statement.standard_form()
        largest = 0.0 if self.judged.x is None else np.abs(self.judged.x).max()
        return np.maximum(standard.user_sizes(standard.program.balanced.columns), largest)


def ground_truth(
    compiled: Compiled, tol: float, time_limit: float | None, backend: Any = None, atol: float = 0.0, x0: Any = None
) -> Truth:
    """The first answer that passes, from the one `backend` or from each in turn; failing that, the best one."""
    first, plain = compiled.first, compiled.plain
    solvers = [REGISTRY.solvers[name] for name in BACKENDS] if backend is None else [_backend(backend)]
    if is_local(first.form):
        return _local(compiled, Settings(tol, time_limit=time_limit, x0=x0), None if backend is None else solvers[0])
    if not first.form.convex and backend is None:
        return _enumerated(compiled, tol)

    def judged_on(reading: Reduction) -> Truth:
        settings = Settings(tol, time_limit=time_limit, clean=True, atol=atol, raises_input_errors=True)
        return _search(compiled, reading, solvers, settings)

    found = judged_on(compiled.for_backends)
    if first is not compiled.for_backends:
        return found if found.certified or not (other := judged_on(first)).certified else other
    if first is plain or (found.certified and recognition_fault(found) is None):
        return found
    # If recognition is at fault, only the conic form can vouch for the truth.
    return other if (other := judged_on(plain)).certified or found.certified else found


def _backend(name: Any) -> Solver:
    solver = REGISTRY.find(name)
    if not solver.is_backend:
        raise InputError(
            f"truth must be one of CVXPY's solvers, and {solver.name!r} is a plugin. "
            f"Name one of {', '.join(BACKENDS)}, or another that cvxpy.installed_solvers() lists."
        )
    if solver.missing:
        raise InputError(f"{solver.name} cannot supply the truth: {solver.missing}.")
    return solver


def recognition_fault(truth: Truth) -> str | None:
    """Whether the form's objective, mapped back, is the user's at the truth and away from it."""
    x, reading = truth.judged.x, truth.compiled.first
    if x is not None and isinstance(reading.form, Written):
        read = reading.form.with_terms
        apart = abs(read.form.objective(read.lifted(x)) - truth.cost)
        is_same = not apart > 1e-8 * max(abs(truth.cost), truth.judged.certificate.scale)
        return None if is_same else f"The problem was read as {reading.form.describe()}, {MISREAD}"
    if x is None or not reading.form.convex or reading.form is truth.compiled.statement:
        return None
    form, users = reading.form, truth.compiled.statement
    for other in (x / 2, form.zeros()):
        ours = reading.value(form.objective(x)), reading.value(form.objective(other))
        theirs = users.objective(x), users.objective(other)
        if abs((ours[0] - ours[1]) - (theirs[0] - theirs[1])) > 1e-8 * max(map(abs, (*ours, *theirs))):
            return f"The problem was read as {form.describe()}, {MISREAD}"
    return None


def _enumerated(compiled: Compiled, tol: float) -> Truth:
    began, reading, form = clock.now(), compiled.first, compiled.first.form
    found = (
        form.searched(tol) if isinstance(form, Enumerates) else "the problem is not convex, and has no finite search"
    )
    if isinstance(found, str):
        return Truth(compiled, reading, nothing(tol, found), Account("none", Stopped.STALLED, 0, 0.0, []))
    judged = Judge(compiled, reading, tol, Budget(Settings(tol)))(found, careful=True)
    account = Account("enumeration", Stopped.CONVERGED, found.steps, clock.now() - began, [])
    return Truth(compiled, reading, judged, account)


def _local(compiled: Compiled, settings: Settings, solver: Solver | None) -> Truth:
    """The optimum, if a search proves it. Otherwise the stationary point that `auto` finds, or the named solver."""
    began, reading, form = clock.now(), compiled.first, compiled.recognised
    if solver is None and isinstance(form, Composite):
        with suppress(clock.OutOfTime), clock.within(settings.time_limit or math.inf):
            if not isinstance(found := enumerated(form, settings.tol), str):
                verdict = found.certificate
                if isinstance(reading.form, Written) and verdict.dual is not None:
                    verdict = replace(verdict, dual=DualOfReading(reading.form.with_terms, verdict.dual))
                account = Account("enumeration", Stopped.CONVERGED, found.nodes, clock.now() - began, [])
                return Truth(compiled, reading, Judged(found.x, verdict), account)
    plan = None if solver is None else choice.named(solver, compiled)
    try:
        run = best_of_starts(1, compiled, plan, settings, Budget(settings))
    except NoSuchSolver as error:
        return Truth(compiled, reading, nothing(settings.tol, str(error)), Account("none", Stopped.STALLED, 0, 0.0, []))
    if run.stopped == Stopped.INTERRUPTED:
        raise KeyboardInterrupt
    return Truth(compiled, reading, run.best, run.account)


class _Backend(Observer):
    """Has a backend answer even where the start is optimal, and keeps its points as they were before cleaning."""

    def __init__(self) -> None:
        self.raw_points: list[Array] = []

    def points(self, run: Run) -> Iterator[Any]:
        offered = {"tol": min(run.settings.tol, LOOSEST), "time_limit": run.budget.seconds_left}
        yield from run.plan.method.call(run.plan.route.given, offered, {})

    def judged(self, run: Run, judged: Judged) -> None:
        if judged.x is not None:
            self.raw_points.append(judged.x)


def _search(compiled: Compiled, reading: Reduction, solvers: list[Solver], settings: Settings) -> Truth:
    no_point = nothing(settings.tol, "no backend gave a point")
    best, observer = Truth(compiled, reading, no_point, Account("none", Stopped.ERROR, 0, 0.0, [])), _Backend()
    for plan in _plans(compiled, reading, solvers):
        run = drive([plan], settings, observer)
        if run.stopped == Stopped.INTERRUPTED:
            raise KeyboardInterrupt
        truth = Truth(compiled, reading, run.best, run.account)
        if not truth.certified:
            best = truth if run.best.rank < best.judged.rank else best
        elif not any(_beats(point, truth) for point in observer.raw_points):
            return truth
    return best


def _plans(compiled: Compiled, reading: Reduction, solvers: Iterable[Solver]) -> Iterator[choice.Plan]:
    refusals, any_found = [], False
    for solver in solvers:
        found = choice.plan(solver, compiled)
        if isinstance(found, str):
            refusals.append(f"{solver.name}: {found}")
            continue
        any_found, last = True, found.route.rules[-1]
        rules = (last,) if reading is compiled.plain else (STATEMENT, last)
        yield found if reading is found.route.reading else found._replace(route=Route(compiled, reading, rules))
    if not any_found:
        raise InputError(
            f"There is no ground truth for this problem, since no backend that was asked can take it ({refusals[0]}). "
            f"A solve is certified without one. {choice.alternatives(compiled)}"
        )


def _beats(point: Array, truth: Truth) -> bool:
    """Whether a backend's raw point is as feasible as the would-be truth, and clearly better."""
    x, certificate = truth.judged.x, truth.judged.certificate
    if x is None:
        return certificate.proves == "infeasible" and truth.infeasibility(point) == 0
    cost = truth.compiled.statement.objective(point)
    if not (math.isfinite(cost) and cost < truth.cost - truth.allowance(certificate.tol)):
        return False
    return truth.infeasibility(point) <= 10 * EPS
