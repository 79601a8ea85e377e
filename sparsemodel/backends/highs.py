"""HiGHS on a cone program."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel.backends.base import START, Backend, Claim, RawAnswer, Request, lower_sides
from sparsemodel.backends.cost import simplex
from sparsemodel.backends.interrupt import noting_ctrl_c
from sparsemodel.forms.cone.form import ConeProgram

CLAIMS = {
    "kOptimal": Claim.SOLVED,
    "kInfeasible": Claim.INFEASIBLE,
    **dict.fromkeys(("kUnbounded", "kUnboundedOrInfeasible"), Claim.UNBOUNDED),
    **dict.fromkeys(("kIterationLimit", "kSolutionLimit"), Claim.ITERATION_LIMIT),
    "kTimeLimit": Claim.TIME_LIMIT,
    **dict.fromkeys(("kInterrupt", "kHighsInterrupt"), Claim.INTERRUPTED),
}


def _call(p: ConeProgram, request: Request) -> RawAnswer:
    """Simplex and active-set methods for linear, quadratic and integer programs (Huangfu, Hall and others)."""
    import highspy

    solver, (m, n) = highspy.Highs(), p.A.shape
    own = {name: value for name, value in request.own.items() if name != "highs_options"}  # as CVXPY allows them
    request = replace(request, own=own | request.own.get("highs_options", {}))
    words = _words(request, has_integers=bool(p.integers))
    # The active-set method can cycle, and has no limit of its own.
    for name, value in ({"output_flag": False, "qp_iteration_limit": 1000 + 20 * (m + n)} | words).items():
        if solver.setOptionValue(name, value) == highspy.HighsStatus.kError:
            raise ValueError(f"{name} = {value!r}")
    if _pass_model(solver, p) == highspy.HighsStatus.kError:
        return RawAnswer.none(p)
    workspace = {} if request.workspace is None else request.workspace
    if workspace.pop(START, False) and workspace.get("shape") == (m, n):
        solver.setBasis(workspace["basis"])
    with noting_ctrl_c() as pressed:
        for poll in (solver.cbSimplexInterrupt, solver.cbIpmInterrupt, solver.cbMipInterrupt):
            poll.subscribe(lambda event: event.interrupt(pressed.is_set()))
        solver.run()
    claim = Claim.INTERRUPTED if pressed.is_set() else CLAIMS.get(solver.getModelStatus().name, Claim.STALLED)
    if claim == Claim.SOLVED and not (p.integers or p.P.nnz):
        workspace.update(shape=(m, n), basis=solver.getBasis())
    out, info = solver.getSolution(), solver.getInfo()
    x = np.array(out.col_value) if out.value_valid else np.full(n, np.nan)
    y = -np.array(out.row_dual) if out.dual_valid else np.zeros(m)
    if claim == Claim.INFEASIBLE and not p.integers:
        y = -np.array(solver.getDualRay()[2])
    elif claim == Claim.UNBOUNDED and not p.integers:
        # It keeps no ray of a quadratic program, so it is asked for one in a linear program.
        x = _call(p.recession(), request).x if p.P.nnz else np.array(solver.getPrimalRay()[2])
    if p.integers:
        bound = info.mip_dual_bound if np.isfinite(info.mip_dual_bound) else None
        return RawAnswer(claim, x, y, max(info.mip_node_count, 1), bound)
    counts = (info.simplex_iteration_count, info.qp_iteration_count, info.ipm_iteration_count)
    return RawAnswer(claim, x, y, sum(max(count, 0) for count in counts))


def _pass_model(solver: Any, p: ConeProgram) -> Any:
    """As arrays: the members of a `HighsModel` would be copied entry by entry through Python."""
    (m, n), A = p.A.shape, p.A
    lower = sp.tril(p.P, format="csc") if p.P.nnz else p.P
    whole, free = np.zeros(n, np.int32), np.full(n, np.inf)
    whole[list(p.integers)] = 1
    by_columns = triangular = minimise = 1
    head = (n, m, A.nnz, lower.nnz, by_columns, triangular, minimise, 0.0)
    matrices = (A.indptr, A.indices, A.data, lower.indptr, lower.indices, lower.data)
    return solver.passModel(*head, p.c, -free, free, lower_sides(p), p.b, *matrices, whole)


def _words(request: Request, has_integers: bool) -> dict[str, Any]:
    if has_integers:
        feasibility = {"mip_feasibility_tolerance": max(request.accuracy / 1000, 1e-10)}
        return feasibility | request.translated(("mip_rel_gap",), ("mip_max_nodes",), "time_limit")
    return replace(request, accuracy=max(request.accuracy, 1e-10)).translated(
        ("primal_feasibility_tolerance", "dual_feasibility_tolerance"),
        ("simplex_iteration_limit", "qp_iteration_limit", "ipm_iteration_limit"),
        "time_limit",
    )


HIGHS = Backend("highs", _call, ("integer",), 1e-10, module="highspy", cost=simplex)
