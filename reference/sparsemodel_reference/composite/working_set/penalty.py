"""The terms that make the solution sparse, as arrays that the kernels read."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.shared.common import Array, kernel, leaf


class SparsePenalty(NamedTuple):
    """Σ l1ⱼ|xⱼ| + Σ weights_g‖x_g‖ + Σ ranksᵢ|x|₍ᵢ₎ with lower ≤ x ≤ upper, where x holds the problem's `columns`.

    Group g is x[starts[g]:starts[g + 1]], and an entry in no group is one of its own. The sorted norm is that of the
    last entries, as many as it has `ranks`.
    """

    l1: Array
    lower: Array
    upper: Array
    starts: Array
    weights: Array
    ranks: Array
    columns: Array

    @property
    def unranked(self) -> int:
        """How many entries come before those of the sorted norm."""
        return self.l1.size - self.ranks.size

    @property
    def sizes(self) -> Array:
        return self.starts[1:] - self.starts[:-1]

    def totals(self, values: Array) -> Array:
        """The sum over each group."""
        return values if self.weights.size == values.size else np.add.reduceat(values, self.starts[:-1])

    def value(self, x: Array) -> float:
        total = _unsorted_value(self[:5], x)
        return total + self.ranks[::-1] @ np.sort(np.abs(x[self.unranked :])) if self.ranks.size else total

    def times(self, factor: float) -> SparsePenalty:
        return self._replace(l1=factor * self.l1, weights=factor * self.weights, ranks=factor * self.ranks)

    def inside(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def restricted(self, groups: Array) -> SparsePenalty:
        """On these groups, in rising order, while the others are zero or at a bound."""
        sizes = self.starts[groups + 1] - self.starts[groups]
        starts = np.concatenate([[0], sizes.cumsum()])
        own = np.arange(starts[-1]) + (self.starts[groups] - starts[:-1]).repeat(sizes)
        ranks = self.ranks[: np.count_nonzero(own >= self.unranked)]
        return SparsePenalty(
            self.l1[own], self.lower[own], self.upper[own], starts, self.weights[groups], ranks, self.columns[own]
        )

    def violations(self, x: Array, gradient: Array) -> tuple[Array, Array, Array]:
        """For each group: the slope of its steepest way down, which is negative if all ways lead up; its length; and
        whether it is in use."""
        (slopes, lengths), used = np.empty((2, self.weights.size)), np.empty(self.weights.size, bool)
        _steepest(self[:5], x, gradient, slopes, lengths, used)
        if count := self.ranks.size:
            own = x[-count:]
            slopes[-count:], used[-count:] = self._sorted_slopes(own, gradient[-count:], slopes[-count:]), own != 0
        return slopes, lengths, used

    def _sorted_slopes(self, x: Array, gradient: Array, correlations: Array) -> Array:
        """Entries of one size share their ranks, in the order of their correlations: an isotonic fit in each."""
        correlations = np.where(x == 0, correlations, -np.sign(x) * gradient - self.l1[self.unranked :])
        order = np.lexsort((-correlations, -np.abs(x)))
        excess, sizes = correlations[order] - self.ranks, np.abs(x[order])
        fit = excess.copy()
        pool_ties(fit, sizes)
        slopes = np.empty(x.size)
        slopes[order] = np.where(sizes > 0, np.abs(fit), np.where(fit > 0, fit, np.minimum(excess, 0)))
        return slopes


def penalty_of(terms: list[sm.Term], n: int) -> SparsePenalty:
    l1, lower, upper = np.zeros(n), np.full(n, -np.inf), np.full(n, np.inf)
    grouped, sizes, weights = [], [], []
    ranked, ranks = np.zeros(0, int), np.zeros(0)
    for term in terms:
        assert term.selection is not None
        f: Any = term.function
        columns, gains = term.selection
        if term.is_set:
            ends = [(term.per_entry(side) + term.b) / gains for side in _sides(f)]
            lower[columns] = np.maximum(lower[columns], np.minimum(*ends))
            upper[columns] = np.minimum(upper[columns], np.maximum(*ends))
        elif isinstance(f, sm.prox.L1):
            l1[columns] = term.weight * term.per_entry(f.weights) * np.abs(gains)
        elif isinstance(f, sm.prox.Groups | sm.prox.L2):
            order, counts, own = _groups(term)
            grouped.append(columns[order])
            sizes.append(counts)
            weights.append(term.weight * own * np.abs(gains[order[counts.cumsum() - 1]]))
        else:
            ranked, ranks = columns, term.weight * abs(gains[0]) * np.ravel(f.weights)
    is_alone = np.ones(n, bool)
    is_alone[np.concatenate([*grouped, ranked])] = False
    singles = np.concatenate([np.flatnonzero(is_alone), ranked])
    order = np.concatenate([*grouped, singles])
    starts = np.concatenate([[0], *sizes, np.ones(singles.size, int)]).cumsum()
    per_group = np.concatenate([*weights, np.zeros(singles.size)])
    return SparsePenalty(l1[order], lower[order], upper[order], starts, per_group, ranks, order)


def _sides(f: Any) -> tuple[Any, Any]:
    if isinstance(f, sm.prox.Box):
        return f.lower, f.upper
    return (0.0, np.inf) if isinstance(f, sm.prox.Simplex) else (-f.radius, f.radius)


def _groups(term: sm.Term) -> tuple[Array, Array, Array]:
    """The term's entries group by group, and the size and the weight of each group."""
    f: Any = term.function
    entries = np.arange(term.b.size)
    if isinstance(f, sm.prox.L2):
        return entries, np.array([entries.size]), np.array([f.weight])
    if f.labels is None:
        count, size = term.shape
        return term.shaped(entries).ravel(), np.full(count, size), np.broadcast_to(f.weights, count)
    sizes = np.bincount(f.labels)
    return np.argsort(f.labels, kind="stable"), sizes[sizes > 0], np.broadcast_to(f.weights, sizes.size)[sizes > 0]


