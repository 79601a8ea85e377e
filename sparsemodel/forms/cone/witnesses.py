"""The check of two witnesses for min ½xᵀPx + cᵀx subject to b - Ax in K. The search for them is in `polish`.

    u is feasible       if b - Au is within     ROUNDING·(|b| + |A||u|)             of K, row by row
    (w, y) is feasible  if y is in K*, and      |Pw + c + Aᵀy| ≤ ROUNDING·(|P||w| + |c| + |A|ᵀ|y|)

    -½wᵀPw - bᵀy  ≤  optimum  ≤  ½uᵀPu + cᵀu

Each witness is then exact for data that differ from the given ones in their last digits (Oettli and Prager, 1964). What
rounding leaves of each residual is charged at the other witness, so both bounds are right to first order as well.
"""

from typing import Any

import numpy as np

from sparsemodel.arrays import ROUNDING, Array, largest_ratio
from sparsemodel.forms.cone import curved
from sparsemodel.forms.cone.program import ConeData

EXTENDED_EPS = float(np.finfo(np.longdouble).eps)


class Primal:
    """A point u, which is a witness if its `error` is at most ROUNDING."""

    def __init__(self, p: ConeData, u: Array) -> None:
        (P, A, _), (size_P, size_A, _) = p.extended, p.magnitudes
        precise, size = u.astype(np.longdouble), np.abs(u)
        self.x, self.slack = u, (p.b - A @ precise).astype(float)
        self.violation = np.abs(p.cones.repair(self.slack))
        self.own_terms, K = p.size_of_b + size_A @ size, p.cones
        self.terms = K.block_max(self.own_terms)
        errors = [largest_ratio(self.violation, self.terms)]
        with np.errstate(all="ignore"):
            if K.soc:
                r = p.rotated
                slack = (r.b - r.extended[1] @ precise).astype(float)
                errors.append(curved.second_order_error(K, slack, np.abs(r.b) + r.magnitudes[1] @ size))
            if K.exp:
                errors.append(curved.exponential_error(K, self.slack, self.own_terms))
            errors.append(curved.power_error(K, self.slack, self.own_terms))
            self.rough_error = max(errors)  # in which a semidefinite cone goes by its largest entry
            self.error = max(self.rough_error, curved.semidefinite_error(K, self.slack, self.own_terms))
        self.value = float(precise @ (_times(P, precise) / 2 + p.c))
        self.value_terms = float(size @ (_times(size_P, size) + np.abs(p.c)))
        self.curved_blur = ROUNDING * np.abs(self.slack) * (np.arange(p.b.size) >= K.linear)

    def charge(self, y: Array) -> float:
        """By how much its violations, and the arithmetic, may have lowered the value."""
        blur = EXTENDED_EPS * self.terms + self.curved_blur
        return float(np.abs(y) @ (self.violation + blur)) + EXTENDED_EPS * self.value_terms


class Dual:
    """A pair (w, y), which is a witness if its `error` is at most ROUNDING.

    The multipliers of the bounds are not read from y. They are chosen to pay for what the others leave of the residual
    (Neumaier and Shcherbina, 2004), unless that is within `level` of its terms: against a far bound it would cost much.
    """

    def __init__(self, p: ConeData, w: Array, y: Array, level: float = ROUNDING) -> None:
        (P, _, At), (size_P, _, size_At) = p.extended, p.magnitudes
        y = np.where(p.box.is_bound, 0.0, y + p.cones.repair(y, dual=True))
        precise = y.astype(np.longdouble)
        Pw, size_Pw = _times(P, w.astype(np.longdouble)), _times(size_P, np.abs(w))
        self.gradient = (Pw + p.c + At @ precise).astype(float)
        # An estimate, unlike a proof, lets each entry of a semidefinite cone go by the diagonal.
        sizes = p.cones.with_semidefinite_reach(np.abs(y)) if level > ROUNDING else np.abs(y)
        self.terms = size_Pw + np.abs(p.c) + size_At @ sizes
        paid = np.isfinite(p.box.opposing(self.gradient)) & (np.abs(self.gradient) > level * self.terms)
        self.x, self.y = w, y + p.box.multipliers(np.where(paid, self.gradient, 0.0))
        precise = self.y.astype(np.longdouble)
        self.residual = np.abs(Pw + p.c + At @ precise).astype(float)
        self.error = largest_ratio(self.residual, self.terms)
        self.value = float(-(w @ Pw) / 2 - p.b @ precise)
        self.value_terms = float(np.abs(w) @ size_Pw + p.size_of_b @ np.abs(self.y))

    def charge(self, u: Array) -> float:
        """By how much its residual, and the arithmetic, may have raised the value."""
        return float(np.abs(u) @ (self.residual + EXTENDED_EPS * self.terms)) + EXTENDED_EPS * self.value_terms


def bounds(primal: Primal, dual: Dual) -> tuple[float, float]:
    """The rows of a curved cone can cancel, so there the whole allowance is charged, on both sides."""
    lower = dual.value - dual.charge(primal.x) - np.abs(dual.y) @ primal.curved_blur
    return float(lower), primal.value + primal.charge(dual.y)


def show_zero(p: ConeData, primal: Primal, dual: Dual, offset: float = 0.0) -> bool:
    """Whether the optimum, plus an offset, is no further from 0 than rounding the data could move it."""
    K, prices = p.cones, np.abs(dual.y)
    # Any entry of a norm's argument can cost as much as its head does. The first two rows may cancel each other.
    prices[K.rows("soc")] = K.block_max(prices)[K.rows("soc")]
    prices[K.soc_heads] = prices[K.soc_heads[np.array(K.soc, int) > 1] + 1] = 0
    prices = K.with_semidefinite_reach(prices)
    level = ROUNDING * (primal.value_terms + prices @ primal.own_terms)
    return max(abs(primal.value + offset), abs(dual.value + offset)) <= level


def _times(P: Any, v: Array) -> Array:
    return P @ v if P.nnz else np.zeros_like(v)
