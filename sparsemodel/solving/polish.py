"""More digits of a proven point. A gap fixes the point only to about its root, and a few more steps give the rest."""

from contextlib import closing
from dataclasses import replace

import numpy as np

from sparsemodel.arrays import ROUNDING, largest
from sparsemodel.forms.base import Iterate
from sparsemodel.reductions.compiled import Compiled
from sparsemodel.solving import choice
from sparsemodel.solving.budget import Budget, Settings
from sparsemodel.solving.cleaning import cleaned
from sparsemodel.solving.judged import Judge
from sparsemodel.solving.result import Result, Stopped
from sparsemodel.solving.run import Observer, Run

FINEST = 1e-13  # the tolerance that the solver aims for. No proof of it is sought
MORE_STEPS = 12
STILL = 1e-11  # of the largest entry: a step that ends it


def polished(result: Result) -> Result:
    """For a form that has been solved. The new point counts only if it is as good, and proven too."""
    compiled, tol = Compiled(result.problem), result.certificate.tol
    plan = choice.named(result.solver, compiled)
    if plan.route.rules:
        return result
    steps = MORE_STEPS + (0 if "x0" in plan.method.parameters else result.iterations)
    settings, judge = Settings(FINEST, steps, x0=result.x), Judge(compiled, compiled.plain, tol, Budget(Settings(tol)))
    with np.errstate(all="ignore"):
        if (best := _best(Run(plan, settings, Budget(settings), Observer()), result)) is None:
            return result
        judged = judge(best, careful=False)
        judged = cleaned(plan, judge, best, judged, judged, is_complete=False)
    if not judged.certificate.passed:
        return result
    certificate = judged.certificate
    return replace(result, x=judged.x, dual=certificate.dual, objective=certificate.objective, certificate=certificate)


def _best(run: Run, result: Result) -> Iterate | None:
    """The last point whose objective is the least, but for rounding error."""
    best, least, before = None, result.objective, result.x
    noise = ROUNDING * abs(least) + result.certificate.rounding * result.certificate.scale
    with closing(run.iterates()) as iterates:
        for iterate in (each for each in iterates if each.x is not None):
            if (value := run.form.objective(iterate.x)) <= least + noise:
                best, least = iterate, min(value, least)
            if best is iterate and largest(iterate.x - before) <= STILL * largest(before):
                return best
            before = iterate.x
    if run.stopped == Stopped.INTERRUPTED:
        raise KeyboardInterrupt
    return best
