"""What is proven about a point."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from sparsemodel.arrays import ratio
from sparsemodel.display import Report, Table, number

FAINT = 1e-6  # a contradiction below this share of its terms is likely a flaw in the data, not in the model

BY_RESIDUALS = ", as are the residuals; that is weaker than a bound, for which no witnesses were found"


@dataclass(frozen=True, repr=False, eq=False)
class Certificate(Report):
    """The verdict on a point, computed from the problem's data. `gap` and `infeasibility` are relative."""

    proves: str | None  # "optimal", "stationary", "infeasible", "unbounded", or None
    gap: float
    infeasibility: float
    reason: str
    tol: float
    objective: float = math.nan  # of the form
    scale: float = math.nan  # what the gap is relative to, in the units of `objective`
    rounding: float = 0.0  # the part of the gap that is rounding error
    dual: Any = None  # the dual point that gave the gap, or the ray
    inconclusive: bool = False  # a better witness might still prove the point
    bound: float | None = None  # the proven bound on the optimum: no feasible point does better
    attained: float | None = None  # the value of a point that is feasible to rounding error
    kind: str = "bound"  # or "residuals", "assumed" or "stationarity"
    doubt: str | None = None  # why `gap` is only an estimate
    remedy: str | None = None  # what would bring a proof within reach, if that is known
    claim: str | None = None  # the solver's own verdict where none can be checked, as with integer variables
    claimed_bound: float | None = None  # and its own bound on the optimum
    stationarity: float | None = None  # the relative residual of the first-order conditions, which `gap` then repeats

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

    @property
    def _is_final(self) -> bool:
        """Whether the point is unproven for a reason that no better point would remove."""
        return self.at_rounding_limit or self.remedy is not None

    @property
    def interval(self) -> tuple[float, float] | None:
        """The least and the greatest value that the optimum can have, if both are known."""
        if self.bound is None or self.attained is None:
            return None
        return min(self.bound, self.attained), max(self.bound, self.attained)

    def mapped(self, value: Callable[[float], float]) -> Certificate:
        """With its bounds in the terms of another objective."""
        bound, attained, claimed = (
            v if v is None else float(value(v)) for v in (self.bound, self.attained, self.claimed_bound)
        )
        return replace(self, bound=bound, attained=attained, claimed_bound=claimed)

    def _proof_rows(self) -> list[tuple[str, str]]:
        if self.proves in ("infeasible", "unbounded"):
            return []
        rows = [("kind", self.kind)] if self.passed else []
        if self.interval is not None and not self.passed:
            rows.append(("optimum", f"between {self.interval[0]:.10g} and {self.interval[1]:.10g}"))
        elif self.bound is not None:
            rows.append(("bound", number(self.bound)))
        elif self.claimed_bound is not None:
            rows.append(("bound", f"{number(self.claimed_bound)}, unchecked"))
        return rows

    def _table(self) -> Table:
        measure = "stationarity" if self.kind == "stationarity" else "gap"
        rows = [(measure, number(self.gap, ".2e")), ("infeasibility", number(self.infeasibility, ".2e"))]
        rows += [*self._proof_rows(), ("reason", self.reason)]
        return Table(f"Certificate: {'passed' if self.passed else 'not passed'}", rows)


class Witness(NamedTuple):
    """A point and a dual near the optimum, which a search found. A certificate takes it as `dual`, and checks it."""

    x: Any
    dual: Any
    inside: Any = None  # for a cone program: a feasible point of moderate size, in balanced units


