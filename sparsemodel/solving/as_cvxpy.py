"""What CVXPY's users expect of a solve: its keywords, its errors, and the answer written into the problem."""

import math
from typing import Any

import numpy as np

from sparsemodel import cvxpy_internals as internals
from sparsemodel.errors import InputError
from sparsemodel.solving.convex import KEYWORDS
from sparsemodel.solving.memory import memory_of
from sparsemodel.solving.result import LIMITS, Result, Status

WITHOUT_EFFECT = ("ignore_dpp", "canon_backend", "bibtex", "use_quad_obj")
"""They say how CVXPY is to compile or to print."""

BISECTION = ("low", "high", "max_iters", "max_iters_interval_search")
"""Hints and limits for CVXPY's bisection. Ours finds its own interval."""


def write_back(problem: Any, result: Result) -> None:
    certificate, variables = result.certificate, problem.variables()
    if (verdict := certificate.proves or certificate.claim) is not None:
        status = "optimal_inaccurate" if verdict == "stationary" else verdict  # CVXPY has no word for it
    elif result.x is None:
        status = "solver_error"
    else:
        status = "user_limit" if result.stopped in LIMITS else "optimal_inaccurate"
    parts = result.x.values() if isinstance(result.x, dict) else [result.x]  # a custom form's go by name
    values = None if result.x is None else {v: np.array(part) for v, part in zip(variables, parts, strict=True)}
    stats = {"solver_name": result.solver, "solve_time": result.seconds, "num_iters": result.iterations}
    internals.write_back(
        problem,
        status,
        None if math.isnan(result.objective) and values is None else result.objective,
        values,
        (result.ray if result.status == Status.INFEASIBLE else result.dual) or {},
        stats | {"extra_stats": {"certificate": certificate}},
    )


def translated(problem: Any, solver: Any, options: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """The solver and the options of `solve` for those of `problem.solve`."""
    options = {name: value for name, value in options.items() if name not in WITHOUT_EFFECT}
    if options.pop("requires_grad", False):
        raise InputError("requires_grad needs CVXPY's own solve. Leave method='sparsemodel' out to differentiate.")
    gp = bool(options.get("gp"))
    follows_rules = problem.is_dgp if gp else problem.is_dcp
    if options.pop("enforce_dpp", False) and follows_rules() and not internals.is_dpp(problem, quadratic=True, gp=gp):
        raise internals.NotDPP("The problem is not DPP, which enforce_dpp=True asks for. Leave that out to solve it.")
    if any([options.pop("verbose", False), options.pop("solver_verbose", False)]):
        options.setdefault("progress", True)
    if "best_of" in options:
        options.setdefault("starts", options.pop("best_of"))
    warm_start, is_bisected = options.pop("warm_start", None), options.get("qcp") and not problem.is_dcp()
    if warm_start and not is_bisected and _has_start(problem, solver):
        options.setdefault("x0", {variable: variable.value for variable in problem.variables()})
    elif warm_start is not None and not warm_start:
        with memory_of(problem) as memory:
            memory.last = memory.restated = None
    if is_bisected:
        options = {name: value for name, value in options.items() if name not in BISECTION}
        if "eps" in options:
            options.setdefault("atol", options.pop("eps"))
    if solver is None and (gp or problem.is_dcp()) and (own := options.keys() - KEYWORDS):
        solver = "scs" if "eps" in own else internals.default_solver(problem, gp)
    return "auto" if solver is None else solver, options


def _has_start(problem: Any, solver: Any) -> bool:
    """Whether the variables' values are one. To `auto`, those that the last solve has left say less than its memory."""
    has_values = all(variable.value is not None for variable in problem.variables())
    return has_values and (solver is not None or not internals.holds_last_solution(problem))
