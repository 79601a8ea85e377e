from collections.abc import Iterator

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.shared.common import balanced, inner, norm, without_zeros
from sparsemodel_reference.shared.normal_system import NormalSystem, too_large


@sm.register(
    "irls",
    solves=(sm.Lasso, sm.BasisPursuit, sm.BPDN),
    handles=("weights", "l2", "complex", "matrix-free"),
    family="reweighting",
    refuses=too_large,
)
def irls(p: sm.Lasso | sm.BasisPursuit | sm.BPDN, tol: float) -> Iterator[sm.Iterate]:
    """Iteratively reweighted least squares: replace the l1 norm by a weighted sum of squares, solve, and repeat.

    |xⱼ| becomes |xⱼ|²/(2cⱼ), with cⱼ = √(|xⱼ|² + εⱼ²) at the last point. A step factorises a min(m, n) square matrix,
    and convergence is linear. There are no exact zeros, and a sparse start would hold it back, so it takes none. A
    baseline. Daubechies, DeVore, Fornasier and Güntürk (2010).
    """
    p, rows = balanced(p)
    system, lengths = NormalSystem(p.A), without_zeros(p.A.column_scales)
    costs, l2 = (p.penalties, p.l2) if isinstance(p, sm.Lasso) else (p.weights, 0.0)
    c = norm(p.b) / lengths
    # Weights on an unpenalised entry would be zero. A faint proximal term holds it instead.
    faint = 1e-6 * lengths**2 * (1.0 if isinstance(p, sm.Lasso) else (costs / lengths).max() / norm(p.b))
    held = np.where((costs == 0) & (l2 == 0), faint, 0.0)
    x, smoothing = p.zeros(), np.inf
    kappa = 1.0 if isinstance(p, sm.Lasso) else p.sigma * (lengths / without_zeros(costs)).min()
    while True:
        system.factor(1 / (costs / c + l2 + held), kappa)
        x, y = system.solve(p.b, held * x)
        yield sm.Iterate(x, rows * y, state=c)
        if not isinstance(p, sm.Lasso) and p.sigma:
            kappa = p.sigma / norm(y)  # the same majorisation, of the sigma·‖y‖ in the dual
        # What the smoothing costs, Σ wⱼεⱼ, is kept to a share of how far x and y are from complementary.
        size, correlations = float(costs @ np.abs(x)), p.A.H @ y - l2 * x
        gap = abs(size - inner(correlations, x)) + float(np.maximum(np.abs(correlations) - costs, 0) @ np.abs(x))
        smoothing = max(min(smoothing, gap / 2), tol * size / 10, 1e-14 * (costs / lengths).sum() * norm(p.b))
        c = np.hypot(np.abs(x), (smoothing or 1.0) / (without_zeros(costs) * x.size))
