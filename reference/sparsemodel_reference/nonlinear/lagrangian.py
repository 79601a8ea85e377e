"""The model that a step of SQP minimises, and the merit function that judges the step."""

from typing import Any

import numpy as np
import scipy.sparse as sp

import sparsemodel as sm
from sparsemodel_reference.nonlinear.box import BoxBounds
from sparsemodel_reference.nonlinear.descent import NOISE
from sparsemodel_reference.nonlinear.matrices import compact, definite_factor, finite, part, plus_diagonal, plus_gram
from sparsemodel_reference.nonlinear.shifted import SQUARE, negative_curvature
from sparsemodel_reference.nonlinear.subproblem import Solution, Subproblem
from sparsemodel_reference.nonlinear.units import Units, violations
from sparsemodel_reference.program.loops import max_norm
from sparsemodel_reference.shared.common import Array, inner, norm, scaled
from sparsemodel_reference.shared.line_search import SUFFICIENT, shortening

STIFFENINGS = (1.0, 1e2, 1e4, 1e6)  # of the Hessian across the working set, in the order in which they are tried
LONGEST_ROW = 2000  # entries in a row that is stiffened, which fills as many rows and columns of the Hessian
SHORTEST = 1e-10  # the share of a step at which the search gives up
HALVINGS = 12  # of a step along negative curvature


class LagrangianModel:
    """The derivatives at x, in the units of the objective, of each variable and of each constraint."""

    def __init__(self, p: sm.Nonlinear, box: BoxBounds, x: Array, y: Array, units: Units) -> None:
        self.p, self.box, self.x, self.size, self.rows = p, box, x, units.size, units.rows
        self.value, self.c, J = p.value(x), p.constraints(x), compact(p.jacobian(x))
        self.terms = abs(J) @ np.abs(x) + np.abs(self.c)
        self.prices = units.size / units.rows  # of a multiplier of 1
        self.lengths = lengths = np.where(box.lower < box.upper, units.lengths, 0.0)
        self.g = lengths * p.gradient(x) / units.size
        self.H = finite(scaled(finite(p.hessian(x, y)), lengths / units.size, lengths))
        self.A = scaled(J, 1 / units.rows, lengths) if y.size else J
        self.low, self.high = ((side - self.c) / units.rows for side in p.sides)

    def held(self, found: Solution) -> Array:
        """The rows of its working set that can be stiffened."""
        held = (found.rows != 0) | (self.low == self.high)
        return held & (np.diff(sp.csr_array(self.A).indptr) <= LONGEST_ROW) if sp.issparse(self.A) else held

    def across(self, found: Solution) -> Any:
        """The Hessian of half the squared distances from the constraints and bounds of its working set."""
        return plus_diagonal(plus_gram(0 * self.H, self.A[self.held(found)]), 1.0 * (found.columns != 0))

    def convexified(self, last: Solution, shift: float) -> tuple[Subproblem, Array, float]:
        """With what was added across each row, and along the whole diagonal.

        Curvature across the working set leaves the step as it is for as long as that set holds (Debreu, 1952), so it
        is tried first.
        """
        B, stiffness, shift = self._definite(last, shift)
        stiffening, needed = stiffness * self.held(last), np.clip(0, self.low, self.high)
        lower, upper = ((end - self.x) / self.lengths for end in self.box.around(self.x))
        lower, upper = np.where(self.lengths > 0, lower, -np.inf), np.where(self.lengths > 0, upper, np.inf)
        g, noise = self.g - (stiffening * needed) @ self.A, NOISE * self.terms / self.rows
        return Subproblem(B, g, self.A, self.low, self.high, lower, upper, noise), stiffening, shift

    def _definite(self, last: Solution, shift: float) -> tuple[Any, float, float]:
        """Half of what is added must do, so that the matrix is not next to singular."""
        half = np.full(self.x.size, shift / 2)
        if definite_factor(plus_diagonal(self.H, half)):
            return plus_diagonal(self.H, 2 * half), 0.0, shift
        across = self.across(last)

        def matrix(stiffness: float, shift: float) -> Any:
            return plus_diagonal(compact(self.H + stiffness * across), np.full(self.x.size, shift))

        while not definite_factor(matrix(STIFFENINGS[-1], shift / 2)):
            shift *= 3 if shift > 1e-6 else 30
        least = next(stiffness for stiffness in STIFFENINGS if definite_factor(matrix(stiffness, shift / 2)))
        return matrix(2 * least, shift), 2 * least, shift

    def error(self, x: Array, u: Array) -> Array:
        """That of the linearised constraints at x, which the step u was to reach."""
        return (self.p.constraints(x) - self.c) / self.rows - self.A @ u


