from collections.abc import Iterator

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.shared.common import Array
from sparsemodel_reference.shared.cost import factorising
from sparsemodel_reference.shared.residual_balancing import RELAXATION, AdaptivePenalty, relative_norm


@sm.register(
    "admm",
    solves=sm.GeneralizedLasso,
    handles=("complex", "matrix-free"),
    family="splitting",
    cost=lambda p: 2 * factorising(p.A, p.W) if "matrix-free" in p.features else None,
)
def admm(p: sm.GeneralizedLasso, x0: Array, rho: float | None = None) -> Iterator[sm.Iterate]:
    """The alternating direction method of multipliers (ADMM), with the splitting z = Wx.

    In each step x solves (AᴴA + ρWᴴW) x = Aᴴb + ρWᴴ(z - u), with one factorisation per ρ, or by conjugate gradients if
    there is no matrix; z is a soft threshold of Wx + u. `rho` is adapted unless it is given. Choose it for operators
    without a matrix. Boyd, Parikh, Chu, Peleato and Eckstein (2011).
    """
    x, z = x0, p.W @ x0
    u, penalty, rho = np.zeros_like(z), AdaptivePenalty(rho, 1 / p.balanced_give), 0.0
    while True:
        if rho != penalty.rho:
            u, rho = u * rho / penalty.rho, penalty.rho
            solve = p.system(1 / rho)
        dx, v = solve(p.A.H @ (p.b - p.A @ x), z - u - p.W @ x)
        x = x + dx
        Wx = p.W @ x
        target = RELAXATION * Wx + (1 - RELAXATION) * z + u
        previous, z = z, sm.prox.soft_threshold(target, p.lam / rho)
        u = target - z
        if penalty.is_due():
            penalty.balance(
                relative_norm(Wx - z, z if z.any() else x / np.sqrt(rho / p.balanced_give)),
                relative_norm(z - previous, u),
            )
        yield sm.Iterate(x, v, state=(z, u))
