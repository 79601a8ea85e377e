"""Norms that tie entries together."""

from abc import abstractmethod
from typing import Any

import numpy as np

from sparsemodel import checks
from sparsemodel.arrays import Array, largest, norm, read_only
from sparsemodel.errors import InputError
from sparsemodel.prox.function import Function, parameter, weighted_sum, within
from sparsemodel.prox.l1 import project_l1_ball


def one_step(step: Any) -> float:
    """The step of a function whose entries all share one."""
    return float(np.ravel(step)[0])


GRAM_CUT = 1e-3  # of a matrix's length. Singular values above it lose at most three digits in the quicker Gram matrix


class Norm(Function):
    takes_complex = shrinks = True

    def __init__(self, weight: float = 1.0) -> None:
        self.weight = checks.nonnegative("weight", weight)

    @abstractmethod
    def _dual_norm(self, y: Array) -> float: ...

    def conjugate(self, y: Array) -> float:
        return within(self._dual_norm(y), self.weight)

    def _into_domain(self, y: Array) -> Array:
        size = self._dual_norm(y)
        return y * (self.weight / size) if size > self.weight else y


class L2(Norm):
    """weight·‖z‖₂, over all the entries."""

    def to_cvxpy(self, z: Any) -> Any:
        import cvxpy as cp

        return self.weight * cp.norm(cp.vec(z, order="F"))

    def value(self, z: Array) -> float:
        return self.weight * norm(z)

    def prox(self, v: Array, step: Any) -> Array:
        length, cut = norm(v), one_step(step) * self.weight
        return v * (1 - cut / length if length > cut else 0.0)

    def _dual_norm(self, y: Array) -> float:
        return norm(y)


class LInf(Norm):
    """weight·max |zᵢ|."""

    def to_cvxpy(self, z: Any) -> Any:
        import cvxpy as cp

        return self.weight * cp.max(cp.abs(z))

    def value(self, z: Array) -> float:
        return self.weight * largest(z)

    def prox(self, v: Array, step: Any) -> Array:
        # Clipping at the level itself keeps the largest entries exactly equal.
        sizes = np.sort(np.abs(v), axis=None)[::-1]
        level = ((np.cumsum(sizes) - one_step(step) * self.weight) / np.arange(1, sizes.size + 1)).max(initial=0.0)
        return np.sign(v) * np.minimum(np.abs(v), level)

    def prox_conjugate(self, v: Array, step: Any) -> Array:
        return project_l1_ball(v, self.weight)

    def _dual_norm(self, y: Array) -> float:
        return float(np.abs(y).sum())


class OfSingularValues(Norm):
    shrinks = False

    def _fits(self, shape: tuple[int, ...]) -> bool:
        return len(shape) == 2


class Nuclear(OfSingularValues):
    """weight times the sum of the singular values of a matrix."""

    def to_cvxpy(self, z: Any) -> Any:
        import cvxpy as cp

        return self.weight * cp.normNuc(z)

    def value(self, z: Array) -> float:
        return self.weight * float(np.linalg.norm(z, "nuc")) if np.isfinite(z).all() else np.nan

    def prox(self, v: Array, step: Any) -> Array:
        if not np.isfinite(v).all():
            return v * np.nan
        cut = one_step(step) * self.weight
        if cut > GRAM_CUT * norm(v):
            W = (v if v.shape[0] <= v.shape[1] else v.T) / cut
            squares, U = np.linalg.eigh(W @ W.conj().T)
            U, shares = U[:, squares > 1], cut * (1 - squares[squares > 1] ** -0.5)
            shrunk = U * shares @ (U.conj().T @ W)
            return shrunk if v.shape[0] <= v.shape[1] else shrunk.T
        U, s, Vh = np.linalg.svd(v, full_matrices=False)
        s -= cut
        rank = np.count_nonzero(s > 0)
        return U[:, :rank] * s[:rank] @ Vh[:rank]

    def _dual_norm(self, y: Array) -> float:
        return _largest_singular_value(y)


