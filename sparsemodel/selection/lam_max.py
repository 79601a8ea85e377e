"""The least lam at which the penalty of a sum of terms is zero at the solution.

From some lam on, a penalty with a kink is exact, and the solution stays where it is. Call minus the gradient of the
other terms there the correlation: for the LASSO it is Aᵀ(b - Ax). lam_max is its dual norm, the least lam at which a
proximal step along it leaves the penalty at zero. That takes only a prox, so it serves for sums of norms and for a
user's own.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sparsemodel import prox
from sparsemodel.arrays import EPS, ROUNDING, Array, inner, largest, norm, positive
from sparsemodel.forms.composite.form import Composite
from sparsemodel.forms.composite.term import Term
from sparsemodel.reductions.to_sequences import with_sequences
from sparsemodel.selection.proposal import Proposal, solved_aside
from sparsemodel.solving.budget import Settings

GROWTH, TRIES = 30.0, 5  # of the search for a lam at which the penalty is exact
FINE = 1e-11  # the gap of that solve, whose root is about the error of the correlation
NEGLIGIBLE = 1e-9  # of the objective: a penalty that counts as zero
SHORT_STEP = 1e-9  # of a coordinate step: it shows the slope at zero of a penalty that is not convex
CLOSE = 0.01  # how near to lam_max a bisection by solves comes
WIDEST = 200  # doublings or halvings of lam


def lam_max(form: Composite, settings: Settings) -> tuple[float, Proposal] | None:
    """With the solution there. None if the penalty vanishes at no finite lam."""
    if all(term.function.is_smooth for term in form.penalty):
        return None
    if (chained := with_sequences(form)) is not None and isinstance(chained.form, Composite):
        if (of_chain := lam_max(chained.form, settings)) is None:
            return None
        high, at = of_chain
        return high, at._replace(dual=chained.duals(at.x, at.dual))
    with np.errstate(all="ignore"):
        tangent, settings = _with_norms(form), replace(settings, tol=FINE, max_iter=None)
        tries = _below_lam_max(tangent) * GROWTH ** np.arange(1, TRIES + 1)
        top = next(filter(None, (_without_penalty(tangent, lam, settings) for lam in tries)), None)
        if top is None or not (high := _dual_norm(form, top)) < math.inf:
            return None
        # With kinks in the other terms, or constraints, other multipliers may leave a smaller correlation.
        low, lam = high if form.splitting.h.is_smooth or not form.convex else 0.0, (1 - CLOSE) * high
        while low < (1 - CLOSE) * high and high > NEGLIGIBLE * tries[0]:
            if (found := _without_penalty(form, lam, settings)) is None:
                low = lam
            else:
                top = top._replace(dual=found.dual)  # so near to lam_max, its point is not as clean
                high = min(_dual_norm(form, top), lam)
            lam = (low + high) / 2
    return high, top


def _dual_norm(form: Composite, at: Proposal) -> float:
    return max(_by_prox(form, at.x, at.dual), *(_of_term(form, term, at.dual[rows]) for term, rows in form.stack))


def _with_norms(form: Composite) -> Composite:
    """A concave penalty vanishes where the norm of the same magnitudes does."""
    new = {
        term: term.under(term.function._norm(term.function.weights))
        for term in form.penalty
        if isinstance(term.function, prox.Concave)
    }
    return form._substituted(new) if new else form


def _without_penalty(form: Composite, lam: float, settings: Settings) -> Proposal | None:
    """The solution at lam, if the penalty is zero there."""
    result = solved_aside(at := form.with_lam(lam), settings)
    if (found := Proposal.of(result)) is None:
        return None
    cost = sum(term.cost(term.argument(found.x)) for term in at.penalty if not term.function.is_smooth)
    return found if cost <= NEGLIGIBLE * result.certificate.scale else None


def _below_lam_max(form: Composite) -> float:
    """‖v‖² over the penalty at v is at most the dual norm of v, which is here the gradient at x = 0."""
    gradient = form.linear.copy()
    for term in form.terms:
        if term not in form.penalty and not term.is_set:
            z, step = -term.b.astype(gradient.dtype), 1 / (SHORT_STEP * (largest(term.b) or 1.0))
            gradient += term.A.H @ (
                term.gradient(z) if term.function.is_smooth else term.prox_conjugate(step * z, step)
            )
    cost = sum(term.cost(term.A @ gradient) for term in form.penalty if not term.function.is_smooth)
    lam = inner(gradient, gradient) / cost if cost else math.nan
    return lam if 0 < lam < math.inf else 1.0


def _by_prox(form: Composite, x: Array, dual: Array) -> float:
    """For the penalties on the entries themselves, which share the correlation among them."""
    g, h = form.splitting.g, form.splitting.h
    own = [i for i, term in enumerate(form.terms) if term in form.penalty and term in g.terms]
    if all(form.terms[i].function.is_smooth for i in own):
        return 0.0
    correlation = -(h.K.H @ form.splitting.multipliers(dual) + form.linear)
    steps: list[Any] = [(largest(x) or 1.0) / (largest(correlation) or 1.0)]
    if not form.convex:  # zero must be stationary, and no step along one coordinate may jump away from it
        curvatures = sum(t.gram_diagonal(t.curvature(t.argument(x))) for t in h.terms if t.function.is_smooth)
        step = 1 / g.upper_bounds(positive(curvatures + np.zeros(x.size)))
        steps = [step, SHORT_STEP * step]

    def vanishes(lam: float) -> bool:
        at = form.with_lam(lam)
        terms = [at.terms[i] for i in own if not at.terms[i].function.is_smooth]
        pairs = [(at.splitting.g.prox(x + step * correlation, step), x + step * correlation) for step in steps]
        noise = {t: t.cost(ROUNDING * t.b) for t in terms}
        return all(t.cost(t.argument(u)) <= EPS * t.cost(t.argument(v)) + noise[t] for t in terms for u, v in pairs)

    return _least(vanishes)


def _of_term(form: Composite, term: Term, y: Array) -> float:
    """For a penalty with multipliers y of its own."""
    if term not in form.penalty or term in form.splitting.g.terms or term.function.is_smooth:
        return 0.0
    step = SHORT_STEP / (norm(y) or 1.0)

    def vanishes(lam: float) -> bool:
        varied = form._varied(term, lam)
        return varied.cost(varied.prox(step * y, step)) <= EPS * varied.cost(step * y)

    return _least(vanishes)


def _least(holds: Callable[[float], bool]) -> float:
    """The least lam from which it holds, by bisection."""
    low, high = 1.0, 1.0
    for _ in range(WIDEST):
        if not holds(high):
            low, high = high, 2 * high
        elif holds(low):
            low, high = low / 2, low
        else:
            break
    else:
        return 0.0 if high < 1 else math.inf
    while high - low > FINE * high:
        middle = (low + high) / 2
        low, high = (low, middle) if holds(middle) else (middle, high)
    return high
