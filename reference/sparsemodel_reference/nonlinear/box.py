"""The bounds on the variables, of which some are also the edge of a domain."""

from typing import Protocol

import numpy as np

from sparsemodel_reference.shared.common import Array, inner

KEPT = 0.01  # of the distance to the edge of a domain: what a step must leave
EXCHANGES = 10


class Quadratic(Protocol):
    """A function's model, in terms of the step."""

    def slopes(self, d: Array) -> Array: ...

    def on_face(self, free: Array, d: Array) -> Array:
        """The best values of the free entries, which are 0 in d."""


class BoxBounds:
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

    def direction(self, x: Array, descent: Array, model: Quadratic) -> Array:
        """The best step within the bounds that some exchanges of the free entries find (Kunisch and Rendl, 2003).

        If none gains, it is Newton's for the entries that are free at first, and down the gradient for the others.
        That one descends along the path that the bounds bend.
        """
        free, (lower, upper) = self.free(x, descent), (end - x for end in self.around(x))
        best = np.where(free, 0.0, descent)
        if free.any():
            best[free] = model.on_face(free, 0 * x)
        if self.is_everything:
            return best
        d, gradient, least = best, model.slopes(0 * x), 0.0
        for exchange in range(EXCHANGES):
            inside = np.clip(d, lower, upper)
            slopes = model.slopes(inside)
            if (value := inner(gradient + slopes, inside) / 2) < least and inner(gradient, inside) < 0:
                best, least = inside, value
            is_released = ~free & (lower < upper) & np.where(inside == lower, slopes < 0, slopes > 0)
            is_released &= (d == inside) & (exchange > 0)
            before, free = free, (free & (d == inside)) | is_released
            if not free.any() or ((free == before).all() and (exchange or not inside[~free].any())):
                break
            d = np.where(free, 0.0, inside)
            d[free] = model.on_face(free, d)
        return best
