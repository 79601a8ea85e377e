"""The start for the next value of lam on a path, by linear extrapolation."""

import numpy as np

from sparsemodel_reference.shared.common import Array


class PathPredictor:
    """The last solutions, each of one or more arrays, for falling values of lam."""

    def __init__(self) -> None:
        self._known: list[tuple[float, list[Array]]] = []

    def add(self, lam: float, *arrays: Array) -> None:
        earlier = [known for known in self._known[-1:] if known[0] != lam]
        self._known = [*earlier, (lam, [np.array(array) for array in arrays])]

    def at(self, lam: float) -> list[Array] | None:
        """On the line through the last two. Between its kinks, the path of a QP is that line."""
        if len(self._known) < 2:
            return None
        (before, old), (last, new) = self._known
        share = (lam - last) / (last - before)
        return [v + share * (v - u) for u, v in zip(old, new, strict=True)]
