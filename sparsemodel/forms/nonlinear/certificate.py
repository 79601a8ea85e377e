"""The verdict "stationary": a point holds its constraints and its first-order `Conditions` to tol."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sparsemodel.arrays import ROUNDING, Array, inner, positive
from sparsemodel.forms.certificate import Certificate
from sparsemodel.forms.nonlinear import multipliers
from sparsemodel.forms.nonlinear.conditions import Balance, Conditions
from sparsemodel.prox import by_gradient
from sparsemodel.prox.search import by_search

MISMATCH = 1e-6  # of a change of the value: what a user's gradient may be off by
NOISE_ROUNDS = 3
FALLS = "the objective falls steadily as the point is scaled up"


@dataclass(frozen=True, repr=False, eq=False)
class ShortSteps(Certificate):
    """For a point that short steps leave where it is, and that a step of 1/L improves by a jump."""


def certify(p: Any, x: Array, hint: Array | None, tol: float, careful: bool) -> Certificate:
    """`hint` holds the multipliers of c and of h."""
    at = Conditions(p, x, tol)
    if not (math.isfinite(at.objective) and np.isfinite(at.z).all()):
        reason = "the point is outside the domain of the objective or of a constraint"
        return Certificate(None, math.inf, math.inf, reason, tol, math.inf, kind="stationarity", stationarity=math.inf)
    if not np.isfinite(at.sizes).all():
        return _verdict(at, None, np.zeros(x.size), "a derivative is not finite at this point")
    found, curvature = _best_balance(at, hint, careful)
    if found.error > tol:
        return _verdict(at, found, curvature)
    if at.balance(found.y, 0 * curvature).error > tol:  # it rests on the curvature, which must then bear it
        if (steady := _steady(at, found, curvature)) is not curvature:
            found, curvature = at.balance(found.y, steady), steady
        if fall := _fall(at, found):
            return _verdict(at, found._replace(error=fall), curvature, FALLS)
    verdict = _verdict(at, found, curvature)
    return _without_jump(at, curvature, _confirmed(at, verdict)) if verdict.passed else verdict


def _best_balance(at: Conditions, hint: Array | None, careful: bool) -> tuple[Balance, Array]:
    """With the curvature of the Lagrangian at its multipliers."""

    def tried(y: Array) -> tuple[Balance, Array]:
        curvature = _curvature(at, at.x, y)
        found = at.balance(y, curvature)
        cleared = found
        for _ in range(NOISE_ROUNDS if y.size else 0):
            if cleared.error <= at.tol or (fewer := multipliers.without_noise(at, cleared)) is None:
                break
            cleared = at.balance(fewer, curvature)
        return cleared if cleared.error <= at.tol else found, curvature

    best = tried(np.zeros(at.z.size, at.x.dtype) if hint is None else hint)
    if best[0].error <= at.tol or not at.z.size or not (careful or hint is None) or at.infeasibility(best[1]) > at.tol:
        return best
    for y in multipliers.searched(at, best[1]):
        best = min(best, tried(y), key=lambda each: each[0].error)
        if best[0].error <= at.tol or not careful:
            break
    return best


def _curvature(at: Conditions, x: Array, y: Array) -> Array:
    return np.nan_to_num(at.p.curvature(x, y[: at.p.sides[0].size]), posinf=0)


def _fall(at: Conditions, found: Balance) -> float:
    """The relative slope of the Lagrangian along x itself, if it falls there in a straight line.

    Far out along a valley without an end, the curvature across it would excuse the slope along it.
    """
    p, share = at.p, 10 * at.tol

    def lagrangian(x: Array) -> float:
        z = np.concatenate([p.constraints(x), p.h.K @ x - p.h.b])
        return p.value(x) + inner(found.y, z) + inner(found.of_g.y, x - at.x)

    here, near, far = (lagrangian(at.x * (1 + steps * share)) for steps in range(3))
    is_straight = 1.5 * (here - near) < here - far < 2.5 * (here - near)
    is_real = here - near > at.tol * at.size + ROUNDING * inner(at.sizes, np.abs(at.x)) and at.size > 0
    return (here - near) / (share * at.size) if is_straight and is_real else 0.0


def _steady(at: Conditions, found: Balance, curvature: Array) -> Array:
    """Without what is gone within the distance that it would excuse, as it is next to the edge of a domain."""
    reach = np.where(curvature > 0, at.tol * np.sqrt(at.scale(curvature) / curvature), 0)
    beside = np.maximum(*(_curvature(at, at.x + sign * reach, found.y) for sign in (1, -1)))
    return curvature if (beside >= curvature / 2).all() else np.where(beside >= curvature / 2, curvature, 0)


def _verdict(at: Conditions, found: Balance | None, curvature: Array, doubt: str | None = None) -> Certificate:
    tol, error = at.tol, math.inf if found is None else found.error
    infeasibility = at.infeasibility(curvature)
    proves = None
    if infeasibility > tol:
        reason = f"the constraints are broken by {infeasibility:.1e} (relative), more than tol = {tol:g}"
    elif error <= tol and doubt is None:
        proves = "stationary"
        reason = f"the first-order conditions hold to {error:.1e}, within tol = {tol:g}; a better point may exist"
    else:
        reason = doubt or f"the first-order conditions are missed by {error:.1e} (relative), more than tol = {tol:g}"
    figures = at.objective, at.scale(curvature)
    dual = None if found is None else _dual(at, found)
    return Certificate(
        proves, error, infeasibility, reason, tol, *figures, 0.0, dual, kind="stationarity", stationarity=error
    )


def _dual(at: Conditions, found: Balance) -> Array:
    """Each term of g has the part of the subgradient that its own prox takes."""
    p, step = at.p, found.of_g.step
    dual, v = p.dual(found.y), at.x - step * found.slope
    for term, slope in at.slopes.items():
        dual[p._places[term]] = slope
    for layer in p.g.layers:
        u = layer.prox(v, step)
        dual[p._places[layer.term]] = (v[layer.columns] - u) / (step[layer.columns] * np.conj(layer.gains))
        v[layer.columns] = u
    return dual


def _without_jump(at: Conditions, curvature: Array, verdict: Certificate) -> Certificate:
    """Every point is stationary for short steps where a penalty is infinitely steep, so the step of 1/L counts too."""
    p, x, enough = at.p, at.x, at.tol * verdict.scale
    if at.z.size or not verdict.passed or all(term.function.convex for term in p.g.terms):
        return verdict
    L = positive(p.g.means(curvature))
    u = p.g.prox(x - at.gradient / L, 1 / L)
    if p.g.cost(x) - p.g.cost(u) + inner(at.gradient - L * (x - u) / 2, x - u) <= enough:  # no larger L gains more
        return verdict
    L = p.lipschitz(x)
    u = p.g.prox(x - at.gradient / L, 1 / L)
    if not (gain := at.objective - p.objective(u)) > enough:
        return verdict
    error = gain / verdict.scale
    reason = (
        f"short steps leave the point where it is, but a step of 1/L lowers the objective by {error:.1e} (relative)"
    )
    return replace(ShortSteps(**vars(verdict)), proves=None, reason=reason, gap=error, stationarity=error)


def _confirmed(at: Conditions, verdict: Certificate) -> Certificate:
    """A user's gradient and prox are not taken on trust: near this point they must agree with the function's value."""
    for term in at.p.terms:
        f, z = term.function, term.argument(at.x)
        if f.is_built_in or f.trusted:
            continue
        if f.is_smooth:
            is_right = by_gradient.mismatch(f, term.shaped(z)) <= MISMATCH
        else:
            y = verdict.dual[at.p._places[term]]
            step = 1e-3 * (inner(z, z) / verdict.scale if z.any() else verdict.scale / (inner(y, y) or 1.0)) or 1.0
            u = term.prox(v := z + step * y, step)
            rival = np.ravel(by_search(f, term.shaped(v), step * term.weight, term.shaped(u)), order="F")
            excess = term.cost(u) - term.cost(rival) + inner(u - rival, (u + rival) / 2 - v) / step
            is_right = excess <= at.tol * verdict.scale
        if not is_right:
            reason = f"near this point the {'gradient' if f.is_smooth else 'prox'} of {f!r} does not fit its value"
            return replace(verdict, proves=None, reason=reason, doubt=reason, remedy="Run check_prox on it.")
    return verdict
