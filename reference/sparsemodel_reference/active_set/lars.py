from collections.abc import Iterator
from typing import Any

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.active_set.homotopy import Homotopy
from sparsemodel_reference.common import Array, balanced, with_matrix


@sm.register(
    "lars",
    solves=(sm.Lasso, sm.BasisPursuit, sm.BPDN, sm.LassoBall),
    handles=("weights", "nonneg", "l2", "per-entry", "matrix-free"),
    family="active-set",
    refuses=lambda p: sm.Operator.too_large(*p.A.shape) if p.A.matrix is None else None,
)
def lars(p: Any, x0: Array, max_iter: int | None = None) -> Iterator[sm.Iterate]:
    """The homotopy: follow the piecewise linear LASSO solution down from lam_max, one kink at a time.

    It stops at lam, where the residual has fallen to sigma, or where the l1 norm has risen to tau. A step costs one
    product with Aᵀ and O(k²) for k non-zeros, and there are usually between k and 2k steps. It is exact, and correlated
    columns do not slow it: choose it when A is small or the solution very sparse. A LASSO's warm start is used if it is
    the solution for a larger lam. Osborne, Presnell and Turlach (2000); Efron, Hastie, Johnstone and Tibshirani (2004).
    """
    p, rows = balanced(p)
    path = Homotopy(with_matrix(p).A, p.b, p.weights, getattr(p, "l2", 0.0), p.nonneg, max_iter)
    if not (isinstance(p, sm.Lasso) and x0.any() and path.resume(x0, p.lam)):
        yield from path.begin()
    if isinstance(p, sm.Lasso | sm.LassoBall):
        yield from path.follow(getattr(p, "lam", 0.0), tau=getattr(p, "tau", np.inf))
    else:
        yield from path.follow(0.0, sigma=p.sigma)
        yield sm.Iterate(path.x, rows * path.dual(), steps=0)
