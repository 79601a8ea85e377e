"""A quadratic model plus the penalty, minimised by block coordinate descent and by Newton's method on a face.

The sweeps are extrapolated as by Anderson (1965); Bertrand and Massias (2021). Forming the Hessian, and a Newton step,
are each done once the sweeps have cost as much, so neither choice can lose more than a small factor.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dposv

from sparsemodel_reference.composite.working_set.face import Face
from sparsemodel_reference.composite.working_set.hessian import Hessian, add_group_bounds, move_along, slope_along
from sparsemodel_reference.composite.working_set.penalty import SparsePenalty, pool_ties
from sparsemodel_reference.shared import rates
from sparsemodel_reference.shared.common import Array, inlined, kernel, leaf

WINDOW = 6  # the last sweeps, from which one extrapolates
LONGEST = 0.1  # estimated seconds on one model, so that limits and Ctrl-C act
PAUSE = 100 * rates.CALL  # in Python between two runs of sweeps, each of which is at least as long
LONG_STEP = 1.7  # over a bound on a group's curvature; any step below 2 descends
POWER_STEPS = 10


@dataclass
class PenalisedModel:
    """gradientᵀd + ½dᵀHd + penalty(start + d). Slopes are measured in `units`, one for each group."""

    H: Hessian
    gradient: Array
    start: Array
    penalty: SparsePenalty
    units: Array

    def value(self, x: Array, image: Array) -> float:
        d = x - self.start
        return d @ (self.gradient + self.H.times(d, image) / 2) + self.penalty.value(x)

    @cached_property
    def bounds(self) -> Array:
        """One over the step of each group. The entries of a sorted norm share one."""
        H, penalty, ranked = self.H, self.penalty, self.penalty.ranks.size
        bounds = np.maximum.reduceat(H.diagonal, penalty.starts[:-1])
        for factor in H.packed[0]:
            add_group_bounds(factor, penalty.starts, bounds)
        if bounds.size < H.diagonal.size:
            bounds[penalty.sizes > 1] /= LONG_STEP
        if ranked:
            largest = _largest_curvature(H.packed[0], H.diagonal, penalty.unranked, np.empty(H.packed[1]))
            bounds[-ranked:] = max(largest, bounds[-ranked:].max())
        return np.maximum(bounds, 1e-150)

    def sweeps(self, x: Array, image: Array, enough: float, count: int) -> tuple[int, float, Array]:
        """Changes x and its image in place. Gives how many were made, the steepest slope that the last one met, and the
        point after each of the last few."""
        history, factors, penalty = np.empty((WINDOW, x.size)), self.H.packed[0], self.penalty
        model = self.gradient, self.start, self.H.diagonal, self.bounds, self.units
        if not penalty.ranks.size:
            done, slope = _sweeps(factors, model, penalty[:6], x, image, history, enough, count)
        else:
            order = penalty.unranked + np.argsort(-np.abs(x[penalty.unranked :]))
            done, slope = _sorted_sweeps(factors, model, penalty[:6], x, image, history, enough, count, order)
        return done, slope, history[np.arange(max(done - WINDOW, 0), done) % WINDOW]


class Descent:
    """Successive models are alike, so the sweeps on one tell whether to form the next Hessian."""

    def __init__(self) -> None:
        self._sweeps_before, self._credit = 0, 0.0

    def minimise(self, model: PenalisedModel, rough: float, exact: float, per_round: float) -> Array:
        """To slopes of `rough`, and on toward `exact` for the seconds that another round would take."""
        x, spent, sweeps, value = model.start.copy(), 0.0, 0, np.inf
        image = None
        while spent < LONGEST:
            if max(sweeps + WINDOW, self._sweeps_before) * model.H.sweep_seconds + PAUSE >= model.H.forming_seconds:
                model = PenalisedModel(model.H.formed(), model.gradient, model.start, model.penalty, model.units)
                image = None
            image = model.H.image(x - model.start) if image is None else image
            each = model.H.sweep_seconds
            count = int(min(max(WINDOW, PAUSE / each), 1 + LONGEST / each))
            enough = exact if spent + count * each < per_round else rough
            done, slope, history = model.sweeps(x, image, enough, count)
            seconds = PAUSE + (done + 2) * each
            sweeps, spent, self._credit = sweeps + done, spent + seconds, self._credit + seconds
            if not slope > enough:
                break
            face, changes = Face(model.penalty, x), history[1:] - history[:-1]
            seconds = face.seconds(model.H)
            if takes_newton := seconds <= min(self._credit, 2 * each * _sweeps_ahead(changes, enough / slope)):
                spent, self._credit = spent + seconds, 0.0
                trials = face.newton(model.H, model.gradient + model.H.times(x - model.start, image))
            else:
                trials = _extrapolated(history, changes)
            before, value = value, model.value(x, image)
            for trial in map(model.penalty.inside, trials):
                if (new := model.value(trial, moved := model.H.image(trial - model.start))) < value:
                    x, image, value = trial, moved, new
                    break
            if takes_newton and not value < before and slope <= rough:  # rounding error hides any further gain
                break
        self._sweeps_before = sweeps
        return x


def _sweeps_ahead(changes: Array, share: float) -> float:
    """How many it would take for the slopes to fall to this share, if the changes go on shrinking as they did."""
    if len(changes) < 2:
        return np.inf
    rate = np.log((changes[-2] @ changes[-2]) / (changes[-1] @ changes[-1])) / 2
    return -np.log(share) / rate if rate > 0 else np.inf


def _extrapolated(history: Array, changes: Array) -> Iterator[Array]:
    """The combination of the points whose changes cancel best, if there is one."""
    if len(history) < 3:
        return
    gram = changes @ changes.T
    gram.flat[:: len(gram) + 1] *= 1 + 1e-12
    _, weights, failed = dposv(gram, np.ones(len(gram)))
    # It is summed from differences, so that what stands still, as at a bound, stays exactly where it is.
    if not failed:
        yield history[-1] + weights / weights.sum() @ (history[1:] - history[-1])


@inlined
def _stepped(factors: tuple, model: tuple, penalty: tuple, j: int, L: float, x: Array, image: Array) -> float:
    """Where a gradient step of 1/L and the prox of the entrywise terms take an entry."""
    gradient, start, diagonal = model[:3]
    l1, lower, upper = penalty[:3]
    slope = gradient[j] + diagonal[j] * (x[j] - start[j]) + slope_along(factors, j, image)
    rising, falling = x[j] - (slope + l1[j]) / L, x[j] - (slope - l1[j]) / L
    return min(max(rising if rising > 0 else min(falling, 0.0), lower[j]), upper[j])


@inlined
def _sweep(factors: tuple, model: tuple, penalty: tuple, x: Array, image: Array, new: Array) -> float:
    """A proximal gradient step on each group in turn, but for those of a sorted norm. `new` becomes x."""
    bounds, units = model[3:]
    starts, weights, ranks = penalty[3:]
    steepest = 0.0
    for g in range(weights.size - ranks.size):
        L, length, move = bounds[g], 0.0, 0.0
        for j in range(starts[g], starts[g + 1]):
            new[j] = _stepped(factors, model, penalty, j, L, x, image)
            length += new[j] * new[j]
        shrink = max(1 - weights[g] / (L * np.sqrt(length)), 0.0) if weights[g] > 0 and length > 0 else 1.0
        for j in range(starts[g], starts[g + 1]):
            new[j] *= shrink
            if new[j] != x[j]:
                move_along(factors, j, new[j] - x[j], image)
                move += (new[j] - x[j]) ** 2
                x[j] = new[j]
        steepest = max(steepest, L * np.sqrt(move) / units[g])
    return steepest


@leaf
def _sweeps(
    factors: tuple, model: tuple, penalty: tuple, x: Array, image: Array, history: Array, enough: float, count: int
) -> tuple[int, float]:
    steepest = 0.0
    for done in range(count):
        steepest = _sweep(factors, model, penalty, x, image, history[done % WINDOW])
        if steepest <= enough:
            return done + 1, steepest
    return count, steepest


@kernel
def _sorted_sweeps(
    factors: tuple,
    model: tuple,
    penalty: tuple,
    x: Array,
    image: Array,
    history: Array,
    enough: float,
    count: int,
    order: Array,
) -> tuple[int, float]:
    """Each sweep ends with a step on all entries of the sorted norm, whose prox is that of Bogdan et al. (2015)."""
    bounds, units, ranks = model[3], model[4], penalty[5]
    L, steepest, sizes, no_ties = bounds[-1], 0.0, np.empty(order.size), np.zeros(order.size)
    for done in range(count):
        new = history[done % WINDOW]
        steepest = _sweep(factors, model, penalty, x, image, new)
        for j in order:
            new[j] = _stepped(factors, model, penalty, j, L, x, image)
        _sort_by_size(order, new)
        for i in range(order.size):
            sizes[i] = abs(new[order[i]]) - ranks[i] / L
        pool_ties(sizes, no_ties)
        for i in range(order.size):
            j = order[i]
            new[j] = 0.0 if sizes[i] <= 0 else sizes[i] if new[j] > 0 else -sizes[i]
            if new[j] != x[j]:
                move_along(factors, j, new[j] - x[j], image)
                steepest = max(steepest, L * abs(new[j] - x[j]) / units[j + units.size - x.size])
                x[j] = new[j]
        if steepest <= enough:
            return done + 1, steepest
    return count, steepest


@kernel
def _largest_curvature(factors: tuple, diagonal: Array, first: int, image: Array) -> float:
    """Among the entries from `first` on, by the power method. It need only be more than half of the truth."""
    v, length = np.empty(diagonal.size), 1.0
    for j in range(v.size):
        v[j] = np.cos(j * j)  # as good as random
    for _ in range(POWER_STEPS):
        for i in range(image.size):
            image[i] = 0.0
        for j in range(first, v.size):
            v[j] /= length
            move_along(factors, j, v[j], image)
        squares = 0.0
        for j in range(first, v.size):
            v[j] = diagonal[j] * v[j] + slope_along(factors, j, image)
            squares += v[j] * v[j]
        length = max(np.sqrt(squares), 1e-150)
    return length


@inlined
def _sort_by_size(order: Array, x: Array) -> None:
    """Largest first, by the method of Shell (1959), which is quick when the order is nearly right."""
    gap = order.size
    while gap > 1:
        gap = gap // 3 + 1 if gap > 2 else 1
        for i in range(gap, order.size):
            moving, place = order[i], i
            while place >= gap and abs(x[order[place - gap]]) < abs(x[moving]):
                order[place] = order[place - gap]
                place -= gap
            order[place] = moving
