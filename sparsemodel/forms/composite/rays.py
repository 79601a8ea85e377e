"""The proof that the constraints of a sum of terms cannot hold together.

It is a y on the rows of the sets with Kᴴy = 0 to rounding error, and Σ (σᵢ(yᵢ) + ⟨bᵢ, yᵢ⟩) < 0 for their support
functions σ: a dual witness of a positive value for the problem without an objective.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sparsemodel.arrays import MARGIN, Array, inner, largest, positive
from sparsemodel.forms.certificate import Certificate, false_ray, refuted
from sparsemodel.forms.composite.multipliers import adjoint_rows
from sparsemodel.forms.composite.witnesses import EvaluatedPoint, Multipliers
from sparsemodel.linalg.least_change import least_change, settled
from sparsemodel.prox import Box

NEGLIGIBLE = (1e-3, 1e-6, 1e-9, 0.0)  # shares of the largest force up to which a row's is taken for zero
ROUNDS = 4


def contradiction(form: Any, hint: Array, tol: float) -> Certificate:
    """A user's set takes no part, since nothing confirms its projection here."""
    chosen = [(term, rows) for term, rows in form.stack if term.is_set and term.function.is_built_in]
    if not chosen or any(term.A.roundoff for term, _ in chosen):
        return false_ray(tol, "infeasible")
    sets = type(form)([term for term, _ in chosen], np.zeros_like(form.linear))
    at = EvaluatedPoint(sets, sets.zeros())
    for dual in _candidates(at, np.concatenate([hint[rows] for _, rows in chosen])):
        # What the rounding error of Kᴴy hides grows with x, which is as large as the sets force it to be.
        terms = _terms(sets, dual.y, sets.splitting.g.nearest(at.x))
        if dual.value > MARGIN * terms and not dual.unbalanced.any():
            ray = np.zeros_like(hint)
            for (_, rows), own in zip(chosen, sets.stack.rows, strict=True):
                ray[rows] = dual.y[own] / dual.value
            return refuted(tol, ray, 1 / largest(ray), dual.value / terms)
    return false_ray(tol, "infeasible")


def _terms(sets: Any, y: Array, x: Array) -> float:
    """The magnitudes that cancel in the contradiction."""
    total = 0.0
    for term, rows in sets.stack:
        corner = np.abs(term.prox(-term.b.astype(y.dtype), 1.0))
        total += inner(np.abs(y[rows]), np.abs(term.b) + corner + term.row_terms(np.abs(x)))
        total += abs(term.function.conjugate(term.shaped(y[rows])))
    return total


def _candidates(at: EvaluatedPoint, hint: Array) -> Iterator[Multipliers]:
    """The hint with less and less of it taken for zero, and the least relative change that balances the rest."""
    stack, every = at.form.stack, np.arange(at.x.size)
    units = 1 / positive(stack.K.column_scales)
    forces = np.sqrt(
        stack.totals(np.concatenate([np.abs(hint[rows] * term.row_terms(units)) ** 2 for term, rows in stack]))
    )
    is_equation = np.concatenate([_equations(term) for term in stack.terms])
    for share in NEGLIGIBLE:
        y = np.where((forces >= share * largest(forces)) | (forces == 0), hint, 0)
        for _ in range(ROUNDS):
            dual = Multipliers(at, y, 1.0)
            if not dual.value > 0:
                break
            yield dual
            freedom = np.sqrt(stack.totals(np.abs(dual.y) ** 2))
            freedom = np.where(is_equation & (freedom > 0), freedom + 1e-3 * largest(freedom[is_equation]), freedom)
            y = settled(dual.y, least_change(adjoint_rows(stack, every), freedom)(-(stack.K.H @ dual.y)))


def _equations(term: Any) -> Array:
    f = term.function
    return term.per_entry(f.lower == f.upper) if isinstance(f, Box) else np.zeros(term.b.size, bool)
