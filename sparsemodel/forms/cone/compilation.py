"""A CVXPY problem compiled once, into which the values of its Parameters are put at each solve."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from sparsemodel import cvxpy_internals as internals
from sparsemodel.arrays import Array, index_type
from sparsemodel.cvxpy_internals import Tensor
from sparsemodel.forms.cone.cones import Cones
from sparsemodel.symbolic.source import Source

Rebuild = Callable[[Any], Any]


class Parametric:
    """The conic form of minimising `cost`, as a function of the `varying` Parameters. The others count as constants.

    If CVXPY cannot keep those apart from the rest (the problem is not DPP in them), none varies.
    """

    def __init__(self, source: Source, cost: Any, quadratic: bool, varying: set[Any]) -> None:
        self._layout, self._constraints, self.varying = source.layout, source.problem.constraints, varying
        internals.forget_other_ids(source.nodes)
        self._hides_values = "sum_largest" in source.kinds
        problem = self._prepared(cost, quadratic)
        if varying and not internals.is_dpp(problem, quadratic):
            self.varying = set()
            problem = self._prepared(cost, quadratic)
        self._update_stand_ins()
        self.compiled = compiled = internals.Compilation(problem, quadratic, is_dpp=bool(self.varying))
        self._P, self._A = _SparseMatrix(_symmetric(compiled.squares)), _SparseMatrix(_but_last(compiled.rows))
        self._b = _last_column(compiled.rows)

    def _prepared(self, cost: Any, exact: bool) -> Any:
        """A copy, so that the user's problem caches nothing. If `exact`, powers keep their exponents."""
        self._stand_ins: list[tuple[Any, Any]] = []
        self._links: list[Any] = []
        replace, done = partial(self._replacement, exact=exact), dict[int, Any]()
        cost, *constraints = (internals.rebuilt(part, replace, done) for part in [cost, *self._constraints])
        if not any(v.size for part in (cost, *(c for c in constraints if c.size)) for v in part.variables()):
            constraints.append(cp.Variable() == 0)  # without an unknown, CVXPY compiles nothing
        return cp.Problem(cp.Minimize(cost), constraints + self._links)

    def _replacement(self, node: Any, rebuild: Rebuild, exact: bool) -> Any:
        kind = internals.kind(node)
        if kind == "variable":
            return internals.without_value(node) if self._hides_values else node
        if kind == "parameter":
            return node if node in self.varying else _as_constant(node)
        if kind == "operator":  # CVXPY can compile its matrix for complex data too
            return cp.Constant(node.operator.tomatrix()) @ rebuild(node.args[0])
        if kind == "tagged":
            return rebuild(node.args[0])
        is_varying = isinstance(node, cp.Expression) and self._varies(node)
        if is_varying and (new := self._linear_in_parameters(node, kind, rebuild, exact)) is not None:
            return new
        if exact and internals.is_odd_power(node):
            return internals.with_exact_exponent(node, rebuild(node.args[0]))
        return None

    def _varies(self, node: Any) -> bool:
        return bool(self.varying) and not self.varying.isdisjoint(node.parameters())

    def _linear_in_parameters(self, node: Any, kind: str, rebuild: Rebuild, exact: bool) -> Any:
        """The node in words that follow the rules of DPP, or None if it needs no others or has none.

        A function of Parameters alone becomes a Parameter. Where one multiplies what holds another, each affine part of
        that becomes a variable, with an equation that links it.
        """
        if not node.variables():
            return None if internals.is_affine_in_parameters(node) else self._stand_in(node)
        if kind not in ("multiply", "matmul", "divide"):
            return None
        if not any(self._varies(side) and not side.variables() for side in node.args):
            return None

        def linked(part: Any, inner: Rebuild) -> Any:
            if not (part.variables() and self._varies(part)):
                return rebuild(part)
            if not part.is_affine():
                return self._replacement(part, inner, exact)
            variable = cp.Variable(part.shape, complex=part.is_complex())
            self._links.append(variable == rebuild(part))
            return variable

        left, right = node.args
        if kind == "divide":
            return cp.multiply(internals.rebuilt(left, linked, {}), self._stand_in(1 / right))
        return node.copy([internals.rebuilt(side, linked, {}) for side in node.args])

    def _stand_in(self, node: Any) -> Any:
        sign = "complex" if node.is_complex() else "nonneg" if node.is_nonneg() else node.is_nonpos() and "nonpos"
        parameter = cp.Parameter(node.shape, **({sign: True} if sign else {}))
        self._stand_ins.append((parameter, node))
        if node.ndim == 2 and node.shape[0] == node.shape[1] > 1 and node.is_hermitian():  # as some atoms require
            return (cp.hermitian_wrap if node.is_complex() else cp.symmetric_wrap)(parameter)
        return parameter

    def _update_stand_ins(self) -> None:
        for parameter, node in self._stand_ins:
            value = node.value
            parameter.save_value(np.reshape(value.toarray() if sp.issparse(value) else value, node.shape))

    def numbers(self) -> tuple[Any, Array, float, Any, Array]:
        """(P, c, offset, A, b). A matrix whose entries are the same as last time is the same object."""
        self._update_stand_ins()
        values, cost, b = self.compiled.parameter_vector(), self.compiled.cost, self._b
        c = _summed(cost.columns, cost, values, cost.shape[1])
        return self._P.at(values), c[:-1], float(c[-1]), self._A.at(values), _summed(b.rows, b, values, b.shape[0])

    @cached_property
    def cones(self) -> Cones:
        dims = self.compiled.dims
        power = (*((float(a), 1 - float(a)) for a in dims.p3d), *(tuple(map(float, a)) for a in dims.pnd))
        return Cones(dims.zero, dims.nonneg, tuple(map(int, dims.soc)), tuple(map(int, dims.psd)), dims.exp, power)

    @cached_property
    def starts(self) -> list[int | None]:
        """Where each of the user's variables starts among the program's, if it is held there entry by entry."""
        return self.compiled.columns_of(self._layout.variables)

    @cached_property
    def places(self) -> dict[Any, Any]:
        """The duals for the multipliers 1, 2, 3, ..., which show which rows each linear constraint has become."""
        m, n = self.compiled.rows.shape
        return self._inverted(np.zeros(n - 1), 1.0 + np.arange(m))[1]

    def point(self, x: Array) -> Array:
        """The user's flat point."""
        layout = self._layout
        if None in self.starts:
            return layout.join(self._inverted(x, np.zeros(self.compiled.rows.shape[0]))[0])
        point = x[self._columns]
        for variable in self._bounded:
            place = layout.places[variable.id]
            point[place] = np.ravel(variable.project(point[place].reshape(variable.shape, order="F")), order="F")
        return point

    def duals(self, y: Array) -> dict[Any, Any]:
        if self._rows is None:
            return self._inverted(np.zeros(self.compiled.rows.shape[1] - 1), y)[1]
        return {constraint: y[rows] for constraint, rows in self._rows.items()}

    @property
    def keeps_rows(self) -> bool:
        """Whether each entry of each constraint has become one row."""
        return self._rows is not None

    @cached_property
    def _columns(self) -> Array:
        pairs = zip(self.starts, self._layout.variables, strict=True)
        return np.concatenate([np.zeros(0, int), *(start + np.arange(variable.size) for start, variable in pairs)])

    @cached_property
    def _bounded(self) -> list[Any]:
        """Those that CVXPY puts back inside their bounds."""
        return [v for v in self._layout.variables if v.num_attributes and not (v.integer_idx or v.boolean_idx)]

    @cached_property
    def _rows(self) -> dict[Any, Array] | None:
        """The rows whose multipliers make up each dual, if the way back is no more than picking them out."""
        if not all(internals.kind(c) in internals.RELATIONS and c.is_real() and c.size for c in self._constraints):
            return None
        rows = {constraint: np.asarray(counts).astype(int) - 1 for constraint, counts in self.places.items()}
        return rows if all((each >= 0).all() for each in rows.values()) else None

    def _inverted(self, x: Array, y: Array) -> tuple[dict[Any, Any], dict[Any, Any]]:
        values, duals = self.compiled.invert(x, y)
        return self._layout.completed(values), {c: duals[c.id] for c in self._constraints if c.id in duals}


