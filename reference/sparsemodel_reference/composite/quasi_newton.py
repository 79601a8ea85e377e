"""Methods that learn the inverse Hessian G from the changes s of x and y of the gradient, so that Gy = s."""

from collections.abc import Iterator

import sparsemodel as sm
from sparsemodel_reference.composite import cost
from sparsemodel_reference.composite.descent import SmoothSum, register_smooth, stalled
from sparsemodel_reference.shared.common import Array
from sparsemodel_reference.shared.options import require_count
from sparsemodel_reference.shared.secants import bfgs_steps, lbfgs_steps


def _too_large(p: sm.Composite) -> str | None:
    n = p.zeros().view(float).size
    return sm.Operator.too_large(n, n)


@register_smooth("bfgs", _too_large, claims=["monotone", "linear"])
def bfgs(p: sm.Composite, x0: Array) -> Iterator[Array | sm.Iterate]:
    """BFGS: a quasi-Newton method that keeps a dense estimate of the inverse Hessian.

    It searches along -G∇f. With the changes s of x and y of the gradient, and ρ = 1/⟨s, y⟩, the update is G ← (I -
    ρsyᵀ)G(I - ρysᵀ) + ρssᵀ. Two products and O(n²) per step, and it converges superlinearly. Choose it for few
    unknowns. Broyden, Fletcher, Goldfarb and Shanno (1970).
    """
    f = SmoothSum(p)
    at = first = f.start(x0)
    for at in bfgs_steps(f, first):
        yield at.x
    yield stalled(at)


@register_smooth("lbfgs", cost=cost.lbfgs, claims=["monotone", "linear"])
def lbfgs(p: sm.Composite, x0: Array, memory: int = 10) -> Iterator[Array | sm.Iterate]:
    """Limited-memory BFGS: a quasi-Newton method that keeps only the last `memory` changes of x and the gradient.

    Two products and O(memory·n) per step. Choose it for large problems that are fairly well conditioned.
    Nocedal (1980).
    """
    require_count("memory", memory)
    f = SmoothSum(p)
    at = first = f.start(x0)
    for at in lbfgs_steps(f, first, memory):
        yield at.x
    yield stalled(at)
