"""The terms that are met through their proxes, each on a copy z of its argument, in a metric of its own.

The method sees roots·z, in which every prox takes a step of 1.
"""

from typing import Any

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.shared.common import Array, inner, norm

OF_EIGENVALUES = (sm.prox.LogDet, sm.prox.Semidefinite)
SPECTRAL = (*OF_EIGENVALUES, sm.prox.Nuclear, sm.prox.Spectral)


def is_spectral(term: sm.Term) -> bool:
    return type(term.function) in SPECTRAL


class Copy:
    """`weights` is its metric, but for a common factor."""

    def __init__(self, term: sm.Term, weights: Array) -> None:
        self.term, self.weights = term, term.means(weights)
        self.rescale(1.0)

    def rescale(self, factor: float) -> None:
        self.roots = np.sqrt(factor * self.weights)

    def prox(self, u: Array) -> Array:
        return self.roots * self.term.prox(u / self.roots, 1 / self.roots**2)

    def cost(self, z: Array) -> float:
        return self.term.cost(z / self.roots)

    def gap(self, z: Array, y: Array, r: Array) -> float:
        """About what the term adds to the duality gap at z + r and y + r, if y is its slope at z."""
        return float(np.abs(r) @ (np.abs(y) + np.abs(z))) + inner(r, r)

    def keep_clear(self, z: Array, y: Array, gap: float) -> bool:
        """Moves the boundaries inward, as far as costs this gap on each side. Returns whether that changed the prox."""
        return False

    def holds(self, z: Array, y: Array) -> bool:
        """Whether a point and a multiplier lie where the term and its conjugate are finite, as far as it can tell."""
        return True


class EigenvalueCopy(Copy):
    """Z ↦ DZD changes neither the cone nor, but for a constant, log det. So the metric may be dᵢ²·dⱼ²."""

    def __init__(self, term: sm.Term, weights: Array) -> None:
        self.side = term.shape[0]
        own = np.sqrt(weights[:: self.side + 1])
        self.term, self.weights = term, np.outer(own, own).ravel()
        self.rescale(1.0)

    def prox(self, u: Array) -> Array:
        sm.linalg.announce(4.0 * self.side**3)
        return self.term.prox(u, 1.0)


class LogDetCopy(EigenvalueCopy):
    def gap(self, z: Array, y: Array, r: Array) -> float:
        """Σ (1/λ + λ/weight)²·r² / 2 over the eigenvalues λ of z. Traces of powers stand in for the extreme ones."""
        f: Any = self.term.function
        R, bend = self.term.shaped(r), self.term.shaped(z - y)
        return inner(R @ bend, bend @ R) / (self.term.weight * f.weight)


class SemidefiniteCopy(EigenvalueCopy):
    """It solves for Z ⪰ δI, and likewise for the multiplier, so that points near the answer are feasible."""

    primal_margin = dual_margin = 0.0

    def prox(self, u: Array) -> Array:
        u, diagonal = u.copy(), slice(None, None, self.side + 1)
        u[diagonal] += self.dual_margin - self.primal_margin
        z = super().prox(u)
        z[diagonal] += self.primal_margin
        return z

    def gap(self, z: Array, y: Array, r: Array) -> float:
        return abs(inner(y + r, z + r)) + inner(r, r)

    def keep_clear(self, z: Array, y: Array, gap: float) -> bool:
        # A margin δ costs δ times the other's trace, or where that is 0, about δ² for each eigenvalue.
        least = np.sqrt(self.side * gap) or 1.0
        primal, dual = (gap / max(abs(other[:: self.side + 1].sum()), least) for other in (y, z))
        if primal / 3 <= self.primal_margin <= 1.5 * primal and dual / 3 <= self.dual_margin <= 1.5 * dual:
            return False
        self.primal_margin, self.dual_margin = primal, dual
        return True

    def holds(self, z: Array, y: Array) -> bool:
        return all(sm.linalg.is_definite(M + M.T) for M in map(self.term.shaped, (z, -y)))


class SingularValueCopy(Copy):
    def prox(self, u: Array) -> Array:
        sm.linalg.announce(8.0 * u.size * min(self.term.shape))
        return self.term.prox(u, 1 / self.roots[0])  # a norm is homogeneous

    def gap(self, z: Array, y: Array, r: Array) -> float:
        return norm(r) * (norm(y) + np.sqrt(inner(z, z) / min(self.term.shape)))


def copy_of(term: sm.Term, weights: Array) -> Copy:
    kinds = {sm.prox.LogDet: LogDetCopy, sm.prox.Semidefinite: SemidefiniteCopy}
    return kinds.get(type(term.function), SingularValueCopy if is_spectral(term) else Copy)(term, weights)
