from collections.abc import Iterator

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.composite import cost
from sparsemodel_reference.composite.halpern import STRIDE, Restarts, rebalanced
from sparsemodel_reference.composite.metric import ANY_COMPOSITE, diagonal_bound, first_penalties, row_weights
from sparsemodel_reference.shared.common import Array, inner, kernel, unit_lengths
from sparsemodel_reference.shared.tracking import Tracked


@sm.register("pdhg", solves=sm.Composite, handles=ANY_COMPOSITE, family="splitting", cost=cost.pdhg)
def pdhg(p: sm.Composite, x0: Array) -> Iterator[sm.Iterate]:
    """Primal-dual hybrid gradient: x⁺ = prox_τg(x - τ(Kᴴy + c)), y⁺ = prox_σh*(y + σ(K(2x⁺ - x) - b)).

    One product with K and one with Kᴴ per step, and no factorisation: choose it for images and operators. The steps
    are diagonal, each term has its own, and they adapt at the restarts of a Halpern iteration. Chambolle and Pock
    (2011).
    """
    split = p.splitting
    g, h, c, K = split.g, split.h, split.c, split.h.K
    if not h.terms:
        yield from proximal_point(p, x0)
        return
    rows = [row_weights(term, unit_lengths(term.A.column_scales)) for term in h.terms]
    bounds = np.array([diagonal_bound(term, weights) for term, weights in zip(h.terms, rows, strict=True)])
    rho = first_penalties(p, rows)
    x, y, restarts = g.prox(x0, 1e-300), np.zeros(h.b.size, x0.dtype), Restarts()
    times_K = Tracked(K)
    while True:
        tau = 0.99 / g.upper_bounds(unit_lengths(rho @ bounds))
        sigma = np.concatenate([r * weights for r, weights in zip(rho, rows, strict=True)])
        x_anchor, y_anchor, backward, minus_b, due = x, y, -tau, -h.b, False
        while not due:
            x_new = g.prox(_step(x, K.H @ y, c, backward), tau)
            x_far = _reflected(x, x_new)
            y_new = h.prox_conjugate(_step(y, times_K(x_far), minus_b, sigma), sigma)
            share = restarts.step()
            if restarts.wants_residual:
                dx, dy = x_new - x, y_new - y
                due = restarts.is_due(np.sqrt(abs(inner(dx, dx / tau) + inner(dy, dy / sigma) - 2 * inner(dy, K @ dx))))
            if restarts.total % STRIDE == 0:
                yield sm.Iterate(x_new, split.dual(y_new), steps=STRIDE, state=(x, y))
            x, y = _anchored(x, x_new, x_anchor, share), _anchored(y, y_new, y_anchor, share)
        x, y = x_new, y_new
        moved = [np.sum(np.abs(y[part] - y_anchor[part]) ** 2 / w) for part, w in zip(h.rows, rows, strict=True)]
        rho = rebalanced(rho, bounds @ np.abs(x - x_anchor) ** 2, np.array(moved), restarts.total)


# On an image the time goes into passes over memory, so each of these makes one.


@kernel
def _step(v: Array, product: Array, shift: Array, steps: Array) -> Array:
    return v + steps * (product + shift)


@kernel
def _reflected(old: Array, new: Array) -> Array:
    return 2 * new - old


@kernel
def _anchored(old: Array, new: Array, anchor: Array, share: float) -> Array:
    return (1 - share) * (2 * new - old) + share * anchor


def proximal_point(p: sm.Composite, x: Array) -> Iterator[sm.Iterate]:
    """What any splitting comes to when there is nothing to split off: proximal steps that grow tenfold."""
    for step in 10.0 ** np.arange(-30, 31):
        x = p.splitting.g.prox(x - step * p.linear, step)
        yield sm.Iterate(x, check=True)
    yield sm.Iterate(x, stopped="stalled", steps=0)
