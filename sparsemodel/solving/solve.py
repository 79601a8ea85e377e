"""`solve` and `certify`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sparsemodel import checks
from sparsemodel.backends import cost
from sparsemodel.errors import InputError, NoSuchSolver, UnprovenWarning, warn
from sparsemodel.forms.base import Iterate
from sparsemodel.forms.certificate import Certificate, unproven
from sparsemodel.forms.cone.conic import Conic
from sparsemodel.forms.custom import CustomForm
from sparsemodel.reductions.compiled import Compiled
from sparsemodel.solving.budget import Budget, Settings
from sparsemodel.solving.convex import solved
from sparsemodel.solving.iterates import failure
from sparsemodel.solving.judged import Judge
from sparsemodel.solving.registry import REGISTRY
from sparsemodel.solving.result import BY_ITSELF, Result, Status, Step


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
    gp: bool = False,
    qcp: bool = False,
    nlp: bool = False,
    starts: int | None = None,
    **options: Any,
) -> Result:
    """Solve a form or a `cvxpy.Problem`, and prove the answer. A CVXPY problem also gets its values and duals set.

    `"auto"` picks a solver and moves on to the next when one ends unproven, within the one `max_iter` and `time_limit`.
    A solver that is named is never replaced, and gets the `options`. An unproven answer comes with a warning.
    The gap must be within `tol` of the objective, or at most `atol` in the objective's own units.
    `gp=True` takes a geometric program, and `qcp=True` a quasiconvex one, as in CVXPY.
    `nlp=True` takes a nonlinear program (DNLP), from the variables' values. A problem that is not convex ends
    `stationary`, at the best of `starts` runs.
    """
    category = options.pop("_warning", UnprovenWarning)  # an estimator's is scikit-learn's too
    settings = Settings(
        tol=checks.tolerance(tol),
        max_iter=None if max_iter is None else checks.count("max_iter", max_iter),
        time_limit=checks.seconds("time_limit", time_limit),
        progress=progress,
        callback=callback,
        options=options if starts is None else options | {"starts": starts},
        clean=True,
        raises_input_errors=True,
        atol=checks.nonnegative("atol", atol),
    )
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function of one argument, not a {type(callback).__name__}.")
    budget, is_cvxpy = Budget(settings), checks.is_cvxpy_problem(problem)
    if (gp and qcp) or ((gp or qcp) and not is_cvxpy):
        raise InputError("gp and qcp are for a cvxpy.Problem, and exclude each other. Pass at most one of them.")
    if nlp and (gp or qcp):
        raise InputError("nlp excludes gp and qcp. Pass at most one of them.")
    if gp:
        from sparsemodel.solving.geometric import solved_in_logarithms

        result = solved_in_logarithms(problem, solver, settings, budget, x0)
    elif qcp and not problem.is_dcp():
        from sparsemodel.solving.quasiconvex import solved_by_bisection

        if x0 is not None:
            warn("x0 is not used with qcp=True, since the bisection needs no start.")
        result = solved_by_bisection(problem, solver, settings, budget)
    elif is_cvxpy and not problem.variables():
        from sparsemodel.solving.constant import evaluated

        if solver != "auto":
            REGISTRY.find(solver)
        result = evaluated(problem, settings.tol) or solved(problem, solver, settings, budget, x0)
    else:
        result = solved(problem, solver, settings, budget, x0, nlp)
    if is_cvxpy or isinstance(problem, Conic | CustomForm):
        from sparsemodel.solving.as_cvxpy import write_back

        write_back(problem if is_cvxpy else problem.to_cvxpy().problem, result)
    _warn_if_unproven(result, category)
    return result


def _warn_if_unproven(result: Result, category: type[Warning]) -> None:
    """Not where no proof was promised: for a heuristic that has run its course, or a verdict that cannot be checked."""
    certificate, ended = result.certificate, result.stopped in BY_ITSELF
    is_heuristic = result.heuristic and certificate.kind != "stationarity"
    if certificate.passed or certificate.claim or (is_heuristic and result.status == Status.FEASIBLE and ended):
        return
    cause = f"; {failure(result.error)}" if result.error is not None and result.x is not None else ""
    if certificate.interval is not None:
        cause += "; the optimum lies between {:.10g} and {:.10g}".format(*certificate.interval)
    warn(
        f"{result.solver} ended unproven (status {result.status}, stopped: {result.stopped}): "
        f"{certificate.reason}{cause}. {result.remedy}",
        category,
    )


def solve_method(problem: Any, solver: Any = None, **options: Any) -> Any:
    """`problem.solve(method="sparsemodel")`. As CVXPY does, it returns the value, and raises if there is no point."""
    from sparsemodel.cvxpy_internals import SolveFailed, SolverRefused
    from sparsemodel.solving.as_cvxpy import translated

    solver, options = translated(problem, solver, options)
    try:
        result = solve(problem, solver, **options)
    except NoSuchSolver as error:
        raise SolverRefused(*error.args) from None
    if result.status == Status.FAILED:
        raise SolveFailed(f"{result.solver} found no usable point: {result.certificate.reason}.") from result.error
    return problem.value


def certify(
    problem: Any, x: Any, dual: Any = None, *, tol: float = 1e-6, atol: float = 0.0, nlp: bool = False
) -> Certificate:
    """Judge the point x as it is given. `dual` is a hint, and is checked. No variable's value is changed."""
    tol, compiled = checks.tolerance(tol), Compiled(problem, nlp=nlp)
    reading, point, budget = compiled.first, compiled.point("x", x), Budget(Settings(tol))
    if not np.isfinite(point).all():
        return unproven(tol, "x contains NaN or infinity")
    with np.errstate(all="ignore"):
        judge = Judge(compiled, reading, tol, budget, checks.nonnegative("atol", atol))
        verdict = judge(Iterate(point, compiled.accept_dual(reading, dual)), careful=True).certificate
        if not (verdict.passed or reading is compiled.for_backends) and cost.is_within_reach(reading.form):
            # What a backend finds is proven on the conic form, and must pass here as well.
            plain = replace(judge, reading=compiled.plain)(Iterate(point), careful=True).certificate
            reading, verdict = (compiled.plain, plain) if plain.passed else (reading, verdict)
        return compiled.present_certificate(reading, verdict)