@leaf
def _unsorted_value(penalty: tuple, x: Array) -> float:
    l1, _, _, starts, weights = penalty
    total = 0.0
    for g in range(weights.size):
        length = 0.0
        for j in range(starts[g], starts[g + 1]):
            total, length = total + l1[j] * abs(x[j]), length + x[j] * x[j]
        total += weights[g] * np.sqrt(length)
    return total


@leaf
def _steepest(penalty: tuple, x: Array, gradient: Array, slopes: Array, lengths: Array, used: Array) -> None:
    l1, lower, upper, starts, weights = penalty
    for g in range(weights.size):
        length = 0.0
        for j in range(starts[g], starts[g + 1]):
            length += x[j] * x[j]
        lengths[g] = np.sqrt(length)
        radial = weights[g] / lengths[g] if length > 0 else 0.0
        squares, steepest, used[g] = 0.0, -np.inf, radial > 0
        for j in range(starts[g], starts[g + 1]):
            slope = gradient[j] + radial * x[j]
            rising = -slope - (l1[j] if x[j] >= 0 else -l1[j]) if x[j] < upper[j] else -np.inf
            falling = slope + (l1[j] if x[j] > 0 else -l1[j]) if x[j] > lower[j] else -np.inf
            steepest = max(steepest, max(rising, falling))
            squares += max(max(rising, falling), 0.0) ** 2
            if lower[j] < x[j] < upper[j] and (x[j] != 0 or l1[j] + weights[g] == 0):
                used[g] = True
        slopes[g] = (np.sqrt(squares) if squares > 0 else steepest) - (weights[g] if length == 0 else 0.0)


@kernel
def pool_ties(values: Array, ties: Array) -> None:
    """The nearest falling sequence within each run of equal `ties`, by pooling adjacent violators."""
    firsts, sums, top = np.empty(values.size + 1, np.int64), np.empty(values.size), -1
    for i in range(values.size):
        top += 1
        firsts[top], sums[top] = i, values[i]
        while top > 0 and ties[firsts[top - 1]] == ties[i]:
            if sums[top - 1] * (i + 1 - firsts[top]) > sums[top] * (firsts[top] - firsts[top - 1]):
                break
            top -= 1
            sums[top] += sums[top + 1]
    firsts[top + 1] = values.size
    for pool in range(top + 1):
        mean = sums[pool] / (firsts[pool + 1] - firsts[pool])
        for i in range(firsts[pool], firsts[pool + 1]):
            values[i] = mean
