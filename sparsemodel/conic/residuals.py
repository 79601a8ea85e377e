"""Backward errors of a primal and dual point of a cone program.

In balanced units, each row's violation is set against the size of that row's own terms, and likewise each column's
dual residual. Where all of those terms vanish, as in x ≥ 0 at x = 0, a small share of the size of the neighbouring
terms stands in, so that a large number elsewhere in the problem hides nothing.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sparsemodel.arrays import EPS, Array, largest_ratio
from sparsemodel.conic.program import ConeProgram

NEIGHBOUR_SHARE = 1e-2
ZERO_SHARE = 1e-3


@dataclass(frozen=True)
class Residuals:
    primal: float  # relative
    dual: float  # relative
    objective: float
    gap: float  # in the objective's units, with what the two residuals could be worth
    scale: float  # what the gap is relative to
    rounding: float  # the part of the gap that is rounding error
    sizes: Array  # how large each variable or its neighbours are


def residuals(original: ConeProgram, x: Array, y: Array, tol: float) -> Residuals:
    balanced = original.balanced
    p, (x, y) = balanced.program, balanced.forward(x, y)
    y = y + p.cones.repair(y, dual=True)
    A, P, size_x, size_y = abs(p.A), abs(p.P), np.abs(x), np.abs(y)

    near_x = np.maximum(_spread(A, size_x, p.cones.block_max), _smallest(p.b))
    slack = p.b - p.A @ x
    violation = np.abs(p.cones.repair(slack))
    row_terms = p.cones.block_max(np.abs(p.b) + A @ (size_x + NEIGHBOUR_SHARE * near_x))

    Px, gradient_terms = p.P @ x, np.abs(p.c) + P @ (size_x + NEIGHBOUR_SHARE * near_x)
    near_y = p.cones.block_max(np.maximum(_spread(A.T, size_y), _smallest(gradient_terms)))
    stationarity = np.abs(Px + p.c + p.A.T @ y)
    column_terms = gradient_terms + A.T @ (size_y + NEIGHBOUR_SHARE * near_y)

    objective, bound = x @ Px / 2 + p.c @ x, -x @ Px / 2 - p.b @ y
    # The sum bounds |objective - bound| without letting its parts cancel.
    gap = abs(y @ slack) + size_y @ violation + size_x @ stationarity
    rounding = EPS * (size_x @ (np.abs(p.c) + P @ size_x) + np.abs(p.b) @ size_y)

    scale = max(abs(objective), abs(bound))
    zero = tol * ZERO_SHARE * (np.abs(p.c) @ near_x) + (tol**2 / 2) * near_x @ (P @ near_x) + 10 * rounding
    if scale <= zero:
        scale = zero / tol
    return Residuals(
        primal=largest_ratio(violation, row_terms),
        dual=largest_ratio(stationarity, column_terms),
        objective=objective / balanced.cost,
        gap=(gap + rounding) / balanced.cost,
        scale=scale / balanced.cost,
        rounding=rounding / balanced.cost,
        sizes=near_x * balanced.columns,
    )


def _spread(M: Any, sizes: Array, pool: Any = lambda rows: rows) -> Array:
    """Each column's size raised to the mean size of those that share rows with it, up to three rows away."""
    Mt = M.T
    row_weights, column_weights = M @ np.ones(M.shape[1]), Mt @ np.ones(M.shape[0])
    for _ in range(3):
        rows = pool(M @ sizes / np.where(row_weights > 0, row_weights, 1))
        sizes = np.maximum(sizes, Mt @ rows / np.where(column_weights > 0, column_weights, 1))
    return sizes


def _smallest(v: Array) -> float:
    return float(np.abs(v[v != 0]).min()) if v.any() else 0.0
