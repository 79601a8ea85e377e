"""Products along a sequence of points that converges."""

import sparsemodel as sm
from sparsemodel_reference.shared.common import Array, norm


class Tracked:
    """x ↦ Ax. In single precision it multiplies only the change in x, so that the error shrinks with the step.

    A fresh product would be rounded anew each time, and the iteration would never settle below that noise.
    """

    def __init__(self, A: sm.Operator) -> None:
        self.A = A
        self._last: tuple[Array, Array] | None = None

    def __call__(self, x: Array) -> Array:
        if not self.A.roundoff:
            return self.A @ x
        if self._last is not None and norm(change := x - self._last[0]) < norm(x):
            product = self._last[1] + self.A @ change
        else:
            product = self.A @ x
        self._last = x.copy(), product
        return product
