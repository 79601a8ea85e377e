"""The search for multipliers that a solver has not given. Nothing that it finds is trusted."""

from collections import deque
from collections.abc import Callable, Iterator

import numpy as np
import scipy.sparse as sp

from sparsemodel import clock
from sparsemodel.arrays import Array, largest, norm, positive
from sparsemodel.forms.composite.term import Term
from sparsemodel.forms.nonlinear.conditions import Balance, Conditions, subgradient
from sparsemodel.linalg.least_change import least_change
from sparsemodel.operators import hstack

MOST_STEPS, MEMORY = 1024, 10
FREE = 1e-5  # of a push on a multiplier: what its subdifferential must let through for it to count as free
IDLE_ROUNDS = 3


def searched(at: Conditions, curvature: Array) -> Iterator[Array]:
    """Ever better ones, by Douglas-Rachford steps between the subdifferentials and the plane on which they balance.

    The first are those of least squares, which are right wherever multipliers are unique.
    """
    m, g, scale = at.z.size, at.p.g, at.scale(curvature)
    # An entry that the smooth part leaves alone still gets the slope at which it would matter.
    sizes = positive(at.own_sizes(curvature) + (scale / largest(at.x) if at.x.any() else 0.0))
    # Both projections must be in one metric, and that of a prox is even on each of its blocks.
    units = np.concatenate([at.rough.totals(at.natural(sizes)) / at.rough.totals(np.ones(m)), g.means(sizes)])
    steps = at.step(at.rough, at.z, units[:m], scale, at.tol), at.step(g, at.x, sizes, scale, at.tol)

    def allowed(v: Array) -> Array:
        parts = subgradient(at.rough, at.held, v[:m], steps[0]), subgradient(g, at.inside, v[m:], steps[1])
        return np.concatenate([part.y for part in parts])

    def excess(v: Array) -> Array:
        return at.gradient + at.rough.K.H @ v[:m] + v[m:]

    pushes = [units * np.abs(np.random.default_rng(0).normal(2, 0.3, units.size))]
    pushes.append(pushes[0] * np.random.default_rng(1).choice([-1, 1], units.size))
    response = sum(np.abs(allowed(push + 0 * at.x[0]) - allowed(0 * at.x[0] - push)) for push in pushes)
    response = np.concatenate([at.rough.totals(response[:m]), g.totals(response[m:])])  # type: ignore[index]
    is_free = response > FREE * units
    change = least_change(_side_by_side(at.rough.terms, at.x.size), units * is_free, sizes)

    def step(state: Array) -> Array:
        v = allowed(state * units)
        reflected = np.where(is_free, 2 * v - state * units, v)
        return np.where(is_free, reflected + change(-excess(reflected)) - v, v - state * units) / units

    first = allowed(np.zeros(units.size, at.x.dtype))
    least, idle = np.inf, 0
    for count, (state, moved) in enumerate(_accelerated(step, (first + change(-excess(first))) / units), 1):
        is_settled = moved <= at.tol / 100
        if is_settled or not count & (count - 1):
            yield (v := allowed(state * units))[:m]
            error = norm(excess(v) / sizes)
            least, idle = min(least, error), idle + 1 if count > 16 and error > 0.9 * least else 0
            if is_settled or idle == IDLE_ROUNDS:
                return


def _accelerated(step: Callable[[Array], Array], state: Array) -> Iterator[tuple[Array, float]]:
    """States, with the length of their next step. The mix of Anderson (1965) is taken wherever it shortens that."""
    past: deque[tuple[Array, Array]] = deque(maxlen=MEMORY)
    d = step(state)
    for _ in range(MOST_STEPS):
        clock.spend()
        yield state, norm(d)
        past.append((state + d, d))
        ends, steps = (np.diff(part, axis=0).T for part in zip(*past, strict=True))
        mixed = state + d - ends @ np.linalg.lstsq((steps.conj().T @ steps).real, (d.conj() @ steps).real)[0]
        is_shorter = norm(next_step := step(mixed)) < norm(d)
        state, d = (mixed, next_step) if is_shorter else (state + d, step(state + d))


def _side_by_side(terms: list[Term], n: int) -> object:
    """[Kᴴ I]."""
    if any(term.A.storage == "matrix-free" for term in terms):
        return hstack([*(term.A.H for term in terms), sp.eye_array(n, format="csc")])
    return sp.hstack([*(sp.csr_array(term.A.matrix).conj().T for term in terms), sp.eye_array(n)], format="csc")


def without_noise(at: Conditions, found: Balance) -> Array | None:
    """With 0 for those that upset an entry on which the objective has no bearing. Noise there has nothing beside it."""
    upset = 1.0 * ((found.errors > at.tol) & (at.sizes <= at.tol * found.sizes))
    bears = at.rough._joined(lambda term, _: term.row_terms(upset)) > 0
    return np.where(bears, 0, found.y) if found.y[bears].any() else None
