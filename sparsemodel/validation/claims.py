"""Whether the iterates of a solver converge as it claims.

A rate leaves its constant open. So a claim is broken only if some iterate is above the textbook's bound, and the error
also falls at a lesser rate to the end of a long run, which no larger constant would mend.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sparsemodel.arrays import EPS, Array
from sparsemodel.forms.base import Iterate
from sparsemodel.reductions.compiled import whole_objective
from sparsemodel.solving.iterates import Diverged
from sparsemodel.solving.registry import Method
from sparsemodel.solving.result import Stopped
from sparsemodel.solving.run import Run
from sparsemodel.validation.battery.case import Case, Hardness
from sparsemodel.validation.truth import Truth
from sparsemodel.validation.verdict import Verdict

FOR_A_RATE, FOR_MONOTONE = 20_000, 2000  # iterations
FINEST = 1e-12  # the tol that a solver is given, and the share of the first error below which rounding may rule
ROUNDING = 1000 * EPS  # of the largest objective
SEEDS = 5  # over which a stochastic solver is averaged
POWERS = {"1/k": 1, "1/k^2": 2}
SHORTFALL = 1 / 3  # in the power of k. The rates that slips lead to are at least a half apart
STEADY = 1.5  # the digits gained by the last half of a run, over the quarter before: 2 if linear, and 1 for any power
FEWEST = 20  # iterates, below which a run shows no rate
EASY = Hardness(100.0, 1000.0)  # what an easy case is taken to have at most; its size is in units of the first error


class Seen(NamedTuple):
    verdict: Verdict
    message: str = ""
    rate: float | None = None  # the p of 1/k^p, or for "linear" the factor per iteration
    error: BaseException | None = None


def iterations(case: Case) -> int:
    return FOR_MONOTONE if case.claim == "monotone" else FOR_A_RATE


def tested(case: Case, method: Method, started: Callable[[int], Run], truth: Callable[[], Truth]) -> Seen:
    """`started` gives a new run for a seed."""
    is_rate = case.claim != "monotone"
    optimum = _optimum(case, truth) if is_rate else None
    if is_rate and optimum is None:
        return Seen(Verdict.UNDECIDED, "there is no certified optimum to measure the error from")
    traces = []
    for seed in range(SEEDS if method.stochastic else 1):
        run = started(seed)
        traces.append(_trace(run, case, optimum))
        if run.stopped == Stopped.INTERRUPTED:
            raise KeyboardInterrupt
        if run.error is not None:
            diverged = Seen(Verdict.DISAGREES, f"diverged: {run.error}")
            return diverged if isinstance(run.error, Diverged) else Seen(Verdict.ERROR, error=run.error)
    longest = max(traces, key=len)
    if min(map(len, traces)) == 1 or len(longest) == 2:
        return Seen(Verdict.UNDECIDED, "it gave no iterates on its way, so there is nothing to test the claim on")
    # A run that has ended stays at its last point.
    k, values = longest[1:, 0], np.array([np.interp(longest[1:, 0], *trace[1:].T) for trace in traces])
    if not is_rate:
        return _monotone_on_average(k, values) if method.stochastic else _monotone(k, values[0], longest[0, 1])
    first = longest[0, 1]
    hardness = case.hardness or (EASY._replace(size=EASY.size * first) if case.easy else None)
    return _rate(str(case.claim), k, values.mean(axis=0), _floor(case, method, truth) * first, hardness)


def _floor(case: Case, method: Method, truth: Callable[[], Truth]) -> float:
    """The share of the first error that can still be measured, and that the solver has promised."""
    return max(method.accuracy, FINEST if case.hardness else 10 * truth().judged.certificate.tol)


def _optimum(case: Case, truth: Callable[[], Truth]) -> tuple[float, float] | None:
    """The least objective, and what an infeasibility of 1 counts for."""
    if case.hardness is not None:
        return case.problem().objective(case.optimum), case.hardness.size
    found, tol = truth(), truth().judged.certificate.tol
    if found.judged.status != "optimal" or found.judged.x is None:
        return None
    return whole_objective(found.reading, found.judged.x), found.in_user_units(tol) / tol


def _trace(run: Run, case: Case, optimum: tuple[float, float] | None) -> Array:
    """Rows of the iteration and the error, or without an optimum the objective. The first is for the point zero."""
    form, rows, k = run.form, [], 0

    def value(x: Array) -> float:
        if optimum is None:
            return form.objective(x)
        excess = abs(whole_objective(run.reading, x) - optimum[0])
        if case.hardness is not None:  # no point does better there by being infeasible
            return excess
        return max(excess, optimum[1] * form.certificate(x, None, run.settings.tol, careful=False).infeasibility)

    rows.append((0, value(form.zeros())))
    for iterate in run.iterates():
        k += iterate.steps
        if iterate.x is not None:
            rows.append((k := max(k, 1), value(run.plan.route.back(Iterate(iterate.x)).x)))
            has_iterated = len(rows) > 2  # a first point at the optimum may be all that the solver gives
            if has_iterated and optimum is not None and rows[-1][1] <= FINEST * rows[0][1]:
                break
    return np.array(rows, float)


def _monotone(k: Array, objectives: Array, at_zero: float) -> Seen:
    # A fit near 0 is the difference of terms as large as the objective at zero, and has their rounding error.
    finite = np.nan_to_num(np.abs(objectives), posinf=0.0)
    allowed = ROUNDING * np.maximum(finite[:-1], abs(at_zero) if math.isfinite(at_zero) else 0.0)
    rises = np.flatnonzero(objectives[1:] > objectives[:-1] + allowed)
    if not rises.size:
        return Seen(Verdict.AGREES, f"the objective never rose in {k[-1]:.0f} iterations")
    i = rises[0]
    rise = f"by {objectives[i + 1] - objectives[i]:.1e} from {objectives[i]:.6g}"
    message = f"the objective rose {rises.size} times, first at iteration {k[i + 1]:.0f}, {rise}"
    return Seen(Verdict.DISAGREES, message)


def _monotone_on_average(k: Array, objectives: Array) -> Seen:
    """Over stretches that double in length, a rise must show with every seed, and stand out from their scatter."""
    stretches = np.log2(k).astype(int)
    means = np.array([objectives[:, stretches == each].mean(axis=1) for each in np.unique(stretches)])
    for ends, rises in zip(np.unique(stretches)[1:], np.diff(means, axis=0), strict=True):
        if rises.min() > max(3 * rises.std(ddof=1), ROUNDING * np.abs(means).max()):
            return Seen(Verdict.DISAGREES, f"the mean objective rose by {rises.mean():.1e} about iteration {2**ends}")
    return Seen(Verdict.AGREES, f"the mean objective never rose in {k[-1]:.0f} iterations")


def _rate(claim: str, k: Array, errors: Array, floor: float, hardness: Hardness | None) -> Seen:
    worst_ahead = np.maximum.accumulate(np.nan_to_num(errors, nan=np.inf)[::-1])[::-1]
    measurable = worst_ahead > floor
    if measurable.sum() < FEWEST and not measurable.all():
        return Seen(Verdict.AGREES, f"the error was all but gone by iteration {k[measurable.sum()]:.0f}")
    # The last iterates have too few ahead of them to show the crests of an error that swings.
    end = k[measurable][-1] * (0.75 if measurable.all() else 1.0)

    def digits(first: float, last: float) -> float:
        at = np.interp(np.log([first, last]), np.log(k), np.log10(np.clip(worst_ahead, floor, 1e300)))
        return float(at[0] - at[1])

    power, late, early = digits(end / 10, end), digits(end / 2, end), digits(end / 4, end / 2)
    factor, is_linear = 10 ** (-2 * late / end), late > STEADY * early > 0
    seen = f"by a factor of {factor:.6g} an iteration" if is_linear else f"as 1/k^{power:.2f}"
    message = f"the error fell {seen}, up to iteration {end:.0f}"
    rate = factor if claim == "linear" else power
    if is_linear or (claim != "linear" and power >= POWERS[claim] - SHORTFALL):
        return Seen(Verdict.AGREES, message, rate)
    if hardness is None:
        return Seen(Verdict.UNDECIDED, f"{message}; on a problem of unknown conditioning that refutes nothing", rate)
    excess = np.where(errors > floor, errors / np.maximum(_bound(claim, k, hardness), floor), 0.0)
    if not excess.max() > 1:
        return Seen(Verdict.AGREES, f"{message}, and stayed within the textbook's bound", rate)
    first = k[np.argmax(excess > 1)]
    return Seen(Verdict.DISAGREES, f"{message}, and passed the textbook's bound at iteration {first:.0f}", rate)


def _bound(claim: str, k: Array, hardness: Hardness) -> Array:
    """Those of the proximal gradient method and of FISTA (Beck and Teboulle, 2009)."""
    if claim == "linear":
        return hardness.size / 2 * (1 - 1 / hardness.condition) ** (k - 1)
    return hardness.size / (2 * k) if claim == "1/k" else 2 * hardness.size / (k + 1) ** 2
