"""Any other solver that CVXPY has installed, such as SCIPY, PIQP or MOSEK, called through CVXPY."""

import importlib.util
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sparsemodel.backends.base import Backend, Claim, RawAnswer, Request
from sparsemodel.forms.cone import rays
from sparsemodel.forms.cone.form import CONES, ConeProgram, LinearConeProgram

CLAIMS = {
    "optimal": Claim.SOLVED,
    "infeasible": Claim.INFEASIBLE,
    **dict.fromkeys(("unbounded", "infeasible_or_unbounded"), Claim.UNBOUNDED),
}


def other_backend(solver: Any) -> Backend | None:
    """By CVXPY's name, in any letter case, or by an interface of the user's own. None if CVXPY has no such solver."""
    from sparsemodel import cvxpy_internals as internals

    solver = solver.upper() if isinstance(solver, str) else solver
    if not (internals.installed_solver(solver) if isinstance(solver, str) else internals.is_solver(solver)):
        return None
    name = solver if isinstance(solver, str) else solver.name()

    def refuses(p: ConeProgram) -> str | None:
        if internals.can_solve(p.to_cvxpy().problem, solver):
            return None
        needs = " and ".join(CONES[feature] for feature in sorted(p.features)) or "linear constraints"
        return f"CVXPY cannot hand it a problem with {needs}"

    call = partial(_call, solver)
    call.__doc__ = f"CVXPY's solver {name}."
    solves = ConeProgram if internals.takes_squares(solver) else LinearConeProgram
    module = name.lower() if name is solver and importlib.util.find_spec(name.lower()) else "cvxpy"
    return Backend(name.lower(), call, tuple(CONES), 1e-10, solves, name == "SCIPY", module, refuses)


def _call(solver: Any, p: ConeProgram, request: Request) -> RawAnswer:
    answer = _through_cvxpy(solver, p, request)
    return answer if answer.claim == Claim.SOLVED or p.integers else _ray(solver, p, request) or answer


def _options(solver: Any, p: ConeProgram, request: Request) -> dict[str, Any]:
    """CVXPY has no common words for accuracy and limits. A solver that is not named here runs with its own."""
    if solver == "PIQP":
        return request.translated(
            ("eps_abs", "eps_rel", "eps_duality_gap_abs", "eps_duality_gap_rel"), ("max_iter",), None
        )
    if solver == "SCIPY":
        inner = replace(request, accuracy=max(request.accuracy, 1e-10), own=request.own.get("scipy_options", {}))
        if p.integers:
            return request.own | {"scipy_options": inner.translated(("mip_rel_gap",), ("node_limit",), "time_limit")}
        accuracy = ("primal_feasibility_tolerance", "dual_feasibility_tolerance")
        return request.own | {"scipy_options": inner.translated(accuracy, ("maxiter",), "time_limit")}
    return request.own


def _through_cvxpy(solver: Any, p: ConeProgram, request: Request) -> RawAnswer:
    import cvxpy as cp

    from sparsemodel.cvxpy_internals import solution_of

    statement = p.to_cvxpy()
    try:
        found = solution_of(statement.problem, solver, **_options(solver, p, request))
    except cp.SolverError:
        return RawAnswer.none(p)
    x = found.primal_vars.get(statement.x.id)
    if x is None:
        return RawAnswer.none(p)._replace(claim=CLAIMS.get(found.status, Claim.STALLED))
    y = statement.dual_from({c: (found.dual_vars or {}).get(c.id) for c in statement.problem.constraints})
    y, steps = np.zeros(p.b.size) if y is None else y, found.attr.get("num_iters") or 0
    return RawAnswer(CLAIMS.get(found.status, Claim.STALLED), np.ravel(x), y, steps, _bound(found.attr))


def _bound(attributes: dict[str, Any]) -> float | None:
    """CVXPY has no common word for it. SciPy's is the one that it hands on."""
    statistics = attributes.get("solver_specific_stats")
    return statistics.get("mip_dual_bound") if isinstance(statistics, dict) else None


def _ray(solver: Any, p: ConeProgram, request: Request) -> RawAnswer | None:
    """CVXPY passes on no rays, so the solver is given two problems whose solutions are rays."""
    first, m = p.cones.linear, p.b.size
    relaxed = _through_cvxpy(solver, p.least_violation(), request)
    y = np.delete(relaxed.y, np.s_[first : first + 2 * m])
    if rays.contradiction(p, y) is not None:
        return relaxed._replace(claim=Claim.INFEASIBLE, y=y)
    if not p.c.any():
        return None
    steepest = _through_cvxpy(solver, p.recession(), request)
    return None if rays.unbounded_ray(p, steepest.x) is None else steepest._replace(claim=Claim.UNBOUNDED)
