"""A point of a form together with its certificate, and the `Result` that users get for it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from sparsemodel import clock
from sparsemodel.arrays import EPS, ROUNDING, Array
from sparsemodel.forms.base import Form, Iterate, Reduction
from sparsemodel.forms.capabilities import ChecksRays, HasDetails, MayBeNoisy
from sparsemodel.forms.certificate import Certificate, false_ray, rejudged, unproven, width
from sparsemodel.forms.composite.certificate import Assumed
from sparsemodel.reductions.compiled import Compiled
from sparsemodel.solving import precision
from sparsemodel.solving.budget import Budget
from sparsemodel.solving.result import Checkpoint, Result, Status, Stopped
from sparsemodel.solving.witnesses import WitnessSearch

NO_TIME = "no time was left to judge the point"
LOOSEST = 10.0  # a tolerance at which a form seeks witnesses even if the gap is as large as the objective


class Account(NamedTuple):
    """How a point came about."""

    solver: str
    stopped: Stopped
    iterations: int
    seconds: float
    history: list[Checkpoint]
    error: BaseException | None = None
    heuristic: bool = False


@dataclass(frozen=True, eq=False)
class Judged:
    x: Array | None
    certificate: Certificate
    is_clean: bool = False  # whether its zeros are known to be exact

    @property
    def status(self) -> Status:
        if self.x is not None or self.certificate.passed:
            return Status.of_point(self.certificate)
        return Status(f"{self.certificate.claim}_unproven") if self.certificate.claim else Status.FAILED

    @property
    def rank(self) -> tuple[int, float]:
        """Lower is better."""
        if self.certificate.proves == "stationary":
            return 1, self.certificate.objective
        if self.certificate.passed or self.x is None:
            return (0 if self.certificate.passed or self.certificate.claim else 4), 0.0
        if self.status == Status.FEASIBLE and math.isfinite(self.certificate.objective):
            return 2, self.certificate.objective
        return 3, self.certificate.infeasibility

    def result(self, compiled: Compiled, reading: Reduction, account: Account, problem: Any = None) -> Result:
        """This point in the user's own terms. `problem` is the user's, if the compiled one is its twin."""
        problem = compiled.problem if problem is None else problem
        x, dual, form = self.x, self.certificate.dual, reading.form
        detailed = compiled.presenting(reading).form
        return Result(
            status=self.status,
            x=None if x is None else compiled.present(x),
            dual=None if x is None else compiled.present_dual(reading, x, dual),
            ray=compiled.present_ray(reading, dual) if x is None and self.certificate.passed else None,
            objective=compiled.objective(x, self.certificate),
            certificate=compiled.present_certificate(reading, self.certificate),
            problem=problem,
            form=compiled.shown_later(reading, problem),
            details=detailed.details(x, dual) if x is not None and isinstance(detailed, HasDetails) else None,
            _may_be_noisy=isinstance(form, MayBeNoisy) and not self.is_clean and form._has_kinks(),
            **account._asdict(),
        )


@dataclass(frozen=True, eq=False)
class Judge:
    """Has points certified on one reading of a problem, and searches for the witnesses that a certificate lacks."""

    compiled: Compiled
    reading: Reduction
    tol: float
    budget: Budget
    atol: float = 0.0
    patience: float = math.inf  # the seconds that a search may keep another solver waiting

    @property
    def form(self) -> Form:
        return self.reading.form

    def __call__(self, iterate: Iterate, careful: bool) -> Judged:
        """With less care if the time does not allow for all."""
        try:
            return self._judged(iterate, careful)
        except clock.OutOfTime:
            if careful:
                return self(iterate, careful=False)
            value = math.nan if iterate.x is None else self.form.objective(iterate.x)
            return Judged(iterate.x, Certificate(None, math.inf, math.inf, NO_TIME, self.tol, value, doubt=NO_TIME))

    def _judged(self, iterate: Iterate, careful: bool) -> Judged:
        if iterate.ray is not None:
            certificate = self._best(iterate, careful)
            if certificate.passed or iterate.x is None:
                return Judged(None, certificate)
        if iterate.x is None:
            return nothing(self.tol, "the solver gave no point")
        return Judged(iterate.x, self._best(Iterate(iterate.x, iterate.dual), careful))

    def _best(self, iterate: Iterate, careful: bool) -> Certificate:
        best = self._checked(iterate, careful)
        if not best.inconclusive:
            return best
        for offer in self._search(self.patience).offers(self.form, iterate, best):
            verdict = self._checked(offer, careful)
            if verdict.passed or verdict.remedy:
                return verdict
            if (verdict.doubt is not None, verdict.gap) < (best.doubt is not None, best.gap):
                best = verdict
        return best

    def _checked(self, iterate: Iterate, careful: bool) -> Certificate:
        if iterate.ray is None:
            return self._verdict(iterate, careful)
        if isinstance(self.form, ChecksRays):
            return precision.certified_ray(self.form, iterate.x, iterate.ray, self.tol)
        return false_ray(self.tol, "infeasible or unbounded")

    def _verdict(self, iterate: Iterate, careful: bool) -> Certificate:
        verdict = precision.certified(self.form, iterate.x, iterate.dual, self.tol, careful)
        if abs(verdict.objective - self.reading.surplus) < verdict.scale and self.reading.surplus:
            verdict = self._without_surplus(iterate, verdict, careful)
        if self.atol and not verdict.passed:
            verdict = self._within_atol(iterate, verdict, careful)
        return self._search().confirmed(verdict) if isinstance(verdict, Assumed) else verdict

    def _without_surplus(self, iterate: Iterate, verdict: Certificate, careful: bool) -> Certificate:
        """The verdict with its gap measured against the user's objective, which is smaller than the form's."""
        if verdict.infeasibility > self.tol:
            return verdict
        known = abs(verdict.objective - self.reading.surplus) - ROUNDING * verdict.scale
        # At an objective of 0, the gap may be what rounding the residual makes of its square, and no more.
        scale = max(known, ROUNDING**2 * verdict.scale / self.tol)
        if verdict.passed and verdict.gap * verdict.scale > self.tol * scale:  # the form has stopped searching too soon
            finer = max(self.tol * scale / verdict.scale, EPS)
            verdict = precision.certified(self.form, iterate.x, iterate.dual, finer, careful)
        # The surplus makes the rounding error, so it must not end the search: the sum of terms has none.
        return rejudged(replace(verdict, rounding=0.0), scale, self.tol)

    def _within_atol(self, iterate: Iterate, verdict: Certificate, careful: bool) -> Certificate:
        """A form seeks witnesses only for a point that may pass, so it is asked again with a tolerance to match."""
        if verdict.infeasibility > self.tol or not math.isfinite(verdict.objective):
            return verdict
        found, gap = verdict, self._absolute_gap(verdict)
        if gap > self.atol:
            unit = abs(self.reading.value(verdict.objective + verdict.scale) - self.reading.value(verdict.objective))
            if self.atol > self.tol * unit:
                looser = min(self.atol / unit, LOOSEST) if unit else LOOSEST
                found = self.form.certificate(iterate.x, iterate.dual, looser, careful)
                gap = self._absolute_gap(found) if found.kind != "residuals" else math.inf
        if not gap <= self.atol:
            return verdict
        reason = f"the duality gap, {gap:.1e}, is within atol = {self.atol:g}"
        return replace(found, proves="optimal", reason=reason, tol=self.tol, inconclusive=False)

    def _absolute_gap(self, c: Certificate) -> float:
        """In the units of the user's objective."""
        if c.doubt is not None:
            return math.inf
        if c.kind == "residuals":
            return abs(self.reading.value(c.objective + c.gap * c.scale) - self.reading.value(c.objective))
        if c.bound is None or c.attained is None:
            return math.inf
        return width(*map(self.reading.value, (c.objective, c.bound, c.attained)))

    def _search(self, seconds: float = math.inf) -> WitnessSearch:
        return WitnessSearch(min(self.budget.seconds_for_search, seconds), self.compiled.witnesses, self.tol)


def nothing(tol: float, reason: str) -> Judged:
    return Judged(None, unproven(tol, reason))
