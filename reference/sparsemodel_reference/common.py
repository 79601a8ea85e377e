"""What all the families share."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from numpy.typing import NDArray

import sparsemodel as sm

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

EPS = float(np.finfo(float).eps)

EVERYTHING = ("weights", "nonneg", "l2", "per-entry", "complex", "matrix-free")
WITH_A_MATRIX = tuple(feature for feature in EVERYTHING if feature != "matrix-free")
ANY_SERIES = ("sample-weights", "times")

SLICE = 2e8
"""Multiplications that a kernel does before it comes back, so that limits and Ctrl-C act: about 0.1 s."""

_OPTIONS = {"cache": True, "nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}


def kernel(function: Function) -> Function:
    """Compiled on first use and cached. Sums may be reordered, but infinities keep their meaning."""
    return numba.njit(**_OPTIONS)(function)


def leaf(function: Function) -> Function:
    """A kernel that allocates nothing, and so can skip counting references, which costs more than a short loop."""
    return numba.njit(_nrt=False, forceinline=True, **_OPTIONS)(function)


def inner(u: Array, v: Array) -> float:
    return float(np.vdot(u, v).real)


def require(holds: bool, option: str, value: object, wanted: str) -> None:
    if not holds:
        raise sm.InputError(f"The option {option} must be {wanted}, not {value!r}.")
