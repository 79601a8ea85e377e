"""When an endless iteration is not worth going on with."""

import math
import numbers
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from sparsemodel.arrays import Array, largest
from sparsemodel.forms.base import Iterate
from sparsemodel.forms.certificate import Certificate

PAUSE = 1000  # iterates without movement that count as a pause
DRAWS = 20  # per entry, after which a solver that draws one entry at a time has missed none
PATIENCE = 20_000  # iterates without progress that count as stalled, beyond four times those with it
STILL = 1e-13  # a relative change that is rounding error
DRIFT = 1e-12  # the least relative change per iterate that counts as movement of a solver's state


class Watch:
    """Tells a run that has come to rest, or that no longer gets anywhere, from one that is merely slow.

    A point that stands still has only `paused`. In ADMM or a Bregman iteration it waits while a multiplier climbs to a
    threshold, and in a coordinate method while the entries that could move wait for their turn. The run is `at_rest` if
    the solver shows its state, and that does not move on either.
    """

    def __init__(self) -> None:
        self.count = 0
        self.paused = self.at_rest = False
        self.anchor: Iterate | None = None  # where the point has stood since it last moved
        self._anchored_at = self._drifted_at = self._progress_at = self._looked_at = self._looks = 0
        self._error = self._objective = math.inf
        self._pause, self._moves_many = PAUSE, False
        self._state: list[Array] = []
        self._speeds: list[Array] = []

    def look(self, iterate: Iterate, previous: Iterate | None) -> None:
        if iterate.x is None:
            return
        self._moves_many = self._moves_many or self._moved_many(iterate.x, previous)
        self._pause = PAUSE if self._moves_many else max(PAUSE, DRAWS * iterate.x.size)
        # Looking one iterate back as well catches a solver that hops between two points.
        if not any(_same(self.anchor, candidate) for candidate in (iterate, previous)):
            self.anchor, self._anchored_at, self._looks = iterate, self.count, 0
            self._state, self._speeds = [], []
        elif iterate.state is None or self._drifts(iterate.state):
            self._drifted_at = self._progress_at = self.count  # it may be on its way, so it is not stuck either
        self.paused = self.count - self._anchored_at >= self._pause
        # Late in a run, two looks lie further apart than a pause is long, and a speed takes two looks to measure.
        self.at_rest = self.paused and self.count - self._drifted_at >= self._pause and self._looks >= 2

    def _moved_many(self, x: Array, previous: Iterate | None) -> bool:
        """Whether this shows that the solver can change several entries in one step."""
        if previous is not None and previous.x is not None and np.count_nonzero(x != previous.x) > 1:
            return True
        return bool(np.count_nonzero(x) > self.count)

    def _drifts(self, state: Any) -> bool:
        """Whether a part of the state moves on at a steady speed, as rounding noise and dying motion do not."""
        steps, self._looked_at = max(self.count - self._looked_at, 1), self.count
        self._looks += 1
        earlier, self._state = self._state, list(_numbers_in(state))
        if any(np.isnan(part).any() for part in self._state):
            return True
        if [part.shape for part in earlier] != [part.shape for part in self._state]:
            self._speeds = []
            return bool(earlier)
        earlier_speeds, self._speeds = (
            self._speeds,
            [(now - then) / steps for now, then in zip(self._state, earlier, strict=True)],
        )
        # The first sight of a movement gets the benefit of the doubt.
        return any(
            largest(speed) > DRIFT * largest(now) and largest(speed - before) <= largest(speed) / 2
            for now, speed, before in zip(self._state, self._speeds, earlier_speeds or self._speeds, strict=True)
        )

    def stuck(self, certificate: Certificate) -> bool:
        error = max(certificate.gap, certificate.infeasibility)
        if error < 0.99 * self._error:
            self._error, self._progress_at = error, self.count
        if certificate.objective < self._objective - certificate.tol * certificate.scale:
            self._objective, self._progress_at = certificate.objective, self.count
        return self.count > 4 * self._progress_at + max(PATIENCE, 2 * self._pause)


def _same(one: Iterate | None, other: Iterate | None) -> bool:
    if one is None or other is None or one.x is None or other.x is None:
        return False
    pairs = [(one.x, other.x)]
    if isinstance(one.dual, np.ndarray) and isinstance(other.dual, np.ndarray) and one.dual.shape == other.dual.shape:
        pairs.append((one.dual, other.dual))
    return all(largest(u - v) <= STILL * largest(u) for u, v in pairs)


def _numbers_in(state: Any) -> Iterator[Array]:
    """Copies of the arrays and numbers in a solver's state. What cannot be read might be moving, and is NaN."""
    if isinstance(state, Mapping | list | tuple):
        for part in state.values() if isinstance(state, Mapping) else state:
            yield from _numbers_in(part)
    elif isinstance(state, numbers.Number | np.bool_ | np.ndarray) and np.asarray(state).dtype.kind in "biufc":
        yield np.asarray(state).ravel() * 1.0
    elif not isinstance(state, str | None):
        yield np.full(1, np.nan)