class Unchecked(NamedTuple):
    """What a solver says of a problem with integer variables, in place of a dual point or a ray."""

    claim: str | None  # "optimal", "infeasible" or "unbounded"
    bound: float | None = None

    def beside(self, verdict: Certificate) -> Certificate:
        """A point that breaks the constraints is not optimal, whatever is said of it."""
        if self.claim is None or verdict.infeasibility > verdict.tol:
            return replace(verdict, claimed_bound=self.bound)
        subject = "this point" if self.claim == "optimal" else "the problem"
        reason = f"the solver reports {subject} {self.claim}, which is unchecked: {verdict.reason}"
        return replace(verdict, claim=self.claim, claimed_bound=self.bound, reason=reason)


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
    bounds: tuple[float, float] | None = None,
    kind: str = "bound",
) -> Certificate:
    """The one rule for "optimal". `gap` includes `rounding`; both are absolute. A `doubt` withholds the proof.

    `bounds` hold the optimum, and are infinite where no witness was found. Without them, they follow from the gap.
    """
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
        if kind == "residuals":
            reason += BY_RESIDUALS
    elif noise > tol / 2 and relative <= 10 * noise:
        reason = f"rounding error alone is {noise:.1e} of the objective, so a gap of tol = {tol:g} cannot be proven"
    else:
        reason = f"the relative duality gap, {relative:.1e}, exceeds tol = {tol:g}"
    if bounds is None:
        bounds = objective - gap if doubt is None else -math.inf, objective if infeasibility == 0 else math.inf
    bound, attained = (float(value) if math.isfinite(value) else None for value in bounds)
    return Certificate(
        proves=proves,
        gap=relative,
        infeasibility=infeasibility,
        reason=reason,
        tol=tol,
        objective=float(objective),
        scale=float(scale),
        rounding=noise,
        dual=dual,
        inconclusive=inconclusive and not proves,
        bound=bound,
        attained=attained,
        kind=kind,
        doubt=doubt,
    )


def unproven(tol: float, reason: str) -> Certificate:
    return Certificate(None, math.inf, math.inf, reason, tol)


def rejudged(verdict: Certificate, scale: float, tol: float, error: float = 0.0) -> Certificate:
    """The same evidence, with its gap relative to `scale`, and widened by a further absolute rounding `error`."""
    lower = -math.inf if verdict.bound is None else verdict.bound - error
    upper = math.inf if verdict.attained is None else verdict.attained + error
    return judge(
        tol,
        verdict.objective,
        verdict.gap * verdict.scale + error,
        scale,
        infeasibility=verdict.infeasibility,
        rounding=verdict.rounding * verdict.scale + error,
        dual=verdict.dual,
        doubt=verdict.doubt,
        inconclusive=verdict.inconclusive,
        bounds=(lower, upper),
        kind=verdict.kind,
    )


def lacking(witness: str, estimate: float, tol: float) -> str:
    """The doubt for want of a witness. Far from the optimum none was to be expected, and the gap says more."""
    if 10 * tol < estimate < math.inf:
        return f"the relative duality gap is about {estimate:.1e}, and tol = {tol:g}"
    return f"no {witness} was found that is feasible to rounding error"


def width(objective: float, lower: float, upper: float) -> float:
    """That of the least interval that holds the objective and both bounds: the gap of the inequality."""
    return max(objective, lower, upper) - min(objective, lower, upper)


def refuted(tol: float, ray: Any, size: float, share: float) -> Certificate:
    """Infeasible, by a checked ray. With a largest multiplier of 1 it gives 0 ≤ -size, a `share` of its terms."""
    reason = f"a weighted sum of the constraints (result.ray) gives a contradiction of {size:.1e}"
    reason += f", which is {'only ' if share < FAINT else ''}{share:.1e} of its terms"
    return Certificate("infeasible", 0.0, 0.0, reason, tol, math.inf, dual=ray)


def unbounded(tol: float, ray: Any) -> Certificate:
    """Unbounded, by a checked ray."""
    reason = "from a feasible point the objective improves without limit, along result.ray"
    return Certificate("unbounded", 0.0, 0.0, reason, tol, -math.inf, dual=ray)


def false_ray(tol: float, status: str, inconclusive: bool = False) -> Certificate:
    reason = f"the solver reports the problem {status}, but its ray does not hold to rounding error"
    return Certificate(None, math.inf, math.inf, reason, tol, inconclusive=inconclusive)
