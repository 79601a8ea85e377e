"""PANOC, for min f(x) + g(x): L-BFGS on the residual of the proximal gradient step, guarded by that step's envelope.

Stella, Themelis, Sopasakis and Patrinos (2017), with the step size of De Marchi and Themelis (2022).
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from sparsemodel_reference.nonlinear.descent import NOISE, DescentProgress, Differentiable, is_far
from sparsemodel_reference.nonlinear.units import objective_size
from sparsemodel_reference.shared.common import Array, inner
from sparsemodel_reference.shared.secants import SecantPairs

MEMORY, PATIENCE = 20, 30
SHARES = (1.0, 0.5, 0.2, 0.05, 0.01)  # of the quasi-Newton step, before the plain one is taken
MARGIN = 0.95  # the share of the curvature 1/γ that f may have along a step
SHORTEST = 1e-30


class Stepped(NamedTuple):
    """The proximal gradient step from x to u."""

    x: Array
    u: Array
    residual: Array  # metric·(x - u)/γ, which is the gradient if g is 0
    envelope: float
    fall: float  # ⟨residual, x - u⟩
    noise: float
    is_short: bool  # enough for f to stay below its model


def panoc_steps(f: Differentiable, g: Any, x: Array, metric: Array) -> Iterator[Stepped]:
    """The metric is about the diagonal of the Hessian, and is the same for the entries that the prox of g ties."""

    def step(x: Array, gamma: float) -> Stepped | None:
        """None outside the domain."""
        value, gradient = f.value(x), f.gradient(x)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return None
        u = g.prox(x - gamma * gradient / metric, gamma / metric)
        residual, linear, cost = metric * (x - u) / gamma, inner(gradient, u - x), g.cost(u)
        fall, noise = inner(residual, x - u), NOISE * (objective_size(x, value, gradient, metric) + abs(cost))
        excess = f.value(u) - value - linear
        if abs(excess - MARGIN * fall / 2) <= noise:  # the values have lost their digits, and the slopes have not
            excess = inner(f.gradient(u) - gradient, u - x) / 2
        is_short = -np.inf < excess <= MARGIN * fall / 2 or fall <= NOISE * noise
        return Stepped(x, u, residual, value + linear + fall / 2 + cost, fall, noise, is_short)

    def plain(x: Array, gamma: float) -> tuple[Stepped | None, float]:
        while (new := step(x, gamma)) is not None and not new.is_short and gamma > SHORTEST:
            gamma /= 2
        return new if new and new.is_short else None, gamma

    at, gamma = plain(x, 1.0)
    G, progress = SecantPairs(MEMORY, gamma), DescentProgress(PATIENCE)
    while at is not None:
        yield at
        progress.note(at.envelope, at.fall)
        if not at.fall or progress.has_ended or is_far(at.u, at.envelope):
            return
        target, before = at.x - G.times(at.residual, metric), gamma
        trials = (step(at.u + share * (target - at.u), gamma) for share in SHARES)
        if (new := next((trial for trial in trials if trial and _gains(at, trial)), None)) is None:
            new, gamma = plain(at.u, gamma)
            while new is None and gamma > SHORTEST:  # the step has ended on the edge of a domain
                new, gamma = plain(at.x, gamma / 2)
            G = SecantPairs(MEMORY, gamma) if gamma < before else G
        if new and gamma == before and not G.learn(new.x - at.x, new.residual - at.residual, metric):
            G.forget()  # a straight stretch
            G.gamma = max(gamma, 4 * inner(new.x - at.x, metric * (new.x - at.x)) ** 0.5 * (gamma / at.fall) ** 0.5)
        at = new


def _gains(at: Stepped, new: Stepped) -> bool:
    change = new.envelope - at.envelope
    if abs(change) <= at.noise:
        change = inner(at.residual + new.residual, new.x - at.x) / 2
    return new.is_short and change <= -(1 - MARGIN) / 4 * at.fall


def after_long_step(p: Any, x: Array) -> Array | None:
    """The point after a proximal gradient step of 1/L, if that gains by a jump which shorter steps do not make."""
    if all(term.function.convex for term in p.g.terms):
        return None
    L, gradient = p.lipschitz(x), p.gradient(x)
    u = p.g.prox(x - gradient / L, 1 / L)
    noise = NOISE * (objective_size(x, p.value(x), gradient, L) + abs(p.g.cost(x)))
    return u if p.objective(u) < p.objective(x) - noise and np.isfinite(p.gradient(u)).all() else None
