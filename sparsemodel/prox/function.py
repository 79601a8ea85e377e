"""What a term of a `Composite` is made of: a function that knows its proximal operator."""

from __future__ import annotations

import math
import sys
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from sparsemodel import checks
from sparsemodel.arrays import ROUNDING, Array, inner, largest, read_only
from sparsemodel.errors import InputError
from sparsemodel.prox import by_gradient

SLACK = 1e-9  # how far outside a set, relatively, rounding error may have put a point

BUILT_IN: set[type] = set()
"""The classes that the package exports, whose proxes the tests hold against CVXPY."""


class Function(ABC):  # noqa: B024
    """A function of an array. A subclass gives `to_cvxpy` and `prox`, or if it is smooth `value` and `gradient`.

    `f(expression)` is a CVXPY expression, by which problems are recognised, and `f(array)` is the value.
    """

    convex = True
    """If not, it needs only `value` with `prox` or `gradient`, and a problem that holds it ends `stationary`."""

    entrywise = False
    """Whether it is a sum over the entries. Its `step` may then be an array, which lets solvers rescale."""

    takes_complex = False

    shape: tuple[int, ...] | None = None
    """The one shape that its argument must have, if there is one."""

    homogeneous = False
    """Whether it is entrywise, and f(tz) = t·f(z) for t > 0."""

    shrinks = False
    """Whether its prox multiplies each entry by a factor of 0 or more."""

    trusted = False
    """Set it to vouch for a prox that CVXPY has no time to confirm. A proof that rests on it has the kind "assumed"."""

    @property
    def _has_domain(self) -> bool:
        """For a built-in function: whether it is infinite somewhere, and so a constraint even at the weight 0."""
        return False

    def to_cvxpy(self, z: Any) -> Any:
        """The function of the CVXPY expression z, in CVXPY's atoms. Without it, no backend can take the function."""
        from sparsemodel.cvxpy_internals import UnstatedAtom

        self._require_definition()
        return UnstatedAtom(z, self)

    def prox(self, v: Array, step: Any) -> Array:
        """argmin f(u) + ‖u - v‖² / (2·step). For a smooth function it is found from the gradient."""
        self._require_definition()
        return by_gradient.prox(self, v, step)

    def _defines(self, name: str) -> bool:
        return getattr(type(self), name) is not getattr(Function, name)

    def _require_definition(self) -> None:
        has_value = self._defines("to_cvxpy") or self._defines("value")
        has_check = self._defines("to_cvxpy") if self.convex else has_value
        if not ((has_check and self._defines("prox")) or (has_value and self._defines("gradient"))):
            raise InputError(
                f"{self!r} is incomplete. Define to_cvxpy and prox, or else value and gradient. "
                "With convex = False, value and prox will do."
            )

    def _fits(self, shape: tuple[int, ...]) -> bool:
        """Whether its argument can have this shape, beyond what `shape` says."""
        return True

    def value(self, z: Array) -> float:
        return self.stated_value(z)

    def stated_value(self, z: Array) -> float:
        """The value by CVXPY's own evaluation of the statement."""
        statement = self.to_cvxpy(_variable_at(z))
        if self.convex and not all(holds(constraint, z) for constraint in statement.domain):
            return math.inf
        with np.errstate(all="ignore"):
            value = float(np.real(statement.value).item())
        return math.inf if math.isnan(value) else value

    def conjugate(self, y: Array) -> float:
        """sup Re⟨y, z⟩ - f(z). Unless a subclass knows better, it is estimated by two long proximal steps."""
        near, far = (inner(y, u) - self.value(u) for u in (self.prox(step * y, step) for step in (1e6, 1e8)))
        return math.inf if far > 10 * abs(near) + 1e-4 else far

    @property
    def _slopes(self) -> tuple[Any, Any] | None:
        """For a built-in function whose conjugate is finite on an interval, entry by entry: its ends."""
        return None

    def _into_domain(self, y: Array) -> Array:
        """For a built-in function: y, moved to where the conjugate is finite."""
        if self._slopes is None:
            return y
        low, high = self._slopes
        if y.dtype.kind == "c":
            return np.where(np.abs(y) > high, np.sign(y) * np.minimum(np.abs(y), high), y)
        return y.clip(low, high)

    def prox_conjugate(self, v: Array, step: Any) -> Array:
        """The prox of the conjugate, by Moreau's identity."""
        return v - step * self.prox(v / step, 1 / step)

    @property
    def is_smooth(self) -> bool:
        return self._defines("gradient")

    def gradient(self, z: Array) -> Array:
        """Defining it makes the function smooth."""
        raise InputError(f"{self!r} is not smooth, so it has no gradient. Use its prox.")

    def curvature(self, z: Array) -> Array:
        """The second derivative at each entry; if the function is not entrywise, a diagonal bound on the Hessian.

        Unless a subclass knows it, it is estimated from the gradient.
        """
        return by_gradient.curvature(self, z)

    def totals(self, values: Array) -> Array:
        """Each entry replaced by the sum over its block: the entries that the prox ties, and that share one step."""
        return values if self.entrywise else np.full(values.shape, values.sum())

    @property
    def is_built_in(self) -> bool:
        return type(self) in BUILT_IN

    def __call__(self, z: Any) -> Any:
        if "cvxpy" not in sys.modules or not isinstance(z, sys.modules["cvxpy"].Expression):
            return self.value(checks.numeric("z", z))
        from sparsemodel.cvxpy_internals import tagged

        if not self.convex:
            return self._unstated(z)
        statement = self.checked_statement(z)
        return tagged(statement, self, z) if self._defines("to_cvxpy") and not self.is_built_in else statement

    def _unstated(self, z: Any) -> Any:
        """As an atom that no rule of CVXPY's admits, so that CVXPY itself solves nothing in its place."""
        self._require_fit(z.shape)
        return Function.to_cvxpy(self, z)

    def _require_fit(self, shape: tuple[int, ...]) -> None:
        if self.shape not in (None, shape) or not self._fits(shape):
            raise InputError(
                f"{self!r} cannot take an expression of shape {shape}. Reshape it, or check the parameters' lengths."
            )

    def _unchecked_statement(self, z: Any) -> Any:
        return self.to_cvxpy(z) if self.convex else self._unstated(z)

    def checked_statement(self, z: Any) -> Any:
        import cvxpy as cp

        statement = self._unchecked_statement(z)
        if not isinstance(statement, cp.Expression) or statement.size != 1:
            raise InputError(
                f"{self!r}.to_cvxpy must return a scalar CVXPY expression. Sum over the entries, or for a constraint "
                "derive from sparsemodel.prox.Set."
            )
        self._require_convex([statement], z)
        return statement

    def _require_convex(self, parts: list[Any], z: Any) -> None:
        are_convex = (part.is_convex() if hasattr(part, "is_convex") else part.is_dcp() for part in parts)
        if self.convex and z.is_affine() and not all(are_convex):
            raise InputError(f"{self!r}.to_cvxpy is not convex by CVXPY's rules (DCP). Rewrite it with CVXPY's atoms.")
        if {v.id for part in parts for v in part.variables()} - {v.id for v in z.variables()}:
            raise InputError(f"{self!r}.to_cvxpy makes variables of its own. State it in terms of its argument alone.")

    def __repr__(self) -> str:
        return type(self).__name__