def _as_constant(parameter: Any) -> Any:
    constant = cp.Constant(internals.value_of_leaf(parameter))
    return cp.psd_wrap(constant) if parameter.attributes["PSD"] else constant


def _summed(places: Array, T: Tensor, values: Array, size: int) -> Array:
    return np.bincount(places, T.weights * values[T.slots], size).astype(float, copy=False)


def _chosen(T: Tensor, mask: Array, shape: tuple[int, int]) -> Tensor:
    return Tensor(T.rows[mask], T.columns[mask], T.slots[mask], T.weights[mask], shape)


def _but_last(T: Tensor) -> Tensor:
    return _chosen(T, T.columns < T.shape[1] - 1, (T.shape[0], T.shape[1] - 1))


def _last_column(T: Tensor) -> Tensor:
    return _chosen(T, T.columns == T.shape[1] - 1, (T.shape[0], 1))


def _symmetric(T: Tensor) -> Tensor:
    rows, columns = np.append(T.rows, T.columns), np.append(T.columns, T.rows)
    return Tensor(rows, columns, np.tile(T.slots, 2), np.tile(T.weights / 2, 2), T.shape)


class _SparseMatrix:
    """A tensor as a CSC array without stored zeros, which is made anew only when a value in it changes."""

    def __init__(self, T: Tensor) -> None:
        self._tensor, self._slots = T, np.flatnonzero(np.bincount(T.slots))
        keys, self._places = np.unique(T.columns * T.shape[0] + T.rows, return_inverse=True)
        self._columns, self._rows = np.divmod(keys, max(T.shape[0], 1))
        self._last: tuple[Array, Any] | None = None

    def at(self, values: Array) -> Any:
        if self._last is None or not np.array_equal(self._last[0], values[self._slots]):
            shape, entries = self._tensor.shape, _summed(self._places, self._tensor, values, self._rows.size)
            kept, index = entries != 0, index_type(entries.size, *shape)
            starts = np.searchsorted(self._columns[kept], np.arange(shape[1] + 1)).astype(index)
            self._last = (
                values[self._slots],
                sp.csc_array((entries[kept], self._rows[kept].astype(index), starts), shape),
            )
        return self._last[1]
