"""A sum of terms in one triangle of each symmetric or Hermitian variable, as a form of the whole variables."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sparsemodel.arrays import ROUNDING, Array, largest, ratio
from sparsemodel.forms.base import Form, Iterate, Reduction, Statement
from sparsemodel.forms.certificate import Certificate, judge
from sparsemodel.forms.composite.form import Composite
from sparsemodel.operators import Operator
from sparsemodel.symbolic.triangles import Triangles


@dataclass(frozen=True, repr=False, eq=False)
class Symmetric(Form):
    """It has the user's point, as every reading must, and the duals of `terms`, which is what solvers get."""

    terms: Composite
    triangles: Triangles

    @classmethod
    def around(cls, reading: Reduction, triangles: Triangles) -> Reduction:
        assert isinstance(reading.form, Composite)

        def duals(x: Array | None, dual: Any) -> Any:
            return reading.duals(None if x is None else triangles.folded(x), dual)

        return replace(reading, form=cls(reading.form, triangles), duals=duals)

    def opened(self) -> Reduction:
        return replace(Reduction.keeping(self.terms), point=self.triangles.mirrored, start=self.triangles.folded)

    def zeros(self) -> Array:
        return np.zeros(self.triangles.whole.size, self.triangles.whole.dtype)

    def objective(self, x: Array) -> float:
        return self.terms.objective(self.triangles.folded(x))

    def certificate(self, x: Array, dual: Any, tol: float, careful: bool) -> Certificate:
        unknowns = self.triangles.folded(x)
        errors = self.triangles.whole.split(x - self.triangles.mirrored(unknowns))
        skew = max(ratio(largest(errors[v]), largest(value)) for v, value in self.triangles.whole.split(x).items())
        if skew <= ROUNDING:
            return self.terms.certificate(unknowns, dual, tol, careful)
        doubt, value = "a variable is not as symmetric as it is declared", self.terms.objective(unknowns)
        return judge(tol, value, math.inf, abs(value), infeasibility=skew, doubt=doubt, bounds=(-math.inf, math.inf))

    def ray_certificate(self, x: Array | None, ray: Any, tol: float) -> Certificate:
        return self.terms.ray_certificate(None if x is None else self.triangles.folded(x), ray, tol)

    def cleaned(self, x: Array, dual: Any, tol: float) -> Iterate | None:
        found = self.terms.cleaned(self.triangles.folded(x), dual, tol)
        if found is None:
            return None
        z = self.triangles.mirrored(found.x)
        return Iterate(x if np.array_equal(z, x) else z, found.dual)

    def _has_kinks(self) -> bool:
        return self.terms._has_kinks()

    def _with_multipliers(self) -> Statement:
        return self.terms._with_multipliers()

    def _operators(self) -> list[Operator]:
        return self.terms._operators()

    def _unstated(self) -> Any:
        return self.terms._unstated()

    def dense_shape(self) -> tuple[int, int] | None:
        return self.terms.dense_shape()


def opened(form: Form) -> Form:
    """The form that users are shown, and that costs are estimated on."""
    return form.terms if isinstance(form, Symmetric) else form