class Set(Function):
    """A closed set, as the function that is 0 on it and infinite elsewhere.

    A subclass gives `to_cvxpy`, which returns a constraint or a list of them, and `project`. With `convex = False`
    it gives `project` alone.
    """

    def _unstated(self, z: Any) -> Any:
        from sparsemodel.cvxpy_internals import tagged

        return tagged(super()._unstated(z) <= 0, self, z)

    @abstractmethod
    def project(self, v: Array) -> Array:
        """The nearest point of the set."""

    def prox(self, v: Array, step: Any) -> Array:
        return self.project(v)

    def value(self, z: Array) -> float:
        return 0.0 if largest(z - self.project(z)) <= SLACK * largest(z) else math.inf

    def stated_value(self, z: Array) -> float:
        return 0.0 if all(holds(constraint, z) for constraint in self.constraints(_variable_at(z))) else math.inf

    def constraints(self, z: Any) -> list[Any]:
        """The statement, always as a list."""
        statement = self._unchecked_statement(z)
        return list(statement) if isinstance(statement, list | tuple) else [statement]

    def checked_statement(self, z: Any) -> Any:
        import cvxpy as cp

        statement = self._unchecked_statement(z)
        parts = list(statement) if isinstance(statement, list | tuple) else [statement]
        if not parts or not all(isinstance(part, cp.Constraint) for part in parts):
            raise InputError(f"{self!r}.to_cvxpy must return a CVXPY constraint, or a list of them.")
        self._require_convex(parts, z)
        return statement


