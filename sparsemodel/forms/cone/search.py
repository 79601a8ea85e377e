"""The search for a pair that fixes the optimal value, against which a point is then held."""

import time
from dataclasses import replace

import numpy as np

from sparsemodel.backends.base import BACKENDS
from sparsemodel.forms.cone.polish import from_point, soundest
from sparsemodel.forms.cone.program import ConeProgram
from sparsemodel.forms.cone.residuals import HEADROOM, Residuals

LONGEST_SEARCH = 60.0  # seconds


def witness(own: Residuals, hinted: bool, careful: bool) -> Residuals:
    """A sound pair if one is found, cheapest way first, else the pair itself. Unless `hinted`, y tells nothing."""
    found, polyhedral = own, own.original.is_polyhedral
    if hinted and not own.sound and (careful or own.gap <= own.tol * own.scale or own.may_be_zero):
        found = soundest(own)
    if found.sound or own.primal > own.tol or not polyhedral:
        return found
    if careful or (not hinted and own.x.any()):
        found = from_point(own)
    if careful and not found.sound and (other := searched(own.original, own.tol)) is not None and other.sound:
        return other
    return found


def doubt(pair: Residuals) -> str | None:
    """Why a pair's gap cannot be trusted, if it cannot."""
    p = pair.original
    if pair.doubt is not None or not p.is_polyhedral or not pair.is_drowned or is_feasible(pair):
        return pair.doubt
    return "x is so large that rounding error hides whether the constraints can be met at all"


def is_feasible(pair: Residuals) -> bool:
    """Whether a point of moderate size meets the constraints."""
    p = pair.original
    if "_is_feasible" not in vars(p):
        units = p.balanced.program
        near = replace(units.without_objective(), b=np.minimum(units.b, HEADROOM * pair.reach))
        found = _search(near, 1e-6)
        vars(p)["_is_feasible"] = found is not None and found.sound and not found.is_drowned
    return vars(p)["_is_feasible"]


def searched(p: ConeProgram, tol: float) -> Residuals | None:
    """The last resort: a backend's pair, checked like any other. A sound one, or else the one with the least gap."""
    known = vars(p).setdefault("_searched", {})
    if tol not in known:
        known[tol] = _search(p, tol)
    return known[tol]


def _search(p: ConeProgram, tol: float) -> Residuals | None:
    deadline, best = time.perf_counter() + min(LONGEST_SEARCH, 5 + 1e-4 * (p.A.nnz + p.P.nnz)), None
    for name in ("clarabel", "highs") if p.is_polyhedral else ("clarabel",):
        for answer in BACKENDS[name].attempts(p, tol / 10, time_limit=max(deadline - time.perf_counter(), 0.0)):
            if answer.claim == "interrupted":
                raise KeyboardInterrupt
            if answer.claim in ("solved", "stalled") and np.isfinite(answer.x).all() and np.isfinite(answer.y).all():
                found = soundest(Residuals(p, answer.x, answer.y, tol))
                if found.sound:
                    return found
                best = found if best is None or found.gap < best.gap else best
    return best
