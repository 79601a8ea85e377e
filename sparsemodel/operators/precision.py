"""How exact an operator's products are. It is measured, since a declared type tells neither way.

An operator that is declared float32 may work in double precision on the vectors that it gets, and one that is declared
float64 may have a float32 factor.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np

from sparsemodel.arrays import Array, norm, ratio

SINGLE = float(np.finfo(np.float32).eps)
DOUBLE_MISMATCH = 1e-10  # what products in double precision may miss an identity by, however they are computed
COARSEST = 100 * SINGLE  # the roundoff of a long computation in single precision
DEVIATIONS = 8  # times the roundoff: a miss that chance does not explain
FACTOR = math.e / 2  # multiplying by it changes how every number is rounded


class Probe:
    """The products of an operator with two random vectors, taken when they are first needed."""

    def __init__(self, A: Any) -> None:
        self.A = A

    @cached_property
    def vectors(self) -> tuple[Array, Array]:
        rng, dtype = np.random.default_rng(0), self.A.dtype
        x, y = (rng.standard_normal(size * dtype.itemsize // 8).view(dtype) for size in self.A.shape[::-1])
        return x, y

    @cached_property
    def products(self) -> tuple[Array, Array]:
        x, y = self.vectors
        return np.asarray(self.A.matvec(x)), np.asarray(self.A.rmatvec(y))

    @cached_property
    def mismatch(self) -> float:
        """|⟨y, Ax⟩ - ⟨Aᴴy, x⟩|, relative. The inner product of v with a standard normal vector has the size of ‖v‖."""
        (x, y), (Ax, Ay) = self.vectors, self.products
        return ratio(abs(complex(np.vdot(y, Ax)) - complex(np.vdot(Ay, x))), norm(Ax) + norm(Ay))

    @cached_property
    def _noise(self) -> float:
        """How far A(cx)/c is from Ax, relative. Rounding shows in it, and a wrong adjoint does not."""
        (x, y), (Ax, Ay) = self.vectors, self.products
        forward = norm(self.A.matvec(FACTOR * x) / FACTOR - Ax)
        backward = norm(self.A.rmatvec(FACTOR * y) / FACTOR - Ay)
        return ratio(forward + backward, norm(Ax) + norm(Ay))

    def roundoff_of_code(self, is_declared_single: bool) -> float:
        """For products that someone else wrote."""
        is_adjoint = self.mismatch <= DOUBLE_MISMATCH
        if is_adjoint and not is_declared_single and not any(map(_fits_single, self.products)):
            return 0.0
        # Without noise, the two products may still hold their coefficients in different precisions.
        is_double = self._noise <= DOUBLE_MISMATCH and (is_adjoint or not is_declared_single)
        return 0.0 if is_double else max(SINGLE, 2 * self._noise)

    def roundoff_of_combination(self, parts: Any) -> float:
        """That of the coarsest part, or more if the parts cancel or magnify each other's errors."""
        coarsest = max((part.roundoff for part in parts), default=0.0)
        return max(coarsest, 2 * self._noise) if coarsest else 0.0


def is_single(dtype: Any) -> bool:
    return np.dtype(dtype) in (np.float32, np.complex64)


def _fits_single(v: Array) -> bool:
    with np.errstate(all="ignore"):
        return bool((v.astype(np.complex64 if v.dtype.kind == "c" else np.float32) == v).all())