class Cone(Set):
    """A set of the library's own that holds all multiples of its points, and is its own dual."""

    @abstractmethod
    def _axis(self, shape: tuple[int, ...]) -> Array:
        """A point at a distance of about 1 from the boundary."""

    def conjugate(self, y: Array) -> float:
        return 0.0 if largest(self.project(y)) <= SLACK * largest(y) else math.inf

    @abstractmethod
    def _holds(self, z: Array, noise: Array) -> bool:
        """Whether z is within each entry's `noise` of the cone. A distance would hide a lopsided point's error."""


class ShiftInvariant(Function):
    """A function of the library's own that changes by a fixed amount when 1 is added to each entry of a block.

    So the multipliers of each block have a fixed sum. The blocks are the rows of a matrix, or else there is one.
    """

    @abstractmethod
    def _sums(self, shape: tuple[int, ...]) -> Array:
        """That amount, for each block."""


def unless_rounding(y: Array, moved: Array) -> Array:
    """`moved`, or y itself if the two differ by no more than the rounding error of the projection that moved it."""
    return y if largest(moved - y) <= ROUNDING / 2 * largest(y) else moved


def _variable_at(z: Array) -> Any:
    import cvxpy as cp

    variable = cp.Variable(np.shape(z), complex=np.iscomplexobj(z))
    variable.save_value(z)
    return variable


def holds(constraint: Any, z: Array) -> bool:
    """Whether a CVXPY constraint holds, at the values that its variables have, but for rounding error."""
    with np.errstate(all="ignore"):
        sides = [np.asarray(side.value) for side in constraint.args]
        size = max(largest(np.asarray(z)), *(largest(side[np.isfinite(side)]) for side in sides))
        return bool(np.all(constraint.violation() <= SLACK * size))


def parameter(name: str, value: Any, least: float = 0.0, finite: bool = True) -> Any:
    """A real number, or a read-only array of them."""
    array = np.array(checks.numeric(name, value))
    checks.require_finite(name, array if finite else np.where(np.isinf(array), 0, array))
    if array.dtype.kind == "c" or (array < least).any():
        raise InputError(f"{name} must be real{f' and at least {least:g}' if least > -math.inf else ''}. Correct it.")
    return float(array) if array.ndim == 0 else read_only(array)


def shape_of(*parameters: Any) -> tuple[int, ...] | None:
    """The shape that parameters given entry by entry ask of the argument."""
    shapes = {np.shape(value) for value in parameters} - {()}
    if len(shapes) > 1:
        raise InputError(f"Parameters have the shapes {sorted(shapes)}. Give each as one number, or one per entry.")
    return shapes.pop() if shapes else None


def weighted_sum(weights: Any, values: Array) -> float:
    return float(np.vdot(weights, values) if np.ndim(weights) else weights * values.sum())


def within(sizes: Any, limits: Any) -> float:
    """The conjugate of a norm: 0 if no size exceeds its limit, and otherwise infinity."""
    return 0.0 if np.all(sizes <= limits + SLACK * np.max(np.abs(limits))) else math.inf
