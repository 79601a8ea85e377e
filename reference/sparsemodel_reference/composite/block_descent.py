"""Block coordinate descent on a quadratic model, extrapolated as by Anderson (1965); Bertrand and Massias (2021)."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sparsemodel_reference.shared.columns import Columns, add_column, columns_of, dot_column
from sparsemodel_reference.shared.common import SLICE, Array, kernel

PROGRESS = 0.03  # a model is solved until no move exceeds this share of the first sweep's largest
WINDOW = 6  # sweeps between two extrapolations


class Penalty(NamedTuple):
    """Σ l1ⱼ|xⱼ| + ½ Σ ridgeⱼxⱼ² + Σ weight_g‖x_g‖ with lower ≤ x ≤ upper. An entry in no group is one of its own."""

    l1: Array
    ridge: Array
    lower: Array
    upper: Array
    weight: Array  # of the entry's group
    group: Array


def model_step(B: Array, gradient: Array, start: Array, penalty: Penalty, sweeps_before: int) -> tuple[Array, int]:
    """The d that nearly minimises gradientᵀd + ½‖Bd‖² + penalty(start + d), and the sweeps that it took."""
    m, k = B.shape
    # The Gram matrix is worth its cost, at the speed of BLAS, once there are enough sweeps.
    by_gram = not sp.issparse(B) and k <= 1.5 * m and k <= 40 * sweeps_before
    A = columns_of((B.T @ B).T if by_gram else B)
    starts = np.append(np.flatnonzero(np.diff(penalty.group, prepend=-1)), k)
    state = np.append(start, np.zeros(k if by_gram else m))  # x, and then Bd or BᵀBd
    bounds = _block_bounds(A, by_gram, starts, state.size - k)

    def value(state: Array) -> float:
        x, r = state[:k], state[k:]
        lengths = np.sqrt(np.add.reduceat(x * x, starts[:-1]))
        own = penalty.l1 @ np.abs(x) + penalty.ridge @ (x * x) / 2 + penalty.weight[starts[:-1]] @ lengths
        inside = (penalty.lower <= x).all() and (x <= penalty.upper).all()
        return own + gradient @ (x - start) + (x - start if by_gram else r) @ r / 2 if inside else np.inf

    history: list[Array] = []
    enough = 0.0
    for sweep in range(WINDOW * (1 + min(int(SLICE / (A[0].size + 1) / WINDOW), 300))):
        if len(history) == WINDOW:
            changes = np.diff([past[:k] for past in history], axis=0)
            weights = np.linalg.lstsq(changes @ changes.T, np.ones(WINDOW - 1))[0]
            leap = weights / weights.sum() @ history[1:]
            state, history = leap if value(leap) < value(state) else state, []
        move = _sweep(A, by_gram, starts, bounds, penalty[:5], gradient, state[:k], state[k:])
        history.append(state.copy())
        enough = enough or PROGRESS**2 * move
        if not move > enough:
            return state[:k] - start, sweep + 1
    return state[:k] - start, sweep + 1


@kernel
def _sweep(
    A: Columns, by_gram: bool, starts: Array, bounds: Array, penalty: tuple, gradient: Array, x: Array, r: Array
) -> float:
    """A proximal gradient step on each block in turn. Returns the largest move, squared."""
    l1, ridge, lower, upper, weight = penalty
    new, move = np.empty(x.size), 0.0
    for block in range(bounds.size):
        first, last, L, length = starts[block], starts[block + 1], bounds[block], 0.0
        for j in range(first, last):
            pull = L * x[j] - gradient[j] - (r[j] if by_gram else dot_column(A, j, r))
            value = np.sign(pull) * max(abs(pull) - l1[j], 0.0) / (L + ridge[j])
            new[j] = min(max(value, lower[j]), upper[j])
            length += new[j] * new[j]
        shrink = max(1 - weight[first] / (L * np.sqrt(length)), 0.0) if length > 0 else 0.0
        for j in range(first, last):
            change = shrink * new[j] - x[j]
            if change != 0:
                x[j] = shrink * new[j]
                add_column(A, j, change, r)
                move = max(move, L * change * change)
    return move


@kernel
def _block_bounds(A: Columns, by_gram: bool, starts: Array, rows: int) -> Array:
    """One over each block's step. Any below 2/‖G‖ descends, for its Gram matrix G, and ‖G‖ ≤ min(‖G‖∞, ‖G‖_F)."""
    bounds, column = np.empty(starts.size - 1), np.zeros(rows)
    for block in range(bounds.size):
        widest = squares = 0.0
        for i in range(starts[block], starts[block + 1]):
            add_column(A, i, 1.0, column)
            total = 0.0
            for j in range(starts[block], starts[block + 1]):
                entry = column[j] if by_gram else dot_column(A, j, column)
                total, squares = total + abs(entry), squares + entry * entry
            widest = max(widest, total)
            add_column(A, i, -1.0, column)
        bounds[block] = max(
            min(widest, np.sqrt(squares)) / (1.0 if starts[block + 1] == starts[block] + 1 else 1.7), 1e-150
        )
    return bounds
