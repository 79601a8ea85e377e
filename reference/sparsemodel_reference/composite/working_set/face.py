"""Newton's method on the face of the penalty that holds a point: where no sign, bound or order changes."""

from collections.abc import Iterator

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.composite.working_set.hessian import Hessian
from sparsemodel_reference.composite.working_set.penalty import SparsePenalty
from sparsemodel_reference.l1.support_newton import DAMPING, descend
from sparsemodel_reference.shared import rates
from sparsemodel_reference.shared.common import Array
from sparsemodel_reference.shared.kept_gram import part_of

STEP_SECONDS = 120 * rates.CALL  # in Python
SHORTENINGS = 0.3 ** np.arange(4)  # of a step that the curvature of group norms has misled


class Face:
    """The entries that are `free` to move from x."""

    def __init__(self, penalty: SparsePenalty, x: Array) -> None:
        self.penalty, self.x = penalty, x
        is_kink = penalty.l1 > 0
        is_kink[penalty.unranked :] = True
        self._has_groups = bool(penalty.weights.any())
        if self._has_groups:
            self._group = np.arange(penalty.weights.size).repeat(penalty.sizes)
            self._lengths = np.sqrt(penalty.totals(x * x))
            is_kink |= ((penalty.weights > 0) & ((self._lengths == 0) | (penalty.sizes == 1)))[self._group]
        self.free = np.flatnonzero((penalty.lower < x) & (x < penalty.upper) & ((x != 0) | ~is_kink))
        self._keeps_sign = is_kink[self.free]

    def seconds(self, H: Hessian) -> float:
        k = self.free.size
        if not k:
            return np.inf
        return STEP_SECONDS + H.dense_seconds(self.free) + k**3 / 6 * rates.MULTIPLICATION + 10 * k * k * rates.ENTRY

    def newton(self, hessian: Hessian, gradient: Array) -> Iterator[Array]:
        """Points to try, the boldest first. `gradient` is the model's, at x."""
        penalty, S, z = self.penalty, self.free, self.x[self.free]
        H, slope = hessian.dense(S), gradient[S] + penalty.l1[S] * np.sign(z)
        lower = np.where(self._keeps_sign & (z > 0), np.maximum(penalty.lower[S], 0), penalty.lower[S])
        upper = np.where(self._keeps_sign & (z < 0), np.minimum(penalty.upper[S], 0), penalty.upper[S])
        if self._has_groups:
            self._add_groups(H, slope)
        first = int(np.searchsorted(S, penalty.unranked))
        if first == S.size:
            new = _least_in_box(H, slope, z, lower, upper)
        else:
            new = _least_in_order(H, slope, z, lower, upper, first, penalty.ranks)
        target = self.x.copy()
        target[S] = new
        return self._toward(target) if self._has_groups else iter([target])

    def _toward(self, target: Array) -> Iterator[Array]:
        """The model of a group norm holds only near x. A group that would turn round stops at zero."""
        d = target - self.x
        inward = -self.penalty.totals(d * self.x)
        can_turn = (self.penalty.weights > 0) & (inward > 0)
        turns = np.divide(self._lengths**2, inward, out=np.full(inward.size, np.inf), where=can_turn)
        first = min(turns.min(), 1.0)
        for share in sorted({1.0, np.sqrt(first), *(first * SHORTENINGS)}, reverse=True):
            yield np.where((turns <= share)[self._group], 0.0, target if share == 1 else self.x + share * d)

    def _add_groups(self, H: Array, slope: Array) -> None:
        """w‖x‖ has the gradient wu and the Hessian (I - uuᵀ)·w/‖x‖, for u = x/‖x‖."""
        group = self._group[self.free]
        weights, lengths = self.penalty.weights[group], self._lengths[group]
        lengths = np.where(lengths > 0, lengths, 1.0)
        u, curvature = self.x[self.free] / lengths, weights / lengths
        slope += weights * u
        rows, columns = np.nonzero(group[:, None] == group)
        H[rows, columns] += curvature[rows] * ((rows == columns) - u[rows] * u[columns])


def _least_in_box(H: Array, slope: Array, z: Array, lower: Array, upper: Array) -> Array:
    """Descends on slopeᵀd + ½dᵀHd from z. Whatever reaches a side of the box stays there."""
    # What is near a side goes last: it is the first to leave, and leaving from the end is cheap.
    order = np.argsort(-np.minimum(z - lower, upper - z) * np.sqrt(np.abs(H.diagonal())))
    H, moved, new = part_of(H, order), z[order], z.copy()
    H.flat[:: z.size + 1] *= 1 + DAMPING
    sm.linalg.announce(z.size**3 / 6)
    try:
        R = np.linalg.cholesky(H.T, upper=True)  # SciPy's threads would wait for NumPy's, which formed H
    except np.linalg.LinAlgError:
        return new
    descend(R, -slope[order], moved, lower[order], upper[order])
    new[order] = moved
    return new


def _least_in_order(H: Array, slope: Array, z: Array, lower: Array, upper: Array, first: int, ranks: Array) -> Array:
    """The entries from `first` on keep their order and their ties. In the gaps between their sizes, that is a box."""
    order = first + np.argsort(-np.abs(z[first:]))
    sizes, signs = np.abs(z[order]), np.sign(z[order])
    gaps = sizes - np.append(sizes[1:], 0)
    ends = np.flatnonzero(gaps)

    def by_gaps(M: Array) -> Array:
        """Widening a gap moves all the entries above it."""
        return np.concatenate([M[..., :first], (M[..., order] * signs).cumsum(axis=-1)[..., ends]], axis=-1)

    slope[order] += ranks[: order.size] * signs
    start = np.append(z[:first], gaps[ends])
    box = np.append(lower[:first], np.zeros(ends.size)), np.append(upper[:first], np.full(ends.size, np.inf))
    moved = _least_in_box(by_gaps(by_gaps(H).T), by_gaps(slope), start, *box)
    new, gaps[ends] = z.copy(), moved[first:]
    new[:first], new[order] = moved[:first], signs * gaps[::-1].cumsum()[::-1]
    return new
