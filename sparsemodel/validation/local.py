"""The verdict on a solver of a problem that is not convex. It owes a stationary point, and not the best one."""

import math
from typing import cast

from sparsemodel.arrays import EPS, ratio
from sparsemodel.forms.capabilities import HasConditions
from sparsemodel.forms.nonlinear.certificate import ShortSteps
from sparsemodel.solving.result import Status, Stopped
from sparsemodel.solving.run import Run
from sparsemodel.validation.truth import Truth
from sparsemodel.validation.verdict import Verdict


def local_verdict(run: Run, truth: Truth) -> tuple[Verdict, str, float]:
    own, distance = run.last.certificate, math.nan
    if truth.certified and run.last.x is not None:
        excess = truth.cost_of(run.last.x) - truth.cost
        allowance = max(_allowance(run, truth), run.settings.atol)
        distance = math.copysign(ratio(abs(excess), allowance / own.tol), excess)
        if run.last.status in (Status.OPTIMAL, Status.STATIONARY, Status.FEASIBLE) and abs(excess) <= allowance:
            return Verdict.AGREES, "", distance
    if own.passed or isinstance(own, ShortSteps):
        return Verdict.STATIONARY, "another stationary point" if own.passed else own.reason, distance
    if not run.plan.method.exact:
        return Verdict.HEURISTIC, own.reason, distance
    if run.error is not None:
        return Verdict.DISAGREES, f"diverged: {run.error}", distance
    if run.stopped == Stopped.CONVERGED:
        return Verdict.DISAGREES, f"claims convergence, but {own.reason}", distance
    if run.watch.at_rest:
        return Verdict.DISAGREES, f"came to rest, state and all, but {own.reason}", distance
    return Verdict.UNCONVERGED, f"{run.stopped}: {own.reason}", distance


def _allowance(run: Run, truth: Truth) -> float:
    """An optimum of 0 has no size, and there it is what a share tol of the way from the start would leave."""
    c, constant = truth.judged.certificate, cast(HasConditions, run.form)._as_nonlinear().constant
    left, start = abs(c.objective - constant), abs(run.history[0].objective - constant)
    is_zero = left <= c.tol * c.scale or left <= EPS**2 * start < math.inf
    return max(truth.allowance(c.tol), c.tol**2 * start if is_zero and start < math.inf else 0.0)
