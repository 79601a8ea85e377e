"""Newton's equations for the pieces: Kᵀdu = -r, with du = W dz + q and dz = K dx, and dz = -z on the equations.

The factor is that of a nearby definite matrix, in which each equation has a large weight and the diagonal has a floor.
Both are set by the first step's own diagonal, so no units matter. Refinement takes them out again.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sparsemodel_reference.composite.interior.lifted import Lifted
from sparsemodel_reference.composite.interior.normal import quickest
from sparsemodel_reference.composite.interior.rows import rows_of
from sparsemodel_reference.shared.common import Array, without_zeros

FIRM, AHEAD = 1e7, 1e2  # an equation's weight over the least of its variables': at the first step, and at this one
FLOOR = 1e-12  # of the first diagonal
FAINT = 1e-3  # of the largest
MOST_REFINEMENTS = 8
SPOILT = 100  # times the error that is allowed: a tenth of the gap


class NewtonStep(NamedTuple):
    dx: Array
    dz: Array
    du: Array  # on the equations; elsewhere W dz

    def plus(self, share: float, other: "NewtonStep") -> "NewtonStep":
        return NewtonStep(*(own + share * more for own, more in zip(self, other, strict=True)))


class NewtonSystem:
    def __init__(self, lifted: Lifted) -> None:
        """The pieces must have been linearised."""
        self.lifted, self.rows = lifted, rows_of(lifted)
        self.layout, self.seconds = quickest(self.rows, lifted.c.size)
        self.equations = lifted.equations
        self.has_failed = False  # whether refinement has left the last step far from right
        self._squares = [_squared(block.A).T for block in lifted.blocks]
        weights = lifted.gathered((piece.weights for piece in lifted.pieces), is_signed=False)
        self.units = self._diagonal(weights)
        if self.equations.size:
            fixed = [
                (S.T, lifted.is_equation[block.rows]) for S, block in zip(self._squares, lifted.blocks, strict=True)
            ]
            self._E = sp.vstack([sp.csr_array(S[chosen]) for S, chosen in fixed if chosen.any()], format="csr")
            self._E_transposed = self._E.T
            self._spread_units()
        self.units = without_zeros(self.units)
        self._least_firmness = 1 / without_zeros(self._E @ (1 / self.units)) if self.equations.size else np.zeros(0)
        # The moves of each variable, and of each equation's multiplier, that were at first worth 1 in the objective.
        self.lengths, self.prices = self.units**-0.5, self._least_firmness**0.5

    def _spread_units(self) -> None:
        """A variable that stands only in equations goes by those that it shares them with."""
        while (lacking := self.units == 0).any():
            softness = self._E @ np.divide(1, self.units, out=np.zeros(lacking.size), where=~lacking)
            found = np.divide(1, softness, out=np.zeros(softness.size), where=softness > 0) @ self._E
            if 10 * np.count_nonzero(found[lacking]) < np.count_nonzero(lacking):
                return
            self.units = np.where(lacking, found, self.units)

    def _diagonal(self, weights: Array) -> Array:
        parts = (S @ weights[block.rows] for block, S in zip(self.lifted.blocks, self._squares, strict=True))
        return sum(parts, np.zeros(self.lifted.c.size))

    def term_sizes(self, x: Array, u: Array) -> tuple[Array, Array]:
        """The length of the terms in each entry of c + Kᵀu, and in each equation at x."""
        of_dual = np.sqrt(self.lifted.c**2 + self._diagonal(u * u))
        of_rows = np.sqrt(self._E @ (x * x)) if self.equations.size else np.zeros(0)
        return _at_least_faint(of_dual, self.lengths), _at_least_faint(of_rows, self.prices)

    def factorise(self) -> None:
        lifted = self.lifted
        self.weights = lifted.gathered((piece.weights for piece in lifted.pieces), is_signed=False)
        self._ties = [(each, tie) for each in lifted.placed for tie in each.piece.ties]
        units = self.units
        if self.equations.size or self.layout.has_border:
            units = np.maximum(units, self._diagonal(self.weights))
        if self.equations.size:
            softness = self._E @ (1 / units)
            self._firmness = np.maximum(FIRM * self._least_firmness, AHEAD / np.where(softness > 0, softness, np.inf))
            self.weights[self.equations] = self._firmness
        for rows in self.rows:
            rows.update(self.weights)
        # A border is eliminated last, and loses the digits by which it outweighs the inside.
        if self.layout.has_border and self.equations.size:
            units = units + self._E_transposed @ self._firmness
        self._solve = self.layout.factorise(FLOOR * (units if self.layout.has_border else self.units))

    def _times_W(self, dz: Array) -> Array:
        du = self.weights * dz
        for each, tie in self._ties:
            each.add_to(du, tie.times(each.take(dz)))
        return du

    def _rough(self, dual_residual: Array, row_residual: Array) -> NewtonStep:
        """About the step with Kᵀdu = dual_residual, and dz = row_residual on the equations."""
        if row_residual.size:
            right_side = np.zeros(self.lifted.size)
            right_side[self.equations] = self._firmness * row_residual
            dual_residual = dual_residual + self.lifted.transposed_times(right_side)
        dx = self._solve(dual_residual)
        du = self._times_W(dz := self.lifted.times(dx))
        return NewtonStep(dx, dz, du - right_side if row_residual.size else du)

    def solve(self, dual_residual: Array, row_residual: Array, allowed: tuple[Array, Array] | None) -> NewtonStep:
        """With errors within what is `allowed` for each of the two residuals, if refinement gets there.

        That goes by generalised conjugate residuals (Eisenstat, Elman and Schultz, 1983).
        """
        step = self._rough(dual_residual, row_residual)
        if allowed is None:
            return step
        scale, n = np.concatenate(allowed), dual_residual.size

        def effect_of(step: NewtonStep) -> Array:
            return np.concatenate([self.lifted.transposed_times(step.du), step.dz[self.equations]]) / scale

        residual = np.concatenate([dual_residual, row_residual]) / scale - effect_of(step)
        taken: list[tuple[NewtonStep, Array]] = []
        errors = [residual @ residual]
        while errors[-1] > 1 and len(taken) < MOST_REFINEMENTS and (len(errors) < 3 or errors[-1] < errors[-3] / 2):
            change = self._rough(residual[:n] * allowed[0], residual[n:] * allowed[1])
            effect = effect_of(change)
            for earlier, its_effect in taken:
                overlap = effect @ its_effect / (its_effect @ its_effect)
                change, effect = change.plus(-overlap, earlier), effect - overlap * its_effect
            if not effect @ effect > 1e-14 * errors[-1]:  # what is left lies outside the range
                break
            taken.append((change, effect))
            share = residual @ effect / (effect @ effect)
            step, residual = step.plus(share, change), residual - share * effect
            errors.append(residual @ residual)
        self.has_failed = not errors[-1] <= SPOILT**2
        return step


def _at_least_faint(sizes: Array, units: Array) -> Array:
    """An entry whose terms all but vanish must not draw the whole refinement to itself."""
    return np.maximum(sizes, FAINT * ((sizes * units).max(initial=0.0) or 1.0) / units)


def _squared(A: Array) -> Array:
    return A.power(2) if sp.issparse(A) else A * A  # type: ignore[attr-defined]
