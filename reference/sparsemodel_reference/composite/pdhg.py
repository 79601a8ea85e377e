from collections.abc import Iterator

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.composite import splitting_cost
from sparsemodel_reference.composite.halpern import rebalanced
from sparsemodel_reference.composite.metric import diagonal_bound, first_penalties, row_weights
from sparsemodel_reference.composite.primal_dual import iterates
from sparsemodel_reference.composite.step import SplittingStep
from sparsemodel_reference.shared.common import ANY_COMPOSITE, Array, inner, kernel, without_zeros


@sm.register("pdhg", solves=sm.Composite, handles=ANY_COMPOSITE, family="splitting", cost=splitting_cost.pdhg)
def pdhg(p: sm.Composite, x0: Array, tol: float = 1e-6, max_iter: int | None = None) -> Iterator[sm.Iterate]:
    """Primal-dual hybrid gradient (Chambolle-Pock), with diagonal step lengths and restarts.

    The problem is split as g(x) + h(Kx - b) + cᵀx, where g has a cheap prox. A step is x⁺ = prox_τg(x - τ(Kᴴy + c)), y⁺
    = prox_σh*(y + σ(K(2x⁺ - x) - b)). One product with K and one with Kᴴ per step, and no factorisation: choose it for
    operators and wide matrices. The steps are diagonal, each term has its own, and they adapt at the restarts of a
    Halpern iteration. Chambolle and Pock (2011).
    """
    g, h = p.splitting.g, p.splitting.h
    if not h.terms:
        return proximal_point(p, x0)
    return iterates(_PDHGStep(p), np.concatenate([g.prox(x0, 1e-300), np.zeros(h.b.size)]), tol, max_iter)


class _PDHGStep(SplittingStep):
    def __init__(self, p: sm.Composite) -> None:
        super().__init__(p)
        self.rows = [row_weights(term, without_zeros(term.A.column_scales)) for term in self.h.terms]
        self.bounds = np.array([diagonal_bound(*pair) for pair in zip(self.h.terms, self.rows, strict=True)])
        self.rho = first_penalties(p, self.rows)
        self.far, self.shifted = p.zeros(), p.zeros()

    def tune(self, share: float = 1.0) -> None:
        self.steps_of_g = 0.99 / self.g.upper_bounds(without_zeros(share * self.rho @ self.bounds))
        self.ascent.tune([share * rho * weights for rho, weights in zip(self.rho, self.rows, strict=True)])

    def __call__(self, state: Array, new: Array) -> None:
        x, y = state[self.x], state[self.y]
        self.shifted = self.ascent.add_adjoint(y, self.p.linear.copy())
        _descend(x, self.steps_of_g, self.shifted)
        _extrapolate(x, self.g.prox(self.shifted, self.steps_of_g), new[self.x], self.far)
        self.ascent.step(self.far, y, new[self.y])

    def squared_length(self, change: Array) -> float:
        dx, dy = change[self.x], change[self.y]
        return inner(dx, dx / self.steps_of_g) + inner(dy, dy / self.ascent.sigma - 2 * self.ascent.times(dx))

    def adapt(self, start: Array, end: Array, total: int) -> None:
        squares = np.abs(end - start) ** 2
        dual = [squares[self.y][part] @ (1 / weights) for part, weights in zip(self.h.rows, self.rows, strict=True)]
        self.rho = rebalanced(self.rho, self.bounds @ squares[self.x], np.array(dual), total)
        self.tune()

    def point(self, new: Array) -> Array:
        return new[self.x].copy()

    def subgradient(self, new: Array) -> Array:
        return (self.shifted - new[self.x]) / self.steps_of_g

    def descent(self, slope: Array) -> Array:
        return self.steps_of_g * slope


@kernel
def _descend(x: Array, tau: Array, slope: Array) -> None:
    """x - τ·slope, in place of the slope."""
    for j in range(x.size):
        slope[j] = x[j] - tau[j] * slope[j]


@kernel
def _extrapolate(x: Array, point: Array, new: Array, far: Array) -> None:
    for j in range(x.size):
        new[j], far[j] = point[j], 2 * point[j] - x[j]


def proximal_point(p: sm.Composite, x: Array) -> Iterator[sm.Iterate]:
    """What any splitting comes to when there is nothing to split off: proximal steps that grow tenfold."""
    for step in 10.0 ** np.arange(-30, 31):
        x = p.splitting.g.prox(x - step * p.linear, step)
        yield sm.Iterate(x, check=True)
    yield sm.Iterate(x, stopped="stalled", steps=0)
