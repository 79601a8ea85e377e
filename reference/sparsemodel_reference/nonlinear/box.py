"""The bounds on the variables, of which some are also the edge of a domain."""

from collections.abc import Callable

import numpy as np

from sparsemodel_reference.shared.common import Array

KEPT = 0.01  # of the distance to the edge of a domain: what a step must leave
ROUNDS = 5  # of holding the entries that a step would push out


class Box:
    """On a bound such as that of √x there is no derivative. Once a step has found that out, later ones stop short."""

    def __init__(self, lower: Array, upper: Array) -> None:
        self.lower, self.upper = lower, upper
        self.is_everything = not (np.isfinite(lower).any() or np.isfinite(upper).any())
        self._is_edge = np.zeros((2, lower.size), bool)

    def clip(self, x: Array) -> Array:
        return x if self.is_everything else np.clip(x, self.lower, self.upper)

    def around(self, x: Array) -> tuple[Array, Array]:
        """The bounds for a step from x."""
        lower = np.where(self._is_edge[0], self.lower + KEPT * (x - self.lower), self.lower)
        upper = np.where(self._is_edge[1], self.upper + KEPT * (x - self.upper), self.upper)
        return lower, upper

    def moved(self, x: Array, d: Array) -> Array:
        return x + d if self.is_everything else np.clip(x + d, *self.around(x))

    def finds_edges(self, x: Array, gradient: Array) -> bool:
        """Whether the gradient at this trial point shows an edge that was not known."""
        found = np.array([x == self.lower, x == self.upper]) & ~np.isfinite(gradient) & ~self._is_edge
        self._is_edge |= found
        return bool(found.any())

    def free(self, x: Array, descent: Array) -> Array:
        """The entries that this step down the gradient does not take beyond a bound. Bertsekas (1982)."""
        lower, upper = self.around(x)
        return (descent >= lower - x) & (descent <= upper - x) & (lower < upper)

    def direction(self, x: Array, descent: Array, on_face: Callable[[Array], Array]) -> Array:
        """`on_face(mask)` for the entries that are free, and the step down the gradient for the others."""
        free = self.free(x, descent)
        d = np.where(free, 0.0, descent)
        for _ in range(ROUNDS):
            if not free.any():
                break
            d[free] = on_face(free)
            is_blocked = free & (((x <= self.lower) & (d < 0)) | ((x >= self.upper) & (d > 0)))
            if not is_blocked.any():
                break
            d[is_blocked] = 0
            free = free & ~is_blocked
        return d
