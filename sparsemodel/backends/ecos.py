"""ECOS on a cone program."""

import numpy as np
import scipy.sparse as sp

from sparsemodel.backends.base import Backend, Claim, RawAnswer, Request
from sparsemodel.forms.cone.form import ConeProgram, LinearConeProgram

CLAIMS = {0: Claim.SOLVED, 1: Claim.INFEASIBLE, 2: Claim.UNBOUNDED, -1: Claim.ITERATION_LIMIT, -4: Claim.INTERRUPTED}
INACCURATE = 10  # added to the exit flag


def _call(p: ConeProgram, request: Request) -> RawAnswer:
    """Interior-point method for second-order and exponential cones (Domahidi, Chu and Boyd)."""
    import ecos

    K, order = p.cones, np.arange(p.b.size)
    order[K.rows("exp")] = order[K.rows("exp")].reshape(-1, 3)[:, [0, 2, 1]].ravel()
    A, b = sp.csr_array(p.A)[order], p.b[order]
    # ECOS crashes on a block without entries, so an empty equality becomes two inequalities,
    # and a spare variable, which is zero at the optimum, gets a row of its own.
    empty = np.flatnonzero(np.diff(A.indptr)[: K.zero] == 0)
    equal = np.setdiff1d(np.arange(K.zero), empty)
    width = p.c.size + 1
    A.resize((b.size, width))
    spare = sp.csr_array(([-1.0], ([0], [width - 1])), shape=(1 + 2 * empty.size, width))
    G, h = sp.csc_matrix(sp.vstack([spare, A[K.zero :]])), np.concatenate([[0.0], b[empty], -b[empty], b[K.zero :]])
    equalities = {"A": sp.csc_matrix(A[equal]), "b": b[equal]} if equal.size else {}
    dims = {"l": spare.shape[0] + K.nonneg, "q": list(K.soc), "e": K.exp}
    words = request.translated(("abstol", "reltol", "feastol"), ("max_iters",), None)
    out = ecos.solve(np.append(p.c, 1.0), G, h, dims, **equalities, **{"verbose": False} | words)
    y = np.zeros(b.size)
    upper, lower = np.split(out["z"][1 : spare.shape[0]], 2)
    y[equal], y[empty], y[order[K.zero :]] = out["y"], upper - lower, out["z"][spare.shape[0] :]
    flag, iterations = out["info"]["exitFlag"], out["info"]["iter"]
    claim = CLAIMS.get(flag - INACCURATE if flag >= INACCURATE else flag, Claim.STALLED)
    return RawAnswer(claim, out["x"][:-1], y, iterations)


ECOS = Backend("ecos", _call, ("second-order", "exponential"), 1e-12, LinearConeProgram, has_time_limit=False)
