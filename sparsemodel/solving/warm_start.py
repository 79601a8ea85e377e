"""The solver with which `auto` goes on from the last solution of a linear or quadratic program whose data have changed.

It is the primal-dual active-set method (Hintermüller, Ito and Kunisch, 2002): solve with the active rows as equations,
then take in the rows that are broken and let go of those with a negative multiplier. From a good guess a few steps end
on the exact solution. From a poor one it can cycle, and then `auto` moves on.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel.arrays import EPS, Array, largest
from sparsemodel.forms.base import Iterate
from sparsemodel.forms.cone.form import ConeProgram
from sparsemodel.linalg import SparseLDL

MOST_STEPS = 25  # about the factorisations of an interior-point method, which would then have been done
REFINEMENTS = 2
SHIFT = 1e-8  # in balanced units: holds the pair in place on a degenerate face
RELEASED = 1 / EPS**2  # on the diagonal of a row that is not active, which leaves its multiplier 0
NOISE = 1e-12  # the share of the largest entry below which a slack or a multiplier has no sign


def warm_start(original: ConeProgram, workspace: dict[str, Any]) -> Iterator[Iterate]:
    """Primal-dual active-set method, from the pair that `auto` has left in the workspace."""
    units = original.balanced
    p, saddle = units.program, workspace.get("saddle")
    if saddle is None or saddle.A is not p.A or saddle.P is not p.P:
        saddle = workspace["saddle"] = _Saddle(p)
    x, y = workspace.pop("pair", None) or (original.zeros(), np.zeros(p.b.size))
    x, y = units.forward(x, y)
    active, seen = (np.arange(p.b.size) < p.cones.zero) | (y > NOISE * largest(y)), set[bytes]()
    while len(seen) < MOST_STEPS and active.tobytes() not in seen:
        seen.add(active.tobytes())
        saddle.factorise(active)
        x, y = saddle.step(p, x, y * active, active)
        if (guess := _guess(p, x, y, active)) is active:
            for _ in range(REFINEMENTS):
                x, y = saddle.step(p, x, y, active, precise=True)
            if (guess := _guess(p, x, y, active)) is active:
                yield Iterate(*units.back(*_snapped(p, x, y, active)), steps=len(seen), stopped="stalled")
                return
        active = guess
    yield Iterate(None, stopped="stalled", steps=len(seen))


def _guess(p: ConeProgram, x: Array, y: Array, active: Array) -> Array:
    """The next active set: the very same array if nothing changes."""
    guess = np.where(active, y >= -NOISE * largest(y), p.A @ x - p.b > NOISE * largest(x))
    guess[: p.cones.zero] = True
    return active if (guess == active).all() else guess


def _snapped(p: ConeProgram, x: Array, y: Array, active: Array) -> tuple[Array, Array]:
    """With exact zeros for rounding errors, and exactly on the active bounds."""
    x, y = (np.where(np.abs(v) > EPS * largest(v), v, 0.0) for v in (x, y))
    is_active = np.append(active, False)  # for the variables without a bound, whose row is -1
    x = np.where(is_active[p.box.lower_row], p.box.lower, np.where(is_active[p.box.upper_row], p.box.upper, x))
    return p.box.clip(x), y


class _Saddle:
    """[P Aᵀ; A 0] for any set of active rows. All rows keep their places, so the order of elimination is found once."""

    def __init__(self, p: ConeProgram) -> None:
        self.P, self.A, (m, n) = p.P, p.A, p.A.shape
        upper = sp.block_array([[sp.triu(p.P) + SHIFT * sp.eye_array(n), p.At], [None, -sp.eye_array(m)]], format="csc")
        upper.sort_indices()
        self._upper, self._diagonal = upper, upper.indptr[n + 1 :] - 1
        self._factor, self._active = SparseLDL(upper), np.zeros(0)

    def factorise(self, active: Array) -> None:
        if not np.array_equal(active, self._active):
            self._active = np.zeros(0)  # in case it fails
            self._upper.data[self._diagonal] = np.where(active, -SHIFT, -RELEASED)
            self._factor.update(self._upper)
            self._active = active

    def step(self, p: ConeProgram, x: Array, y: Array, active: Array, precise: bool = False) -> tuple[Array, Array]:
        """Toward the pair that is stationary on the active rows. The last digits need `precise` residuals."""
        P, A, At = p.extended if precise else (p.P, p.A, p.At)
        u, v = x.astype(A.dtype, copy=False), y.astype(A.dtype, copy=False)
        change = self._factor.solve(np.concatenate([-(P @ u + p.c + At @ v), (p.b - A @ u) * active], dtype=float))
        return x + change[: x.size], (y + change[x.size :]) * active
