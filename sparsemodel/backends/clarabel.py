"""Clarabel on a cone program."""

import numpy as np

from sparsemodel.backends.base import Backend, Claim, RawAnswer, Request
from sparsemodel.backends.cost import interior_point
from sparsemodel.backends.interrupt import noting_ctrl_c
from sparsemodel.forms.cone.form import ConeProgram
from sparsemodel.linalg.blocks import upper_triangle

CLAIMS = {
    **dict.fromkeys(("Solved", "AlmostSolved"), Claim.SOLVED),
    **dict.fromkeys(("PrimalInfeasible", "AlmostPrimalInfeasible"), Claim.INFEASIBLE),
    **dict.fromkeys(("DualInfeasible", "AlmostDualInfeasible"), Claim.UNBOUNDED),
    "MaxIterations": Claim.ITERATION_LIMIT,
    "MaxTime": Claim.TIME_LIMIT,
}


def _call(p: ConeProgram, request: Request) -> RawAnswer:
    """Interior-point method for all the cones (Goulart and Chen)."""
    import clarabel

    K, options = p.cones, clarabel.DefaultSettings()
    words = request.translated(("tol_gap_abs", "tol_gap_rel", "tol_feas"), ("max_iter",), "time_limit")
    words.pop("accept_unknown", None)  # CVXPY's word for keeping a point that has stalled, as we always do
    for name, value in ({"verbose": False} | words).items():
        setattr(options, name, value)
    cones = [
        *([clarabel.ZeroConeT(K.zero)] if K.zero else []),
        *([clarabel.NonnegativeConeT(K.nonneg)] if K.nonneg else []),
        *map(clarabel.SecondOrderConeT, K.soc),
        *map(clarabel.PSDTriangleConeT, K.psd),
        *[clarabel.ExponentialConeT()] * K.exp,
        *(clarabel.PowerConeT(a[0]) if len(a) == 2 else clarabel.GenPowerConeT(_to_one(a), 1) for a in K.power),
    ]
    try:
        solver = clarabel.DefaultSolver(upper_triangle(p.P), p.c, p.A, p.b, cones, options)
        with noting_ctrl_c() as pressed:
            solver.set_termination_callback(lambda _: pressed.is_set())
            out = solver.solve()
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # Rust's panics are no Exception, and have no importable class
            raise
        return RawAnswer.none(p)
    claim = Claim.INTERRUPTED if pressed.is_set() else CLAIMS.get(str(out.status), Claim.STALLED)
    return RawAnswer(claim, np.array(out.x), np.array(out.z), out.iterations)


def _to_one(exponents: tuple[float, ...]) -> list[float]:
    """Clarabel panics unless their sum, from the left, is 1 to the last digit."""
    return [*exponents[:-1], 1 - float(np.cumsum(exponents[:-1])[-1])]


CLARABEL = Backend(
    "clarabel",
    _call,
    ("second-order", "exponential", "semidefinite", "power", "generalised power"),
    1e-13,
    cost=interior_point,
    is_interior_point=True,
)
