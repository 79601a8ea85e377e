"""The ground truth: a backend's answer to the user's own statement, which must pass the certificate like any other."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sparsemodel import clock
from sparsemodel.arrays import EPS, Array
from sparsemodel.backends.base import BACKENDS
from sparsemodel.errors import InputError
from sparsemodel.forms.base import Iterate
from sparsemodel.forms.cone.residuals import Residuals
from sparsemodel.reductions.compiled import Reading, Readings
from sparsemodel.solving import choice
from sparsemodel.solving.backends import BackendSolver
from sparsemodel.solving.driver import Run, Settings
from sparsemodel.solving.judged import Account, Judged, judge_iterate, nothing
from sparsemodel.solving.result import Stopped


@dataclass(frozen=True, eq=False)
class Truth:
    reading: Reading  # the one whose certificate it has
    judged: Judged
    account: Account

    @property
    def certified(self) -> bool:
        return self.judged.certificate.passed

    @cached_property
    def cost(self) -> float:
        assert self.judged.x is not None
        return self.cost_of(self.judged.x)

    def cost_of(self, x: Array) -> float:
        """On the user's own expression, if the problem has one."""
        return (self.reading.statement if self.reading.form.convex else self.reading.form).objective(x)

    def worth(self, share: float) -> float:
        """A share of the certificate's scale, in the units of the user's objective."""
        c = self.judged.certificate
        return abs(self.reading.value(c.objective + share * c.scale) - self.reading.value(c.objective))

    def allowance(self, tol: float) -> float:
        """How far a right answer's objective may be from the truth's, on the user's expression."""
        return self.worth(tol + self.judged.certificate.gap) + 64 * EPS * abs(self.cost)

    def infeasibility(self, x: Array) -> float:
        """On the user's own constraints. Without a statement there are none beyond those that the form certifies."""
        if not self.reading.form.convex:
            return 0.0
        evaluator = self.reading.statement.evaluator
        return evaluator.infeasibility(x, self._sizes, self.reading.form.feasible_in_norm, thorough=True)

    def _sizes(self) -> Array:
        """The truth's largest entry, or what the data suggest if all of it is zero."""
        standard = self.reading.statement.standard_form()
        program = standard.program
        from_data = Residuals(program, np.zeros(program.c.size), np.zeros(program.b.size), 1e-6).sizes
        largest = 0.0 if self.judged.x is None else np.abs(self.judged.x).max()
        return np.maximum(standard.user_sizes(from_data), largest)


def ground_truth(readings: Readings, tol: float, time_limit: float | None) -> Truth:
    """The first answer that passes, from each backend in turn; failing that, the best one, uncertified."""
    first = readings.first
    if not first.form.convex:
        return _enumerated(first, tol)
    if not first.suits_backends:
        plain = _search(readings.plain, tol, time_limit)
        return plain if plain.certified or not (found := _search(first, tol, time_limit)).certified else found
    found = _search(first, tol, time_limit)
    if found.certified and recognition_fault(first, found) is None:
        return found
    # If recognition is at fault, only the conic form can vouch for the truth.
    plain = found if first is readings.plain else _search(readings.plain, tol, time_limit)
    return plain if plain.certified or found.certified else found


def recognition_fault(reading: Reading, truth: Truth) -> str | None:
    """Whether the form's objective, mapped back, is the user's at the truth and away from it."""
    x = truth.judged.x
    if x is None or not reading.form.convex or reading.form is reading.statement:
        return None
    form, users = reading.form, reading.statement
    for other in (x / 2, form.zeros()):
        ours = reading.value(form.objective(x)), reading.value(form.objective(other))
        theirs = users.objective(x), users.objective(other)
        if abs((ours[0] - ours[1]) - (theirs[0] - theirs[1])) > 1e-8 * max(map(abs, (*ours, *theirs))):
            return f"The problem was read as {form.describe()}, whose objective is not the one that was written."
    return None


def _enumerated(reading: Reading, tol: float) -> Truth:
    began, found = clock.now(), reading.form.searched(tol)
    if isinstance(found, str):
        return Truth(reading, nothing(tol, found), Account("none", Stopped.STALLED, 0, 0.0, []))
    judged = judge_iterate(reading.form, found, tol, careful=True)
    return Truth(reading, judged, Account("enumeration", Stopped.CONVERGED, found.steps, clock.now() - began, []))


def _search(reading: Reading, tol: float, time_limit: float | None) -> Truth:
    began, refusals = clock.now(), []
    best = Truth(reading, nothing(tol, "no backend gave a point"), Account("none", Stopped.ERROR, 0, 0.0, []))
    raw_points: list[Array] = []
    for name in BACKENDS:
        solver = BackendSolver(name)
        if reason := solver.refusal(reading.form) or solver.refusal(reading.statement):
            refusals.append(reason)
            continue
        if reading.statement.has_integers:
            run = Run(choice.named(name, Readings(reading.statement)), Settings(tol, time_limit=time_limit))
            return Truth(reading, run.best, run.account)
        for raw, claim in solver.answers(reading, min(tol, 1e-7), None, time_limit, {}):
            if claim == "interrupted":
                raise KeyboardInterrupt
            if raw.x is not None and raw.ray is None:
                raw_points.append(raw.x)
            for candidate in _candidates(reading, raw, tol):
                judged = judge_iterate(reading.form, candidate, tol, careful=True)
                stopped = Stopped.CONVERGED if judged.certificate.passed else Stopped.STALLED
                truth = Truth(reading, judged, Account(name, stopped, raw.steps, clock.now() - began, []))
                if not truth.certified:
                    best = truth if judged.rank < best.judged.rank else best
                elif not any(_beats(point, truth) for point in raw_points):
                    return truth
    if len(refusals) == len(BACKENDS):
        raise InputError(
            f"There is no ground truth for this problem, since no backend can take it: {refusals[0]}. "
            f"A solve is certified without one. {choice.alternatives(Readings(reading.form))}"
        )
    return best


def _candidates(reading: Reading, raw: Iterate, tol: float) -> list[Iterate]:
    cleaned = None if raw.x is None or raw.ray is not None else reading.form.cleaned(raw.x, raw.dual, tol)
    return [raw] if cleaned is None or not np.isfinite(cleaned.x).all() else [cleaned, raw]


def _beats(point: Array, truth: Truth) -> bool:
    """Whether a backend's raw point is as feasible as the would-be truth, and clearly better."""
    x, certificate = truth.judged.x, truth.judged.certificate
    if x is None:
        return certificate.proves == "infeasible" and truth.infeasibility(point) == 0
    cost = truth.reading.statement.objective(point)
    if not (math.isfinite(cost) and cost < truth.cost - truth.allowance(certificate.tol)):
        return False
    return truth.infeasibility(point) <= 10 * EPS
