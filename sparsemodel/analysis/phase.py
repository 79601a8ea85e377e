"""Where basis pursuit stops working for large Gaussian matrices, and real signals of either sign.

Donoho and Tanner (2009); Amelunxen, Lotz, McCoy and Tropp (2014). The share of rows that is needed for a share e of
non-zeros is the least, over t ≥ 0, of e(1 + t²) + 2(1 - e)((1 + t²)Q(t) - t·φ(t)), with φ the normal density and Q its
tail. Setting the derivative to zero gives the curve with t as its parameter.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sparsemodel import checks
from sparsemodel.errors import InputError

LAST = 37.0  # beyond it the normal density underflows


def _curve(t: float) -> tuple[float, float]:
    """(m/n, s/m)."""
    density, tail = math.exp(-t * t / 2) / math.sqrt(2 * math.pi), math.erfc(t / math.sqrt(2)) / 2
    return 2 * density / (t + 2 * (density - t * tail)), 1 - t * tail / density


def _where(falling: Callable[[float], float], value: float) -> tuple[float, float]:
    from scipy.optimize import brentq

    if not falling(LAST) < value < falling(0.0):
        return _curve(0.0 if value >= falling(0.0) else LAST)
    return _curve(brentq(lambda t: falling(t) - value, 0.0, LAST, xtol=1e-14))


def phase_boundary(delta: Any) -> Any:
    """The s/m below which basis pursuit recovers a given vector, at delta = m/n. It takes a number or an array."""
    shares = checks.numeric("delta", delta)
    if shares.dtype.kind == "c" or not ((shares >= 0) & (shares <= 1)).all():
        raise InputError("delta is the number of rows over that of columns, so it must be between 0 and 1.")
    rho = np.array([d and _where(lambda t: _curve(t)[0], d)[1] for d in shares.ravel()]).reshape(shares.shape)
    return rho if rho.ndim else float(rho)


def measurements_needed(n: int, s: int) -> float:
    """The number of Gaussian rows at which basis pursuit recovers s non-zeros out of n half of the time."""
    n, s = checks.count("n", n, 1), checks.count("s", s)
    if s > n:
        raise InputError(f"s is {s}, but there are only n = {n} entries. Pass the length first.")
    return n * _where(lambda t: math.prod(_curve(t)), s / n)[0] if s else 0.0
