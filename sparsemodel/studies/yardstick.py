"""The one measure of accuracy in a study: the distance from an optimum that was found beforehand, off the clock."""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

from sparsemodel.arrays import EPS, Array
from sparsemodel.forms.base import Reduction
from sparsemodel.reductions.compiled import Compiled, whole_objective
from sparsemodel.solving import choice, precision
from sparsemodel.solving.budget import Settings
from sparsemodel.solving.driver import drive
from sparsemodel.solving.registry import REGISTRY
from sparsemodel.solving.result import Status

FINER = 100  # times the study's tolerance, so that the optimum's own error moves no count
FINEST = 1e-12


def accuracies(tol: float) -> dict[str, float]:
    """The powers of ten from 0.1 down to tol, as they are written in the names of columns."""
    return {f"1e-{d}": float(f"1e-{d}") for d in range(1, 17) if float(f"1e-{d}") >= tol}


class Optimum(NamedTuple):
    """In the units of the user's objective, taken as one to minimise."""

    objective: float
    scale: float  # that of its certificate, which leaves constants out

    def distance(self, objective: float) -> float:
        distance = abs(objective - self.objective) / self.scale
        return math.inf if math.isnan(distance) else distance

    def error(self, reading: Reduction, x: Array, level: float) -> float:
        """The larger of the distance and the infeasibility. The second is left out if the first is above `level`."""
        distance = self.distance(whole_objective(reading, x))
        if distance > level:
            return distance
        return max(distance, precision.certified(reading.form, x, None, level, careful=False).infeasibility)


def find_optimum(compiled: Compiled, tol: float, time_limit: float | None) -> Optimum | None:
    """By `auto` among the installed solvers. None unless the problem is convex, and a point is proven to `tol`."""
    if not compiled.first.form.convex:
        return None
    plans = (plan for plan, _ in choice.automatic(compiled) if REGISTRY.find(plan.method.name).installed)
    settings = Settings(min(tol, max(tol / FINER, FINEST)), time_limit=time_limit, clean=True, raises_input_errors=True)
    run = drive(itertools.chain([next(plans)], plans), settings)
    c, value = run.best.certificate, run.reading.value
    is_near = run.best.status == Status.OPTIMAL or (c.doubt is None and max(c.gap, c.infeasibility) <= tol)
    if run.best.x is None or not is_near:
        return None
    objective = whole_objective(run.reading, run.best.x)
    scale = abs(value(c.objective + tol * c.scale) - value(c.objective)) / tol
    has_the_digits = EPS * abs(objective) < settings.tol * scale < math.inf  # a large constant may have taken them
    return Optimum(float(objective), float(scale)) if has_the_digits else None
