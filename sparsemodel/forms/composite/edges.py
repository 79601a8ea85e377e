"""A term with the weight 0 is read as the closure of its domain. On the edge of that, 0·log(0) is not a number."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsmr

from sparsemodel.arrays import ROUNDING, Array, largest
from sparsemodel.forms.composite.rows import Rows
from sparsemodel.forms.composite.term import Term
from sparsemodel.prox import Box
from sparsemodel.prox.losses import Entrywise
from sparsemodel.symbolic.model import Model
from sparsemodel.symbolic.triangles import Triangles

STEPS = 50  # any direction that leads inward will do


def weightless(model: Model) -> Term | None:
    """The rows of which only the domain, z ≥ 0, is left."""
    layout, parts = model.objective.layout, []
    for term in model.objective.terms:
        if isinstance(term.f, Entrywise) and term.f._has_domain and not np.all(term.weight):
            rows = Rows.of(term.affine, layout)
            parts.append(rows.only(np.broadcast_to(term.weight, rows.b.size) == 0))
    return Rows.stacked(parts).under(Box(0), layout) if parts else None


def inward(model: Model, domain: Term, x: Array) -> Array:
    """x, moved just so far that those rows are positive beyond their rounding error."""
    layout = model.objective.layout
    unknowns = layout.folded(x) if isinstance(layout, Triangles) else x
    A, z = domain.A, (domain.A @ unknowns - domain.b).real
    margin = ROUNDING * (largest(domain.b) + A.norm() * largest(unknowns) or ROUNDING)
    on_edge = z < margin
    E = LinearOperator(A.shape, lambda d: on_edge * (A @ d), lambda y: A.H @ (on_edge * y), dtype=x.dtype)
    direction = lsmr(E, 1.0 * on_edge, maxiter=STEPS)[0]
    slopes = (A @ direction).real
    rising = on_edge & (slopes > 0)
    moved = unknowns + np.max((margin - z[rising]) / slopes[rising], initial=0.0) * direction
    return layout.mirrored(moved) if isinstance(layout, Triangles) else moved
