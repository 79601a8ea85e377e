"""`reweighted`: a series of convex problems, each of which any solver may take."""

import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

import sparsemodel as sm
from sparsemodel_reference.nonconvex import cost
from sparsemodel_reference.nonconvex.descent import jump
from sparsemodel_reference.nonconvex.majorisers import Majoriser, kind_of, with_exact_zeros
from sparsemodel_reference.nonconvex.parts import dual_of, split_off, within_bounds
from sparsemodel_reference.shared.common import ANY_COMPOSITE, Array
from sparsemodel_reference.shared.options import require, require_between

FIRST_SMOOTHING, LAST_SMOOTHING = 0.3, 1e-3  # of the largest magnitude
LEAST_SMOOTHING = 1e-12  # to which it falls while a limit on a count is still broken
NOISE = 1e-7  # of the largest magnitude: what a convex solver may leave in place of a zero
TOLERANCES = (1e-6, 1e-9, 1e-11, 1e-13)  # of the convex problems. A slope is off by about the root of their gap
INNER_STEPS = 5000
MOST_ROUNDS = 200  # at each tolerance


def _refusal(p: sm.Nonlinear) -> str | None:
    if p.curved is not None:
        return "it takes only sums of functions of affine expressions"
    others = [term for term in p.terms if not term.function.convex]
    for term in others:
        if kind_of(term) is None:
            return f"no weighted norm lies above the term {term!r} and touches it"
    return None if others else "nothing in the problem is concave"


@sm.register(
    "reweighted",
    solves=sm.Nonlinear,
    handles=ANY_COMPOSITE,
    family="reweighting",
    refuses=_refusal,
    cost=cost.reweighted,
)
def reweighted(p: sm.Nonlinear, x0: Array, inner: str = "auto", decay: float = 0.5) -> Iterator[sm.Iterate]:
    """Iterative reweighting: replace each concave penalty by a weighted norm that majorises it, solve, and repeat.

    Each step is a convex problem, for the solver that `inner` names. Choose it for penalties behind a matrix, or beside
    many constraints. A smoothing that falls by `decay` comes first, so that the start's zeros are not final. Zou and Li
    (2008); Candès, Wakin and Boyd (2008); Chartrand and Yin (2008).
    """
    require(isinstance(inner, str), "inner", inner, "the name of a solver for convex problems")
    require_between("decay", decay, 0, 1)
    at, smoothing = Reweighted(p, within_bounds(p, x0), inner), FIRST_SMOOTHING
    while smoothing > (LAST_SMOOTHING if at.is_feasible() else LEAST_SMOOTHING) and at.solved(smoothing, TOLERANCES[0]):
        yield sm.Iterate(None)
        smoothing *= decay
    for tol in TOLERANCES:
        value = math.inf
        for _ in range(MOST_ROUNDS):
            if not at.solved(0.0, tol):
                yield sm.Iterate(at.x, stopped="stalled")
                return
            yield sm.Iterate(at.x, at.dual, check=True)
            previous, value = value, p.objective(at.x)
            if previous - value <= tol * abs(value - p.constant):
                if split_off(p) or (lower := jump(p, at.x)) is None:
                    break
                at.x = lower
    yield sm.Iterate(at.x, at.dual, stopped="stalled", steps=0)


class Reweighted:
    """The latest point, with its multipliers."""

    def __init__(self, p: sm.Nonlinear, x: Array, solver: str) -> None:
        self.p, self.x, self._solver = p, x, solver
        self.dual: Array | None = None
        self._concave = {term: kind(term, p, x) for term in p.terms if (kind := kind_of(term)) is not None}

    def is_feasible(self) -> bool:
        return all(each.is_held(term.argument(self.x), NOISE) for term, each in self._concave.items())

    def solved(self, smoothing: float, tol: float) -> bool:
        """Moves to the solution of the next convex problem. False if that has none."""
        above = {term: each.at(term.argument(self.x), smoothing, NOISE) for term, each in self._concave.items()}
        parts = [part for term in self.p.terms for part in _convex_parts(term, above.get(term))]
        tilts = {term: term.weight * each.tilt for term, each in above.items()}
        linear = self.p.linear + sum(term.A.H @ tilt for term, tilt in tilts.items())
        problem = sm.Composite([convex for _, _, convex in parts], linear)
        with warnings.catch_warnings(action="ignore", category=sm.UnprovenWarning):
            result = sm.solve(problem, self._solver, tol=tol, x0=self.x, max_iter=INNER_STEPS, progress=False)
        if result.stopped == "interrupted":
            raise KeyboardInterrupt
        if result.x is None or result.status in ("infeasible", "unbounded"):
            return False
        self.x, self.dual = result.x, None
        for term, each in above.items():
            self.x = with_exact_zeros(term, each.fixed, self.x)
        if result.dual is not None:
            multipliers = {term: tilts.get(term, np.zeros(term.b.size)) + 0 * self.x[0] for term in self.p.terms}
            ends = np.cumsum([convex.b.size for _, _, convex in parts])
            for (term, rows, _), y in zip(parts, np.split(result.dual, ends[:-1]), strict=True):
                multipliers[term][rows] += y
            self.dual = dual_of(self.p, multipliers)
        return True


def _convex_parts(term: sm.Term, above: Majoriser | None) -> Iterator[tuple[sm.Term, Any, sm.Term]]:
    """Each with the term that it stands for, and which of its rows."""
    yield term, slice(None), term if above is None else term.under(above.norm)
    if above is not None and above.fixed.any():
        rows = np.flatnonzero(above.fixed)
        picker = sp.eye_array(term.b.size, format="csr")[rows]
        A = sm.operator(picker) @ term.A if term.A.storage == "matrix-free" else picker @ term.A.matrix
        yield term, rows, sm.Term(sm.prox.Box(0, 0), A, term.b[rows])
