"""Any other solver that CVXPY has installed, such as SCIPY, PIQP or MOSEK, called through CVXPY."""

import importlib.util
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sparsemodel.backends.base import Backend, Claim, RawAnswer, Request
from sparsemodel.forms.cone import rays
from sparsemodel.forms.cone.form import CONES, ConeProgram, LinearConeProgram


def other_backend(name: str) -> Backend | None:
    """By CVXPY's name, in any letter case. None if CVXPY has no such solver installed."""
    from sparsemodel import cvxpy_internals as internals

    name = name.upper()
    if internals.installed_solver(name) is None:
        return None

    def refuses(p: ConeProgram) -> str | None:
        if internals.can_solve(p.to_cvxpy().problem, name):
            return None
        needs = " and ".join(CONES[feature] for feature in sorted(p.features)) or "linear constraints"
        return f"CVXPY cannot hand it a problem with {needs}"

    call = partial(_call, name)
    call.__doc__ = f"CVXPY's solver {name}."
    solves = ConeProgram if internals.takes_squares(name) else LinearConeProgram
    module = name.lower() if importlib.util.find_spec(name.lower()) else "cvxpy"
    return Backend(name.lower(), call, tuple(CONES), 1e-10, solves, name == "SCIPY", module, refuses)


def _call(name: str, p: ConeProgram, request: Request) -> RawAnswer:
    answer = _through_cvxpy(name, p, request)
    return answer if answer.claim == Claim.SOLVED or p.integers else _ray(name, p, request) or answer


def _options(name: str, p: ConeProgram, request: Request) -> dict[str, Any]:
    """CVXPY has no common words for accuracy and limits. A solver that is not named here runs with its own."""
    if name == "PIQP":
        return request.translated(
            ("eps_abs", "eps_rel", "eps_duality_gap_abs", "eps_duality_gap_rel"), ("max_iter",), None
        )
    if name == "SCIPY":
        inner = replace(request, accuracy=max(request.accuracy, 1e-10), own=request.own.get("scipy_options", {}))
        if p.integers:
            return request.own | {"scipy_options": inner.translated(("mip_rel_gap",), ("node_limit",), "time_limit")}
        accuracy = ("primal_feasibility_tolerance", "dual_feasibility_tolerance")
        return request.own | {"scipy_options": inner.translated(accuracy, ("maxiter",), "time_limit")}
    return request.own


def _through_cvxpy(name: str, p: ConeProgram, request: Request) -> RawAnswer:
    import cvxpy as cp

    from sparsemodel.cvxpy_internals import solution_of

    statement = p.to_cvxpy()
    try:
        found = solution_of(statement.problem, name, **_options(name, p, request))
    except cp.SolverError:
        return RawAnswer.none(p)
    x = found.primal_vars.get(statement.x.id)
    if x is None:
        claim = {cp.INFEASIBLE: Claim.INFEASIBLE, cp.UNBOUNDED: Claim.UNBOUNDED}.get(found.status, Claim.STALLED)
        return RawAnswer.none(p)._replace(claim=claim)
    y = statement.dual_from({c: (found.dual_vars or {}).get(c.id) for c in statement.problem.constraints})
    claim = Claim.SOLVED if found.status == cp.OPTIMAL else Claim.STALLED
    return RawAnswer(claim, np.ravel(x), np.zeros(p.b.size) if y is None else y, found.attr.get("num_iters") or 0)


def _ray(name: str, p: ConeProgram, request: Request) -> RawAnswer | None:
    """CVXPY passes on no rays, so the solver is given two problems whose solutions are rays."""
    first, m = p.cones.linear, p.b.size
    relaxed = _through_cvxpy(name, p.least_violation(), request)
    y = np.delete(relaxed.y, np.s_[first : first + 2 * m])
    if rays.contradiction(p, y) is not None:
        return relaxed._replace(claim=Claim.INFEASIBLE, y=y)
    if not p.c.any():
        return None
    steepest = _through_cvxpy(name, p.recession(), request)
    return None if rays.unbounded_ray(p, steepest.x) is None else steepest._replace(claim=Claim.UNBOUNDED)
