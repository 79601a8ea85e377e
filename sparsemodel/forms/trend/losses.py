"""What a trend pays for missing a sample. r is the value less the fit."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sparsemodel import checks, prox
from sparsemodel.arrays import Array
from sparsemodel.display import shorten
from sparsemodel.errors import InputError
from sparsemodel.forms.composite.term import Term

LOSSES = ("squared", "huber", "absolute", "quantile", "poisson")
EFFICIENT_DELTA = 1.345  # deviations: under normal noise it keeps 95% of the efficiency of squares (Huber, 1964)


class Scales(NamedTuple):
    """Typical sizes for one sample of weight 1."""

    origin: float  # a level of the fit
    fit: float  # its distance from that
    residual: float  # in the units of the fit
    slope: float  # of the loss there


@dataclass(frozen=True)
class Loss:
    name: str = "squared"
    delta: float = 0.0
    quantile: float = 0.5

    def term(self, A: Any, y: Array, w: Array, origin: float) -> Term:
        """For the fit origin + Ax."""
        if self.name == "poisson":
            return Term(prox.Poisson(y, w), A, -origin)
        y = y - origin
        if self.name == "quantile":  # the term's argument is -r
            return Term(prox.Quantile(1 - self.quantile, w), A, y)
        if self.name == "huber":
            return Term(prox.Huber(self.delta, w / 2), A, y)
        return Term(prox.L1(w) if self.name == "absolute" else prox.Squares(w / 2), A, y)

    def expected(self, fit: Array) -> Array:
        """The fit in the units of the values."""
        return np.exp(fit) if self.name == "poisson" else fit

    def deviances(self, y: Array, fit: Array) -> Array:
        """Twice the loss beyond the least that it can be. For squares that is r²."""
        from scipy.special import kl_div

        if self.name == "poisson":
            return 2 * kl_div(y, np.exp(fit))
        r = y - fit
        if self.name == "quantile":
            return 2 * np.maximum(self.quantile * r, (self.quantile - 1) * r)
        if self.name == "huber":
            inside = np.minimum(np.abs(r), self.delta)
            return inside * (2 * np.abs(r) - inside)
        return 2 * np.abs(r) if self.name == "absolute" else r * r

    def scales(self, y: Array, noise: float) -> Scales:
        if self.name == "poisson":
            mean = float(y.mean())
            return Scales(math.log(mean), 1.0, mean**-0.5, mean**0.5)
        origin = float(np.median(y))
        return Scales(origin, float(np.abs(y - origin).mean()), noise, self.slope(noise))

    def slope(self, residual: float) -> float:
        """About that of the loss, at a residual of this size."""
        return float(self.deviances(np.array([residual, -residual]), np.zeros(2)).mean()) / residual

    def __str__(self) -> str:
        settings = {"huber": f"Huber loss with delta = {self.delta:.4g}", "quantile": f"quantile {self.quantile:g}"}
        return settings.get(self.name, "Poisson loss" if self.name == "poisson" else f"{self.name} loss")


def checked_quantile(loss: Any, delta: Any, quantile: Any) -> float | None:
    """The quantile, which is the median unless it is given."""
    if not isinstance(loss, str) or loss not in LOSSES:
        raise InputError(
            f"There is no loss {shorten(repr(loss))}.{checks.suggestion(loss, LOSSES)} Use one of {', '.join(LOSSES)}."
        )
    for name, value, owner in (("delta", delta, "huber"), ("quantile", quantile, "quantile")):
        if value is not None and loss != owner:
            raise InputError(f"{name} belongs to the loss {owner!r}, and the loss is {loss!r}. Change one of the two.")
    if loss != "quantile":
        return None
    quantile = 0.5 if quantile is None else checks.nonnegative("quantile", quantile)
    if not 0 < quantile < 1:
        raise InputError(f"quantile must lie between 0 and 1, not at {quantile:g}. For the 90th percentile, use 0.9.")
    return quantile


def checked_delta(delta: Any) -> float:
    if not (number := checks.nonnegative("delta", delta)):
        raise InputError("delta is 0, so that no residual would count. Use a larger one, or the loss 'absolute'.")
    checks.require_moderate("delta", number)
    return number


def require_counts(y: Array, seen: Array) -> None:
    """They need not be whole, so that rates serve too, with their exposures as weights."""
    if (negative := np.flatnonzero(y < 0)).size:
        raise InputError(
            f"The Poisson loss takes counts, but y is negative, {y[negative[0]]:g}, at index {negative[0]}. "
            "Mark such values as missing with NaN, or use another loss."
        )
    if not y[seen].any():
        raise InputError("All the counts are 0, so the logarithm of their rate has no trend. Use another loss.")
