"""Anderson acceleration (1965) of an iteration u⁺ = u + r(u) whose residual r never grows."""

import numpy as np

from sparsemodel_reference.shared.common import Array, inner

MEMORY = 16
RIDGE = 1e-10  # of the squared changes of r
CAUTION = 1e-8  # of the squared steps: where r hardly changes along them, they must not be multiplied without end
GROWTH = 2.0  # of the squared residual, at which an extrapolation is taken back


class Anderson:
    def __init__(self, size: int) -> None:
        self._steps, self._changes = np.empty((2, MEMORY, size))
        self._gram, self._lengths = np.empty((MEMORY, MEMORY)), np.empty(MEMORY)
        self.forget()

    def forget(self) -> None:
        self._count = 0
        self._last: tuple[Array, Array, float] | None = None

    def next(self, u: Array, r: Array) -> Array:
        """The combination of the latest plain steps whose residuals come nearest to cancelling."""
        plain, size = u + r, inner(r, r)
        if self._last is None:
            self._last = plain, r, size
            return plain
        earlier, its_residual, its_size = self._last
        if self._count and not size <= GROWTH * its_size:
            self.forget()
            return earlier
        slot, k = self._count % MEMORY, min(self._count + 1, MEMORY)
        self._last, self._count = (plain, r, size), self._count + 1
        step = np.subtract(plain, earlier, out=self._steps[slot])
        change = np.subtract(r, its_residual, out=self._changes[slot])
        self._gram[slot, :k] = self._gram[:k, slot] = self._changes[:k] @ change
        self._lengths[slot] = RIDGE * self._gram[slot, slot] + CAUTION * inner(step, step)
        if not self._lengths[:k].all():
            self.forget()
            return plain
        shares = np.linalg.solve(self._gram[:k, :k] + np.diag(self._lengths[:k]), self._changes[:k] @ r)
        return plain - shares @ self._steps[:k]
