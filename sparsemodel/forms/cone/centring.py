"""A cone program with each curved cone mapped onto itself, so that a given point lies away from the cone's edge.

With t·u ≥ 1 stated as a second-order cone, t = 1e-7 is lost in the rounding of u + t and u - t at u = 1e7. No scaling
of rows or columns mends that. A hyperbolic rotation does, and the exponential and power cones have maps like it.
"""

from dataclasses import dataclass, replace
from typing import Any, Generic

import numpy as np
import scipy.sparse as sp

from sparsemodel.arrays import Array
from sparsemodel.forms.cone.cones import sums_and_differences
from sparsemodel.forms.cone.program import Program

LOPSIDED = 1e3  # the ratio between the entries of a cone from which it is centred


@dataclass(frozen=True, eq=False)
class Centred(Generic[Program]):
    """The rows are T·D·T times the original ones, where T takes sums and differences. The point is the same."""

    program: Program
    T: Any
    D: Any
    turned: Array  # the heads of the second-order cones that were rotated

    def back(self, y: Array) -> Array:
        return self.T @ (self.D.T @ (self.T @ y))

    def forward(self, y: Array) -> Array:
        """A multiplier that rounding has lost is taken from the boundary of its cone."""
        from scipy.sparse.linalg import spsolve

        K, heads = self.program.cones, self.turned
        v = self.T @ y
        if heads.size:
            squares = np.bincount(K.blocks, np.where(np.isin(np.arange(y.size), [heads, heads + 1]), 0.0, y**2))
            small, large = np.where(v[heads] < v[heads + 1], [heads, heads + 1], [heads + 1, heads])
            lost = v[small] < 1e-6 * v[large]
            v[small[lost]] = squares[K.blocks[heads[lost]]] / v[large[lost]]
        halves = np.ones(y.size)
        halves[heads] = halves[heads + 1] = 0.25
        return self.T @ spsolve(sp.csc_array(self.D.T), halves * v)


def centred(p: Program, x: Array) -> Centred[Program] | None:
    """None if no cone is lopsided at x."""
    K, m = p.cones, p.b.size
    heads = K.soc_heads[np.array(K.soc, int) > 2]
    s = (T := sums_and_differences(heads, m)) @ p.b - (T @ p.A) @ x
    scales, shear = np.ones(m), np.zeros(m)
    with np.errstate(all="ignore"):
        tails = np.bincount(K.blocks, np.where(np.isin(np.arange(m), [heads, heads + 1]), 0.0, s**2))[K.blocks[heads]]
        top = np.maximum(s[heads], s[heads + 1])
        ratios = _lopsided(top / np.maximum(np.minimum(s[heads], s[heads + 1]), tails / top))
        k = np.exp2(np.round(np.log2(ratios) / 2) * np.sign(s[heads] - s[heads + 1]))
        scales[heads], scales[heads + 1] = 0.5 / k, 0.5 * k
        scales[heads[k == 1]] = scales[heads[k == 1] + 1] = 1
        heads = heads[k != 1]
        if K.exp:
            a, b, c = s[K.rows("exp")].reshape(-1, 3).T
            ratios = _lopsided(np.where(b > 0, np.maximum(c / b, np.exp(a / b)), 1.0))
            scales[K.rows("exp")][2::3], shear[K.rows("exp")][::3] = 1 / ratios, -np.log(ratios)
        for alike, alpha in K.power_rows:
            u = s[alike[:, :-1]]
            shares = u / np.prod(u**alpha, axis=1, keepdims=True)
            is_lopsided = _lopsided(u.max(axis=1) / u.min(axis=1)) != 1
            scales[alike[is_lopsided, :-1]] = 1 / shares[is_lopsided]
    if (scales == 1).all():
        return None
    T, D = sums_and_differences(heads, m), sp.diags_array([scales, shear[:-1]], offsets=[0, 1], format="csr")
    A = sp.csc_array(T @ (D @ (T @ p.A)))
    A.eliminate_zeros()
    A.sort_indices()
    return Centred(replace(p, A=A, b=T @ (D @ (T @ p.b))), T, D, heads)


def _lopsided(ratios: Array) -> Array:
    """The ratios that call for centring, and 1 for the others."""
    return np.where((np.abs(np.log(ratios)) > np.log(LOPSIDED)) & (np.abs(np.log(ratios)) < 200), ratios, 1.0)
