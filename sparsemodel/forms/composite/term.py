"""One term of a `Composite`."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel import checks, linalg
from sparsemodel.arrays import Array, largest, norm, read_only
from sparsemodel.display import shorten
from sparsemodel.errors import InputError
from sparsemodel.operators import Operator, operator
from sparsemodel.operators.deferred import Deferred
from sparsemodel.prox import Function, Set
from sparsemodel.prox.sequences import OfSteps


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Term:
    """weight · function(Ax - b). A function of a matrix needs its `shape`, which Ax - b fills column by column.

    `A` may be a number n, for the identity on n unknowns. The methods take and give flat vectors z = Ax - b, and
    include the weight.
    """

    function: Function
    A: Operator
    b: Array
    weight: float
    shape: tuple[int, ...]

    def __init__(self, function: Function, A: Any, b: Any = 0.0, *, weight: float = 1.0, shape: Any = None) -> None:
        if not isinstance(function, Function):
            raise InputError(
                f"A term needs an instance of sparsemodel.prox.Function, such as prox.L1(), "
                f"not {shorten(repr(function))}."
            )
        function._require_definition()
        if isinstance(A, int | np.integer):
            A = sp.eye_array(checks.count("A", A, 1), format="csc")
        A = A if isinstance(A, Deferred) and A.storage == "sparse" else operator(A)  # its matrices have been checked
        m = A.shape[0]
        b = checks.measurements("b", np.full(m, b) if np.ndim(b) == 0 else b, m)
        shape = (function.shape or (m,)) if shape is None else () if shape == () else checks.signal_shape(shape)
        if math.prod(shape) != m or function.shape not in (None, shape) or not function._fits(shape):
            raise InputError(
                f"{function!r} cannot take the {m} rows of A in the shape {shape}. "
                f"Pass shape=..., or check the length of its parameters."
            )
        if not checks.nonnegative("weight", weight):
            raise InputError("weight is 0. Leave the term out.")
        vars(self).update(function=function, A=A, b=b, weight=float(weight), shape=shape)

    def under(self, function: Function) -> Term:
        """The same argument and weight, under another function."""
        other = Term(function, self.A, self.b, weight=self.weight, shape=self.shape)
        vars(other).update({name: value for name, value in vars(self).items() if name in ("A", "selection")})
        return other

    def _replaced(self, **fields: Any) -> Term:
        """With another weight, or another function of the same blocks. It keeps what is known of the argument."""
        self.selection  # noqa: B018
        other = copy.copy(self)
        vars(other).update(fields)
        return other

    @property
    def is_set(self) -> bool:
        return isinstance(self.function, Set)

    @cached_property
    def selection(self) -> tuple[Array, Array] | None:
        """(columns, gains) if Ax is gains · x[columns], with no column twice; otherwise None."""
        (m, n), storage = self.A.shape, self.A.storage
        if storage == "matrix-free" or m > n or (storage == "sparse" and linalg.entries(self.A) != m):
            return None
        M = self.A.matrix
        if storage == "dense" and any(np.count_nonzero(row) != 1 for row in M):
            return None
        entries = sp.coo_array(M)
        columns, gains = np.zeros(m, np.intp), np.zeros(m, M.dtype)
        columns[entries.row], gains[entries.row] = entries.col, entries.data
        return (read_only(columns), read_only(gains)) if gains.all() and np.bincount(columns).max() == 1 else None

    def gram_diagonal(self, weights: Array) -> Array:
        """The diagonal of Aᴴ diag(weights) A, or without a matrix an estimate of it."""
        if self.A.storage == "matrix-free" or (weights == weights[0]).all():
            return weights.mean() * self.A.column_scales**2
        M = self.A.matrix
        return weights @ abs(M) ** 2 if sp.issparse(M) else np.einsum("i,ij,ij->j", weights, M, M.conj()).real

    def argument(self, x: Array) -> Array:
        return self.A @ x - self.b

    @cached_property
    def magnitudes(self) -> Any:
        """|A|, or None without a matrix."""
        return None if self.A.storage == "matrix-free" else abs(self.A.matrix)

    @cached_property
    def _magnitudes_transposed(self) -> Any:
        return self.magnitudes.T

    def row_terms(self, sizes: Array) -> Array:
        """|A| times these sizes of x. An operator without entries spreads what it has evenly over its rows."""
        if self.magnitudes is None:
            return np.full(self.b.size, norm(self.A.column_scales * sizes) / math.sqrt(self.b.size))
        return self.magnitudes @ sizes

    def column_terms(self, y: Array) -> Array:
        """|A|ᵀ|y| for a constraint with a matrix. For any other term, a bound on it that takes no pass over A."""
        if self.is_set and self.magnitudes is not None:
            return self._magnitudes_transposed @ np.abs(y)
        return self.A.column_scales * norm(y)

    def per_entry(self, parameter: Any) -> Array:
        """One of the function's parameters, with a value for each entry of the flat z."""
        return np.broadcast_to(parameter, self.shape).ravel(order="F")

    def shaped(self, z: Any) -> Any:
        return z.reshape(self.shape, order="F") if isinstance(z, np.ndarray) and z.ndim else z

    def _flat(self, name: str, z: Any) -> Array:
        if np.shape(z) != self.shape:
            raise InputError(f"{self.function!r}.{name} gave the shape {np.shape(z)} for {self.shape}. Run check_prox.")
        return np.ravel(z, order="F")

    def cost(self, z: Array) -> float:
        """The value, which for a set is 0 wherever z is."""
        return 0.0 if self.is_set else self.weight * float(self.function.value(self._own(z)))

    def _own(self, z: Array) -> Array:
        """A user's function may write to what it is given."""
        return self.shaped(z if self.function.is_built_in else z.copy())

    def _step(self, step: Any) -> Any:
        f = self.function
        tied = not (f.entrywise or f._defines("totals") or isinstance(f, OfSteps))
        return float(step[0]) if tied and np.ndim(step) else self.shaped(step)

    def prox(self, v: Array, step: Any) -> Array:
        """`step` is a number, or an array that is constant on the blocks of `totals`."""
        return self._flat("prox", self.function.prox(self._own(v), self._step(step) * self.weight))

    def prox_conjugate(self, v: Array, step: Any) -> Array:
        w = self.weight
        if w == 1:
            return self._flat("prox", self.function.prox_conjugate(self.shaped(v), self._step(step)))
        return w * self._flat("prox", self.function.prox_conjugate(self.shaped(v / w), self._step(step) / w))

    def gradient(self, z: Array) -> Array:
        return self.weight * self._flat("gradient", self.function.gradient(self._own(z)))

    def curvature(self, z: Array) -> Array:
        second = np.broadcast_to(self.function.curvature(self._own(z)), self.shape)
        return self.weight * self._flat("curvature", second).real

    def totals(self, values: Array) -> Array:
        """Each entry replaced by the sum over its block: the entries that must share one step."""
        return np.ravel(self.function.totals(self.shaped(values)), order="F")

    def means(self, values: Array) -> Array:
        return values if self.function.entrywise else self.totals(values) / self._block_sizes

    @cached_property
    def _block_sizes(self) -> Array:
        return self.totals(np.ones(self.b.size))

    def stated(self, z: Any) -> Any:
        """For a flat CVXPY expression z, the term's expression, or for a set the list of its constraints."""
        import cvxpy as cp

        z = cp.reshape(z, self.shape, order="F")
        statement = self.function.checked_statement(z)
        return self.function.constraints(z) if isinstance(self.function, Set) else self.weight * statement

    def stated_argument(self, x: Any) -> Any:
        import cvxpy as cp

        Ax = self.A @ x if self.A.matrix is None else cp.Constant(self.A.matrix) @ x
        return Ax - self.b if self.b.any() else Ax

    def __repr__(self) -> str:
        m, n = self.A.shape
        if self.selection is None:
            inside, note = "Ax", f", A {m} x {n} {self.A.storage}"
        else:
            inside, note = "x" if m == n else f"{m} entries of x", ""
            inside = inside if largest(np.abs(self.selection[1]) - 1) == 0 else f"scaled {inside}"
        note += f", as a {self.shape[0]} x {self.shape[1]} matrix" if len(self.shape) == 2 else ""
        weight = "" if self.weight == 1 else f"{self.weight:.4g} "
        return f"{weight}{self.function!r}({inside}{' - b' if self.b.any() else ''}){note}"


class HasTerms:
    """What the operators of a form's terms say about it."""

    terms: tuple[Term, ...]

    def dense_shape(self) -> tuple[int, int] | None:
        return max(filter(None, (term.A._dense_shape for term in self.terms)), key=math.prod, default=None)

    def _operators(self) -> list[Operator]:
        return [term.A for term in self.terms]
