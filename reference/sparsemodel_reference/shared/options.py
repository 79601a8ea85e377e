"""Checks of a solver's options, each with an error that says what is allowed."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np

import sparsemodel as sm


def is_number(value: Any) -> bool:
    """A real one, which may come in an array."""
    return isinstance(value.item() if isinstance(value, np.ndarray) and value.size == 1 else value, Real)


def require(holds: bool, option: str, value: object, wanted: str) -> None:
    if not holds:
        raise sm.InputError(f"The option {option} must be {wanted}, not {value!r}.")


def require_flag(option: str, value: object) -> None:
    require(value in (True, False), option, value, "True or False")


def require_count(option: str, value: Any) -> None:
    require(isinstance(value, Integral) and int(value) >= 1, option, value, "a whole number of 1 or more")


def require_fraction(option: str, value: Any) -> None:
    require(is_number(value) and 0 < value <= 1, option, value, "above 0 and at most 1")


def require_between(option: str, value: Any, low: float, high: float = math.inf, closed: bool = False) -> None:
    """Above `low`, or at it if `closed`, and below `high`."""
    holds = is_number(value) and (low < value < high or (closed and value == low))
    wanted = f"{'at least' if closed else 'above'} {low:g} and {'finite' if high == math.inf else f'below {high:g}'}"
    require(holds, option, value, wanted)
