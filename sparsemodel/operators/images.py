"""Signals of several dimensions. An operator sees one as a vector in NumPy's order, where CVXPY goes by columns."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

Shape = tuple[int, ...]


class Images(NamedTuple):
    """The shapes of the images that an operator takes and gives. None stands for a vector, or for not knowing."""

    taken: Shape | None = None
    given: Shape | None = None

    @classmethod
    def of(cls, taken: Iterable[int], given: Iterable[int]) -> Images:
        return cls(_image_shape(taken), _image_shape(given))

    @classmethod
    def shared_by(cls, several: list[Images]) -> Images:
        """On each side, the shape on which all agree that know one."""
        return cls(_agreed({each.taken for each in several}), _agreed({each.given for each in several}))

    @property
    def swapped(self) -> Images:
        return Images(self.given, self.taken)


def _image_shape(lengths: Iterable[int]) -> Shape | None:
    shape = tuple(int(length) for length in lengths)
    return shape if len(shape) > 1 else None


def _agreed(shapes: set[Shape | None]) -> Shape | None:
    known = shapes - {None}
    return known.pop() if len(known) == 1 else None


def stated_dimensions(wrapped: Any, attribute: str, size: int) -> Shape:
    """The `dims` or `dimsd` of a PyLops operator. Another library's may have no such attribute, or mean another."""
    lengths = getattr(wrapped, attribute, None)
    is_shape = isinstance(lengths, tuple) and all(isinstance(length, int | np.integer) for length in lengths)
    return lengths if is_shape and lengths and math.prod(lengths) == size else (size,)


def reshaped(signal: Any, shape: Shape) -> Any:
    """An array or a CVXPY expression in another shape, in NumPy's order."""
    if isinstance(signal, np.ndarray):
        return signal.reshape(shape)
    import cvxpy as cp

    return cp.reshape(signal, shape, order="C")
