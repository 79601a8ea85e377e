"""A sum of penalties on single entries and on groups, with bounds, as a table that compiled loops can read.

Each block of entries has a row (kind, weight, a, c), which stands for the weight times one of these, of its length u:

    TAPERED   the function whose slope is 1 up to a, and falls evenly to 0 at c: l1, MCP, SCAD and the capped l1 norm
    LOG       log(1 + u/a)
    POWER     u to the power a, which for a = 0 is the count
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.shared.common import EPS, Array, inlined, kernel

TAPERED, LOG, POWER = 0.0, 1.0, 2.0
NEWTON_STEPS = 50  # for the root of a power, which takes about six

_SHAPES: dict[type, Any] = {
    sm.prox.L1: lambda f: (TAPERED, 1.0, math.inf, math.inf),
    sm.prox.Groups: lambda f: (TAPERED, 1.0, math.inf, math.inf),
    sm.prox.MCP: lambda f: (TAPERED, f.lam, 0.0, f.gamma * f.lam),
    sm.prox.SCAD: lambda f: (TAPERED, f.lam, f.lam, f.a * f.lam),
    sm.prox.CappedL1: lambda f: (TAPERED, 1.0, f.theta, f.theta),
    sm.prox.LogSum: lambda f: (LOG, 1.0, f.eps, 0.0),
    sm.prox.Lq: lambda f: (POWER, 1.0, f.q, 0.0),
    sm.prox.L0: lambda f: (POWER, 1.0, 0.0, 0.0),
}


class PenaltyTable(NamedTuple):
    """Block i holds `columns[starts[i] : starts[i + 1]]`. The bounds and every x here are in that order."""

    columns: Array
    starts: Array
    rows: Array
    lower: Array
    upper: Array

    @property
    def sizes(self) -> Array:
        return np.diff(self.starts)

    def sums(self, values: Array) -> Array:
        return np.add.reduceat(values, self.starts[:-1])

    def restricted(self, is_chosen: Array) -> PenaltyTable:
        sizes, entries = self.sizes[is_chosen], is_chosen.repeat(self.sizes)
        starts = np.concatenate([[0], np.cumsum(sizes)])
        return PenaltyTable(
            self.columns[entries], starts, self.rows[is_chosen], self.lower[entries], self.upper[entries]
        )

    def derivatives(self, x: Array) -> tuple[Array, Array, Array, Array]:
        """For each block: its length, and the penalty's value, slope and second derivative there."""
        lengths = np.sqrt(self.sums(x * x))
        return lengths, *_derivatives(self.rows, lengths)

    def cost(self, x: Array) -> float:
        return float(self.derivatives(x)[1].sum())


def is_tabulated(term: sm.Term) -> bool:
    f = term.function
    return type(f.penalty if type(f) is sm.prox.GroupPenalty else f) in _SHAPES and not term.b.any()


def is_box(term: sm.Term) -> bool:
    return type(term.function) in (sm.prox.Box, sm.prox.LInfBall) and term.selection is not None


def table_of(p: sm.Nonlinear) -> PenaltyTable:
    """Of the penalties in g, and all the bounds on single entries."""
    n = p.linear.size
    leaders, rows = np.arange(n), np.tile([TAPERED, 0.0, math.inf, math.inf], (n, 1))
    for term in filter(is_tabulated, p.g.terms):
        assert term.selection is not None
        columns, gains = term.selection
        labels, weights = _blocks(term)
        _, first, among = np.unique(labels, return_index=True, return_inverse=True)
        leaders[columns] = columns[first[among]]
        rows[columns] = _rows(term.function, term.weight * weights, np.abs(gains))
    lower, upper = np.full(n, -math.inf), np.full(n, math.inf)
    for term in filter(is_box, p.terms):
        assert term.selection is not None
        columns, (low, high) = term.selection[0], ends_of(term)
        lower[columns], upper[columns] = np.maximum(lower[columns], low), np.minimum(upper[columns], high)
    order = np.argsort(leaders, kind="stable")
    starts = np.flatnonzero(np.diff(leaders[order], prepend=-1, append=n))
    return PenaltyTable(order, starts, rows[order[starts[:-1]]], lower[order], upper[order])


def ends_of(box: sm.Term) -> Array:
    """The lower and the upper bounds that a box on single entries puts on them."""
    f: Any = box.function
    assert box.selection is not None
    ends = (f.lower, f.upper) if isinstance(f, sm.prox.Box) else (-f.radius, f.radius)
    return np.sort([(box.per_entry(end) + box.b) / box.selection[1] for end in ends], axis=0)


def _blocks(term: sm.Term) -> tuple[Array, Array]:
    """For each row of the term, its block and that block's weight."""
    f: Any = term.function
    if f.entrywise:
        return np.arange(term.b.size), term.per_entry(f.weights)
    labels = group_labels(term)
    return labels, np.broadcast_to(f.weights, labels.max() + 1)[labels]


def group_labels(term: sm.Term) -> Array:
    """The group of each row of a term that is a function of groups."""
    f: Any = term.function
    return term.per_entry(np.arange(term.shape[0])[:, None]) if f.labels is None else f.labels


