"""Lines through the origin that are as far apart as they can be: a Grassmannian frame (Strohmer and Heath, 2003)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sparsemodel import checks
from sparsemodel.arrays import Array
from sparsemodel.forms.base import Form, Iterate
from sparsemodel.forms.certificate import Certificate, judge
from sparsemodel.forms.dictionary import angles


@dataclass(frozen=True, init=False, repr=False, eq=False)
class FrameDesign(Form):
    """min μ(F), the largest cosine between two columns, over real dim x size matrices F with unit columns.

    The point is F, and there is no dual point. The gap is to the Welch bound, which few shapes can meet. If that is 0,
    the gap is the coherence itself, and otherwise it is relative.
    """

    dim: int
    size: int

    convex = False

    def __init__(self, dim: int, size: int) -> None:
        dim = checks.count("dim", dim, 1)
        self._assign(dim=dim, size=angles.count_of_atoms("size", size, dim))

    @property
    def welch_bound(self) -> float:
        return angles.welch_bound(self.dim, self.size)

    def zeros(self) -> Array:
        return np.zeros((self.dim, self.size))

    def describe(self) -> str:
        return f"FrameDesign, {self.size} vectors of dimension {self.dim}"

    def objective(self, x: Array) -> float:
        return angles.coherence_of(self.accept("x", x))

    def certificate(self, x: Array, dual: Any, tol: float, careful: bool) -> Certificate:
        value, least, error = angles.coherence_of(x), self.welch_bound, angles.length_error(x)
        verdict = judge(
            tol, value, value - least, value if least else 1.0, infeasibility=error, violation=angles.NOT_UNIT
        )
        if verdict.passed:
            return replace(verdict, reason=f"the coherence meets the Welch bound, {least:.6g}, within tol = {tol:g}")
        if error <= tol:
            reason = (
                f"the coherence is {value - least:.2g} above the Welch bound, which may be out of any frame's reach"
            )
            return replace(verdict, reason=reason)
        return verdict

    def obvious(self) -> Iterate | None:
        if self.dim == 1:
            return Iterate(self.zeros() + 1)
        return Iterate(np.eye(self.dim, self.size)) if self.size <= self.dim else None

    def searched(self, tol: float) -> Iterate | str:
        return self.obvious() or "the problem is not convex, and has no finite search"

    def details(self, x: Array, dual: Any) -> Designed:
        return Designed(x, angles.coherence_of(x), self.welch_bound)


@dataclass(frozen=True, eq=False)
class Designed:
    """What a result of `FrameDesign` adds."""

    frame: Array
    coherence: float
    welch_bound: float

    def _rows(self) -> list[tuple[str, str]]:
        return [("coherence", f"{self.coherence:.4f}; the Welch bound is {self.welch_bound:.4f}")]
