"""The path of one fold, and what the errors of all the folds say."""

import math
from typing import Any, NamedTuple

import numpy as np

from sparsemodel.arrays import Array
from sparsemodel.selection.family import LamFamily
from sparsemodel.selection.walk import PathPoint, Walk
from sparsemodel.solving.result import Result, require_point

RULES = ("min", "1se")


class Curve(NamedTuple):
    """The held-out error at each lam, from the simplest model on."""

    lams: Array
    errors: Array
    standard_errors: Array

    @classmethod
    def of(cls, lams: Array, by_fold: Any) -> "Curve":
        errors = np.asarray(by_fold)
        spread = errors.std(axis=0, ddof=1) / math.sqrt(len(errors)) if len(errors) > 1 else np.zeros(lams.size)
        return cls(lams, errors.mean(axis=0), spread)

    def best(self, rule: str) -> int:
        """The least error, or the simplest model within one standard error of it. Breiman and others (1984)."""
        least = int(np.nanargmin(self.errors))
        slack = np.nan_to_num(self.standard_errors[least]) if rule == "1se" else 0.0
        return int(np.argmax(self.errors <= self.errors[least] + slack))


def fold_path(form: Any, lams: Array, solver: str = "auto", **options: Any) -> list[PathPoint]:
    """For falling values. A search cannot go on with a part of it."""
    return [required(point) for point in Walk(LamFamily(form), solver, options).points(lams)]


def required(point: PathPoint) -> PathPoint:
    if point.was_interrupted:
        raise KeyboardInterrupt
    if isinstance(point.made, Result):
        require_point(point.made)
    return point
