from collections.abc import Iterator

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.shared.common import Array
from sparsemodel_reference.shared.reweighting import SHRINK, inverse_weights


@sm.register("irls", solves=sm.GeneralizedLasso, handles=("complex",), family="reweighting")
def irls(p: sm.GeneralizedLasso, x0: Array, tol: float) -> Iterator[sm.Iterate]:
    """Iteratively reweighted least squares: replace ‖Wx‖₁ by a weighted sum of squares, solve, and repeat.

    Each step is a new factorisation, and convergence is linear. A baseline. Vogel and Oman (1996).
    """
    x, share = x0, 1.0
    while True:
        x, v = p.system(inverse_weights(p.W @ x, p.lam, p.objective(x), share))(p.correlations, np.zeros(p.W.shape[0]))
        share = max(SHRINK * share, tol / 100)
        yield sm.Iterate(x, v, state=share)
