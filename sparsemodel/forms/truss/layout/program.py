"""A layout on some of its bars as a linear program in standard form, in units that bring its numbers near 1.

Each bar has the variables (a, p₀, n₀, p₁, n₁, …) ≥ 0. Its force in case k is pₖ - nₖ, and its row for that case is
pₖ/tension + nₖ/compression = a. These rows follow those of balance, so more bars only add rows and columns at the end.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from sparsemodel.arrays import Array, largest
from sparsemodel.forms.program.lp import LP
from sparsemodel.forms.truss.layout.data import LayoutData
from sparsemodel.forms.truss.statics import Frame

PROJECTIONS = 3  # a variable that one would take below 0 stays there in the next


class BarProgram:
    """`lp` is the program. `point` and `displacements` lead back from it, and `start` and `multipliers` to it."""

    def __init__(self, p: LayoutData, bars: Array) -> None:
        self.p, self.bars, self._B = p, bars, p.columns(bars)
        self._force, self._stress = largest(p.f) or 1.0, min(p.tension, p.compression)
        self._length = vars(p)["_least_distance"] + p.joint_cost
        self.volume = self._force / self._stress * self._length
        """The unit of the program's objective."""

        cases, each_bar = len(p.f), sp.eye_array(bars.size)
        area, *parts = np.eye(1 + 2 * cases)
        pulled, pushed = np.array(parts[::2]), np.array(parts[1::2])
        W = sp.kron(p.weights(bars) / self._stress, area[None], format="csr")
        balances = [sp.kron(self._B, force[None], format="csr") - W for force in pulled - pushed]
        shares = pulled * (self._stress / p.tension) + pushed * (self._stress / p.compression) - area
        A = sp.csc_array(sp.vstack([*balances, sp.kron(each_bar, shares, format="csr")]))
        A.eliminate_zeros()
        b = np.append(p.f / self._force, np.zeros(cases * bars.size))
        self.lp = LP(np.kron(p.costs[bars] / self._length, area), A_eq=A, b_eq=b)

    def point(self, z: Array) -> Array:
        rows = z.reshape(self.bars.size, -1).T * self._force
        return self.p._joined(self.bars, rows[0] / self._stress, rows[1::2] - rows[2::2])

    def start(self, x: Array) -> Array:
        p, (areas, forces) = self.p, self.p._split(x)
        areas, forces = areas[self.bars], forces[:, self.bars]
        rows = np.empty((1 + 2 * len(forces), self.bars.size))
        rows[0] = areas * self._stress
        rows[1::2] = p.tension * (forces + p.compression * areas) / (p.tension + p.compression)
        rows[2::2] = rows[1::2] - forces
        return np.maximum(rows.T.ravel(), 0) / self._force

    def nearest(self, x: Array) -> Array:
        """The point moved onto the equations. Each variable moves in proportion to its size, and so keeps its sign."""
        A, b, z = sp.csc_array(self.lp.A_eq.matrix), self.lp.b_eq, self.start(x)
        for _ in range(PROJECTIONS):
            z = np.maximum(z + Frame(A, z).balance(b - A @ z, 0.0, thorough=False)[0], 0)
        return self.point(z)

    def displacements(self, y: Array) -> Array:
        """For a dual point of the program, or a ray."""
        return y[: self.p.f.size].reshape(self.p.f.shape) * (-self._length / self._stress)

    def multipliers(self, u: Array) -> Array:
        """The dual point for these displacements, in which each bar's slack is shared evenly among its variables."""
        p, stretches = self.p, self._B.T @ u.T
        slacks = (p.costs * (1 - p.pulls(u)))[self.bars] / (1 + len(u))
        prices = np.maximum(p.tension * stretches, -p.compression * stretches) + slacks[:, None]
        return np.append(-self._stress * u, prices) / self._length
