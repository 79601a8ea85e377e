"""The search for a proof that the constraints contradict each other: the first phase of Dantzig's method, with one
unknown t for all the constraints.

At t = 1 they are shifted so that x = 0 meets them. If the least t that lets them hold is positive, the multipliers
there have Kᵀy = 0, and combine the constraints as they were into a contradiction.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

import sparsemodel as sm
from sparsemodel_reference.composite.interior.central_path import CentralPath, PathProgress
from sparsemodel_reference.composite.interior.lifted import Lifted
from sparsemodel_reference.shared.common import Array

CLEAR = 1e-4  # the relative error at which t is plainly positive, and the multipliers are worth a check


def rays(p: sm.Composite) -> Iterator[Array]:
    """Ever more exact ones, or none if the constraints seem to hold together."""
    sets = [(term, rows) for term, rows in p.stack if term.is_set]
    shifts = [term.prox(-term.b, 1.0) + term.b for term, _ in sets]
    if not any(shift.any() for shift in shifts):
        return
    t = np.append(np.zeros(p.linear.size), 1.0)
    shifted = [_shifted(term, shift) for (term, _), shift in zip(sets, shifts, strict=True)]
    eased = sm.Composite([*shifted, sm.Term(sm.prox.Box(0), sp.csr_array(t[None]))], t)
    path, progress = CentralPath(lifted := Lifted(eased)), PathProgress()
    while path.step() and not progress.has_ended(path):
        if path.error <= CLEAR:
            ray, y = np.zeros(p.stack.b.size), lifted.dual(path.polished()[1])
            for (_, rows), own in zip(sets, eased.stack.rows, strict=False):
                ray[rows] = y[own]
            yield ray


def _shifted(term: sm.Term, shift: Array) -> sm.Term:
    A = term.A.tomatrix()
    wider = (
        sp.hstack([A, sp.csc_array(shift[:, None])], format="csc") if sp.issparse(A) else np.column_stack([A, shift])
    )
    return sm.Term(term.function, wider, term.b, shape=term.shape)
