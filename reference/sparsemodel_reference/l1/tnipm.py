from collections.abc import Iterator

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.shared.common import conjugate_gradients, inner, norm, without_zeros

MOST_STEPS, MOST_CG_STEPS, MOST_HALVINGS = 400, 5000, 60


@sm.register("tnipm", solves=sm.Lasso, handles=("weights", "l2", "matrix-free"), family="interior-point")
def tnipm(p: sm.Lasso, tol: float) -> Iterator[sm.Iterate]:
    """Truncated-Newton interior point: a logarithmic barrier, with directions from conjugate gradients.

    It takes Newton steps on t·(½‖Ax - b‖² + lam·wᵀu) - Σ log(u² - x²), as t rises. Each is only as accurate as the
    duality gap calls for, and needs nothing but products with A and Aᵀ: some thousands in all, and more as lam falls.
    There are no exact zeros. A baseline for operators without a matrix. Kim, Koh, Lustig, Boyd and Gorinevsky (2007).
    """
    A, lengths, P = p.A, without_zeros(p.A.column_scales), np.flatnonzero(p.penalties)
    costs, x = p.penalties[P], p.zeros()
    u = norm(p.b) / lengths[P]
    t, gap, length = 2 * max(P.size, 1) / (norm(p.b) ** 2 / 2), 1.0, 0.0
    for _ in range(MOST_STEPS):
        above, below = u - x[P], u + x[P]
        r, d1, d2 = p.b - A @ x, below**-2 + above**-2, below**-2 - above**-2
        smooth = t * (p.l2 * x - A.H @ r)
        gx, gu = smooth.copy(), t * costs - 1 / below - 1 / above
        gx[P] += 1 / above - 1 / below

        # u is eliminated, which leaves t·AᵀA plus a diagonal: d1 - d2²/d1, written so that nothing cancels.
        diagonal, right = t * p.l2 + np.zeros(x.size), -gx
        diagonal[P] += 4 / (above**2 + below**2)
        right[P] += d2 / d1 * gu
        dx = conjugate_gradients(
            lambda v, t=t, diagonal=diagonal: t * (A.H @ (A @ v)) + diagonal * v,  # type: ignore[misc]
            right,
            min(0.1, np.sqrt(gap) / 10),
            MOST_CG_STEPS,
            1 / (t * lengths**2 + diagonal),
        )
        du, Adx = -(gu + d2 * dx[P]) / d1, A @ dx

        # The change of the barrier function is summed from changes, which keep their digits when t is large.
        slope, linear = inner(gx, dx) + inner(gu, du), inner(smooth, dx) + t * inner(costs, du)
        curvature = t * (inner(Adx, Adx) + inner(p.l2 * dx, dx))
        rates = np.concatenate([(du - dx[P]) / above, (du + dx[P]) / below])
        for length in 0.5 ** np.arange(MOST_HALVINGS):
            change = length * linear + length**2 * curvature / 2 - np.log1p(length * rates).sum()
            if change <= 0.01 * length * slope:
                break
        else:
            break
        x, u = x + length * dx, u + length * du

        verdict = p.certificate(x, None, tol, careful=False)
        gap = min(verdict.gap, 1.0)
        yield sm.Iterate(x, check=verdict.passed)
        if length >= 0.5 and gap > 0:
            t = max(2 * min(2 * P.size / (gap * verdict.scale), t), t)
    yield sm.Iterate(x, stopped="stalled", steps=0)