class Merit:
    """f + Σ wᵢ·violationᵢ, for a step of the subproblem. The weights are raised if that step would not descend."""

    def __init__(self, model: LagrangianModel, qp: Subproblem, found: Solution, weights: Array) -> None:
        self.model, self.qp, self.found = model, qp, found
        self.missed = violations(model.p, model.c)
        slope = model.size * inner(model.g, found.u)
        mended = self.missed - violations(model.p, model.c + model.rows * (model.A @ found.u))
        bend = model.size * max(inner(found.u, model.H @ found.u), 0.0)
        shortfall = 1.1 * (slope + bend / 2) - inner(weights, mended)
        if shortfall > 0 and (whole := inner(model.prices, mended)) > NOISE * inner(model.prices, model.terms):
            weights = weights + shortfall / whole * model.prices
        self.weights, self.predicted = weights, slope - inner(weights, mended)
        self.noise = NOISE * (model.size + inner(weights, model.terms))
        # A constraint that does not bind has no weight, and must not be left far behind for that.
        self.most_missed = model.rows * max(2 * max_norm(self.missed / model.rows), 1.0)

    @property
    def is_lost(self) -> bool:
        """Whether the gain is less than rounding error."""
        return abs(self.predicted) <= self.noise

    def change(self, x: Array, most_missed: Array) -> float:
        p = self.model.p
        missed = violations(p, p.constraints(x))
        change = p.value(x) - self.model.value + inner(self.weights, missed - self.missed)
        return change if np.isfinite(change) and (missed <= most_missed).all() else np.inf

    def _gradient(self, x: Array) -> Array:
        return self.model.p.gradient(x, np.ones(self.weights.size))

    def search(self) -> tuple[Array, float] | None:
        """The new point and the share of the step. The arc of Mayne and Polak (1982) lets full steps pass."""
        model, box, found, u = self.model, self.model.box, self.found, self.found.u
        length, bend = 1.0, None
        while length >= SHORTEST and self.predicted <= self.noise:
            x = box.moved(model.x, model.lengths * length * (u if bend is None else u + length * bend))
            if length == 1:  # rounding must not leave an entry just off its bound
                x = np.select([found.columns < 0, found.columns > 0], box.around(model.x), x)
            change = self.change(x, self.most_missed)
            is_lower = change <= SUFFICIENT * length * self.predicted + self.noise
            if is_lower or change == np.inf:
                gradient = self._gradient(x)
                if is_lower and np.isfinite(gradient).all():
                    return x, length
                box.finds_edges(x, gradient)
            if bend is None and found.rows.any() and np.isfinite(error := model.error(x, length * u)).all():
                correction = self.qp.correction(found, error)
                if 0 < norm(correction) <= length * norm(u):
                    bend = correction / length**2
                    continue
            length *= shortening(length * self.predicted, change)
        return None

    def off_saddle(self, is_level: bool) -> Array | None:
        """A lower point along negative curvature within the working set, where the step has no part along that."""
        model, found = self.model, self.found
        free, u = (found.columns == 0) & (model.lengths > 0), np.zeros(model.x.size)
        H = part(compact(model.H + STIFFENINGS[-1] * model.across(found)), free, free)
        if not free.any() or (v := negative_curvature(H)) is None:
            return None
        u[free] = v
        if not is_level and abs(inner(u, found.u)) > SQUARE * norm(found.u):
            return None
        allowed = np.where(found.rows != 0, self.most_missed, self.missed)
        for _ in range(HALVINGS):
            for step in (u, -u):
                if not np.isfinite(error := model.error(model.box.moved(model.x, model.lengths * step), step)).all():
                    continue
                x = model.box.moved(model.x, model.lengths * (step + self.qp.correction(found, error)))
                enough = model.size * inner(u, model.H @ u) / 20 - self.noise
                if self.change(x, allowed) <= enough and np.isfinite(self._gradient(x)).all():
                    return x
            u = u / 2
        return None
