"""The steps of Levenberg (1944) and Marquardt (1963) for ½‖r(x)‖² + g(x), in the units of Moré (1978)."""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from sparsemodel_reference.nonlinear.box import BoxBounds
from sparsemodel_reference.nonlinear.descent import NOISE, DescentProgress, is_far
from sparsemodel_reference.nonlinear.ending import NonlinearIterate
from sparsemodel_reference.nonlinear.forward_backward import panoc_steps
from sparsemodel_reference.nonlinear.matrices import column_squares, compact, ridge_solution
from sparsemodel_reference.shared.common import Array, inner, norm, scaled, without_zeros
from sparsemodel_reference.shared.line_search import SUFFICIENT

LEAST_DAMPING, MOST_DAMPING = 1e-24, 1e30
LONGEST = 10  # times the length of x: how far a step may go
INNER_STEPS, INNER_FALL = 200, 1e-4
NEAR = 1e-10  # of the size of the objective: a gain that marks the end


class GaussNewtonModel(NamedTuple):
    """½‖r + Jd‖² + ½μ⟨d, Dd⟩, for the step d from the centre."""

    centre: Array
    r: Array
    J: Any
    D: Array
    mu: float

    def value(self, x: Array) -> float:
        d = x - self.centre
        return (norm(self.r + self.J @ d) ** 2 + self.mu * inner(d, self.D * d)) / 2

    def gradient(self, x: Array) -> Array:
        return self.slopes(x - self.centre)

    def slopes(self, d: Array) -> Array:
        return (self.r + self.J @ d) @ self.J + self.mu * self.D * d

    def on_face(self, free: Array, d: Array) -> Array:
        lengths = self.D[free] ** -0.5
        J = scaled(self.J if free.all() else self.J[:, free], np.ones(self.r.size), lengths)
        return lengths * ridge_solution(J, -(self.r + self.J @ d), self.mu)

    def least_within(self, box: BoxBounds) -> Array:
        descent = -(self.r @ self.J) / (self.D * (1 + self.mu))
        return box.moved(self.centre, box.direction(self.centre, descent, self))

    def least_with(self, g: Any) -> Array:
        x, first = self.centre, 0.0
        for at in islice(panoc_steps(self, g, x, (1 + self.mu) * self.D), INNER_STEPS):
            x, first = at.u, first or at.fall
            if at.fall <= INNER_FALL * first:
                break
        return x


def marquardt_steps(
    residuals: Callable[[Array], tuple[Array, Any]], box: BoxBounds, x: Array, g: Any = None
) -> Iterator[NonlinearIterate]:
    """A g holds the bounds too. The damping μ starts at next to nothing, so full steps are tried first."""
    cost = (lambda x: 0.0) if g is None else g.cost
    (r, J), D, mu, progress = residuals(x), np.zeros(x.size), LEAST_DAMPING, DescentProgress(5)
    while not (progress.has_ended or is_far(x, 0.0)):
        J = compact(J)
        D = np.maximum(column_squares(J), D)
        units = without_zeros(D if g is None else g.means(D))
        size = inner(r, r) + norm(r) * norm(abs(J) @ np.abs(x)) + abs(cost(x))
        farthest, growth = LONGEST * np.sqrt(inner(x, units * x) + inner(r, r)), 2.0
        while True:
            model = GaussNewtonModel(x, r, J, units, mu)
            u = model.least_within(box) if g is None else model.least_with(g)
            if mu > MOST_DAMPING or (u == x).all():
                return
            Jd, length = J @ (u - x), np.sqrt(inner(u - x, units * (u - x)))
            predicted = cost(x) - cost(u) - inner(r + Jd / 2, Jd)
            if length <= farthest:
                new_r, new_J = residuals(u)
                gain = cost(x) - cost(u) + inner(r - new_r, r + new_r) / 2
                if not np.isfinite(slopes := new_r @ new_J).all():
                    if box.finds_edges(u, slopes):
                        continue
                elif max(abs(predicted), abs(gain)) <= NOISE * size:
                    break
                elif gain >= SUFFICIENT * predicted > 0:
                    # The damping falls by the rule of Nielsen (1999).
                    mu = max(mu * max(1 - (2 * min(gain / predicted, 1) - 1) ** 3, 0.1), LEAST_DAMPING)
                    break
            # Damping below the model's own curvature along the step would hardly shorten it.
            mu, growth = max(growth * mu, (norm(Jd) / length) ** 2), 2 * growth
        x, r, J = u, new_r, new_J
        progress.note(inner(r, r) / 2 + cost(x), length)
        yield NonlinearIterate(x, is_near=predicted <= NEAR * size)
