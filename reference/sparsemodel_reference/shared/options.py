"""Checks of a solver's options, each with an error that says what is allowed."""

import math
from numbers import Integral, Real
from typing import Any

import sparsemodel as sm


def require(holds: bool, option: str, value: object, wanted: str) -> None:
    if not holds:
        raise sm.InputError(f"The option {option} must be {wanted}, not {value!r}.")


def require_flag(option: str, value: object) -> None:
    require(value in (True, False), option, value, "True or False")


def require_count(option: str, value: Any) -> None:
    require(isinstance(value, Integral) and int(value) >= 1, option, value, "a whole number of 1 or more")


def require_fraction(option: str, value: Any) -> None:
    require(isinstance(value, Real) and 0 < float(value) <= 1, option, value, "above 0 and at most 1")


def require_between(option: str, value: Any, low: float, high: float = math.inf, closed: bool = False) -> None:
    """Above `low`, or at it if `closed`, and below `high`."""
    holds = isinstance(value, Real) and (low < float(value) < high or (closed and value == low))
    wanted = f"{'at least' if closed else 'above'} {low:g} and {'finite' if high == math.inf else f'below {high:g}'}"
    require(holds, option, value, wanted)
