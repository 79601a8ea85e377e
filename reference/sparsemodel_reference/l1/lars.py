from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.l1 import cost
from sparsemodel_reference.l1.homotopy import Homotopy
from sparsemodel_reference.shared.common import Array, balanced, with_matrix
from sparsemodel_reference.shared.normal_system import independent_rows


@sm.register(
    "lars",
    solves=(sm.Lasso, sm.BasisPursuit, sm.BPDN, sm.LassoBall),
    handles=("weights", "nonneg", "l2", "per-entry", "matrix-free"),
    family="active-set",
    refuses=lambda p: sm.Operator.too_large(*p.A.shape) if p.A.matrix is None else None,
    cost=cost.lars,
)
def lars(p: Any, x0: Array, max_iter: int | None = None, lams: Array | None = None) -> Iterator[sm.Iterate]:
    """The homotopy (LARS): follow the piecewise linear LASSO solution down from lam_max, one kink at a time.

    It stops at lam, where the residual has fallen to sigma, or where the l1 norm has risen to tau. A step costs one
    product with Aᵀ and O(k²) for k non-zeros, and there are usually between k and 2k steps. It is exact, and correlated
    columns do not slow it: choose it when A is small or the solution very sparse. A LASSO's warm start is used if it is
    the solution for a larger lam. Osborne, Presnell and Turlach (2000); Efron, Hastie, Johnstone and Tibshirani (2004).
    """
    p, rows = balanced(p)
    A, goal = with_matrix(p).A, (getattr(p, "sigma", 0.0), getattr(p, "tau", np.inf))
    lam, l2 = (p.lam, p.l2) if isinstance(p, sm.Lasso) else (0.0, 0.0)
    path = Homotopy(A, p.b, p.weights, l2, p.nonneg, max_iter)
    if lams is not None:
        yield from path.visit(lams)
        return
    if not (isinstance(p, sm.Lasso) and x0.any() and path.resume(x0, lam)):
        yield from path.begin()
    yield from path.follow(lam, *goal)
    if lam > 0:
        return
    is_pursuit = isinstance(p, sm.BasisPursuit | sm.BPDN)
    yield sm.Iterate(path.x, rows * path.dual() if is_pursuit else None, check=True, steps=0)

    # That was not proven, so kinks were lost in rounding next to lam = 0. Equations allow orthonormal rows, which moves
    # those kinks up; otherwise the way is gone again in stages.
    left = None if max_iter is None else path.steps_left
    if is_pursuit and p.sigma == 0 and not A.too_large(*A.shape):
        T, A = independent_rows(A)
        path = Homotopy(A, T @ p.b, p.weights, l2, p.nonneg, left)
        yield from chain(path.begin(), path.follow(0.0))
        yield sm.Iterate(path.x, rows * (T.T @ path.dual()), stopped="stalled", steps=0)
    else:
        path = Homotopy(A, p.b, p.weights, l2, p.nonneg, left)
        yield from chain(path.begin(), path.follow(1e-24 * path.ceiling, *goal))
        yield sm.Iterate(path.x, rows * path.dual() if is_pursuit else None, stopped="stalled", steps=0)
