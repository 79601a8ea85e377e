"""Convex sets with a cheap projection. The conjugate of a set is its support function."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np

from sparsemodel import checks
from sparsemodel.arrays import ROUNDING, Array, inner, largest, largest_ratio, norm
from sparsemodel.errors import InputError
from sparsemodel.operators.convert import exact_operator
from sparsemodel.operators.subspace import Span
from sparsemodel.prox.function import SLACK, Cone, Set, parameter, shape_of, within
from sparsemodel.prox.l1 import project_l1_ball


class Box(Set):
    """lower ≤ z ≤ upper. `Box(0)` is the sign constraint, and `Box(0, 0)`, which may be complex, an equation."""

    entrywise = True

    def __init__(self, lower: Any = -math.inf, upper: Any = math.inf) -> None:
        self.lower, self.upper = (parameter(*pair, -math.inf, False) for pair in (("lower", lower), ("upper", upper)))
        self.shape = shape_of(self.lower, self.upper)
        if np.any(self.lower > self.upper) or np.any(self.lower == math.inf) or np.any(self.upper == -math.inf):
            raise InputError("The box is empty: lower exceeds upper, or is infinite the wrong way. Check the order.")
        self.takes_complex = not (np.any(self.lower) or np.any(self.upper))
        self.homogeneous = all(np.all((side == 0) | np.isinf(side)) for side in (self.lower, self.upper))

    def to_cvxpy(self, z: Any) -> Any:
        if np.all(self.lower == self.upper):
            return z == self.lower
        sides = []
        for sign, bound in ((-1, self.lower), (1, self.upper)):
            if np.isfinite(bound).all():
                sides.append(sign * z <= sign * bound)
            elif (finite := np.isfinite(bound)).any():
                sides.append(sign * z[finite] <= sign * bound[finite])
        return sides or [0 * z <= 1]

    def project(self, v: Array) -> Array:
        return np.zeros_like(v) if self.takes_complex else v.clip(self.lower, self.upper)

    def conjugate(self, y: Array) -> float:
        if self.takes_complex:
            return 0.0
        corner = np.where(y > 0, self.upper, self.lower)
        return inner(y, np.where(np.isinf(corner) & (np.abs(y) <= SLACK * largest(y)), 0.0, corner))

    @property
    def _slopes(self) -> tuple[Any, Any]:
        return np.where(np.isinf(self.lower), 0.0, -math.inf), np.where(np.isinf(self.upper), 0.0, math.inf)


class Affine(Set):
    """Az = b, which must have a solution. It costs one singular value decomposition of A."""

    takes_complex = True

    def __init__(self, A: Any, b: Any) -> None:
        self.A = exact_operator(A)
        self.b, self.shape = checks.measurements("b", b, self.A.shape[0]), self.A.shape[1:]
        # The rows are the columns of the span, so that their units do not decide the rank.
        self._rows = Span(self.A.H, np.arange(self.b.size))
        nearest = self.project(np.zeros(self.shape, np.result_type(self.A.dtype, self.b)))
        sizes = np.abs(self.b) + self.A.H.column_scales * norm(nearest)
        if (np.abs(self.A @ nearest - self.b) > 1e-12 * sizes).any():
            raise InputError("Az = b has no solution, so the set is empty. Check the equations.")

    def to_cvxpy(self, z: Any) -> Any:
        import cvxpy as cp

        return cp.Constant(self.A.tomatrix()) @ z == self.b

    def project(self, v: Array) -> Array:
        for _ in range(2):  # the second pass removes the rounding error of a long way
            v = v + self._rows.reach(self.b - self.A @ v)
        return v

    def multipliers(self, y: Array) -> Array:
        """The ν with Aᴴν = y."""
        return self._rows.fit(y)

    def conjugate(self, y: Array) -> float:
        nu = self.multipliers(y)
        return inner(nu, self.b) if norm(self.A.H @ nu - y) <= SLACK * norm(y) else math.inf


class HalfSpace(Set):
    """aᵀz ≤ b."""

    def __init__(self, a: Any, b: float) -> None:
        self.a, self.b = parameter("a", np.atleast_1d(a), -math.inf), float(parameter("b", b, -math.inf))
        self.shape = self.a.shape
        if not self.a.any():
            raise InputError("a is zero, and so is normal to no half-space. Leave the constraint out.")

    def to_cvxpy(self, z: Any) -> Any:
        import cvxpy as cp

        return cp.sum(cp.multiply(self.a, z)) <= self.b

    def project(self, v: Array) -> Array:
        return v - self.a * (max(inner(self.a, v) - self.b, 0.0) / inner(self.a, self.a))

    def multipliers(self, y: Array) -> float:
        """The ν ≥ 0 for which νa is nearest to y."""
        return max(inner(self.a.ravel(order="F"), y.ravel(order="F")), 0.0) / inner(self.a, self.a)

    def conjugate(self, y: Array) -> float:
        nu = self.multipliers(y)
        return nu * self.b if norm(y - nu * self.a) <= SLACK * norm(y) else math.inf


class Simplex(Set):
    """z ≥ 0 with Σzᵢ = total."""

    def __init__(self, total: float = 1.0) -> None:
        self.total = checks.nonnegative("total", total)

    def to_cvxpy(self, z: Any) -> Any:
        import cvxpy as cp

        return [z >= 0, cp.sum(z) == self.total]

    def project(self, v: Array) -> Array:
        if v.min() >= 0 and abs(v.sum() - self.total) <= ROUNDING / 2 * self.total:
            return v.astype(float)
        v = v - v.max()  # changes nothing, and keeps the digits of the entries that stay
        falling = np.sort(v, axis=None)[::-1]
        u = np.maximum(v - ((np.cumsum(falling) - self.total) / np.arange(1, v.size + 1)).max(), 0)
        return u * (self.total / u.sum()) if u.any() else u  # the errors of many small entries add up

    def conjugate(self, y: Array) -> float:
        return self.total * float(y.max())


class SecondOrderCone(Cone):
    """‖(z₁, z₂, ...)‖₂ ≤ z₀, for a vector or for each row of a matrix."""

    def _fits(self, shape: tuple[int, ...]) -> bool:
        return len(shape) in (1, 2) and shape[-1] > 1

    def to_cvxpy(self, z: Any) -> Any:
        import cvxpy as cp

        return cp.norm(z[1:]) <= z[0] if z.ndim == 1 else cp.norm(z[:, 1:], 2, axis=1) <= z[:, 0]

    def project(self, v: Array) -> Array:
        heads, lengths = v[..., :1], np.linalg.norm(v[..., 1:], axis=-1, keepdims=True)
        level = np.maximum(heads + lengths, 0) / 2
        on_boundary = np.concatenate([level, v[..., 1:] * (level / np.where(lengths > 0, lengths, 1))], axis=-1)
        return np.where(lengths <= heads, v, on_boundary)

    def totals(self, values: Array) -> Array:
        return np.broadcast_to(values.sum(axis=-1, keepdims=True), values.shape)

    def _holds(self, z: Array, noise: Array) -> bool:
        tails = np.maximum(np.abs(z[..., 1:]) - noise[..., 1:], 0)
        return bool((np.linalg.norm(tails, axis=-1) <= z[..., 0] + noise[..., 0]).all())

    def _into_domain(self, y: Array) -> Array:
        moved = -self.project(-y)
        moved[..., 0] = np.minimum(moved[..., 0], -np.linalg.norm(moved[..., 1:], axis=-1))
        return moved

    def _axis(self, shape: tuple[int, ...]) -> Array:
        return np.broadcast_to(np.arange(shape[-1]) == 0, shape).astype(float)


class Ball(Set):
    takes_complex = shrinks = True

    def __init__(self, radius: float = 1.0) -> None:
        self.radius = checks.nonnegative("radius", radius)

    @abstractmethod
    def dual_norm(self, y: Array) -> float:
        """Of a dual point, this is the multiplier of the constraint."""

    def conjugate(self, y: Array) -> float:
        return self.radius * self.dual_norm(y)


class L1Ball(Ball):
    """Σ weightsᵢ·|zᵢ| ≤ radius."""

    def __init__(self, radius: float = 1.0, weights: Any = 1.0) -> None:
        super().__init__(radius)
        self.weights = parameter("weights", weights)
        self.shape = shape_of(self.weights)

    def to_cvxpy(self, z: Any) -> Any:
        import cvxpy as cp

        return cp.sum(cp.multiply(self.weights, cp.abs(z))) <= self.radius

    def project(self, v: Array) -> Array:
        return project_l1_ball(v, self.radius, self.weights)

    def dual_norm(self, y: Array) -> float:
        w = np.broadcast_to(self.weights, y.shape)
        return largest_ratio(np.abs(y[w > 0]), w[w > 0])

    def conjugate(self, y: Array) -> float:
        return super().conjugate(y) + within(np.abs(y), np.where(self.weights, np.abs(y), 0))

    def _into_domain(self, y: Array) -> Array:
        return np.where(self.weights, y, 0)


class L2Ball(Ball):
    """‖z‖₂ ≤ radius, over all the entries."""

    def to_cvxpy(self, z: Any) -> Any:
        import cvxpy as cp

        return cp.norm(cp.vec(z, order="F")) <= self.radius

    def project(self, v: Array) -> Array:
        length = norm(v)
        return v * (self.radius / length if length > self.radius else 1.0)

    def dual_norm(self, y: Array) -> float:
        return norm(y)


class LInfBall(Ball):
    """max |zᵢ| ≤ radius."""

    entrywise = True

    def to_cvxpy(self, z: Any) -> Any:
        import cvxpy as cp

        return cp.abs(z) <= self.radius

    def project(self, v: Array) -> Array:
        return np.sign(v) * np.minimum(np.abs(v), self.radius)

    def dual_norm(self, y: Array) -> float:
        return float(np.abs(y).sum())
