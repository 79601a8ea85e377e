"""When an endless iteration is not worth going on with."""

import math

import numpy as np

from sparsemodel.arrays import largest
from sparsemodel.forms.base import Iterate
from sparsemodel.forms.certificate import Certificate

REST = 1000  # iterates without movement that count as coming to rest
PATIENCE = 20_000  # iterates without progress that count as stalled, beyond four times those with it


class Watch:
    """Tells a run that has come to rest, or that no longer gets anywhere, from one that is merely slow."""

    def __init__(self) -> None:
        self.count = 0
        self._anchor: Iterate | None = None
        self._anchored_at = self._progress_at = 0
        self._error = self._objective = math.inf

    def at_rest(self, iterate: Iterate, previous: Iterate | None) -> bool:
        # Looking one iterate back as well catches a solver that hops between two points.
        if not any(_same(self._anchor, candidate) for candidate in (iterate, previous)):
            self._anchor, self._anchored_at = iterate, self.count
        return self.count - self._anchored_at >= REST

    def stuck(self, certificate: Certificate) -> bool:
        error = max(certificate.gap, certificate.infeasibility)
        if error < 0.99 * self._error:
            self._error, self._progress_at = error, self.count
        if certificate.objective < self._objective - certificate.tol * certificate.scale:
            self._objective, self._progress_at = certificate.objective, self.count
        return self.count > 4 * self._progress_at + PATIENCE


def _same(one: Iterate | None, other: Iterate | None) -> bool:
    if one is None or other is None or one.x is None or other.x is None:
        return False
    pairs = [(one.x, other.x)]
    if isinstance(one.dual, np.ndarray) and isinstance(other.dual, np.ndarray) and one.dual.shape == other.dual.shape:
        pairs.append((one.dual, other.dual))
    return all(largest(u - v) <= 1e-13 * largest(u) for u, v in pairs)
