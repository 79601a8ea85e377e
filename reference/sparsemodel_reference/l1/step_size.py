"""The step size of a splitting method, which no formula gives and on which its speed depends."""

import numpy as np

from sparsemodel_reference.shared.common import Array, norm


class BalancedStep:
    """Tends to the ratio of the distances that the primal and the dual point have lately moved.

    It changes ever more rarely, so that convergence is kept. After Applegate and others (2021).
    """

    def __init__(self, first: float) -> None:
        self.value = first
        self._count, self._due = 0, 1
        self._primal: Array | None = None
        self._dual: Array | None = None

    def is_due(self) -> bool:
        self._count += 1
        return self._count >= self._due

    def update(self, primal: Array, dual: Array) -> float:
        """Both points in the metric of the method. Returns the factor by which the step has changed."""
        factor = 1.0
        if self._primal is not None and self._dual is not None:
            primal_move, dual_move = norm(primal - self._primal), self.value * norm(dual - self._dual)
            if max(primal_move, dual_move) > 1e-12 * max(norm(primal), self.value * norm(dual)):
                factor = float(np.clip(primal_move / dual_move if dual_move else np.inf, 1 / 16, 16)) ** 0.7
        # Once the dual point rests, the step would grow until its rounding error masked the primal point.
        if factor > 1 and self.value * norm(dual) > 1e4 * norm(primal) > 0:
            factor = 1.0
        self._primal, self._dual, self._due = primal, dual, self._count + 2 + self._count // 5
        self.value *= factor
        return factor
