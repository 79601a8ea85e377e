"""What the checks return: a number between two bounds, and a verdict on it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

from sparsemodel.display import Report, Table, number
from sparsemodel.errors import InputError

BUDGET = 1e10
"""Operations that an enumeration may cost. A core does about 1e9 in a second."""

SHORTCUTS = 0.03
"""The share of a budget that may go into bounds, where the enumeration is out of reach."""

TIE = 1e-10
"""A value this close to its threshold is taken to be on it, as exact ties are after rounding."""


@dataclass(frozen=True, repr=False, eq=False)
class Quantity(Report):
    """A number that is known to lie between `lower` and `upper`."""

    name: str
    lower: float
    upper: float
    witness: Any
    reason: str

    @property
    def value(self) -> float | None:
        """The number, if the bounds meet; otherwise None."""
        meet = self.lower == self.upper or self.upper - self.lower <= 1e-7 * max(abs(self.lower), 1e-3)
        return self.upper if meet else None

    @property
    def verdict(self) -> str:
        return "undecided" if self.value is None else "exact"

    def __float__(self) -> float:
        if self.value is None:
            raise InputError(f"The {self.name} is {self.span}: {self.reason}. Use .lower and .upper.")
        return float(self.value)

    @property
    def span(self) -> str:
        if self.value is not None:
            return number(self.value, ".6g")
        return f"between {number(self.lower, '.6g')} and {number(self.upper, '.6g')}"

    def _table(self) -> Table:
        return Table(f"{self.name}: {self.verdict}", [("value", self.span), ("reason", self.reason)])


@dataclass(frozen=True, repr=False, eq=False)
class Check(Quantity):
    """Whether a number is below `threshold`. It is true only if that is proven."""

    threshold: float = 1.0
    decision: bool | None = None
    constants: dict[str, Any] = field(default_factory=dict)  # what else was found on the way

    @property
    def verdict(self) -> str:
        """One of "holds", "fails" and "undecided"."""
        return "undecided" if self.decision is None else "holds" if self.decision else "fails"

    @property
    def margin(self) -> float:
        """How far below the threshold the number is proven to be. It is 0 for a tie, and negative if it is above."""
        margin = self.threshold - (self.lower if self.decision is False else self.upper)
        return 0.0 if abs(margin) <= TIE else -math.inf if math.isnan(margin) else margin

    def __bool__(self) -> bool:
        return self.decision is True

    def _table(self) -> Table:
        rows = [("value", self.span), ("threshold", number(self.threshold, ".6g"))]
        rows += [("margin", number(self.margin, ".3g"))]
        rows += [(name, number(v, ".6g")) for name, v in self.constants.items() if isinstance(v, float)]
        return Table(f"{self.name}: {self.verdict}", [*rows, ("reason", self.reason)])


def below(lower: float, upper: float, threshold: float, strictly: bool = True) -> bool | None:
    """Whether a number between the bounds is below the threshold; None if they do not tell."""
    edge = threshold * (1 - TIE if strictly else 1 + TIE)
    return True if upper < edge or (upper == edge and not strictly) else False if lower >= edge else None


def over_budget(cost: float, budget: float) -> str:
    amount = f"{cost:.1e}" if math.isfinite(cost) else "over 1e+250"
    return f"the enumeration takes {amount} operations, and the budget is {budget:g}"
