"""A CVXPY problem that is not convex, as a `Nonlinear` one: the terms that are known, and a smooth map for the rest."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from sparsemodel import cvxpy_internals as internals
from sparsemodel.arrays import Array
from sparsemodel.display import shorten
from sparsemodel.errors import InputError
from sparsemodel.forms.composite.recognition import CompositeParts
from sparsemodel.forms.composite.rows import Rows
from sparsemodel.forms.composite.splitting import Stack
from sparsemodel.forms.nonlinear.curved import Curved
from sparsemodel.forms.nonlinear.form import Nonlinear
from sparsemodel.forms.nonlinear.lifting import Lifting
from sparsemodel.symbolic.affine import dense_constant, read_affine, reading, split_product
from sparsemodel.symbolic.errors import Unrecognised
from sparsemodel.symbolic.layout import Layout
from sparsemodel.symbolic.model import in_shape_of
from sparsemodel.symbolic.reader import read
from sparsemodel.symbolic.source import Source
from sparsemodel.symbolic.terms import read_sum
from sparsemodel.symbolic.validity import has_signed_power

WeightedNode = tuple[Any, Any]  # an expression, and the weight of its entries


class Reading:
    """With `keeps_terms`, all that can be a term is one. Otherwise only bounds are, and what cannot be differentiated.

    The point of its `form` is the user's, followed by the variables that lifting adds.
    """

    def __init__(self, source: Source, start: Array, keeps_terms: bool) -> None:
        self._nlp, self._keeps_terms = source.nlp, keeps_terms
        problem, self._layout = _with_plain_variables(source)
        self._lifting = Lifting(source.nlp)
        sense = 1.0 if isinstance(problem.objective, cp.Minimize) else -1.0
        with reading(_source(problem, self._layout)):
            known, other = self._sorted(list(_summands(problem.objective.expr, sense)))
            limits = [c for c in problem.constraints if c.size and self._is_term(c)]
        try:
            parts = self._read(known, limits)
        except InputError:  # a constraint is convex, and yet no set that is known
            parts = None
            limits = [c for c in limits if _holds_function(c) or not _is_relation(c) or c.expr.is_affine()]
        kept = set(map(id, limits))
        self._curved = [c for c in problem.constraints if c.size and id(c) not in kept]
        with reading(_source(problem, self._layout)):
            smooth = self._smoothed(other, self._curved)
        self._parts = self._read(known, limits) if self._lifting.variables or parts is None else parts
        self.form = self._form(smooth, start)

    def lifted(self, x: Array) -> Array:
        return self._lifting.lifted(self._layout, x)

    def duals(self, dual: Array) -> dict[int, Any]:
        """By the ids of the constraints."""
        stack = Stack(self.form.terms, self.form.linear.size)
        duals = {constraint.id: y for constraint, y in self._parts.duals(stack, dual).items()}
        ends = stack.b.size + np.cumsum([0, *(constraint.size for constraint in self._curved)])
        for constraint, first, end in zip(self._curved, ends, ends[1:], strict=False):
            duals[constraint.id] = in_shape_of(constraint, dual[first:end])
        return duals

    def _sorted(self, summands: list[WeightedNode]) -> tuple[list[WeightedNode], list[WeightedNode]]:
        """Those that are terms, and the others."""
        known, other = list[WeightedNode](), list[WeightedNode]()
        for node, weight in summands:
            (known if self._is_known(node, weight) else other).append((node, weight))
        return known, other

    def _is_known(self, node: Any, weight: float) -> bool:
        if node.is_affine():
            return True
        if not (self._keeps_terms or _holds_function(node)) or self._is_misread(node):
            return False
        try:
            terms = read_sum(node, weight, self._layout).terms
        except Unrecognised:
            return False
        is_convex = node.is_convex() if weight > 0 else node.is_concave()
        return is_convex or not all(term.f.convex for term in terms)

    def _is_misread(self, root: Any) -> bool:
        """Whether it holds what the reader of convex problems would take for something else."""
        nodes = list(_nodes(root))
        divides = any(internals.kind(node) == "divide" and not node.args[1].is_constant() for node in nodes)
        return divides or (self._nlp and has_signed_power(nodes))

    def _is_term(self, constraint: Any) -> bool:
        if _holds_function(constraint) or not _is_relation(constraint):
            return True
        if self._keeps_terms:
            return constraint.is_dcp() and not self._is_misread(constraint)
        return constraint.expr.is_affine() and Rows.of(read_affine(constraint.expr), self._layout).is_selection

    def _read(self, known: list[WeightedNode], limits: list[Any]) -> CompositeParts:
        layout = Layout([*self._layout.variables, *self._lifting.variables])
        cost = internals.total([node if weight == 1 else weight * node for node, weight in known])
        try:
            return CompositeParts(read(_source(cp.Problem(cp.Minimize(cost), limits), layout)))
        except Unrecognised as miss:
            raise InputError(
                f"The problem is not convex, and cannot be read: {miss}. A function of sparsemodel.prox must take an "
                "affine expression, and stand in the objective with a positive weight, or be a set."
            ) from None

    def _smoothed(self, summands: list[WeightedNode], constraints: list[Any]) -> _Rows | None:
        if not (summands or constraints):
            return None
        for node, _ in summands:
            if _holds_function(node):
                raise InputError(
                    f"{shorten(node)} cannot be read. A function of sparsemodel.prox that is not convex, or has no "
                    "statement, must take an affine expression or its magnitudes, and be added with a positive weight."
                )
        internals.require_engine()
        if self._layout.dtype.kind == "c":
            raise InputError("CVXPY differentiates real variables only. State the real and imaginary parts apart.")
        _require_grammar(summands, constraints)
        rows, done = _Rows(), dict[int, Any]()
        for node, weight in summands:
            rows.add_cost(self._lifting.smooth(node, done), weight)
        # The sides are kept alive, since what has been done is known by their ids.
        sides = [(constraint, _left_side(constraint)) for constraint in constraints]
        for constraint, side in sides:
            rows.add_constraint(self._lifting.smooth(side, done), internals.kind(constraint) == "==")
        plain = Lifting(self._nlp)
        for constraint in self._lifting.constraints:
            rows.add_constraint(plain.smooth(constraint.expr, {}), is_equation=False)
        return rows

    def _form(self, rows: _Rows | None, start: Array) -> Nonlinear:
        parts = self._parts
        constant = parts.offset + parts.rest + (0.0 if rows is None else rows.constant)
        curved = None if rows is None else rows.curved([*self._layout.variables, *self._lifting.variables])
        with np.errstate(all="ignore"):
            return Nonlinear(tuple(parts.terms), parts.linear, constant, self.lifted(start), curved)


class _Rows:
    """The summands of the cost and of the constraints, as they are collected."""

    def __init__(self) -> None:
        self.constant = 0.0
        self._expressions: list[Any] = []
        self._weights: list[Array] = []
        self._squares: list[Array] = []
        self._blocks: list[tuple[int, int, Array]] = []  # (first constraint, first summand, factors)
        self._sides: list[Array] = []
        self._equations: list[Array] = []
        self._size = self._count = 0

    def _add(self, node: Any, weights: Any = 0.0, squares: Any = 0.0) -> None:
        self._expressions.append(node)
        self._weights.append(weights * np.ones(node.size))
        self._squares.append(squares * np.ones(node.size))
        self._size += node.size

    def add_cost(self, root: Any, weight: float) -> None:
        for node, w in _summands(root, weight, through_sums=True):
            if node.is_constant():
                self.constant += float(np.sum(w * dense_constant(node).ravel(order="F")))
            elif internals.kind(node) == "power" and node.p.value == 2 and np.all(w >= 0):
                self._add(node.args[0], squares=w)
            else:
                self._add(node, w)

    def add_constraint(self, root: Any, is_equation: bool) -> None:
        side = np.zeros(root.size)
        for node, w in _summands(root, 1.0):
            if node.is_constant():
                side += w * dense_constant(node).ravel(order="F")
            else:
                self._blocks.append((self._count, self._size, w * np.ones(node.size)))
                self._add(node)
        self._sides.append(side)
        self._equations.append(np.full(root.size, is_equation))
        self._count += root.size

    def curved(self, variables: list[Any]) -> Curved:
        none = np.zeros(0, int)
        rows = np.concatenate([none, *(top + np.arange(w.size) for top, _, w in self._blocks)])
        columns = np.concatenate([none, *(left + np.arange(w.size) for _, left, w in self._blocks)])
        factors = np.concatenate([np.zeros(0), *(w for _, _, w in self._blocks)])
        C = sp.csr_array((factors, (rows, columns)), shape=(self._count, self._size))
        weights, squares, d = (
            np.concatenate([np.zeros(0), *part]) for part in (self._weights, self._squares, self._sides)
        )
        equations = np.concatenate([np.zeros(0, bool), *self._equations])
        return Curved(internals.SmoothMap(self._expressions, variables), weights, squares, C, d, equations)


def _summands(root: Any, weight: Any, through_sums: bool = False) -> Iterator[WeightedNode]:
    """Of the same size as the root, unless they are reached `through_sums` of entries."""
    pending = [(root, weight)]
    while pending:
        node, w = pending.pop()
        kind = "constant" if node.is_constant() else internals.kind(node)
        is_level = all(argument.size == node.size for argument in node.args)
        if kind == "add" and is_level:
            pending.extend((argument, w) for argument in reversed(node.args))
        elif kind == "negate":
            pending.append((node.args[0], -w))
        elif kind == "multiply" and is_level and any(argument.is_constant() for argument in node.args):
            factor, other = split_product(node)
            factors = dense_constant(factor).ravel(order="F")
            pending.append((other, w * (factors.item() if factors.size == 1 else factors)))
        elif kind == "divide" and node.size == 1 and node.args[1].is_constant():
            pending.append((node.args[0], w / dense_constant(node.args[1]).item()))
        elif kind == "sum" and node.size == 1 and (through_sums or is_level):
            pending.append((node.args[0], w))
        elif np.any(w) or through_sums:
            yield node, w


def _nodes(root: Any) -> Iterator[Any]:
    pending, seen = [root], set()
    while pending:
        if id(node := pending.pop()) not in seen:
            seen.add(id(node))
            pending.extend(node.args)
            yield node


def _holds_function(root: Any) -> bool:
    return any(internals.kind(node) == "unstated" and not node.is_constant() for node in _nodes(root))


def _is_relation(constraint: Any) -> bool:
    return internals.kind(constraint) in internals.RELATIONS


def _left_side(constraint: Any) -> Any:
    return -constraint.expr if internals.kind(constraint) == ">=" else constraint.expr


def _require_grammar(summands: list[WeightedNode], constraints: list[Any]) -> None:
    faults = [f"the term {shorten(node)}" for node, w in summands if not cp.Minimize(np.sign(w) * node).is_dnlp()]
    faults += [f"the constraint {shorten(constraint)}" for constraint in constraints if not constraint.is_dnlp()]
    if faults:
        raise internals.NotDCP(
            f"The problem does not follow CVXPY's rules for nonlinear programs (DNLP): {faults[0]} is at fault. "
            "An atom with a kink, such as abs or max, must stand where the problem gains by making it small."
        )


def _source(problem: Any, layout: Layout) -> Source:
    source = Source(problem)
    source.layout = layout
    return source


def _with_plain_variables(source: Source) -> tuple[Any, Layout]:
    """A variable with a structure becomes one without, and the constraints that give it that structure."""
    twins, constraints = {}, []
    for variable in source.layout.variables:
        has = variable.attributes
        is_mirrored = any(has[word] for word in ("symmetric", "hermitian", "PSD", "NSD"))
        if not (is_mirrored or has["diag"] or variable.sparse_idx is not None) or variable.is_complex():
            continue
        signs = {word: has[word] for word in ("nonneg", "nonpos") if has[word]}
        X = twins[id(variable)] = cp.Variable(variable.shape, name=variable.name(), bounds=variable.bounds, **signs)
        is_zero = np.eye(X.shape[0]) == 0 if has["diag"] else np.full(X.shape, variable.sparse_idx is not None)
        if variable.sparse_idx is not None:
            is_zero[variable.sparse_idx] = False
        constraints += [X[is_zero] == 0] if is_zero.any() else []
        constraints += [cp.upper_tri(X) == cp.upper_tri(X.T)] if is_mirrored and X.size > 1 else []
        constraints += [(X if has["PSD"] else -X) >> 0] if has["PSD"] or has["NSD"] else []
    if not twins:
        return source.problem, source.layout
    done: dict[int, Any] = {}

    def restated(part: Any) -> Any:
        new, tag = internals.rebuilt(part, lambda node, _: twins.get(id(node)), done), internals.tag_of(part)
        return new if tag is None or new is part or tag.function.convex else tag.function(new.args[0].argument)

    objective, *stated = map(restated, [source.problem.objective, *source.problem.constraints])
    return cp.Problem(objective, stated + constraints), Layout([twins.get(id(v), v) for v in source.layout.variables])
