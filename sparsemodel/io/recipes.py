"""The library's own matrix-free operators as data: the name of a maker, and its arguments.

The names here are part of the saved format, and so never change.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sparsemodel import checks, operators
from sparsemodel.operators import Operator, operator
from sparsemodel.operators.base import Adjoint, Conjugate, Product, Scaled, Sum
from sparsemodel.operators.blocks import SideBySide
from sparsemodel.operators.transforms import Convolution, Transform

MAKERS: dict[str, Callable[..., Operator]] = {
    "fourier": operators.fourier,
    "dct": operators.dct,
    "hadamard": operators.hadamard,
    "wavelet": operators.wavelet,
    "convolution": operators.convolution,
    "hstack": operators.hstack,
    "adjoint": lambda A: operator(A).H,
    "conjugate": lambda A: Conjugate(operator(A)),
    "multiple": lambda A, factor: operator(A) * factor,
    "product": lambda A, B: operator(A) @ operator(B),
    "sum": lambda A, B: operator(A) + operator(B),
}

_COMBINATIONS = {
    SideBySide: ("hstack", ["blocks"]),
    Adjoint: ("adjoint", ["A"]),
    Conjugate: ("conjugate", ["A"]),
    Scaled: ("multiple", ["A", "factor"]),
    Product: ("product", ["A", "B"]),
    Sum: ("sum", ["A", "B"]),
}


def recipe_of(A: Operator) -> tuple[str, dict[str, Any]] | None:
    """None if the operator is anyone else's code, as a subclass of ours is."""
    if type(A) is Transform or type(A) is Convolution:
        return A.recipe
    if type(A) not in _COMBINATIONS:
        return None
    maker, parts = _COMBINATIONS[type(A)]
    return maker, {part: getattr(A, part) for part in parts}


def workspace(arguments: dict[str, Any]) -> int:
    """The entries of the grid that a transform with these arguments works on."""
    signal = checks.signal_shape(arguments.get("shape", 1))
    reach = np.shape(arguments["kernel"]) if "kernel" in arguments else [1] * len(signal)
    return math.prod(n + k - 1 for n, k in zip(signal, reach, strict=True))
