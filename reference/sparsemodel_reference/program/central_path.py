"""The Newton system of the central path, which the primal-dual and the barrier method share.

Each inequality, the rows first and then the bounds, has a slack s > 0 and a multiplier z > 0. The path is where the
constraints and Px + q + Aᵀy + (the bounds' multipliers) = 0 hold, and s∘z = μ.
"""

import numpy as np

from sparsemodel_reference.program.kkt import KKT
from sparsemodel_reference.program.loops import eliminated, max_norm, reduced, residuals
from sparsemodel_reference.program.model import ScaledQP
from sparsemodel_reference.shared.common import Array

PrimalDual = tuple[Array, Array, Array, Array]  # x, y, s and z

FAR = 1e5  # a slack this many times larger than all below it is taken to belong to a bound that will not bind


class BarrierPath:
    """An iterate (x, y, s, z) and its residuals. The first k entries of y are those of z."""

    def __init__(self, model: ScaledQP, kkt: KKT, wide: bool = False, start: PrimalDual | None = None) -> None:
        self.model, self.kkt = model, kkt
        self.x, self.y, self.s, self.z = start or _start(model, kkt, wide)
        self.measure()

    def measure(self) -> None:
        model, x, y, s, z = self.model, self.x, self.y, self.s, self.z
        y[: model.k] = z[: model.k]
        Px = model.Px(x)
        self.dual_residual = Px + model.q + model.Aty(y)
        self.row_residual = model.Ax(x) - model.b
        self.bound_residual, self.primal, priced = residuals(
            x, y, s, z, *model.sides, self.dual_residual, self.row_residual
        )
        self.dual, self.products = max_norm(self.dual_residual), float(s.dot(z))
        self.objective, self.gap = float(x.dot(Px) / 2 + x.dot(model.q)), self.products + priced
        self.size_x, self.size_y = (
            max(max_norm(x), 1e-12),
            max(max_norm(y), max_norm(z), max_norm(model.q), max_norm(Px), 1e-12),
        )
        # The gap is relative to the objective, or to 1e-6 in balanced units if that is about 0.
        self.scale = max(abs(self.objective), 1e-6 * min(self.size_x * self.size_y, 1.0), 1e-12)
        self.error = max(
            self.gap / self.scale, self.primal / max(self.size_x, 1e-3), self.dual / max(self.size_y, 1e-3)
        )

    def weights(self) -> tuple[Array, Array]:
        """The diagonals d and e of the saddle-point system."""
        k, e = self.model.k, np.zeros(self.y.size)
        e[:k] = self.s[:k] / self.z[:k]
        return self.model.per_column(self.z[k:] / self.s[k:]), e

    @property
    def exchange(self) -> float:
        return min(max(self.size_y / self.size_x, 1e-30), 1e4)

    def factor(self) -> None:
        self.kkt.factor(*self.weights(), self.exchange)
        self._allowed = self._allowed_errors()

    def newton(self, t: Array, slack: float = 1.0) -> tuple[Array, Array, Array, Array]:
        """(ds, dz, dx, dy) that remove the residuals, with z∘ds + s∘dz = t. `slack` multiplies the error allowed."""
        pairs = (t, self.s, self.z, *self.model.sides[:2])
        right = reduced(*pairs, self.dual_residual, self.row_residual, self.bound_residual)
        step = self.kkt.refined(right, slack * (self._allowed + 1e-14 * np.abs(right)))
        dx, dy = step[: self.x.size], step[self.x.size :]
        return *eliminated(*pairs, self.bound_residual, dx, dy), dx, dy

    def _allowed_errors(self) -> Array:
        """The error of a solve ends up in the residuals. It must stay below those, or add less than the gap."""
        dual = max(self.dual, 10 * self.products / (np.abs(self.x).sum() + self.size_x), 2e-14 * self.size_y)
        primal = max(
            self.primal, 10 * self.products / (np.abs(self.y).sum() + self.size_y), 2e-14 * max(self.size_x, 1e-2)
        )
        allowed = np.full(self.x.size + self.y.size, 1e-2 * primal)
        allowed[: self.x.size] = 1e-2 * dual
        return allowed

    def move(self, direction: tuple[Array, ...], primal_step: float, dual_step: float) -> None:
        ds, dz, dx, dy = direction
        self.x, self.s = self.x + primal_step * dx, self.s + primal_step * ds
        self.y, self.z = self.y + dual_step * dy, self.z + dual_step * dz
        self.measure()


def _start(model: ScaledQP, kkt: KKT, wide: bool) -> PrimalDual:
    """Least-squares solutions of the primal and of the dual equations, moved inside (Mehrotra, 1992).

    Bounds that lie far out are left out of this, unless the start is to be `wide`.
    """
    (m, n), k, (columns, signs, limits) = model.A.shape, model.k, model.sides
    origin = model.clip(np.zeros(n))
    shortfall = model.b - model.Ax(origin)
    room = np.concatenate([shortfall[:k], limits - signs * origin[columns]])
    far = room > (np.inf if wide else _horizon(room, max_norm(model.signed(-shortfall))))
    e = np.zeros(m)
    e[:k], shortfall[:k] = np.where(far[:k], 1e30, 1.0), np.where(far[:k], 0.0, shortfall[:k])
    kkt.factor(np.ones(n), e + 1e-8)
    x = origin + kkt.solve(np.concatenate([np.zeros(n), shortfall]))[:n]
    gradient = model.Px(x) + model.q
    y = kkt.solve(np.concatenate([-gradient, np.zeros(m)]))[n:]
    if not (np.isfinite(x).all() and np.isfinite(y).all()):
        x, y, gradient = origin, np.zeros(m), model.q

    s = np.concatenate([(model.b - model.Ax(x))[:k], limits - signs * x[columns]])
    shares = np.maximum(model.per_column(~far[k:]), 1)
    z = np.concatenate([y[:k], -signs * ((gradient + model.Aty(y)) / shares)[columns]])
    near_s, near_z = s[~far], z[~far]
    least_s, least_z = 1e-2 * (max_norm(x) or 1.0), 1e-2 * (max_norm(gradient) or 1.0)
    product = 1e4 * least_s * least_z
    if near_s.size:
        near_s = near_s + max(-1.5 * near_s.min(), least_s)
        near_z = near_z + max(-1.5 * near_z.min(), least_z)
        both = near_s @ near_z / 2
        s[~far], z[~far] = near_s + both / near_z.sum(), near_z + both / near_s.sum()
        product = s[~far] @ z[~far] / near_s.size
    s[far] = np.maximum(s[far], room[far])
    z[far] = product / s[far]
    return (x, y, 1e3 * s, 1e3 * z) if wide else (x, y, s, z)


def _horizon(room: Array, forced: float) -> float:
    """Where the sizes of the slacks first leap by the factor FAR, above what the constraints force and 1."""
    least = max(forced, 1.0)
    sizes = np.concatenate([[least], np.sort(room[room > least])])
    leaps = np.flatnonzero(sizes[1:] > FAR * sizes[:-1])
    return sizes[leaps[0]] if leaps.size else np.inf
