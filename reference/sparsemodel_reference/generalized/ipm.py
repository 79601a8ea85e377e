from collections.abc import Iterator

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.shared.common import Array
from sparsemodel_reference.shared.cost import factorising
from sparsemodel_reference.shared.mehrotra import Direction, predictor_corrector

MOST_STEPS = 100


@sm.register("ipm", solves=sm.GeneralizedLasso, family="interior-point", cost=lambda p: factorising(p.A, p.W))
def generalized_ipm(p: sm.GeneralizedLasso, tol: float) -> Iterator[sm.Iterate]:
    """Mehrotra's predictor-corrector method, with Wx = z⁺ - z⁻ paired with the slacks lam ∓ v of the dual.

    Each step factorises [AᵀA Wᵀ; W -diagonal] once, sparse or dense, and it takes 10 to 30 of them. Choose it whenever
    A and W are matrices. After Kim, Koh, Lustig, Boyd and Gorinevsky (2007).
    """
    m = p.W.shape[0]
    x, v = p.system(p.balanced_give)(p.correlations, np.zeros(m))
    v, Wx = np.zeros(m), p.W @ x
    s = np.full(2 * m, p.lam)
    z = np.maximum(np.append(Wx, -Wx), 0) + p.objective(x) / (2 * m * p.lam)
    for _ in range(MOST_STEPS):
        solve = p.system(z[:m] / s[:m] + z[m:] / s[m:])
        force, mismatch = p.A.H @ (p.b - p.A @ x) - p.W.H @ v, z[:m] - z[m:] - p.W @ x

        def newton(t: Array) -> Direction:
            dx, dv = solve(force, mismatch + t[:m] / s[:m] - t[m:] / s[m:])  # noqa: B023
            ds = np.append(-dv, dv)
            return ds, (t - z * ds) / s, dx  # noqa: B023

        (ds, dz, dx), *lengths = predictor_corrector(s, z, newton)
        length = min(lengths)
        x, v, s, z = x + length * dx, v + length * ds[m:], s + length * ds, z + length * dz
        gap = s @ z / p.objective(x)
        if not gap > 1e-16:
            break
        # The last digits come cheap, and show which entries of Wx are zero.
        yield sm.Iterate(x, v, check=gap <= tol / 100) if not tol / 100 < gap <= tol else sm.Iterate(None)
    yield sm.Iterate(x, v, stopped="stalled", steps=0)
