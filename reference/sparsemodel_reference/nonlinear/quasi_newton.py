"""BFGS and L-BFGS for a smooth function that need not be convex."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.nonlinear import cost
from sparsemodel_reference.nonlinear.box import BoxBounds
from sparsemodel_reference.nonlinear.descent import NOISE, SmoothFunction, SmoothPoint
from sparsemodel_reference.nonlinear.ending import NonlinearIterate, offered, own_limit
from sparsemodel_reference.shared.common import ANY_COMPOSITE, Array
from sparsemodel_reference.shared.options import require_count
from sparsemodel_reference.shared.secants import bfgs_steps, lbfgs_steps

PATIENCE = 30


def _refusal(p: sm.Nonlinear) -> str | None:
    if p.sides[0].size or np.isfinite(p.bounds).any():
        return "it takes no constraints or bounds; use sqp or augmented-lagrangian"
    return cost.nonsmooth(p)


def _bfgs_refusal(p: sm.Nonlinear) -> str | None:
    n = p.zeros().view(float).size
    return _refusal(p) or sm.Operator.too_large(n, n)


@sm.register("bfgs", solves=sm.Nonlinear, handles=ANY_COMPOSITE, family="smooth", refuses=_bfgs_refusal)
def bfgs(p: sm.Nonlinear, x0: Array, max_iter: int | None) -> Iterator[sm.Iterate]:
    """BFGS: a quasi-Newton method that keeps a dense estimate of the inverse Hessian.

    It searches along -G∇f. With the changes s of x and y of the gradient, and ρ = 1/⟨s, y⟩, the update is G ← (I -
    ρsyᵀ)G(I - ρysᵀ) + ρssᵀ, if ρ > 0. One gradient and O(n²) per step. Where the search fails, it starts afresh. Choose
    it for few unknowns and a costly Hessian. Broyden, Fletcher, Goldfarb and Shanno (1970).
    """
    return offered(p, x0, _restarted(p, x0, bfgs_steps), own_limit(max_iter, 5000 + 20 * x0.size))


@sm.register("lbfgs", solves=sm.Nonlinear, handles=ANY_COMPOSITE, family="smooth", refuses=_refusal, cost=cost.lbfgs)
def lbfgs(p: sm.Nonlinear, x0: Array, max_iter: int | None, memory: int = 10) -> Iterator[sm.Iterate]:
    """Limited-memory BFGS: a quasi-Newton method that keeps only the last `memory` changes of x and the gradient.

    One gradient and O(memory·n) per step. Choose it where a Hessian is too large to factorise. Nocedal (1980).
    """
    require_count("memory", memory)
    points = _restarted(p, x0, partial(lbfgs_steps, memory=memory))
    return offered(p, x0, points, own_limit(max_iter, 5000 + 20 * x0.size))


def _restarted(
    p: sm.Nonlinear, x: Array, steps: Callable[[SmoothFunction, SmoothPoint], Iterator[SmoothPoint]]
) -> Iterator[NonlinearIterate]:
    """For as long as a run gains. What G has learned far away can be wrong enough to stop it."""
    while True:
        f = SmoothFunction(p, BoxBounds(*p.bounds), PATIENCE)
        at = first = f.at(x)
        for at in steps(f, first):
            yield NonlinearIterate(at.x)
        if not at.value < first.value - NOISE * abs(first.value):
            return
        x = at.x
