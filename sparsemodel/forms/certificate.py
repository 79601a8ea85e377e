"""What is proven about a point."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from sparsemodel.arrays import ratio
from sparsemodel.display import Report, Table, number


@dataclass(frozen=True, repr=False, eq=False)
class Certificate(Report):
    """The verdict on a point, computed from the problem's data. `gap` and `infeasibility` are relative."""

    proves: str | None  # "optimal", "infeasible", "unbounded", or None
    gap: float
    infeasibility: float
    reason: str
    tol: float
    objective: float = math.nan  # of the form
    scale: float = math.nan  # what the gap is relative to, in the units of `objective`
    rounding: float = 0.0  # the part of the gap that is rounding error
    dual: Any = None  # the dual point that gave the gap, or the ray
    inconclusive: bool = False  # a better witness might still prove the point

    @property
    def passed(self) -> bool:
        return self.proves is not None

    def __bool__(self) -> bool:
        return self.passed

    @property
    def at_rounding_limit(self) -> bool:
        """Whether the point is as good as double precision can show, and yet unproven."""
        blurred = self.rounding > self.tol / 2 and self.gap <= 10 * self.rounding
        return blurred and self.infeasibility <= self.tol and not self.passed

    def _table(self) -> Table:
        rows = [("gap", number(self.gap, ".2e")), ("infeasibility", number(self.infeasibility, ".2e"))]
        return Table(f"Certificate: {'passed' if self.passed else 'not passed'}", [*rows, ("reason", self.reason)])


class Witness(NamedTuple):
    """A point and a dual near the optimum, which a search found. A certificate takes it as `dual`, and checks it."""

    x: Any
    dual: Any
    inside: Any = None  # for a cone program: a pair which shows that a point of moderate size is feasible


def judge(
    tol: float,
    objective: float,
    gap: float,
    scale: float,
    *,
    infeasibility: float = 0.0,
    rounding: float = 0.0,
    dual: Any = None,
    doubt: str | None = None,
    violation: str = "the constraints are broken",
    inconclusive: bool = False,
) -> Certificate:
    """The one rule for "optimal". `gap` includes `rounding`; both are absolute. A `doubt` withholds the proof."""
    relative, noise = ratio(gap, scale), ratio(rounding, scale)
    infeasibility = math.inf if math.isnan(infeasibility) else float(infeasibility)
    proves = None
    if infeasibility > tol:
        reason = f"{violation} by {infeasibility:.1e} (relative), more than tol = {tol:g}"
    elif not math.isfinite(objective):
        relative, reason = math.inf, "the objective is not finite at this point"
    elif doubt is not None:
        reason = doubt
    elif relative <= tol:
        proves, reason = "optimal", f"the relative duality gap, {relative:.1e}, is within tol = {tol:g}"
    elif noise > tol / 2 and relative <= 10 * noise:
        reason = f"rounding error alone is {noise:.1e} of the objective, so a gap of tol = {tol:g} cannot be proven"
    else:
        reason = f"the relative duality gap, {relative:.1e}, exceeds tol = {tol:g}"
    figures = float(objective), float(scale), noise
    return Certificate(proves, relative, infeasibility, reason, tol, *figures, dual, inconclusive and not proves)


def judge_ray(tol: float, status: str, ray: Any, inconclusive: bool = False) -> Certificate:
    """The verdict on a claim of "infeasible" or "unbounded". `ray` is the checked ray, or None if none held."""
    if ray is None:
        reason = f"the solver reports the problem {status}, but its ray does not hold to rounding error"
        return Certificate(None, math.inf, math.inf, reason, tol, inconclusive=inconclusive)
    what = "combines the constraints into a contradiction" if status == "infeasible" else "improves a feasible point"
    ending = "" if status == "infeasible" else " without end"
    objective = math.inf if status == "infeasible" else -math.inf
    return Certificate(status, 0.0, 0.0, f"a checked ray {what}{ending}", tol, objective, dual=ray)
