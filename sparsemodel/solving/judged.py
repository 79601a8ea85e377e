"""A point of a form together with its certificate, and the `Result` that users get for it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from sparsemodel.arrays import Array
from sparsemodel.forms.base import Form, Iterate
from sparsemodel.forms.certificate import Certificate
from sparsemodel.reductions.compiled import Reading
from sparsemodel.solving.result import Checkpoint, Result, Status, Stopped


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

    def result(self, problem: Any, reading: Reading, account: Account, objective: float | None = None) -> Result:
        """This point in the user's own terms."""
        x, certificate = self.x, self.certificate
        if objective is None:
            objective = reading.sense * certificate.objective if x is None else reading.objective(x, certificate)
        return Result(
            status=self.status,
            x=None if x is None else reading.present(x),
            dual=None if x is None else reading.present_dual(x, certificate.dual),
            ray=reading.present_ray(certificate) if x is None and certificate.passed else None,
            objective=objective,
            certificate=certificate,
            problem=problem,
            form=reading.recognised,
            details=None if x is None else reading.form.details(x, certificate.dual),
            **account._asdict(),
        )


def judge_iterate(form: Form, iterate: Iterate, tol: float, careful: bool) -> Judged:
    if iterate.ray is not None:
        certificate = form.ray_certificate(iterate.x, iterate.ray, tol)
        if certificate.passed or iterate.x is None:
            return Judged(None, certificate)
    if iterate.x is None:
        return nothing(tol, "the solver gave no point")
    return Judged(iterate.x, form.certificate(iterate.x, iterate.dual, tol, careful))


def nothing(tol: float, reason: str) -> Judged:
    return Judged(None, Certificate(None, math.inf, math.inf, reason, tol))
