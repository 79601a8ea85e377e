"""A layout on a chosen set of bars, as a linear program on whose central path the general interior point moves.

Nothing here takes a step. It says how near the path is to its end, and where it goes on when bars are added.
"""

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.program.central_path import BarrierPath, PrimalDual
from sparsemodel_reference.program.ipm import ResidualProgress, step
from sparsemodel_reference.program.kkt import KKT
from sparsemodel_reference.program.model import Prepared
from sparsemodel_reference.shared.common import Array
from sparsemodel_reference.truss.central_path import SPARE
from sparsemodel_reference.truss.condensed import Condensed

MARGIN = 0.99  # of the way to the boundary
RUNAWAY = 1e9  # the size, in the program's units, from which a dual point is taken for a ray


class LayoutPath:
    def __init__(self, p: sm.TrussLayout, bars: Array, tol: float) -> None:
        self.p, self.tol = p, tol
        self._state(bars)
        self._follow(None)

    def _state(self, bars: Array) -> None:
        self.bars, self.program = bars, self.p.program(bars)
        self.model = Prepared(self.program.lp, equilibrate=False).model

    def _follow(self, start: PrimalDual | None) -> None:
        kkt = KKT(self.model, normal=Condensed(self.model, *self.p.f.shape))
        self.path, self._progress = BarrierPath(self.model, kkt, start=start), ResidualProgress()
        self._best, self._has_ended = (self.path.error, self.path.x, self.path.y), False

    @property
    def gap(self) -> float:
        return self.path.gap / self.path.scale

    @property
    def _runs_away(self) -> bool:
        """Whether these bars seem unable to carry their own weight."""
        return self.model.infeasibility_error(self.path.y) < 1 / RUNAWAY

    @property
    def done(self) -> bool:
        """Whether it is as near to the optimum on these bars as it needs to be, or can get."""
        return self.path.error <= max(SPARE * min(self.tol, 1e-6), 1e-14) or self._has_ended

    def step(self) -> None:
        path, before = self.path, vars(self.path).copy()
        step(path, MARGIN)
        if not np.isfinite(path.error):
            vars(path).update(before)
            self._has_ended = True
            return
        self._has_ended = self._progress.has_ended(path) or self._runs_away
        if path.error < self._best[0]:
            self._best = path.error, path.x, path.y

    def excesses(self) -> Array:
        """By how much each candidate bar is overstrained."""
        return self.p.pulls(self.program.displacements(self.path.y)) - 1

    def add(self, bars: Array, recentre: bool) -> None:
        """Goes on with more bars. To `recentre`, y is scaled until they are slack; else they start infeasible."""
        old, gap, starts_afresh = self.path, self.gap, self._has_ended and self.path.error > self.tol
        u = self.program.displacements(old.y)
        self._state(np.append(self.bars, bars))
        if starts_afresh:
            self._follow(None)
            return
        shrink = 1 / (1 + 1.5 * max(self.p.pulls(u)[bars].max() - 1, gap)) if recentre else 1.0
        y, centre = self.program.multipliers(shrink * u), self.program.multipliers(0 * u)
        y[: old.y.size] = shrink * old.y + (1 - shrink) * centre[: old.y.size]
        z = np.maximum(np.abs(self.model.q + self.model.Aty(y)), 1e-7)
        z[: old.z.size] = shrink * old.z + (1 - shrink) * (self.model.q + self.model.Aty(centre))[: old.z.size]
        x = np.append(old.s, np.zeros(z.size - old.z.size))
        least = x @ z / z.size / z
        x = np.maximum(x, least) if recentre else np.where(x > 0, x, least)
        self._follow((x, y, x.copy(), z))

    def iterate(self) -> sm.Iterate:
        """No point once it might pass, since it would pass with its negligible bars."""
        if self.path.error <= 10 * self.tol:
            return sm.Iterate(None)
        return sm.Iterate(self.program.point(self.path.x), self.program.displacements(self.path.y))

    def answers(self) -> list[sm.Iterate]:
        """The best point with exact zeros, and, should that not pass, as it is. Failing a clean one, the ray."""
        error, x, y = self._best
        x, u = self.program.point(x), self.program.displacements(y)
        if error <= self.tol and (clean := self.p.cleaned(x, u, self.tol)) is not None:
            first = sm.Iterate(clean.x, u, check=True, steps=0)
        else:
            first = sm.Iterate(None, ray=self.program.displacements(self.path.y), steps=0)
        return [first, sm.Iterate(x, u, check=True, steps=0)]
