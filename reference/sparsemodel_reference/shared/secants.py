"""BFGS and L-BFGS, which learn the inverse Hessian G from the changes s of x and y of the gradient, so that Gy = s."""

from collections import deque
from collections.abc import Iterator
from typing import Any, Protocol, TypeVar

import numpy as np

from sparsemodel_reference.shared.common import Array, inner


class Sloped(Protocol):
    @property
    def x(self) -> Array: ...

    @property
    def gradient(self) -> Array: ...

    @property
    def length(self) -> float:
        """Of the step that led here, as a share of the direction."""


At = TypeVar("At", bound=Sloped)


class Searched(Protocol[At]):
    """A smooth function with a line search. Its units are a positive stand-in for the Hessian's diagonal."""

    def units(self, at: At) -> Array: ...

    def renewed(self, units: Array, at: At) -> Array: ...

    def search(self, at: At, d: Array, length: float = 1.0) -> At | None: ...


def _is_curved(s: Array, y: Array, units: Array) -> bool:
    """The line search does not ensure ⟨s, y⟩ > 0, without which G would not stay positive definite."""
    return inner(s, y) > 1e-10 * np.sqrt(inner(s, units * s) * inner(y, y / units))


class SecantPairs:
    """The G of the last few pairs (s, y), from gamma/units."""

    def __init__(self, memory: int, gamma: float = 1.0) -> None:
        self.gamma = gamma
        self._pairs: deque[tuple[Array, Array, float]] = deque(maxlen=int(memory))

    def learn(self, s: Array, y: Array, units: Array) -> bool:
        """Whether the pair was of use."""
        if not _is_curved(s, y, units):
            return False
        self._pairs.append((s, y, 1 / inner(s, y)))
        self.gamma = inner(s, y) / inner(y, y / units)
        return True

    def forget(self) -> None:
        self._pairs.clear()

    def times(self, d: Array, units: Array) -> Array:
        alphas = []
        for s, y, rho in reversed(self._pairs):
            alphas.append(rho * inner(s, d))
            d = d - alphas[-1] * y
        d = self.gamma * d / units
        for (s, y, rho), alpha in zip(self._pairs, reversed(alphas), strict=True):
            d = d + (alpha - rho * inner(y, d)) * s
        return d


def bfgs_steps(f: Searched[At], at: At) -> Iterator[At]:
    """Until the line search fails."""
    units, length = f.units(at), 1.0
    G: Any = np.diag(np.repeat(1 / units, at.x.itemsize // 8))  # complex entries count as pairs of real ones
    while new := f.search(at, -(G @ at.gradient.view(float)).view(at.x.dtype), length):
        s, y, at = new.x - at.x, new.gradient - at.gradient, new
        length = 4 * at.length  # along a straight stretch
        if _is_curved(s, y, units):
            s, y, rho, length = s.view(float), y.view(float), 1 / inner(s, y), 1.0
            Gy = G @ y
            half = np.outer(s, rho * ((1 + rho * (y @ Gy)) / 2 * s - Gy))
            G += half + half.T
        yield at


def lbfgs_steps(f: Searched[At], at: At, memory: int) -> Iterator[At]:
    """Until the line search fails."""
    units, G = f.units(at), SecantPairs(memory)
    while new := f.search(at, G.times(-at.gradient, units)):
        s, y, at = new.x - at.x, new.gradient - at.gradient, new
        units = f.renewed(units, at)
        if not G.learn(s, y, units):  # a straight stretch
            G.forget()
            G.gamma *= 4 * at.length
        yield at
