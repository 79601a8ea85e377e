"""`ssnal`: the fused lasso, by Newton's method on the dual of a proximal step."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

import sparsemodel as sm
from sparsemodel_reference.shared import rates
from sparsemodel_reference.shared.common import EPS, Array, gram, inner, norm
from sparsemodel_reference.shared.line_search import SUFFICIENT
from sparsemodel_reference.shared.path_predictor import PathPredictor

FIRST_STEP = 0.5  # over the curvature of a typical column
GROWTH, LONGEST_STEP = 4.0, 1e9
ROUGHLY = 2.0  # a proximal step is solved until its error is at most so many times its length
HALVINGS = 40
MOST_STEPS = 500
TYPICAL_STEPS = 40


def _refusal(p: sm.Composite) -> str | None:
    g, h = p.splitting.g, p.splitting.h
    if len(h.terms) != 1 or type(h.terms[0].function) is not sm.prox.Squares:
        return "it needs one sum of squares, and other terms for which one prox suffices"
    kinds = [type(term.function) for term in g.terms]
    is_homogeneous = all(
        kind is sm.prox.TotalVariation or t.function.homogeneous for kind, t in zip(kinds, g.terms, strict=True)
    )
    if sm.prox.TotalVariation not in kinds or not (is_homogeneous and all(t.function.is_built_in for t in g.terms)):
        return "it needs a total variation, with nothing beside it but l1 norms and signs"
    if any(term.b.any() for term in g.terms):
        return "its penalties must be centred at zero"
    return sm.Operator.too_large(*h.K.shape)


def _cost(p: sm.Composite) -> float | None:
    if _refusal(p):
        return None
    m, n = p.splitting.h.K.shape
    pieces = min(m, n) / 2
    step = 200 * rates.CALL + 4 * m * n * rates.ENTRY + m * pieces**2 * rates.MULTIPLICATION
    return TYPICAL_STEPS * step


@sm.register("ssnal", solves=sm.Composite, family="active-set", refuses=_refusal, cost=_cost)
def ssnal(p: sm.Composite, x0: Array, tol: float, lams: Array | None = None) -> Iterator[sm.Iterate]:
    """Semismooth Newton augmented Lagrangian: proximal point steps, each found by Newton's method on its dual.

    A Newton step factorises a matrix with a row for each constant piece of the solution, so correlated columns do not
    slow it. Choose it for least squares with a total variation, above all along a path. Li, Sun and Toh (2018).
    """
    fit = WeightedSquares(p)
    if lams is None:
        yield from _proximal_steps(p, fit, x0, fit.A @ x0 - fit.b, tol)
        return
    predictor, ahead = PathPredictor(), [x0, fit.A @ x0 - fit.b]
    for lam in lams:
        x, y = predictor.at(lam) or ahead
        steps = enumerate(_proximal_steps(p.with_lam(lam), fit, x, y, tol))
        count, found = next((count, each) for count, each in steps if each.check or each.stopped)
        predictor.add(lam, *(ahead := [found.x, fit.A @ found.x - fit.b]))
        yield sm.Iterate(found.x, found.dual, steps=count + 1)


class WeightedSquares:
    """The sum of squares as ½‖Ax - b‖²."""

    def __init__(self, p: sm.Composite) -> None:
        (term,) = p.splitting.h.terms
        self.roots = np.sqrt(term.curvature(term.b))
        self.A, self.b = np.multiply(self.roots[:, None], term.A.toarray(), order="F"), self.roots * term.b
        self.curvature = inner(self.A.T, self.A.T) / self.A.shape[1] or 1.0


class ProximalDual(NamedTuple):
    """At y, for a step σ from x: u = prox(v), v = x - σ(Aᵀy + c), and the value ½‖y‖² + bᵀy + ‖u‖²/2σ."""

    y: Array
    descent: Array
    u: Array
    value: float


def _proximal_steps(p: sm.Composite, fit: WeightedSquares, x: Array, y: Array, tol: float) -> Iterator[sm.Iterate]:
    A, b, sigma = fit.A, fit.b, FIRST_STEP / fit.curvature

    def dual_at(y: Array, descent: Array) -> ProximalDual:
        u = p.splitting.g.prox(x + sigma * descent, sigma)
        return ProximalDual(y, descent, u, inner(y, y / 2 + b) + inner(u, u) / (2 * sigma))

    at = dual_at(y, -(y @ A + p.linear))
    for _ in range(MOST_STEPS):
        sums = _pieces(at.u)
        B = (sums @ A.T).T
        gradient, move = at.y + b - B @ (sums @ at.u), at.u - x
        if norm(gradient) <= max(ROUGHLY * norm(move) / np.sqrt(sigma), 100 * EPS * norm(b)):
            # The gap comes from what the step leaves of Aᵀy + c, and from what the error in y adds.
            left = np.abs(move).sum() / sigma + norm(gradient) * np.sqrt(fit.curvature)
            is_due = left <= tol * np.abs(at.descent).max()
            yield sm.Iterate(at.u, _multipliers(p, fit, at, x, sigma) if is_due else None, check=is_due)
            # The next, longer, step is first solved as if the pieces stayed as they are.
            longer = min(GROWTH * sigma, LONGEST_STEP / fit.curvature)
            d = -_solved(B, longer, gradient - longer / sigma * (B @ (sums @ move)))
            x, sigma = at.u, longer
            at = min(dual_at(at.y + d, at.descent - d @ A), dual_at(at.y, at.descent), key=lambda each: each.value)
            continue
        yield sm.Iterate(at.u)
        d = -_solved(B, sigma, gradient)
        change, slope = -(d @ A), inner(gradient, d)
        for length in 0.5 ** np.arange(HALVINGS):
            trial = dual_at(at.y + length * d, at.descent + length * change)
            if trial.value <= at.value + SUFFICIENT * length * slope + 16 * EPS * abs(at.value):
                break
        at = trial
    yield sm.Iterate(at.u, stopped="stalled", steps=0)


def _pieces(u: Array) -> sp.csr_array:
    """S, with a row for each piece that is not zero. The Jacobian of the prox is SᵀS, which averages over each."""
    used = np.flatnonzero(u)
    used = used[np.argsort(u[used], kind="stable")]
    starts = np.flatnonzero(np.diff(u[used], prepend=np.inf, append=-np.inf))
    sizes = np.diff(starts)
    return sp.csr_array((np.repeat(sizes**-0.5, sizes), used, starts), (sizes.size, u.size))


def _solved(B: Array, sigma: float, r: Array) -> Array:
    """(I + σBBᵀ)⁻¹r, through the smaller of the two Gram matrices."""
    is_tall = B.shape[0] > B.shape[1]
    H = gram(B if is_tall else B.T)
    H.flat[:: len(H) + 1] += 1 / sigma
    solve = sm.linalg.factorise(H).solve if H.size else np.asarray
    return r - B @ solve(r @ B) if is_tall else solve(r) / sigma


def _multipliers(p: sm.Composite, fit: WeightedSquares, at: ProximalDual, x: Array, sigma: float) -> Array:
    """Each penalty's is what its own prox takes off the step."""
    found, v = {p.splitting.h.terms[0]: fit.roots * at.y}, x + sigma * at.descent
    for term in p.splitting.g.terms:
        assert term.selection is not None
        columns, gains = term.selection
        z = term.prox(gains * v[columns], sigma * gains**2)
        found[term], v[columns] = (gains * v[columns] - z) / (sigma * gains**2), z / gains
    return np.concatenate([found[term] for term in p.terms])
