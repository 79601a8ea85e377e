import copy
from collections.abc import Iterator
from itertools import count
from typing import Any

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.shared.common import EVERYTHING, Array, balanced, inner, norm
from sparsemodel_reference.shared.options import require_between
from sparsemodel_reference.shared.resolvent import Iterative, Resolvent, kept_resolvent
from sparsemodel_reference.shared.tracking import Tracked

INEXACTNESS = 0.1  # a stage ends once its own error is this share of the error that the smoothing causes


@sm.register("nesta", solves=(sm.BasisPursuit, sm.BPDN), handles=EVERYTHING, family="smoothing")
def nesta(
    p: sm.BasisPursuit | sm.BPDN,
    x0: Array,
    decay: float = 0.5,
    floor: float = 1e-6,
    workspace: dict[str, Any] | None = None,
) -> Iterator[sm.Iterate]:
    """NESTA: Nesterov's accelerated projected gradient on a smoothed l1 norm, with ever less smoothing.

    The smoothed norm is max ⟨g, x⟩ - mu/2·‖g - u‖² over |g| ≤ w, and the best g is its gradient. With P the projection
    on ‖Ax - b‖ ≤ sigma, step k is y = P(x - mu·g), z = P(x₀ - mu·Σ (i + 1)/2·gᵢ), x ← (2z + (k + 1)y)/(k + 3).
    The paper keeps u = 0, so its error is of the order of mu. Here a stage takes for u the last gradient of the one
    before, which makes the limit exact. mu falls by `decay`, down to the share `floor` of its start.
    A step costs two projections, where `douglas-rachford` needs one. Becker, Bobin and Candès (2011).
    """
    require_between("decay", decay, 0, 1)
    require_between("floor", floor, 0, 1)
    given, (p, rows) = p.A, balanced(p)
    G = kept_resolvent(p.A, given, rows, workspace)
    # An iterative projection starts from its last answer, so y and z each have their own.
    project_y, project_z = _FitProjection(p, G), _FitProjection(p, copy.copy(G))
    unit = np.sqrt(G.metric)

    def steps(x: Array, u: Array, mu: float) -> Iterator[tuple[Array, Array, Array, Array, Array]]:
        """Yields x, its shrinkage, the gradient, y, and the multiplier of the fit."""
        step = mu * G.metric
        while True:
            origin, previous, gradients = x, x, p.zeros()
            for k in count():
                shrunk = p.prox(x + step * u, step)
                g = u + (x - shrunk) / step
                y, dual = project_y(x - step * g, mu)
                yield x, shrunk, g, y, dual
                # Momentum that leads uphill is dropped. O'Donoghue and Candès (2015).
                if inner((y - x) / unit, (y - previous) / unit) < 0:
                    x = y
                    break
                gradients += (k + 1) / 2 * g
                z, _ = project_z(origin - step * gradients, mu * (k + 1) * (k + 2) / 4)
                x, previous = (2 * z + (k + 1) * y) / (k + 3), y

    start, u = project_y(x0, 1.0)[0], p.zeros()
    mu = norm(start / unit) / (norm(unit * p.weights) or 1.0) or 1.0
    least = floor * mu
    while True:
        for x, shrunk, g, y, dual in steps(start, u, mu):
            yield sm.Iterate(shrunk, rows * dual, state=(x, g))
            error, bias, moved = (norm(v / unit) for v in (y - x, x - shrunk, y - start))
            if error * (error + 2 * moved) <= INEXACTNESS * bias**2:
                break
        # Less smoothing means shorter steps, so it pays only if the smoothing is what holds the point back.
        if bias > moved:
            mu = max(decay * mu, least)
        start, u = y, g


class _FitProjection:
    """v ↦ the nearest point with ‖Ax - b‖ ≤ sigma, and the multiplier if v came of a gradient step of that length."""

    def __init__(self, p: sm.BasisPursuit | sm.BPDN, G: Resolvent) -> None:
        self.p, self.G, self.times_A = p, G, Tracked(p.A)
        self.dual = np.zeros_like(p.b)

    def __call__(self, v: Array, length: float) -> tuple[Array, Array]:
        p, G = self.p, self.G
        r, sigma = (p.b - self.times_A(v)) / length, p.sigma / length
        dual = G.project(r, sigma)
        # An iterative projection meets the radius only roughly, and momentum would add up its errors.
        for _ in range(10 if sigma and isinstance(G, Iterative) else 0):
            rough, dual = dual, G.project(r, sigma)
            if norm(dual - rough) <= INEXACTNESS * norm(dual - self.dual):
                break
        self.dual = dual
        return v + length * G.metric * (p.A.H @ dual), dual
