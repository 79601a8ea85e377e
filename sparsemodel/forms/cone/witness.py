"""A backend as a source of dual points, for a point that came without one. What it finds is only a hint."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from sparsemodel.backends.base import BACKENDS
from sparsemodel.forms.cone.conic import Conic, Witness
from sparsemodel.forms.cone.search import LONGEST_SEARCH


def backend_answers(problem: Any, tol: float) -> Iterator[tuple[dict[Any, Any], dict[Any, Any]]]:
    """Ever more careful ({Variable: array}, {Constraint: array}) for a CVXPY problem."""
    conic = Conic(problem)
    standard = conic.standard_form()
    for answer in BACKENDS["clarabel"].attempts(standard.program, tol, time_limit=LONGEST_SEARCH):
        if answer.claim == "interrupted":
            raise KeyboardInterrupt
        if answer.claim in ("solved", "stalled") and np.isfinite(answer.x).all():
            witness = Witness(standard, answer)
            yield conic.layout.split(witness.iterate().x), witness.duals
