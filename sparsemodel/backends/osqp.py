"""OSQP on a cone program."""

import numpy as np
import scipy.sparse as sp

from sparsemodel.backends.base import Backend, Claim, RawAnswer, Request, lower_sides, with_a_row
from sparsemodel.forms.cone.form import ConeProgram

CLAIMS = {
    **dict.fromkeys(("OSQP_SOLVED", "OSQP_SOLVED_INACCURATE"), Claim.SOLVED),
    **dict.fromkeys(("OSQP_PRIMAL_INFEASIBLE", "OSQP_PRIMAL_INFEASIBLE_INACCURATE"), Claim.INFEASIBLE),
    **dict.fromkeys(("OSQP_DUAL_INFEASIBLE", "OSQP_DUAL_INFEASIBLE_INACCURATE"), Claim.UNBOUNDED),
    "OSQP_MAX_ITER_REACHED": Claim.ITERATION_LIMIT,
    "OSQP_TIME_LIMIT_REACHED": Claim.TIME_LIMIT,
    "OSQP_SIGINT": Claim.INTERRUPTED,
}
RENAMED = {"polish": "polishing", "warm_start": "warm_starting"}  # by OSQP 1.0; CVXPY still takes the earlier words


def _call(original: ConeProgram, request: Request) -> RawAnswer:
    """Operator splitting for quadratic programs (Stellato, Banjac, Goulart, Bemporad and Boyd)."""
    import osqp

    p, solver = with_a_row(original), osqp.OSQP()
    words = request.translated(("eps_abs", "eps_rel"), ("max_iter",), "time_limit")
    words = {RENAMED.get(name, name): value for name, value in words.items()}
    # Its polishing prints even when told to be quiet, and the certificate has a polish of its own.
    options = {"verbose": False, "polishing": False, "max_iter": 100_000} | words
    solver.setup(sp.csc_matrix(sp.triu(p.P)), p.c, sp.csc_matrix(p.A), lower_sides(p), p.b, **options)
    out = solver.solve(raise_error=False)
    claim = CLAIMS.get(osqp.SolverStatus(out.info.status_val).name, Claim.STALLED)
    x = out.dual_inf_cert if claim == Claim.UNBOUNDED else out.x
    y = out.prim_inf_cert if claim == Claim.INFEASIBLE else out.y
    return RawAnswer(claim, np.array(x), np.array(y)[: original.b.size], out.info.iter)


OSQP = Backend("osqp", _call, (), 1e-11)