class Spectral(OfSingularValues):
    """weight times the largest singular value of a matrix."""

    def to_cvxpy(self, z: Any) -> Any:
        import cvxpy as cp

        return self.weight * cp.sigma_max(z)

    def value(self, z: Array) -> float:
        return self.weight * _largest_singular_value(z)

    def prox(self, v: Array, step: Any) -> Array:
        if not np.isfinite(v).all():
            return v * np.nan
        U, s, Vh = np.linalg.svd(v, full_matrices=False)
        return U * LInf(self.weight).prox(s, step) @ Vh

    def _dual_norm(self, y: Array) -> float:
        return Nuclear().value(y)


def _largest_singular_value(z: Array) -> float:
    top = largest(z)
    if not 0 < top < np.inf:
        return top
    Z = (z if z.shape[0] <= z.shape[1] else z.T) / top
    return top * float(np.sqrt(np.linalg.eigvalsh(Z @ Z.conj().T)[-1]))


class Groups(Function):
    """Σ weights_g·‖z_g‖₂, the penalty of the group lasso (Yuan and Lin, 2006).

    `labels` gives each entry's group, counted from 0. Without them the groups are the rows of a matrix, as in
    multi-task regression. Rows that hold an image's two differences at a pixel give its total variation.
    """

    takes_complex = shrinks = True

    def __init__(self, labels: Any = None, weights: Any = 1.0) -> None:
        self.labels, self.weights = labels, parameter("weights", weights)
        if labels is not None:
            self.labels = read_only(np.array(labels))
            if self.labels.ndim != 1 or self.labels.dtype.kind not in "iu" or self.labels.min(initial=0) < 0:
                raise InputError("labels must give each entry's group as a whole number, counted from 0.")
            self.shape = self.labels.shape
            if np.shape(self.weights) not in ((), (count := self.labels.max(initial=0) + 1,)):
                raise InputError(f"weights must be one number, or one for each of the {count} groups.")

    def _fits(self, shape: tuple[int, ...]) -> bool:
        return self.labels is not None or (len(shape) == 2 and np.shape(self.weights) in ((), shape[:1]))

    def to_cvxpy(self, z: Any) -> Any:
        import cvxpy as cp

        self._require_fit(z.shape)
        if self.labels is None:
            return cp.sum(cp.multiply(self.weights, cp.norm(z, 2, axis=1)))
        sizes, order = np.bincount(self.labels), np.argsort(self.labels, kind="stable")
        starts, weights, parts = np.cumsum(sizes) - sizes, np.broadcast_to(self.weights, sizes.shape), []
        for size in np.unique(sizes[sizes > 0]):  # groups of one size make one atom
            alike = np.flatnonzero(sizes == size)
            parts.append(weights[alike] @ cp.norm(z[order[starts[alike, None] + np.arange(size)]], 2, axis=1))
        return cp.sum(parts)

    def _sums(self, values: Array) -> Array:
        return values.sum(axis=1) if self.labels is None else np.bincount(self.labels, values)

    def _spread(self, per_group: Array) -> Array:
        return per_group[:, None] if self.labels is None else per_group[self.labels]

    def _lengths(self, z: Array) -> Array:
        if self.labels is None and z.dtype.kind != "c":
            return np.sqrt(np.einsum("ij,ij->i", z, z))
        return np.sqrt(self._sums((z * z.conj()).real))

    def _inside(self, v: Array, radii: Any) -> Array:
        """For each group, the share of it that lies in a ball."""
        return radii / np.maximum(self._lengths(v), np.maximum(radii, 1e-300))

    def totals(self, values: Array) -> Array:
        return np.broadcast_to(self._spread(self._sums(values)), values.shape)

    def value(self, z: Array) -> float:
        return weighted_sum(self.weights, self._lengths(z))

    def _steps(self, step: Any) -> Any:
        """One for each group, if there is one for each entry."""
        if not np.ndim(step) or self.labels is None:
            return step[:, 0] if np.ndim(step) else step
        steps = np.ones(self.labels.max() + 1)
        steps[self.labels] = step
        return steps

    def prox(self, v: Array, step: Any) -> Array:
        return v * self._spread(1 - self._inside(v, self._steps(step) * self.weights))

    def prox_conjugate(self, v: Array, step: Any) -> Array:
        return v * self._spread(self._inside(v, self.weights))

    def conjugate(self, y: Array) -> float:
        return within(self._lengths(y), self.weights)

    def _into_domain(self, y: Array) -> Array:
        return self.prox_conjugate(y, 1.0)
