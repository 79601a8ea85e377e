"""What the Halpern iteration of `admm` and `pdhg` asks of their steps."""

from abc import ABC, abstractmethod

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.composite.ascent import Ascent
from sparsemodel_reference.shared.common import Array


class SplittingStep(ABC):
    """A firmly nonexpansive map of a state that holds x, the multipliers y of h, and perhaps more."""

    far: Array
    """The point 2x⁺ - x of the last step, at which the multipliers ascended."""

    steps_of_g: Array
    """The step lengths in the prox of g."""

    def __init__(self, p: sm.Composite) -> None:
        self.p, self.g, self.h, self.ascent = p, p.splitting.g, p.splitting.h, Ascent(p)
        self.x = slice(p.linear.size)
        self.y = slice(p.linear.size, p.linear.size + self.h.b.size)

    @abstractmethod
    def __call__(self, state: Array, new: Array) -> None: ...

    @abstractmethod
    def tune(self, share: float = 1.0) -> None:
        """Takes that share of the penalties for the steps that follow."""

    @abstractmethod
    def adapt(self, start: Array, end: Array, total: int) -> None:
        """Adapts the penalties to how far the state has moved between two restarts."""

    @abstractmethod
    def squared_length(self, change: Array) -> float:
        """Of the last step, in the norm in which the map is firmly nonexpansive."""

    @abstractmethod
    def point(self, new: Array) -> Array:
        """A copy of x after the last step, as the prox of g gave it."""

    @abstractmethod
    def subgradient(self, new: Array) -> Array:
        """That of g at the `point`."""

    @abstractmethod
    def descent(self, slope: Array) -> Array:
        """How far x would move against this slope, without g."""

    def slope(self, new: Array) -> Array:
        """Of the Lagrangian. It is 0 where the multipliers are balanced."""
        return self.ascent.add_adjoint(new[self.y], self.p.linear + self.subgradient(new))


def fixed_entries(p: sm.Composite) -> Array:
    """The entries of x that a box of g leaves one value, and that no prox ties to others. Never all of them."""
    fixed = np.zeros(p.linear.size, bool)
    for term in p.splitting.g.terms:
        if type(f := term.function) is sm.prox.Box and term.selection is not None:
            fixed[term.selection[0]] |= term.per_entry(f.lower == f.upper)
    if fixed.any():
        fixed &= p.splitting.g.totals(np.ones(fixed.size)) == 1
    return np.zeros_like(fixed) if fixed.all() else fixed
