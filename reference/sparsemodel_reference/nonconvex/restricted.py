"""Smooth entrywise losses and a separable penalty, as a function of the entries in a working set."""

from typing import Any

import numpy as np
import scipy.sparse as sp

import sparsemodel as sm
from sparsemodel_reference.nonconvex.descent import NOISE
from sparsemodel_reference.nonconvex.model import LocalModel
from sparsemodel_reference.nonconvex.separable import PenaltyTable
from sparsemodel_reference.shared.common import Array, inner
from sparsemodel_reference.shared.line_search import FARTHEST

LEAST_DAMPING = 1e-12  # keeps a model bounded where the loss is straight
FIRST_DAMPING, DAMPING_GROWTH = 0.05, 4.0
MOST_MODELS = 40


def curvature_of(term: sm.Term, z: Array, damping: float = LEAST_DAMPING) -> Array:
    """That of a loss in each row, raised by a share of itself and of the usual one."""
    second = np.abs(term.curvature(z))
    usual = second.mean() or np.abs(term.gradient(z)).sum() / (np.abs(z).sum() or 1.0)
    return second + damping * (second + usual)


class RestrictedObjective:
    """The entries outside the table are 0."""

    def __init__(self, p: sm.Nonlinear, table: PenaltyTable) -> None:
        self.table, self._linear = table, p.linear[table.columns]
        self._losses = [(term, _columns(term.A, table.columns)) for term in p.smooth.terms]

    def value(self, x: Array) -> tuple[float, float]:
        """With what rounding may amount to in it."""
        costs, spread = [self.table.cost(x), inner(self._linear, x)], 0.0
        for term, A in self._losses:
            image = A @ x
            costs.append(term.cost(image - term.b))
            spread += inner(np.abs(term.gradient(image - term.b)), np.abs(image))
        return sum(costs), NOISE * (sum(map(abs, costs)) + spread)

    def model(self, x: Array, damping: float = LEAST_DAMPING) -> LocalModel:
        gradient, ridge, blocks = self._linear.copy(), np.zeros(x.size), []
        for term, A in self._losses:
            z = A @ x - term.b
            gradient += A.T @ term.gradient(z)
            weights = curvature_of(term, z, damping)
            if term.selection is not None and sp.issparse(A):
                ridge += weights @ A**2
            else:
                blocks.append(_scaled_rows(A, np.sqrt(weights)))
        return LocalModel(_stacked(blocks, x.size), ridge, gradient, x, self.table)

    def minimise(self, x: Array, enough: float) -> tuple[Array, float]:
        """The point and its value. A search along a line would lose the model's zeros, so a poor model is damped."""
        (value, noise), damping = self.value(x), LEAST_DAMPING
        is_quadratic = all(type(term.function) is sm.prox.Squares for term, _ in self._losses)
        for _ in range(MOST_MODELS):
            new, first_move = self.model(x, damping).minimise(enough)
            new_value, new_noise = self.value(new)
            if not (-(FARTHEST**2) < new_value <= value + noise and np.abs(new).max() < FARTHEST):
                damping = max(DAMPING_GROWTH * damping, FIRST_DAMPING)
                x = self.model(x).newton(x, lambda u: self.value(u)[0])  # which damping would slow down
                value, noise = self.value(x)
                continue
            x, value, noise = new, new_value, new_noise
            if first_move <= enough or is_quadratic:
                break
            damping = max(damping / DAMPING_GROWTH, LEAST_DAMPING)
        return x, value


def _columns(A: sm.Operator, chosen: Array) -> Any:
    B = A.submatrix(chosen)
    return sp.csc_array(B) if sp.issparse(B) else np.asfortranarray(B)


def _scaled_rows(A: Any, factors: Array) -> Any:
    if sp.issparse(A):
        return sp.csc_array((A.data * factors[A.indices], A.indices, A.indptr), shape=A.shape)
    return factors[:, None] * A


def _stacked(blocks: list[Any], width: int) -> Any:
    if len(blocks) == 1:
        return blocks[0]
    if any(map(sp.issparse, blocks)):
        return sp.vstack([sp.csc_array(block) for block in blocks], format="csc")
    return np.asfortranarray(np.vstack([np.zeros((1, width)), *blocks]))
