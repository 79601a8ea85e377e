"""When an endless iteration is not worth going on with."""

import inspect
import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from sparsemodel.arrays import Array, largest
from sparsemodel.forms.base import Iterate
from sparsemodel.forms.certificate import Certificate

REST = 1000  # iterates without movement that count as coming to rest
DRAWS = 20  # per entry, after which a solver that draws one entry at a time has missed none
PATIENCE = 20_000  # iterates without progress that count as stalled, beyond four times those with it


class Watch:
    """Tells a run that has come to rest, or that no longer gets anywhere, from one that is merely slow.

    A point that stands still is not enough. In ADMM or a Bregman iteration it waits while a multiplier climbs to a
    threshold, and in a coordinate method while the entries that could move wait for their turn.
    """

    def __init__(self, solver: Any = None) -> None:
        self.count = 0
        self._solver = solver
        self._anchor: Iterate | None = None
        self._anchored_at = self._progress_at = self._looked_at = self._looks = 0
        self._error = self._objective = math.inf
        self._rest, self._moves_many = REST, False
        self._vectors: dict[str, Array] = {}
        self._speeds: dict[str, Array] = {}

    def at_rest(self, iterate: Iterate, previous: Iterate | None) -> bool:
        if iterate.x is None:
            return False
        self._moves_many = self._moves_many or self._moved_many(iterate.x, previous)
        self._rest = REST if self._moves_many else max(REST, DRAWS * iterate.x.size)
        # Looking one iterate back as well catches a solver that hops between two points.
        if not any(_same(self._anchor, candidate) for candidate in (iterate, previous)):
            self._anchor, self._anchored_at, self._looks = iterate, self.count, 0
            self._vectors, self._speeds = {}, {}
        elif self._drifts(iterate.x.size):
            self._anchored_at = self.count
        # Late in a run, two checks lie further apart than a rest is long, and a speed takes two looks to measure.
        return self.count - self._anchored_at >= self._rest and self._looks >= 2

    def _moved_many(self, x: Array, previous: Iterate | None) -> bool:
        """Whether this shows that the solver can change several entries in one step."""
        if previous is not None and previous.x is not None and np.count_nonzero(x != previous.x) > 1:
            return True
        return bool(np.count_nonzero(x) > self.count)

    def _drifts(self, size: int) -> bool:
        """Whether a vector inside the solver moves on at a steady speed, as rounding noise and dying motion do not."""
        steps, self._looked_at = max(self.count - self._looked_at, 1), self.count
        self._looks += 1
        earlier, earlier_speeds = self._vectors, self._speeds
        self._vectors, self._speeds, drifts = dict(_vectors_of(self._solver, size)), {}, False
        for name, now in self._vectors.items():
            if name in earlier and earlier[name].shape == now.shape:
                self._speeds[name] = speed = (now - earlier[name]) / steps
                if largest(speed) > 1e-12 * largest(now):
                    # The first sight of a movement gets the benefit of the doubt.
                    drifts |= largest(speed - earlier_speeds.get(name, speed)) <= largest(speed) / 2
        return drifts

    def stuck(self, certificate: Certificate) -> bool:
        error = max(certificate.gap, certificate.infeasibility)
        if error < 0.99 * self._error:
            self._error, self._progress_at = error, self.count
        if certificate.objective < self._objective - certificate.tol * certificate.scale:
            self._objective, self._progress_at = certificate.objective, self.count
        return self.count > 4 * self._progress_at + max(PATIENCE, 2 * self._rest)


def _same(one: Iterate | None, other: Iterate | None) -> bool:
    if one is None or other is None or one.x is None or other.x is None:
        return False
    pairs = [(one.x, other.x)]
    if isinstance(one.dual, np.ndarray) and isinstance(other.dual, np.ndarray) and one.dual.shape == other.dual.shape:
        pairs.append((one.dual, other.dual))
    return all(largest(u - v) <= 1e-13 * largest(u) for u, v in pairs)


def _vectors_of(solver: Any, size: int) -> Iterator[tuple[str, Array]]:
    """Copies of the vectors that a paused generator holds: its variables, and what is directly inside those."""
    held: list[tuple[str, Any]] = []
    while inspect.isgenerator(solver) and solver.gi_frame is not None:
        held += [(f"{solver.__qualname__}.{name}", value) for name, value in solver.gi_frame.f_locals.items()]
        solver = solver.gi_yieldfrom
    held.append(("iterator", solver))
    for name, value in held:
        inside = value if isinstance(value, dict) else getattr(value, "__dict__", {})
        parts = enumerate(value[:10]) if isinstance(value, list | tuple) else itertools.islice(inside.items(), 100)
        for key, part in [("", value), *parts]:
            is_state = isinstance(part, np.ndarray) and part.flags.writeable and part.dtype.kind in "fc"
            if is_state and part.size and (part.squeeze().ndim <= 1 or part.size <= 4 * size):
                yield f"{name}.{key}", np.array(part).ravel()
