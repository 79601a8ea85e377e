"""The convex problem whose solution is the usual start: each penalty becomes the norm that it bends."""

from typing import Any

import numpy as np

from sparsemodel import prox
from sparsemodel.arrays import Array, largest
from sparsemodel.forms.composite.form import Composite
from sparsemodel.forms.composite.term import Term
from sparsemodel.forms.nonlinear.form import Nonlinear

OF_THE_LARGEST = 0.1  # the share of the weight at which a norm would leave nothing, that stands in for a limit
ROUNDS = 12  # of an iteration that at least halves the error of a logarithm


def relaxation(p: Nonlinear) -> Composite | None:
    """None if there is none, or if it would hold nothing but norms."""
    if p.curved is not None or not all(term.function.convex or term.function.is_built_in for term in p.terms):
        return None
    if not any(term.function.convex for term in p.terms):
        return None
    curvature = np.nan_to_num(p.curvature(p.zeros()), posinf=0)
    terms = [term if term.function.convex else term.under(_norm_for(term, p, curvature)) for term in p.terms]
    return Composite(terms, p.linear)


def _norm_for(term: Term, p: Nonlinear, curvature: Array) -> prox.Function:
    if isinstance(term.function, prox.Concave):
        return term.function._norm(_threshold(term, curvature))
    slope = term.shaped(term.A @ np.nan_to_num(p.gradient(p.zeros()) / np.maximum(term.A.column_scales, 1e-150) ** 2))
    if isinstance(term.function, prox.Rank):
        return prox.Nuclear(OF_THE_LARGEST * float(np.linalg.norm(slope, 2)) / term.weight or 1.0)
    return prox.L1(OF_THE_LARGEST * largest(slope) / term.weight or 1.0)


def _threshold(term: Term, curvature: Array) -> Any:
    """The slope that it takes to move a magnitude off 0, against the penalty and the curvature of the loss.

    That is the penalty's own slope at 0, or less if a jump pays: to the t at which φ(t) = curvature·t²/2.
    """
    f: Any = term.function
    steepest = f.slopes(0 * f.magnitudes(term.shaped(term.b)))
    if not curvature.any():
        return np.where(np.isfinite(steepest), steepest, f.weights)
    softness = term.row_terms(1 / np.sqrt(np.where(curvature > 0, curvature, curvature.max()))) ** 2
    bend = 1 / (term.weight * (term.shaped(np.maximum(softness, 1e-300)) if f.entrywise else softness.mean()))
    t = 1 / np.sqrt(bend) + np.zeros(steepest.shape)
    for _ in range(ROUNDS):
        t = np.sqrt(2 * f.weights * f.penalty._values(t) / bend)
    return np.minimum(steepest, bend * t)
