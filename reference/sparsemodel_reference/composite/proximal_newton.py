"""`working-set` for a smooth loss with an l1 or group penalty."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

import sparsemodel as sm
from sparsemodel_reference.composite import cost
from sparsemodel_reference.composite.block_descent import Penalty, model_step
from sparsemodel_reference.composite.domain import inside_domain
from sparsemodel_reference.l1.working_set import FIRST_SIZE, GROWTH, PATIENCE, largest_of
from sparsemodel_reference.shared.common import EPS, Array, inner, unit_lengths


def _penalty(p: sm.Composite) -> Penalty | str:
    n = p.linear.size
    found = Penalty(np.zeros(n), np.zeros(n), np.full(n, -np.inf), np.full(n, np.inf), np.zeros(n), np.arange(n))
    for term in p.splitting.g.terms:
        assert term.selection is not None
        f, (columns, gains) = term.function, term.selection
        flat = lambda values: np.ravel(values, order="F")  # noqa: E731
        if type(f) is sm.prox.Box:
            ends = [(flat(side) + term.b) / gains for side in (f.lower, f.upper)]
            found.lower[columns] = np.maximum(found.lower[columns], np.minimum(*ends))
            found.upper[columns] = np.minimum(found.upper[columns], np.maximum(*ends))
        elif term.b.any():
            return f"the term {term!r} is not centred at zero"
        elif type(f) is sm.prox.L1:
            found.l1[columns] = term.weight * flat(f.weights) * np.abs(gains)
        elif type(f) is sm.prox.Squares:
            found.ridge[columns] = 2 * term.weight * flat(f.weights) * gains**2
        elif type(f) is sm.prox.Groups or type(f) is sm.prox.L2:
            labels = np.zeros(columns.size, int) if isinstance(f, sm.prox.L2) else f.labels
            labels = np.arange(columns.size) % term.shape[0] if labels is None else labels
            weights = np.broadcast_to(f.weight if isinstance(f, sm.prox.L2) else f.weights, labels.max() + 1)
            leaders = np.zeros(weights.size, int)
            leaders[labels] = columns
            found.weight[columns], found.group[columns] = term.weight * weights[labels] * np.abs(gains), leaders[labels]
        else:
            return f"the term {term!r} is not an l1 norm, a group norm or a box"
    if not (found.l1.any() or found.weight.any() or (found.lower == 0).any()):
        return "nothing in the problem makes the solution sparse"
    return found


def _refusal(p: sm.Composite) -> str | None:
    h = p.splitting.h
    if not (h.terms and h.is_smooth):
        return "it needs a smooth loss, and a penalty on the entries themselves"
    return reason if isinstance(reason := _penalty(p), str) else None


@sm.register("working-set", solves=sm.Composite, family="active-set", refuses=_refusal, cost=cost.working_set)
def proximal_newton(p: sm.Composite, x0: Array, tol: float) -> Iterator[sm.Iterate]:
    """Minimise the loss's quadratic model plus the penalty on the groups that are in use or pull hardest.

    A round costs one product with Kᵀ, block coordinate descent on the working set, and a line search. After Friedman,
    Hastie and Tibshirani (2010), and Lee, Sun and Saunders (2014).
    """
    g, h, penalty = p.splitting.g, p.splitting.h, _penalty(p)
    assert isinstance(penalty, Penalty)
    x = inside_domain(p, x0)
    z, lengths = h.K @ x - h.b, g.means(unit_lengths(h.K.column_scales**2))
    least, idle, damping, gain, spent = np.inf, 0, 1e-4, np.inf, 0
    while idle < PATIENCE:
        slope, curvature = h.gradient(z), h.curvature(z)
        gradient, value = h.K.H @ slope + p.linear, h.cost(z) + g.cost(x) + inner(p.linear, x)
        typical = curvature.mean() or np.sqrt(inner(slope, slope) / (inner(z, z) or 1.0)) or 1.0
        step = 1 / (typical * lengths)
        scores = g.totals((g.prox(x - step * gradient, step) - x) ** 2 / step)
        worst, size = scores.max(), abs(value + p.constant)
        if gain < np.inf:
            yield sm.Iterate(x, p.splitting.dual(slope), check=worst <= 100 * tol**2 * size or gain <= EPS * size)
        idle, least = 0 if worst < least / 2 or gain > tol * size / 100 else idle + 1, min(least, worst)

        used = g.totals(np.abs(x)) > 0
        W = largest_of(np.where(used, np.inf, scores), max(FIRST_SIZE, int(GROWTH * used.sum())))
        W = np.flatnonzero(np.isin(penalty.group, penalty.group[W[used[W] | (scores[W] > 0)]]))
        if not W.size:
            break
        W = W[np.argsort(penalty.group[W], kind="stable")]
        blocks = [term.A.submatrix(W) for term in h.terms]
        own = Penalty(*(part[W] for part in penalty))
        # Where the loss is straight, a share of its typical curvature keeps the step finite.
        d, spent = model_step(_weighted(blocks, np.sqrt(curvature + damping * typical)), gradient[W], x[W], own, spent)
        Kd, target = np.concatenate([block @ d for block in blocks]), x.copy()
        del blocks  # or the next round's would be held beside them
        target[W] = np.where(x[W] + d == 0, 0, (x[W] + d).clip(own.lower, own.upper))
        promised = inner(gradient[W], d) + g.cost(target) - g.cost(x)
        for length in 0.5 ** np.arange(60):
            trial = target if length == 1 else x + length * (target - x)
            gain = value - h.cost(z + length * Kd) - g.cost(trial) - inner(p.linear, trial)
            if gain >= -1e-4 * length * promised - 16 * EPS * (abs(value) + abs(h.cost(z))):
                x, z = trial, z + length * Kd
                break
        damping = max(damping / 10, 1e-12) if length == 1 else min(damping * 10 / length, 1e3)
    yield sm.Iterate(x, stopped="stalled", steps=0)


def _weighted(blocks: list[Any], roots: Array) -> Array:
    """The blocks one under another, with their rows times `roots`."""
    B = blocks[0]
    if len(blocks) > 1:
        B = (
            sm.operators.vstack(blocks).matrix
            if any(abs(block).max() for block in blocks)
            else sp.vstack(blocks, "csc")
        )
    if not sp.issparse(B):
        return roots[:, None] * B
    entries = roots[B.indices]
    entries *= B.data
    return sp.csc_array((entries, B.indices, B.indptr), shape=B.shape)
