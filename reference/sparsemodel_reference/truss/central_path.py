"""Mehrotra's method on a chosen set of bars.

The forces are x = z⁺ - z⁻, paired with the slacks 1 ∓ aᵀv. With springs = lam/2 the balance is Ax + springs·v = f, so
the exact form is the case springs = 0. Each step solves with the stiffness matrix of the volumes z⁺/s⁺ + z⁻/s⁻.
"""

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.shared.common import Array
from sparsemodel_reference.shared.mehrotra import Direction, predictor_corrector

SPARE = 1e-3  # of tol: the last digits come cheap, and show which bars are negligible
PATIENCE = 8  # steps without progress


class TrussPath:
    def __init__(self, p: sm.Truss, bars: Array, tol: float) -> None:
        self.p, self.tol, self.springs, self.bars, self.A = p, tol, (p.lam or 0.0) / 2, bars, p.columns(bars)
        # It starts from the forces in a truss whose bars share a fitting volume equally.
        volume = np.abs(p.f).sum() / (np.abs(self.A.data).mean() if self.A.nnz else 1.0) / bars.size
        x = volume * (self.A.T @ p.stiffness(self.A, np.full(bars.size, volume), self.springs)(p.f))
        self.v, self.s = np.zeros(p.f.size), np.ones(2 * bars.size)
        self.z = np.maximum(np.append(x, -x), 0) + (np.abs(x).mean() or volume)
        self._restart()

    def _restart(self) -> None:
        self._measure()
        self._best, self._idle = (np.inf, self.x, self.v), 0

    def _measure(self) -> None:
        n, f, strains = self.bars.size, self.p.f, self.A.T @ self.v
        self.x = self.z[:n] - self.z[n:]
        self.unbalanced = f - self.A @ self.x - self.springs * self.v
        self.slack_residual = 1 - np.append(strains, -strains) - self.s
        self.gap = float(self.s @ self.z / (self.z.sum() + self.springs * (self.v @ self.v) / 2))
        self.error = max(
            self.gap, float(np.linalg.norm(self.unbalanced) / np.linalg.norm(f)), -self.slack_residual.min()
        )

    @property
    def done(self) -> bool:
        """Whether it is as near to the optimum on these bars as it needs to be, or can get."""
        return self.error <= max(SPARE * min(self.tol, 1e-6), 1e-14) or self._idle >= PATIENCE

    def step(self) -> None:
        A, s, z, n = self.A, self.s, self.z, self.bars.size
        volumes = z[:n] / s[:n] + z[n:] / s[n:]
        solve = self.p.stiffness(A, volumes, self.springs)

        def newton(t: Array) -> Direction:
            dz = (t - z * self.slack_residual) / s
            load = self.unbalanced - A @ (dz[:n] - dz[n:])
            dv = solve(load)
            dv += solve(load - A @ (volumes * (A.T @ dv)) - self.springs * dv)
            strains = A.T @ dv
            ds = self.slack_residual + np.append(-strains, strains)
            return ds, (t - z * ds) / s, dv

        (ds, dz, dv), dual, primal = predictor_corrector(s, z, newton)
        if self.springs:  # v is then in the balance too
            dual = primal = min(dual, primal)
        self.v, self.s, self.z = self.v + dual * dv, s + dual * ds, z + primal * dz
        self._measure()
        self._idle = 0 if self.error < 0.9 * self._best[0] or self.gap > 1e-6 else self._idle + 1
        if self.error < self._best[0]:
            self._best = self.error, self.x, self.v

    def excesses(self) -> Array:
        """By how much each candidate bar is overstrained."""
        return np.abs(self.p.pulls(self.v)) - 1

    def add(self, bars: Array, recentre: bool) -> None:
        """Goes on with more bars. To `recentre`, v is scaled until they are slack; else they start infeasible."""
        n, strains, mean = self.bars.size, self.p.columns(bars).T @ self.v, self.s @ self.z / self.s.size
        s = np.maximum(np.abs(1 - np.array([strains, -strains])), 1e-7)
        self.s = np.hstack([self.s.reshape(2, n), s]).ravel()
        self.z = np.hstack([self.z.reshape(2, n), 0 * s if recentre else mean / s]).ravel()
        self.bars = np.append(self.bars, bars)
        self.A = self.p.columns(self.bars)
        if recentre:
            strains = self.A.T @ self.v
            shrink = 1 / (1 + 1.5 * max(np.abs(strains).max() - 1, self.gap))
            self.v, self.s = shrink * self.v, 1 - shrink * np.append(strains, -strains)
            self.z = np.maximum(self.z, self.s @ self.z / self.z.size / self.s)
        self._restart()

    def _point(self, x: Array) -> Array:
        point = self.p.zeros()
        point[self.bars] = x
        return point

    def iterate(self) -> sm.Iterate:
        """No point once it might pass, since it would pass with its negligible bars."""
        return sm.Iterate(self._point(self.x), self.v) if self.error > 10 * self.tol else sm.Iterate(None)

    def answers(self) -> list[sm.Iterate]:
        """The best point with exact zeros, and, should that not pass, as it is."""
        _, x, v = self._best
        x = self._point(x)
        clean = self.p.cleaned(x, v, self.tol)
        first = [] if clean is None else [sm.Iterate(clean.x, v, check=True, steps=0)]
        return [*first, sm.Iterate(x, v, stopped="stalled", steps=0)]
