"""BFGS and L-BFGS for a smooth function that need not be convex."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.composite.metric import ANY_COMPOSITE
from sparsemodel_reference.nonlinear import cost
from sparsemodel_reference.nonlinear.box import BoxBounds
from sparsemodel_reference.nonlinear.descent import NOISE, SmoothFunction, SmoothPoint
from sparsemodel_reference.nonlinear.ending import Proposal, offered, own_limit
from sparsemodel_reference.shared.common import Array, require_count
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
    """Search along -G∇f, then G ← (I - ρsyᵀ)G(I - ρysᵀ) + ρssᵀ with ρ = 1/⟨s, y⟩, unless that is not positive.

    One gradient and O(n²) per step. Where the search fails, it starts afresh.
    Broyden, Fletcher, Goldfarb and Shanno (1970).
    """
    return offered(p, x0, _restarted(p, x0, bfgs_steps), own_limit(max_iter, 5000 + 20 * x0.size))


@sm.register("lbfgs", solves=sm.Nonlinear, handles=ANY_COMPOSITE, family="smooth", refuses=_refusal, cost=cost.lbfgs)
def lbfgs(p: sm.Nonlinear, x0: Array, max_iter: int | None, memory: int = 10) -> Iterator[sm.Iterate]:
    """BFGS that keeps only the last `memory` pairs (s, y), and applies G by two loops over them.

    One gradient and O(memory·n) per step. Choose it where a Hessian is too large to factorise. Nocedal (1980).
    """
    require_count("memory", memory)
    points = _restarted(p, x0, partial(lbfgs_steps, memory=memory))
    return offered(p, x0, points, own_limit(max_iter, 5000 + 20 * x0.size))


def _restarted(
    p: sm.Nonlinear, x: Array, steps: Callable[[SmoothFunction, SmoothPoint], Iterator[SmoothPoint]]
) -> Iterator[Proposal]:
    """For as long as a run gains. What G has learned far away can be wrong enough to stop it."""
    while True:
        f = SmoothFunction(p, BoxBounds(*p.bounds), PATIENCE)
        at = first = f.at(x)
        for at in steps(f, first):
            yield Proposal(at.x)
        if not at.value < first.value - NOISE * abs(first.value):
            return
        x = at.x
