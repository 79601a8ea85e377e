from collections.abc import Iterator

import sparsemodel as sm
from sparsemodel_reference.active_set.homotopy import Homotopy
from sparsemodel_reference.common import Array


@sm.register("lars", solves=sm.Lasso, handles=("weights", "nonneg", "l2", "per-entry"), family="active-set")
def lars(p: sm.Lasso, x0: Array, max_iter: int | None = None) -> Iterator[sm.Iterate]:
    """The homotopy: follow the piecewise linear solution from lam_max down to lam, one kink at a time.

    A step costs one product with Aᵀ and O(k²) for k non-zeros, and there are usually between k and 2k steps. It is
    exact, and correlated columns do not slow it: choose it when A is small or the solution very sparse. A warm start
    is used if it is the solution for a larger lam. Osborne, Presnell and Turlach (2000); Efron, Hastie, Johnstone and
    Tibshirani (2004).
    """
    path = Homotopy(p.A, p.b, p.weights, p.l2, p.nonneg, max_iter)
    if not (x0.any() and path.resume(x0, p.lam)):
        yield from path.begin()
    yield from path.follow(p.lam)