def _rows(f: Any, weights: Array, gains: Array) -> Array:
    """Of u ↦ weights·φ(gains·u)."""
    penalty = getattr(f, "penalty", f)
    kind, height, a, c = _SHAPES[type(penalty)](penalty)
    if kind == POWER:
        return np.column_stack(np.broadcast_arrays(kind, weights * gains**a, a, c))
    weights = weights * height * gains if kind == TAPERED else weights
    return np.column_stack(np.broadcast_arrays(kind, weights, a / gains, c / gains))


@inlined
def _value(kind: float, a: float, c: float, u: float) -> float:
    if kind == LOG:
        return math.log1p(u / a)
    if kind == POWER:
        return u**a if u > 0 else 0.0
    u = min(u, c)
    return u if u <= a else u - (u - a) ** 2 / (2 * (c - a))


@kernel
def _derivatives(rows: Array, lengths: Array) -> tuple[Array, Array, Array]:
    values, slopes, curvatures = np.zeros(lengths.size), np.zeros(lengths.size), np.zeros(lengths.size)
    for i in range(lengths.size):
        kind, weight, a, c, u = rows[i, 0], rows[i, 1], rows[i, 2], rows[i, 3], lengths[i]
        values[i] = weight * _value(kind, a, c, u)
        if weight == 0:
            continue
        if kind == LOG:
            slopes[i], curvatures[i] = weight / (a + u), -weight / (a + u) ** 2
        elif kind == POWER:
            slopes[i] = a * values[i] / u if u > 0 else math.inf
            curvatures[i] = (a - 1) * slopes[i] / u if u > 0 else 0.0
        elif u < a:
            slopes[i] = weight
        elif u < c:
            slopes[i], curvatures[i] = weight * (c - u) / (c - a), -weight / (c - a)
    return values, slopes, curvatures


@inlined
def _local_minima(kind: float, t: float, a: float, c: float, v: float) -> tuple[float, float]:
    """Two points among which are all those of t·φ(u) + (u - v)²/2, other than 0 and v."""
    if kind == TAPERED:
        return v - t, (v - t * (c - v) / (c - a - t) if t < c - a < math.inf else v)
    if kind == LOG:
        square = (v + a) ** 2 - 4 * t
        return (v - 2 * t / (v + a + math.sqrt(square)) if square > 0 else 0.0), v
    u = v
    for _ in range(NEWTON_STEPS if a > 0 and v > 0 else 0):
        slope = t * a * u ** (a - 1)
        curvature = 1 - (1 - a) * slope / u
        change = (u - v + slope) / curvature
        if curvature <= 0 or change >= u:
            return 0.0, v
        u -= change
        if change <= EPS * v:
            break
    return u, v


@inlined
def _best_length(rows: Array, i: int, step: float, v: float, low: float, high: float) -> float:
    """The u between low ≥ 0 and high that minimises step·(penalty of block i) + (u - v)²/2."""
    kind, t, a, c = rows[i, 0], step * rows[i, 1], rows[i, 2], rows[i, 3]
    if t == 0:
        return min(max(v, low), high)
    first, second = _local_minima(kind, t, a, c, v)
    best, at_best = low, _value(kind, a, c, low)
    for candidate in (first, second, v):
        u = min(max(candidate, low), high)
        at_u = _value(kind, a, c, u)
        if t * (at_u - at_best) + (u - best) * ((u - v) + (best - v)) / 2 < 0:
            best, at_best = u, at_u
    return best


@kernel
def shrink_block(table: PenaltyTable, i: int, step: float, v: Array) -> None:
    """Replaces block i of v by its prox. A group has no bounds but signs."""
    first, end = table.starts[i], table.starts[i + 1]
    if end - first == 1:
        sign = -1.0 if v[first] < 0 else 1.0
        ends = sign * table.lower[first], sign * table.upper[first]
        low, high = min(ends), max(ends)
        length = high if high <= 0 else _best_length(table.rows, i, step, abs(v[first]), max(low, 0.0), high)
        v[first] = sign * length + 0.0
        return
    squares = 0.0
    for j in range(first, end):
        v[j] = min(max(v[j], table.lower[j]), table.upper[j])
        squares += v[j] ** 2
    length = math.sqrt(squares)
    share = _best_length(table.rows, i, step, length, 0.0, math.inf) / length if length > 0 else 0.0
    for j in range(first, end):
        v[j] *= share


@kernel
def moves(table: PenaltyTable, x: Array, gradient: Array, L: Array) -> Array:
    """For each block, L times the squared length of a proximal gradient step of 1/L on it."""
    v, found = np.empty(x.size), np.zeros(L.size)
    for i in range(L.size):
        for j in range(table.starts[i], table.starts[i + 1]):
            v[j] = x[j] - gradient[j] / L[i]
        shrink_block(table, i, 1 / L[i], v)
        for j in range(table.starts[i], table.starts[i + 1]):
            found[i] += L[i] * (v[j] - x[j]) ** 2
    return found
