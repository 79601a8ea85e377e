"""A point of a form together with its certificate, and the `Result` that users get for it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from sparsemodel.arrays import Array
from sparsemodel.forms.base import Form, Iterate, Reduction
from sparsemodel.forms.capabilities import ChecksRays, HasDetails
from sparsemodel.forms.certificate import Certificate, judge_ray
from sparsemodel.forms.composite.certificate import Assumed
from sparsemodel.reductions.compiled import Compiled
from sparsemodel.solving.budget import Budget
from sparsemodel.solving.result import Checkpoint, Result, Status, Stopped
from sparsemodel.solving.witnesses import WitnessSearch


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

    @property
    def status(self) -> Status:
        if self.certificate.proves:
            return Status(self.certificate.proves)
        if self.x is None:
            return Status.FAILED
        return Status.FEASIBLE if self.certificate.infeasibility <= self.certificate.tol else Status.INACCURATE

    @property
    def rank(self) -> tuple[int, float]:
        """Lower is better."""
        if self.certificate.passed or self.x is None:
            return (0 if self.certificate.passed else 3), 0.0
        if self.status == Status.FEASIBLE and math.isfinite(self.certificate.objective):
            return 1, self.certificate.objective
        return 2, self.certificate.infeasibility

    def result(
        self, compiled: Compiled, reading: Reduction, account: Account, objective: float | None = None
    ) -> Result:
        """This point in the user's own terms."""
        x, dual, form = self.x, self.certificate.dual, reading.form
        return Result(
            status=self.status,
            x=None if x is None else compiled.present(x),
            dual=None if x is None else compiled.present_dual(reading, x, dual),
            ray=compiled.present_ray(reading, dual) if x is None and self.certificate.passed else None,
            objective=compiled.objective(x, self.certificate) if objective is None else objective,
            certificate=self.certificate,
            problem=compiled.problem,
            form=compiled.shown(reading),
            details=form.details(x, dual) if x is not None and isinstance(form, HasDetails) else None,
            **account._asdict(),
        )


@dataclass(frozen=True, eq=False)
class Judge:
    """Has points certified on one reading of a problem, and searches for the witnesses that a certificate lacks."""

    compiled: Compiled
    form: Form
    tol: float
    budget: Budget

    def __call__(self, iterate: Iterate, careful: bool) -> Judged:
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
        for offer in self._search().offers(self.form, iterate, best):
            verdict = self._checked(offer, careful)
            if verdict.passed:
                return verdict
            # A small gap that did not pass was in doubt.
            if verdict.gap < best.gap or (best.gap <= self.tol and not verdict.inconclusive):
                best = verdict
        return best

    def _checked(self, iterate: Iterate, careful: bool) -> Certificate:
        if iterate.ray is None:
            verdict = self.form.certificate(iterate.x, iterate.dual, self.tol, careful)
            return self._search().confirmed(verdict, careful) if isinstance(verdict, Assumed) else verdict
        if isinstance(self.form, ChecksRays):
            return self.form.ray_certificate(iterate.x, iterate.ray, self.tol)
        return judge_ray(self.tol, "infeasible or unbounded", None)

    def _search(self) -> WitnessSearch:
        return WitnessSearch(self.budget, self.compiled.witnesses, self.tol)


def nothing(tol: float, reason: str) -> Judged:
    return Judged(None, Certificate(None, math.inf, math.inf, reason, tol))
