"""Products written by other people, made safe for solvers and certificates to call."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from sparsemodel.arrays import Array


def by_parts(product: Callable[[Array], Array], x: Array) -> Array:
    """A real map applied to x, which may be complex."""
    if x.dtype.kind != "c":
        return product(x)
    return product(np.ascontiguousarray(x.real)) + 1j * product(np.ascontiguousarray(x.imag))


def safely(product: Callable[[Array], Any], v: Array, dtype: np.dtype) -> Array:
    """product(v). The code gets only arrays of its own type, since a real one may drop an imaginary part."""

    def copied(part: Array) -> Array:
        # Both ways: it may write to its input, hand that back, or use one buffer for every result.
        result = np.array(product(part.astype(dtype)))
        return result.astype(np.result_type(result, dtype), copy=False)

    return copied(v) if dtype.kind == "c" else by_parts(copied, v)


def guarded(method: Callable[[Any, Array], Any]) -> Callable[[Any, Array], Array]:
    """The product of a user's subclass of `Operator`, called `safely`."""

    @functools.wraps(method)
    def product(self: Any, v: Array) -> Array:
        return safely(functools.partial(method, self), np.asarray(v), self.dtype)

    return product
