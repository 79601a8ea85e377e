from collections.abc import Iterator

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.l1 import cost
from sparsemodel_reference.l1.pareto import on_pareto_curve
from sparsemodel_reference.shared.columns import per_entry
from sparsemodel_reference.shared.common import EPS, Array, balanced, norm, with_matrix, without_zeros
from sparsemodel_reference.shared.mehrotra import Direction, predictor_corrector
from sparsemodel_reference.shared.normal_system import NormalSystem, too_large

REAL = ("weights", "nonneg", "l2", "per-entry", "matrix-free")
MOST_STEPS = 150


@sm.register(
    "ipm",
    solves=(sm.Lasso, sm.BasisPursuit),
    handles=REAL,
    family="interior-point",
    refuses=too_large,
    cost={sm.BasisPursuit: cost.ipm},
)
def ipm(p: sm.Lasso | sm.BasisPursuit, support_jump: bool = True) -> Iterator[sm.Iterate]:
    """Primal-dual interior point, with the predictor-corrector step of Mehrotra (1992).

    With x split into non-negative parts u, it follows the central path of Ax + κy = b, ±(Aᵀy - l2·x) + s = w, u∘s = μ,
    where κ is 1 for the LASSO and 0 for basis pursuit. It takes 10 to 30 steps, whatever the conditioning, and each
    factorises a min(m, n) square matrix. Choose it for badly conditioned matrices of moderate size. With
    `support_jump`, it solves exactly on the entries that look non-zero, and ends there if that point has a dual
    certificate.
    """
    p, rows = balanced(p)
    system, n = NormalSystem(p.A), p.A.shape[1]
    A, lengths = system.A, without_zeros(system.A.column_norms())
    w, l2, kappa = (p.penalties, per_entry(p.l2, n), 1.0) if isinstance(p, sm.Lasso) else (p.weights, np.zeros(n), 0.0)
    nonneg = per_entry(p.nonneg, n, bool)
    # x = u⁺ - u⁻. An entry that must not be negative has no u⁻, and a free one without a penalty has neither part.
    rising, falling = np.flatnonzero((w > 0) | nonneg), np.flatnonzero((w > 0) & ~nonneg)
    entry, sign = np.concatenate([rising, falling]), np.repeat([1.0, -1.0], [rising.size, falling.size])
    free = (w == 0) & ~nonneg

    def joined(parts: Array) -> Array:
        return np.bincount(entry, parts, n).astype(float)

    size = norm(p.b)
    dual_size = float(np.median((w / lengths)[w > 0])) if w.any() else size
    u, s = size / lengths[entry], w[entry] + dual_size * lengths[entry]
    x, y = joined(sign * u), np.zeros_like(p.b)
    # A faint proximal term stands in for the barrier of a free entry.
    faint, first_mu, tried = 1e-10 * lengths**2 * (kappa or dual_size / size), u @ s, np.zeros(0, int)
    for _ in range(MOST_STEPS):
        c = A.H @ y - l2 * x
        primal, dual = p.b - A @ x - kappa * y, w[entry] - sign * c[entry] - s
        softness = np.where(free, 1 / faint, joined(u / s))
        system.factor(1 / (l2 + 1 / softness), kappa)

        def newton(target: Array, u: Array = u, s: Array = s, known: tuple = (c, primal, dual, softness)) -> Direction:
            c, primal, dual, softness = known
            shift = np.where(free, c, joined(sign * (target - u * dual) / s) / softness)
            dx, dy = system.solve(primal, shift)
            ds = dual - sign * (dx / softness - shift)[entry]
            return (target - u * ds) / s, ds, dx, dy

        if entry.size:
            (du, ds, dx, dy), primal_step, dual_step = predictor_corrector(u, s, newton)
        else:
            (du, ds, dx, dy), primal_step, dual_step = newton(u), 1.0, 1.0
        if kappa or free.any():
            primal_step = dual_step = min(primal_step, dual_step)
        u, x, s, y = u + primal_step * du, x + primal_step * dx, s + dual_step * ds, y + dual_step * dy
        if not (np.isfinite(x).all() and np.isfinite(y).all()):
            break

        if support_jump:
            signs = np.sign(joined(sign * (u * lengths[entry] / size > s / (dual_size * lengths[entry]))))
            S = np.flatnonzero((signs != 0) | free)
            if np.array_equal(S, tried) and (jump := _jump(p, A, S, w * signs, l2, kappa, x, y)):
                yield sm.Iterate(jump[0], rows * jump[1], check=True, steps=0)
            tried = S
        yield sm.Iterate(x, rows * y, check=True)
        if entry.size and u @ s < EPS**2 * first_mu:
            break
    yield sm.Iterate(None, stopped="stalled", steps=0)


def _jump(
    p: sm.Lasso | sm.BasisPursuit, A: sm.Operator, S: Array, costs: Array, l2: Array, kappa: float, x: Array, y: Array
) -> tuple[Array, Array] | None:
    """The point nearest to (x, y) that meets the optimality conditions on the support S, if that is optimal."""
    if not S.size or A.too_large(A.shape[0] + S.size, S.size):
        return None
    lengths = without_zeros(A.column_norms())[S]
    B, z = A.columns(S) / lengths, np.zeros_like(x)
    gram = B.T @ B + np.diag(l2[S] / lengths**2)
    inverse = np.linalg.pinv(gram, rtol=1e-14, hermitian=True)
    z[S] = x[S]
    for _ in range(3):
        z[S] += inverse @ (B.T @ (p.b - A @ z) - kappa * (costs + l2 * z)[S] / lengths) / lengths
        y = p.b - A @ z if kappa else y + B @ (inverse @ (costs[S] / lengths - B.T @ y))
    z[np.abs(z) * without_zeros(A.column_norms()) <= 1e-13 * norm(p.b)] = 0
    return (z, y) if p.certificate(z, y, 1e-9, careful=False) else None


@sm.register(
    "ipm", solves=(sm.BPDN, sm.LassoBall), handles=REAL, family="interior-point", refuses=too_large, cost=cost.ipm
)
def ipm_on_pareto_curve(p: sm.BPDN | sm.LassoBall, tol: float, support_jump: bool = True) -> Iterator[sm.Iterate]:
    """Root finding on lam until the constraint is met, with each LASSO solved by the interior-point method.

    Each value of lam costs 10 to 30 factorisations of a min(m, n) square matrix. Choose it for badly conditioned
    matrices of moderate size. The root finding is on the Pareto curve of van den Berg and Friedlander (2008).
    """

    def solver(lasso: sm.Lasso, x0: Array, tol: float) -> Iterator[sm.Iterate]:
        return (iterate for iterate in ipm(lasso, support_jump) if iterate.x is not None)

    return on_pareto_curve(with_matrix(p), solver, tol)
