"""The solver with which `auto` goes on from the last solution of a linear or quadratic program whose data have changed.

It is the primal-dual active-set method (Hintermüller, Ito and Kunisch, 2002): solve with the active rows as equations,
then take in the rows that are broken and let go of those with a negative multiplier. From a good guess a few steps end
on the exact solution. From a poor one it can cycle, and then `auto` moves on.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sparsemodel.arrays import EPS, Array, largest, ratio
from sparsemodel.backends.base import START
from sparsemodel.forms.base import Iterate
from sparsemodel.forms.cone.form import ConeProgram
from sparsemodel.linalg import SparseLDL
from sparsemodel.linalg.blocks import from_blocks, upper_triangle

MOST_STEPS = 25  # about the factorisations of an interior-point method, which would then have been done
MOST_REFINEMENTS = 8
SHIFT = 1e-9  # in balanced units: holds the pair in place on a degenerate face
RELEASED = 1 / EPS**2  # on the diagonal of a row that is not active, which leaves its multiplier 0
NOISE = 1e-12  # the share of the largest entry below which a slack or a multiplier has no sign


def warm_start(original: ConeProgram, workspace: dict[str, Any]) -> Iterator[Iterate]:
    """Primal-dual active-set method, from the pair that `auto` has left in the workspace."""
    units = original.balanced
    p, saddle = units.program, workspace.get("saddle")
    if saddle is None or saddle.A is not p.A or saddle.P is not p.P:
        saddle = workspace["saddle"] = _Saddle(p)
    x, y = workspace.pop(START, None) or (original.zeros(), np.zeros(p.b.size))
    x, y = units.forward(x, y)
    active, seen = (np.arange(p.b.size) < p.cones.zero) | (y > NOISE * largest(y)), set[bytes]()
    while len(seen) < MOST_STEPS and active.tobytes() not in seen:
        seen.add(active.tobytes())
        saddle.factorise(active)
        x, y, excess = saddle.solved(p, x, y, active)
        if (guess := _guess(p, x, y, excess, active)) is active:
            x, y = _refined(p, saddle, x, y, active)
            if (guess := _guess(p, x, y, p.A @ x - p.b, active)) is active:
                yield Iterate(*units.back(*_snapped(p, x, y, active)), steps=len(seen), stopped="stalled")
                return
        active = guess
    yield Iterate(None, stopped="stalled", steps=len(seen))


def _guess(p: ConeProgram, x: Array, y: Array, excess: Array, active: Array) -> Array:
    """The next active set: the very same array if nothing changes."""
    guess = np.where(active, y >= -NOISE * largest(y), excess > NOISE * largest(x))
    guess[: p.cones.zero] = True
    return active if (guess == active).all() else guess


def _refined(p: ConeProgram, saddle: "_Saddle", x: Array, y: Array, active: Array) -> tuple[Array, Array]:
    """Each step shrinks the error by about the same factor. It ends when that leaves only rounding for the next."""
    last = 0.0
    for _ in range(MOST_REFINEMENTS):
        u, v = saddle.corrected(p, x, y, active)
        moved = max(ratio(largest(u - x), largest(u)), ratio(largest(v - y), largest(v)))
        x, y = u, v
        if moved**2 <= EPS / 100 * last or moved > last > 0:
            break
        last = moved
    return x, y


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
        upper = from_blocks((upper_triangle(p.P), 0, 0), (np.repeat([SHIFT, -1.0], [n, m]), 0, 0), (p.At, 0, n))
        self._upper, self._diagonal = upper, upper.indptr[n + 1 :] - 1
        self._factor, self._active = SparseLDL(upper), np.zeros(0)

    def factorise(self, active: Array) -> None:
        if not np.array_equal(active, self._active):
            self._active = np.zeros(0)  # in case it fails
            self._upper.data[self._diagonal] = np.where(active, -SHIFT, -RELEASED)
            self._factor.update(self._upper)
            self._active = active

    def solved(self, p: ConeProgram, x: Array, y: Array, active: Array) -> tuple[Array, Array, Array]:
        """The pair near (x, y) that is stationary on the active rows, and Ax - b on the others."""
        both = self._factor.solve(np.concatenate([SHIFT * x - p.c, p.b - SHIFT * y * active]))
        return both[: x.size], both[x.size :] * active, both[x.size :] * RELEASED

    def corrected(self, p: ConeProgram, x: Array, y: Array, active: Array) -> tuple[Array, Array]:
        """The same pair to more digits, from its residuals in extended precision."""
        (P, A, At), u, v = p.extended, x.astype(np.longdouble), y.astype(np.longdouble)
        change = self._factor.solve(np.concatenate([-(P @ u + p.c + At @ v), (p.b - A @ u) * active], dtype=float))
        return x + change[: x.size], (y + change[x.size :]) * active
