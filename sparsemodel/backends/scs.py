"""SCS on a cone program."""

import numpy as np
import scipy.sparse as sp

from sparsemodel.backends.base import Backend, Claim, RawAnswer, Request, with_a_row
from sparsemodel.backends.cost import splitting
from sparsemodel.backends.interrupt import keeping_ctrl_c
from sparsemodel.forms.cone.form import ConeProgram

CLAIMS = {1: Claim.SOLVED, -2: Claim.INFEASIBLE, -1: Claim.UNBOUNDED, -5: Claim.INTERRUPTED}
AT_A_LIMIT = (2, -6, -7)  # its best guesses at those three, when time or iterations have run out


def _call(original: ConeProgram, request: Request) -> RawAnswer:
    """Operator splitting on the homogeneous embedding (O'Donoghue, Chu, Parikh and Boyd)."""
    import scs

    p = with_a_row(original)
    K, order = p.cones, np.arange(p.b.size)
    for n, rows in K.psd_rows():  # SCS holds the lower triangle by columns
        i, j = np.triu_indices(n)
        order[rows] = rows.start + j * (j + 1) // 2 + i
    data = {"P": sp.triu(p.P, format="csc"), "c": p.c.copy(), "A": sp.csc_array(p.A[order]), "b": p.b[order]}
    cones = {"z": K.zero, "l": K.nonneg, "q": [*K.soc], "s": [*K.psd], "ep": K.exp, "p": [a[0] for a in K.power]}
    words = request.translated(("eps_abs", "eps_rel"), ("max_iters",), "time_limit_secs")
    if "eps" in words:  # CVXPY's word for both
        words |= dict.fromkeys(("eps_abs", "eps_rel"), words.pop("eps"))
    out = keeping_ctrl_c(lambda: scs.SCS(data, cones, **{"verbose": False} | words)).solve()
    y = out["y"][np.argsort(order)][: original.b.size]
    info = out["info"]
    claim = CLAIMS.get(info["status_val"], Claim.STALLED)
    if info["status_val"] in AT_A_LIMIT:
        is_late = 0 < words.get("time_limit_secs", 0) <= (info["setup_time"] + info["solve_time"]) / 1000
        claim = Claim.TIME_LIMIT if is_late else Claim.ITERATION_LIMIT
    return RawAnswer(claim, out["x"], y, info["iter"])


SCS = Backend("scs", _call, ("second-order", "exponential", "semidefinite", "power"), 1e-11, cost=splitting)
