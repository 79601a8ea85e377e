"""Samples in order of time, and the difference operator D of a trend on them.

D⁽¹⁾ takes first differences, and D⁽ʲ⁺¹⁾ = D⁽¹⁾·diag(j / (tᵢ₊ⱼ - tᵢ))·D⁽ʲ⁾ (Tibshirani, 2014). D is D⁽ᵒʳᵈᵉʳ⁺¹⁾.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

from sparsemodel.arrays import EPS, Array, largest, read_only

if TYPE_CHECKING:
    from sparsemodel.forms.trend.riccati import System


@dataclass(frozen=True, eq=False, repr=False)
class Series:
    """Values y with weights w at increasing times t. A missing value is 0, with weight 0."""

    t: Array
    y: Array
    w: Array
    order: int

    @property
    def rows(self) -> int:
        """Of D: the number of places where a trend can have a kink."""
        return self.t.size - self.order - 1

    @cached_property
    def spacings(self) -> Array:
        """Column j - 1 holds (tᵢ₊ⱼ - tᵢ) / j. Past the end it repeats its last entry."""
        n = self.t.size
        h = np.empty((n, self.order))
        for j in range(1, self.order + 1):
            h[:-j, j - 1] = (self.t[j:] - self.t[:-j]) / j
            h[-j:, j - 1] = h[n - j - 1, j - 1]
        return h

    @cached_property
    def unit_steps(self) -> bool:
        return self.order == 0 or bool((self.spacings == 1).all() and (self.t == np.round(self.t)).all())

    @cached_property
    def missing(self) -> Array:
        return np.flatnonzero(self.w == 0)

    @cached_property
    def roots(self) -> Array:
        return np.sqrt(self.w)

    @cached_property
    def inverse_roots(self) -> Array:
        """1/√w, and 0 where values are missing."""
        return 1 / np.where(self.w > 0, self.roots, np.inf)

    @cached_property
    def leverage(self) -> float:
        """How large a polynomial can be at any sample, if its weighted norm is 1."""
        seen = self.t[self.w > 0]
        basis = np.polynomial.legendre.legvander((2 * self.t - seen[0] - seen[-1]) / (seen[-1] - seen[0]), self.order)
        R = np.asarray(np.linalg.qr(self.roots[:, None] * basis, mode="r"))
        return 2 * float(np.linalg.norm(np.linalg.solve(R.T, basis.T), axis=0).max())  # 2 covers rounding

    def system(self, order: int | None = None) -> System:
        """A solver for w∘x + Dᵀv = force, Dx = offset + give∘(v - centre), in O(n), which keeps its digits.

        With a lower `order`, D is that of the lower order.
        """
        from sparsemodel.forms.trend.riccati import System

        return System(np.ascontiguousarray(self.spacings[:, :order]), self.w)

    @cached_property
    def rigid(self) -> System:
        """The system without any give: x is a polynomial, plus the kinks that `offset` prescribes."""
        return self.system().factorise(0.0)

    @cached_property
    def polynomial(self) -> Array:
        """The least-squares polynomial."""
        return read_only(self._least_squares[0])

    @property
    def polynomial_dual(self) -> Array:
        """The v for which Dᵀv is the weighted residual of that polynomial."""
        return self._least_squares[1]

    @cached_property
    def _least_squares(self) -> tuple[Array, Array]:
        return self.balance(self.w * self.y)

    def balance(self, force: Array) -> tuple[Array, Array]:
        """The polynomial x, and the v, with w∘x + Dᵀv = force. For order 0 they are a mean and running sums."""
        if self.order:
            return self.rigid.solve(force)[:2]
        x = np.full(force.size, force.sum() / self.w.sum())
        return x, np.cumsum((self.w * x - force)[:-1])

    @cached_property
    def detrended(self) -> Array:
        """w∘(y - polynomial): the force to which solvers lose the fewest digits."""
        return self.w * (self.y - self.polynomial)

    @cached_property
    def is_polynomial(self) -> bool:
        """Whether the data lie on a polynomial, to rounding error."""
        from sparsemodel.forms.trend.twofold import add

        size, seen = largest(self.y), self.w > 0
        if largest((self.y - self.polynomial) * seen) > 1e-8 * size:
            return False
        # A long polynomial is summed with more error than its data have, so it is worked out twice.
        x, low = np.array(self.polynomial), np.zeros(self.t.size)
        add(x, low, self.rigid.solve(self.detrended, -self.differences(x))[0])
        return largest((self.y - x - low) * seen) <= 4 * EPS * size

    @cached_property
    def places(self) -> Array:
        """Where kinks are looked for. Those that are left out could only share the work of others."""
        seen, k = self.w > 0, self.order
        before = np.cumsum(seen)
        inside = (before[: self.rows] > 0) & (before[k:-1] < before[-1])
        return inside & seen[1 : 1 + self.rows] if k < 2 else inside

    def matrix(self) -> Any:
        """D, as a sparse matrix."""
        D = sp.eye_array(self.t.size, format="csr")
        for j in range(self.order + 1):
            if j:
                D = sp.diags_array(1 / self.spacings[:-j, j - 1], format="csr") @ D
            D = D[1:] - D[:-1]
        return D

    @cached_property
    def _rates(self) -> list[tuple[Array, Array]]:
        from sparsemodel.forms.trend import twofold

        return [twofold.rates(np.array(self.t), j) for j in range(1, self.order + 1)]

    def differences(self, x: Array, low: Array | float = 0.0, times: int | None = None) -> Array:
        """D(x + low), or D⁽ᵗⁱᵐᵉˢ⁾(x + low), worked out in twice the precision and then rounded."""
        from sparsemodel.forms.trend import twofold

        high, rest = np.empty(self.t.size), np.empty(self.t.size)
        high[:], rest[:] = x, low
        for j in range(self.order + 1 if times is None else times):
            if j and not self.unit_steps:
                twofold.multiply(high, rest, *self._rates[j - 1])
            twofold.difference(high, rest)
            high, rest = high[:-1], rest[:-1]
        return high

    def adjoint(self, v: Array, low: Array | float = 0.0) -> Array:
        """Dᵀ(v + low), likewise."""
        from sparsemodel.forms.trend import twofold

        k, n = self.order, self.t.size
        high, rest = np.zeros(n + 1), np.zeros(n + 1)
        high[k + 1 : n], rest[k + 1 : n] = v, low
        for j in range(k, -1, -1):
            twofold.difference(high[j:], rest[j:])
            if j and not self.unit_steps:
                twofold.multiply(high[j:n], rest[j:n], *self._rates[j - 1])
        return high[:n] if k % 2 else -high[:n]

    @cached_property
    def gains(self) -> Array:
        """The column sums of |D|, which say how much D magnifies rounding error."""
        sums = np.ones(self.rows)
        for j in range(self.order, -1, -1):
            sums = np.append(sums, 0.0) + np.append(0.0, sums)
            if j:
                sums /= self.spacings[:-j, j - 1]
        return sums

    def rounding_level(self, x: Array) -> Array:
        """How large each entry of Dx can be made by a few roundings of x alone."""
        sums = np.full(x.size, 4 * EPS * largest(x))
        for j in range(self.order + 1):
            sums = sums / self.spacings[:-j, j - 1] if j else sums
            sums = sums[1:] + sums[:-1]
        return sums

    def interpolate(self, x: Array, low: Array | float, times: Array) -> Array:
        """The trend at any times, from Newton's form on the order + 1 samples that end at the next one."""
        k = self.order
        first = np.searchsorted(self.t, times) - k if k else np.searchsorted(self.t, times, side="right") - 1
        first = np.clip(first, 0, self.rows)
        values = np.zeros(times.shape)
        for j in range(k, 0, -1):
            derivative = self.differences(x, low, times=j)[first] / self.spacings[first, j - 1]
            values = (values + derivative) * (times - self.t[first + j - 1]) / j
        return x[first] + values
