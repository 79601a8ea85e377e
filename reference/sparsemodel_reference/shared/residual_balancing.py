"""The penalty ρ of ADMM, adapted by balancing its two residuals (He, Yang and Wang, 2000)."""

import numpy as np

from sparsemodel_reference.shared.common import Array, inner
from sparsemodel_reference.shared.options import require_between

RELAXATION = 1.6


class AdaptivePenalty:
    """ρ, which is moved now and then, and ever more rarely, until both residuals are the same share of their terms."""

    def __init__(self, given: float | None, guess: float) -> None:
        if given is not None:
            require_between("rho", given, 0)
        self.rho, self._count, self._due = given or guess, 0, np.inf if given else 10

    def is_due(self) -> bool:
        self._count += 1
        return self._count >= self._due

    def balance(self, primal: float, dual: float) -> None:
        self._due = 1.3 * self._count + 10
        if primal > 0 or dual > 0:
            self.rho *= float(np.clip(np.sqrt(np.float64(primal) / dual), 0.1, 10))


def relative_norm(part: Array, whole: Array) -> float:
    return float(np.sqrt(inner(part, part) / (inner(whole, whole) or 1.0)))
