"""The duality gap of a trend, with bounds on the rounding error in it.

With r = y - x, z = Dx and θ = Dᵀv, the gap is summed from parts that are never negative, so nothing cancels:

    Σ (wᵢrᵢ - θᵢ)² / (2wᵢ) + Σ (lam·|zⱼ| - vⱼzⱼ),    |v| ≤ lam             for the penalty lam·‖z‖₁
    Σ (wᵢrᵢ - θᵢ)² / (2wᵢ) + Σ (lam·zⱼ - vⱼ)² / (2·lam)                     for the penalty ½·lam·‖z‖²

At a missing value θᵢ should be 0. What is left of it is charged at a bound on how far the optimum can be from x there.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from sparsemodel.arrays import EPS, Array, inner, largest, norm
from sparsemodel.forms.trend.series import Series

TWOFOLD_ERROR = 16 * EPS**2  # of up to seven operations in twice the precision


class Primal:
    """The trend x + low, and its objective."""

    def __init__(self, series: Series, lam: float, x: Array, low: Array | float = 0.0, squared: bool = False) -> None:
        self.series, self.lam, self.x, self.low, self.squared = series, lam, x, low, squared
        self.r = (series.y - x) - low
        self.z = series.differences(x, low)
        self.fit = inner(series.w * self.r, self.r) / 2
        self.variation = float(np.abs(self.z).sum())
        self.value = self.fit + lam * (inner(self.z, self.z) / 2 if squared else self.variation)
        self._z_error = TWOFOLD_ERROR * largest(x) * float(series.gains.sum())  # in the l1 norm

    @cached_property
    def rounding_cost(self) -> float:
        """The part of the objective that a few roundings of x could have made."""
        z = self.z[np.abs(self.z) <= self.series.rounding_level(self.x)]
        grain = float(self.series.w.sum()) * (EPS * largest(self.x)) ** 2 / 2
        return grain + self.lam * (inner(z, z) / 2 if self.squared else float(np.abs(z).sum()))

    @property
    def error(self) -> float:
        """A bound on the rounding error in `value`."""
        penalty = self._z_error * (norm(self.z) + self._z_error if self.squared else 1.0)
        return 8 * EPS * self.value + self.lam * penalty

    def gap(self, v: Array, v_low: Array | float = 0.0) -> tuple[float, float, Array]:
        """A bound on the objective less the optimum, the rounding error in it, and v shrunk to be feasible."""
        series, lam = self.series, self.lam
        theta, v = series.adjoint(v, v_low), v + v_low
        size = largest(v)
        shrink = lam / size if size > lam and not self.squared else 1.0
        theta, v = shrink * theta, shrink * v
        theta_error = TWOFOLD_ERROR * shrink * size * series.gains
        apart = norm(self.r * series.roots - theta * series.inverse_roots)
        blur = norm(theta_error * series.inverse_roots) + 4 * EPS * (apart + math.sqrt(2 * self.fit))
        if self.squared:
            slack = norm(lam * self.z - v)
            slack_blur = lam * self._z_error + 4 * EPS * norm(v)
            gap, rounding = slack**2 / (2 * lam), slack_blur * (slack + slack_blur / 2) / lam
        else:
            gap, rounding = float((lam * np.abs(self.z) - v * self.z).sum()), 2 * self.error
        gap, rounding = gap + apart**2 / 2, rounding + blur * (apart + blur / 2)
        if series.missing.size and size:
            rounding += self._reach() * float(theta_error[series.missing].sum())
            gap += self._reach() * float(np.abs(theta[series.missing]).sum())
        return gap + rounding, rounding, v

    def _reach(self) -> float:
        """How far x can be from an optimum at any sample: by its kinks, and by the polynomial that is left."""
        series, value = self.series, self.value + self.error
        variation = 2 * (math.sqrt(2 * series.rows * value / self.lam) if self.squared else value / self.lam)
        by_kinks = variation * (series.t[-1] - series.t[0]) ** series.order / math.factorial(series.order)
        return by_kinks + series.leverage * (2 * math.sqrt(2 * value) + by_kinks * math.sqrt(series.w.sum()))
