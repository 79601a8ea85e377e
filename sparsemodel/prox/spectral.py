"""Functions of the eigenvalues of a square matrix. As in CVXPY, they see only its symmetric or Hermitian part."""

import math
from typing import Any

import numpy as np

from sparsemodel import checks
from sparsemodel.arrays import ROUNDING, Array, largest
from sparsemodel.errors import InputError
from sparsemodel.prox.function import SLACK, Cone, Function
from sparsemodel.prox.losses import LogBarrier
from sparsemodel.prox.norms import one_step


def hermitian(Z: Array) -> Array:
    return (Z + Z.conj().T) / 2


def _from_spectrum(values: Array, vectors: Array) -> Array:
    return hermitian(vectors * values @ vectors.conj().T)


def _log_det(S: Array) -> float:
    """Minus infinity unless S is positive definite."""
    try:
        return 2 * float(np.log(np.linalg.cholesky(S).diagonal().real).sum())
    except np.linalg.LinAlgError:
        return -math.inf


class OfEigenvalues(Function):
    takes_complex = True

    def _fits(self, shape: tuple[int, ...]) -> bool:
        return len(shape) == 2 and shape[0] == shape[1]


class LogDet(OfEigenvalues):
    """-weight·log det Z, for a positive definite Z."""

    _has_domain = True

    def __init__(self, weight: float = 1.0) -> None:
        self.weight = checks.nonnegative("weight", weight)
        if not self.weight:
            raise InputError("weight is 0. Use Semidefinite for the constraint alone.")

    def to_cvxpy(self, z: Any) -> Any:
        import cvxpy as cp

        return -self.weight * cp.log_det((z + z.H) / 2)

    def value(self, z: Array) -> float:
        return -self.weight * _log_det(hermitian(z))

    def prox(self, v: Array, step: Any) -> Array:
        if not np.isfinite(v).all():
            return v * np.nan
        values, vectors = np.linalg.eigh(S := hermitian(v))
        return _from_spectrum(LogBarrier(self.weight).prox(values, one_step(step)), vectors) + (v - S)

    def conjugate(self, y: Array) -> float:
        if largest(y - (S := hermitian(y))) > SLACK * largest(y):
            return math.inf
        return -self.weight * (len(y) + _log_det(-S / self.weight))

    def _into_domain(self, y: Array) -> Array:
        return hermitian(y)

    def gradient(self, z: Array) -> Array:
        try:
            return -self.weight * hermitian(np.linalg.inv(hermitian(z)))
        except np.linalg.LinAlgError:
            return z * np.nan

    def curvature(self, z: Array) -> Array:
        """The Hessian is Z⁻¹ ⊗ Z⁻¹, and Gershgorin's bound holds for each factor."""
        sums = np.abs(self.gradient(z)).sum(axis=1)
        return np.outer(sums, sums) / self.weight


class Semidefinite(OfEigenvalues, Cone):
    """No eigenvalue is negative."""

    def to_cvxpy(self, z: Any) -> Any:
        return (z + z.H) / 2 >> 0

    def project(self, v: Array) -> Array:
        if not np.isfinite(v).all():
            return v * np.nan
        # A Cholesky factor costs a twentieth of the eigenvectors, and settles it for the points and duals of a proof.
        if _log_det(S := hermitian(v)) > -math.inf:
            return v.copy()
        if _log_det(-S) > -math.inf:
            return v - S
        values, vectors = np.linalg.eigh(S)
        negative = values < 0
        # The smaller part is the one to build, since it brings the smaller rounding error.
        if -values[0] <= values[-1]:
            return v - _from_spectrum(values[negative], vectors[:, negative])
        return _from_spectrum(values[~negative], vectors[:, ~negative]) + (v - S)

    def _holds(self, z: Array, noise: Array) -> bool:
        """A Cholesky factor does not depend on the units of the rows, as the eigenvalues do."""
        return _log_det(hermitian(z) + np.diag(math.sqrt(len(z)) * noise.diagonal() + 1e-300)) > -math.inf

    def _into_domain(self, y: Array) -> Array:
        """Built from its own eigenvectors, each entry is right to the rounding error of its row and its column."""
        S = -hermitian(y)
        if not np.isfinite(S).all() or self._holds(S, ROUNDING * np.abs(S)):
            return -S
        values, vectors = np.linalg.eigh(S)
        return -_from_spectrum(values[values > 0], vectors[:, values > 0])

    def _axis(self, shape: tuple[int, ...]) -> Array:
        return np.eye(shape[0])
