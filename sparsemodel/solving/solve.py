"""`solve` and `certify`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sparsemodel import checks, clock
from sparsemodel.backends import cost
from sparsemodel.errors import InputError, UnprovenWarning, warn
from sparsemodel.forms.base import Iterate, Reduction
from sparsemodel.forms.certificate import Certificate
from sparsemodel.reductions.compiled import Compiled
from sparsemodel.solving import choice
from sparsemodel.solving.budget import Budget, Settings
from sparsemodel.solving.driver import Run, drive
from sparsemodel.solving.judged import Account, Judge, Judged, nothing
from sparsemodel.solving.result import LIMITS, Result, Status, Step, Stopped

KEYWORDS = ("solver", "tol", "atol", "max_iter", "time_limit", "x0", "progress", "callback", "seed")


def solve(
    problem: Any,
    solver: str = "auto",
    *,
    tol: float = 1e-6,
    atol: float = 0.0,
    max_iter: int | None = None,
    time_limit: float | None = None,
    x0: Any = None,
    progress: bool | None = None,
    callback: Callable[[Step], Any] | None = None,
    **options: Any,
) -> Result:
    """Solve a form or a `cvxpy.Problem`, and prove the answer. A CVXPY problem also gets its values and duals set.

    `"auto"` picks a solver and moves on to the next when one ends unproven, within the one `max_iter` and `time_limit`.
    A solver that is named is never replaced, and gets the `options`. An unproven answer comes with a warning.
    The gap must be within `tol` of the objective, or at most `atol` in the objective's own units.
    """
    settings = Settings(
        tol=checks.tolerance(tol),
        max_iter=None if max_iter is None else checks.count("max_iter", max_iter),
        time_limit=checks.seconds("time_limit", time_limit),
        progress=progress,
        callback=callback,
        options=options,
        clean=True,
        atol=checks.nonnegative("atol", atol),
    )
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function of one argument, not a {type(callback).__name__}.")
    budget = Budget(settings)
    with clock.within(budget.seconds_for_judging):
        with clock.within(budget.seconds_for_step):
            compiled = Compiled(problem)
        if x0 is not None:
            settings = replace(settings, x0=compiled.accept("x0", x0))
        try:
            run = _driven(compiled, solver, settings, budget)
            judged, reading, account = run.best, run.reading, run.account
            cause = f"; {run.failure}" if run.error is not None and judged.x is not None else ""
        except clock.OutOfTime:
            judged, reading, cause = nothing(settings.tol, "the time ran out before a solver began"), compiled.plain, ""
            account = Account(solver, Stopped.TIME_LIMIT, 0, budget.seconds, [])
        compiled.shown(reading)  # it may need compiling, which must not run past the deadline

    result = _written_back(compiled, reading, judged, account)
    integer = compiled.conic is not None and result.status == Status.FEASIBLE and compiled.conic.has_integers
    ended = result.stopped in (Stopped.CONVERGED, Stopped.STALLED)
    as_promised = result.heuristic and result.status == Status.FEASIBLE and ended
    if not (result.certificate.passed or as_promised or (integer and result.stopped == Stopped.CONVERGED)):
        if result.certificate.interval is not None:
            cause += "; the optimum lies between {:.10g} and {:.10g}".format(*result.certificate.interval)
        warn(
            f"{result.solver} ended unproven (status {result.status}, stopped: {result.stopped}): "
            f"{result.certificate.reason}{cause}. {result.remedy}",
            UnprovenWarning,
        )
    return result


def _driven(compiled: Compiled, solver: Any, settings: Settings, budget: Budget) -> Run:
    if isinstance(solver, str) and solver == "auto":
        _refuse_options(settings.options)
        settings = replace(settings, patience=cost.patience(compiled.first.form))
        return drive((plan for plan, _ in choice.automatic(compiled)), settings, budget=budget)
    plan = choice.named(solver, compiled)
    plan.method.check_options(settings.options)
    return drive([plan], settings, budget=budget)


def _refuse_options(options: dict[str, Any]) -> None:
    if option := min(options.keys() - {"seed"}, default=None):
        raise InputError(
            f"solve has no option {option!r}.{checks.suggestion(option, KEYWORDS)} "
            "To pass a solver's own option, name the solver: solve(problem, 'fista', restart=False)."
        )


def _written_back(compiled: Compiled, reading: Reduction, judged: Judged, account: Account) -> Result:
    """The result, which a CVXPY problem gets too."""
    conic = compiled.conic
    if conic is None:
        return judged.result(compiled, reading, account)
    from sparsemodel.cvxpy_internals import write_back

    source, result = conic.problem, judged.result(compiled, reading, account, objective=np.nan)
    if result.certificate.passed:
        status = str(result.status)
    elif judged.x is None:
        status = "solver_error"
    else:
        status = "user_limit" if result.stopped in LIMITS else "optimal_inaccurate"
    stats = {"solver_name": result.solver, "solve_time": result.seconds, "num_iters": result.iterations}
    values = None if judged.x is None else conic.layout.split(judged.x)
    duals = result.ray if result.status == Status.INFEASIBLE else result.dual
    with np.errstate(all="ignore"):
        write_back(source, status, values, duals or {}, stats | {"extra_stats": {"certificate": result.certificate}})
    return replace(result, objective=np.nan if source.value is None else float(np.real(source.value)))


def solve_method(problem: Any, solver: str | None = None, **options: Any) -> Any:
    """`problem.solve(method="sparsemodel")`. As CVXPY does, it returns the value, and raises if there is no point."""
    from sparsemodel.cvxpy_internals import SolveFailed

    if options.pop("verbose", False):
        options.setdefault("progress", True)
    if options.pop("warm_start", False) and all(variable.value is not None for variable in problem.variables()):
        options.setdefault("x0", {variable: variable.value for variable in problem.variables()})
    result = solve(problem, solver or "auto", **options)
    if result.status == Status.FAILED:
        raise SolveFailed(f"{result.solver} found no usable point: {result.certificate.reason}.") from result.error
    return problem.value


def certify(problem: Any, x: Any, dual: Any = None, *, tol: float = 1e-6, atol: float = 0.0) -> Certificate:
    """Judge the point x as it is given. `dual` is a hint, and is checked. No variable's value is changed."""
    tol, compiled = checks.tolerance(tol), Compiled(problem)
    reading, point, budget = compiled.first, compiled.point("x", x), Budget(Settings(tol))
    if not np.isfinite(point).all():
        return Certificate(None, np.inf, np.inf, "x contains NaN or infinity", tol)
    with np.errstate(all="ignore"):
        judge = Judge(compiled, reading, tol, budget, checks.nonnegative("atol", atol))
        verdict = judge(Iterate(point, compiled.accept_dual(reading, dual)), careful=True).certificate
        if not (verdict.passed or reading is compiled.for_backends) and cost.is_within_reach(reading.form):
            # What a backend finds is proven on the conic form, and must pass here as well.
            plain = replace(judge, reading=compiled.plain)(Iterate(point), careful=True).certificate
            reading, verdict = (compiled.plain, plain) if plain.passed else (reading, verdict)
        return compiled.present_certificate(reading, verdict)
