"""`solve` and `certify`."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, cast

import numpy as np

from sparsemodel import checks
from sparsemodel.errors import InputError, UnprovenWarning, warn
from sparsemodel.forms.certificate import Certificate
from sparsemodel.forms.composite.advice import backend_is_within_reach
from sparsemodel.forms.composite.form import Composite
from sparsemodel.reductions.compiled import Readings
from sparsemodel.solving import choice
from sparsemodel.solving.driver import Run, Settings
from sparsemodel.solving.result import Result, Status, Step, Stopped

LIMITS = (Stopped.ITERATION_LIMIT, Stopped.TIME_LIMIT, Stopped.INTERRUPTED)
KEYWORDS = ("solver", "tol", "max_iter", "time_limit", "x0", "progress", "callback", "seed")


def solve(
    problem: Any,
    solver: str = "auto",
    *,
    tol: float = 1e-6,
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
    """
    settings = Settings(
        tol=checks.tolerance(tol),
        max_iter=None if max_iter is None else checks.count("max_iter", max_iter),
        time_limit=checks.seconds("time_limit", time_limit),
        progress=progress,
        callback=callback,
        options=options,
        clean=True,
    )
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function of one argument, not a {type(callback).__name__}.")
    readings = Readings(problem)
    if x0 is not None:
        settings = replace(settings, x0=readings.first.accept("x0", x0))
    if isinstance(solver, str) and solver == "auto":
        _refuse_options(options)
        settings = replace(settings, patience=readings.first.form.patience())
        run = _best_run((plan for plan, _ in choice.automatic(readings)), settings)
    else:
        plan = choice.named(solver, readings)
        plan.method.check_options(options)
        run = Run(plan, settings)

    result = _result(problem, readings, run)
    integer = readings.conic is not None and result.status == Status.FEASIBLE and readings.conic.has_integers
    ended = result.stopped in (Stopped.CONVERGED, Stopped.STALLED)
    as_promised = result.heuristic and result.status == Status.FEASIBLE and ended
    if not (result.certificate.passed or as_promised or (integer and result.stopped == Stopped.CONVERGED)):
        cause = f"; {run.failure}" if run.error is not None and result.x is not None else ""
        warn(
            f"{result.solver} ended unproven (status {result.status}, stopped: {result.stopped}): "
            f"{result.certificate.reason}{cause}. {result.remedy}",
            UnprovenWarning,
        )
    return result


def _refuse_options(options: dict[str, Any]) -> None:
    for option in options.keys() - {"seed"}:
        raise InputError(
            f"solve has no option {option!r}.{checks.suggestion(option, KEYWORDS)} "
            "To pass a solver's own option, name the solver: solve(problem, 'fista', restart=False)."
        )


def _best_run(plans: Iterable[choice.Plan], settings: Settings) -> Run:
    runs: list[Run] = []
    for plan in plans:
        runs.append(run := Run(plan, settings))
        certificate = run.best.certificate
        if certificate.passed or certificate.at_rounding_limit or (run.stopped in LIMITS and _out_of(run, settings)):
            break
        settings = replace(
            settings,
            max_iter=None if settings.max_iter is None else max(settings.max_iter - run.iterations, 0),
            time_limit=None if settings.time_limit is None else max(settings.time_limit - run.seconds, 0.0),
        )
    best = min(runs, key=standing) if len(runs) > 1 else runs[0]
    best.seconds = sum(run.seconds for run in runs)
    if runs[-1].stopped in LIMITS and _out_of(runs[-1], settings):
        best.stopped = runs[-1].stopped
    return best


def standing(run: Run) -> tuple[int, float]:
    """Lower is better. Readings differ in their constants and units, so feasible points meet on the user's terms."""
    kind, size = run.best.rank
    reading, x = run.plan.reading, run.best.x
    return kind, reading.sense * reading.objective(x, run.best.certificate) if kind == 1 and x is not None else size


def _out_of(run: Run, settings: Settings) -> bool:
    """Whether the limit that ended the run was the user's, and so holds for the next solver too."""
    return run.stopped != Stopped.ITERATION_LIMIT or settings.max_iter is not None


def _result(problem: Any, readings: Readings, run: Run) -> Result:
    reading, judged = run.plan.reading, run.best
    if readings.conic is None:
        return judged.result(problem, reading, run.account)
    from sparsemodel.cvxpy_internals import write_back

    source = readings.conic.problem
    result = judged.result(problem, reading, run.account, objective=np.nan)
    if result.certificate.passed:
        status = str(result.status)
    elif judged.x is None:
        status = "solver_error"
    else:
        status = "user_limit" if result.stopped in LIMITS else "optimal_inaccurate"
    stats = {"solver_name": result.solver, "solve_time": result.seconds, "num_iters": result.iterations}
    values = None if judged.x is None else readings.conic.layout.split(judged.x)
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


def certify(problem: Any, x: Any, dual: Any = None, *, tol: float = 1e-6) -> Certificate:
    """Judge the point x as it is given. `dual` is a hint, and is checked. No variable's value is changed."""
    tol = checks.tolerance(tol)
    readings = Readings(problem)
    reading = readings.first
    point = reading.point("x", x)
    if not np.isfinite(point).all():
        return Certificate(None, np.inf, np.inf, "x contains NaN or infinity", tol)
    with np.errstate(all="ignore"):
        verdict = reading.form.certificate(point, reading.accept_dual(dual), tol, careful=True)
        if verdict.passed or reading.suits_backends or not backend_is_within_reach(cast(Composite, reading.form)):
            return verdict
        # What a backend finds is proven on the conic form, and must pass here as well.
        plain = readings.plain.form.certificate(point, None, tol, careful=True)
        return plain if plain.passed else verdict
