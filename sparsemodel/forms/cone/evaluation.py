"""The user's own expressions, evaluated by CVXPY at a point. Recognition plays no part here."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from sparsemodel import cvxpy_internals as internals
from sparsemodel.arrays import ROUNDING, Array, largest, largest_ratio, norm, ratio
from sparsemodel.cvxpy_internals import RELATIONS
from sparsemodel.forms.cone.cones import repair_exp, repair_power
from sparsemodel.symbolic.layout import Layout
from sparsemodel.symbolic.source import Source

Values = Callable[[Any], Array]


class _Values:
    def __init__(self, layout: Layout, x: Array, changes: Any = None, constants: dict[int, Any] | None = None) -> None:
        self.x, self.changes = x, changes
        self._known = (constants or {}) | {id(variable): value for variable, value in layout.split(x).items()}
        self._violated: dict[Any, Array] | None = None

    def __call__(self, expression: Any) -> Array:
        self._known[-id(expression)] = expression  # or its id could pass to another
        with np.errstate(all="ignore"):
            return self._value(expression)

    def _value(self, expression: Any) -> Array:
        value = internals.value_at(expression, self._known)
        return value if type(value) is np.ndarray else value.toarray() if sp.issparse(value) else np.asarray(value)

    def violated(self, constraints: list[Any]) -> dict[Any, Array]:
        """Those that do not hold exactly, each with its violation. It is asked about one list only."""
        if self._violated is None:
            with np.errstate(all="ignore"):
                self._violated = {c: v for c in constraints if np.count_nonzero(v := _violation(c, self._value))}
        return self._violated


class Evaluator:
    """Evaluation never touches the variables' own values."""

    def __init__(self, source: Source) -> None:
        self.source, self.problem, self.layout = source, source.problem, source.layout
        self.sense = 1 if isinstance(self.problem.objective, cp.Minimize) else -1
        self._latest: _Values | None = None

    @cached_property
    def _terms(self) -> tuple[list[Any], list[Any]]:
        """Those of the objective, as one to minimise: with variables, and without."""
        varying, constant = list[Any](), list[Any]()
        for node, sign in _summands(self.problem.objective.args[0], self.sense):
            scalar = node if node.ndim == 0 else cp.sum(node)
            (varying if node.variables() else constant).append(scalar if sign > 0 else -scalar)
        return varying, constant

    @cached_property
    def cost(self) -> Any:
        """The objective, to be minimised, without its constant terms: they would only cost digits."""
        return internals.total(self._terms[0])

    @property
    def constant(self) -> float:
        """What `cost` leaves out."""
        return sum((float(np.sum(internals.value_at(node, {})).real) for node in self._terms[1]), 0.0)

    def at(self, x: Array) -> Values:
        """A function from an expression to its value at x."""
        return _Values(self.layout, x)

    def _here(self, x: Array) -> _Values:
        """A verdict asks several things of one point, which is evaluated once."""
        here, changes = self._latest, self.source.refresh()
        if here is None or changes != here.changes or not np.array_equal(here.x, x):
            here = _Values(self.layout, x.copy(), changes, self._constants() if any(changes.values()) else None)
            self._latest = here if self.source.is_reused else None  # only then is a change of a Parameter noticed
        return here

    def _constants(self) -> dict[int, Any]:
        """The values of the parts without variables, which a problem that is solved again need not work out again."""
        known = self.source.memo("values")
        with np.errstate(all="ignore"):
            for key in self._constant_parts.keys() - known.keys():
                known[key] = internals.value_at(self._constant_parts[key], {})
        return known

    @cached_property
    def _constant_parts(self) -> dict[int, Any]:
        holders = (node for node in self.source.nodes if not isinstance(node, cp.Expression) or not node.is_constant())
        parts = [part for node in holders for part in node.args]
        parts += [part for c in self.problem.constraints if internals.kind(c) in RELATIONS for part in c.expr.args]
        own = set(map(id, self.source.nodes))
        return {id(p): p for p in parts if p.is_constant() and (id(p) in own or not p.parameters())}

    def cost_at(self, x: Array) -> float:
        return float(np.real(self._here(x)(self.cost)).item())

    def objective_at(self, x: Array) -> float:
        """The objective as the user wrote it."""
        return float(np.real(self._here(x)(self.problem.objective.args[0])).item())

    def sides(self) -> dict[Any, Array]:
        """For each linear constraint whose constants could cancel, their magnitudes, flat.

        The two parts of a complex number cancel in this sense: either may be the rounding error of the other.
        """
        at_zero, known = self.at(np.zeros(self.layout.size, self.layout.dtype)), self.source.memo("sides")
        for c in self.problem.constraints:
            if id(c) not in known:
                known[id(c)] = None
                if c in self._linear:
                    parts = [value for node, _ in _summands(c.expr, 1) if (value := at_zero(node)).any()]
                    if len(parts) > 1 or c.expr.is_complex():
                        known[id(c)] = sum(map(np.abs, parts), np.zeros(c.shape)).ravel(order="F")
        return {c: known[id(c)] for c in self.problem.constraints if known[id(c)] is not None}

    def cancelling(self) -> dict[Any, Array]:
        """For each linear constraint in which the variables may cancel, the magnitudes of their coefficients, flat."""
        known, zeros = self.source.memo("cancelling"), np.zeros(self.layout.size, self.layout.dtype)
        if fresh := [c for c in self._linear if id(c) not in known]:
            at_zero, at_probe = self.at(zeros), self.at(zeros + np.random.default_rng(0).uniform(1, 2, zeros.size))
        for c in fresh:
            known[id(c)] = None
            parts = [(node, sign) for node, sign in _summands(c.expr, 1) if node.variables()]
            if sum(len(node.variables()) for node, _ in parts) > len(c.variables()):
                moves = [sign * (at_probe(node) - at_zero(node)) for node, sign in parts]
                sizes = sum(map(np.abs, moves), np.zeros(c.shape))
                if (np.abs(sum(moves)) < ROUNDING * sizes).any():
                    known[id(c)] = sizes.ravel(order="F")
        return {c: known[id(c)] for c in self._linear if known[id(c)] is not None}

    @cached_property
    def _constraints(self) -> list[Any]:
        """The user's constraints, and those that variables' attributes and atoms' domains imply."""
        roots = [self.cost, *self.layout.variables, *(arg for c in self.problem.constraints for arg in c.args)]
        constraints = [*self.problem.constraints, *(c for root in roots for c in root.domain if c.variables())]
        return [constraint for constraint in constraints if constraint.size]

    @cached_property
    def _linear(self) -> set[Any]:
        return {c for c in self.problem.constraints if internals.kind(c) in RELATIONS and c.size and c.expr.is_affine()}

    def infeasibility(
        self,
        x: Array,
        sizes: Callable[[], Array] | None = None,
        in_norm: bool = False,
        thorough: bool = False,
        terms: Callable[[], Mapping[Any, Any]] = dict,
    ) -> float:
        """The largest violation, relative to the terms of its constraint.

        Those are sized by how far the constraint moves when x does, each entry by its `sizes`. But a nonlinear one that
        holds a constant has its own two sides to go by. With `in_norm`, a constraint is judged as a whole, and so are
        all the equations together. Terms can cancel in a move, which overstates the violation; `thorough` pays for more
        moves to prevent that, and gives each constraint the benefit of both measures. `terms` may give the magnitudes
        of a linear constraint's terms at x: within their rounding error it holds.
        """
        here, worst = self._here(x), self._off_structure(x)
        violated = list(here.violated(self._constraints).items())
        if violated and (known := terms()):
            violated = [
                (c, v) for c, v in violated if not (c in self._linear and (v <= ROUNDING * known.get(c, 0)).all())
            ]
        violated = [(c, v) for c, v in violated if not _is_rounding(c, v, here)]
        if not violated:
            return worst
        if sizes is None:  # without a witness nothing is proven, and an entry at zero goes by its variable's others
            tops = np.concatenate([np.full(v.size, largest(here(v))) for v in self.layout.variables])
            reach = np.abs(x) + tops / 100
        else:
            reach = sizes()
        swings = [[np.zeros(argument.shape) for argument in c.args] for c, _ in violated]
        nudge = 1e-3 if in_norm else 1e-6  # a norm moves in proportion only once the nudge outweighs its value
        moves = [np.sign(x), *np.random.default_rng(0).choice([-1.0, 1.0], (3, x.size))]
        if thorough:  # any two entries differ in some bit of their index, and agree in the last
            moves += [1.0 - 2 * (np.arange(x.size) >> bit & 1) for bit in range(x.size.bit_length() + 1)]
        for signs in moves:
            there = self.at(x + nudge * signs * reach)
            for (c, _), swing in zip(violated, swings, strict=True):
                for i, argument in enumerate(c.args):
                    swing[i] = np.fmax(swing[i], np.abs(there(argument) - here(argument)) / nudge)
        equations = np.zeros(2)
        for (c, violation), swing in zip(violated, swings, strict=True):
            if internals.kind(c) not in RELATIONS:
                size: Any = max(largest(np.abs(here(side)) + moved) for side, moved in zip(c.args, swing, strict=True))
            else:
                parts = [node for node, _ in _summands(c.expr, 1)]
                own, size = sum(np.abs(here(node)) for node in parts), sum(swing)
                if thorough:
                    size = size + own
                elif not c.expr.is_affine():
                    is_anchored = sum(np.abs(here(node)) for node in parts if node.is_constant()) > 0
                    size = own + np.where(is_anchored, 0.0, size)
                violation = np.maximum(violation - ROUNDING * own, 0)
            if in_norm and internals.kind(c) == "==":
                equations += norm(violation) ** 2, norm(np.asarray(size)) ** 2
            else:
                worst = max(worst, largest_ratio(violation, np.asarray(np.max(size) if in_norm else size)))
        return max(worst, math.sqrt(ratio(*equations)))

    def priced_violation(self, x: Array, duals: Mapping[Any, Any]) -> float:
        """Σ |yᵢ| · violationᵢ: how much breaking the constraints could have lowered the objective."""
        violated = self._here(x).violated(self._constraints)
        priced = [(duals[c], v) for c, v in violated.items() if c in duals and internals.kind(c) in RELATIONS]
        return sum(float(np.abs(y).ravel(order="F") @ v.ravel(order="F")) for y, v in priced)

    def _off_structure(self, x: Array) -> float:
        """How far variables are from the attributes that no constraint expresses."""
        worst = 0.0
        for variable in self.layout.variables:
            if not variable.num_attributes:
                continue
            value = x[self.layout.places[variable.id]].reshape(variable.shape, order="F")
            has, proper = variable.attributes, value
            if any(has[word] for word in ("symmetric", "hermitian", "PSD", "NSD")):
                proper = (value + np.swapaxes(value, -1, -2).conj()) / 2
            if has["diag"]:
                proper = np.diag(np.diag(proper))
            if has["imag"]:
                proper = 1j * proper.imag
            if variable.sparse_idx is not None:
                proper, full = np.zeros_like(proper), proper
                proper[variable.sparse_idx] = full[variable.sparse_idx]
            worst = max(worst, ratio(largest(value - proper), largest(value)))
            for word, top in (("integer", math.inf), ("boolean", 1)):
                if has[word]:
                    whole = np.atleast_1d(value.real)[internals.whole_entries(variable, word)]
                    worst = max(worst, largest(whole - np.clip(np.round(whole), 0 if top == 1 else -top, top)))
        return worst


def _summands(expression: Any, sign: int) -> Iterator[tuple[Any, int]]:
    pending = [(expression, sign)]
    while pending:
        node, sign = pending.pop()
        if internals.kind(node) == "add":
            pending.extend((argument, sign) for argument in reversed(node.args))
        elif internals.kind(node) == "negate":
            pending.append((node.args[0], -sign))
        else:
            yield node, sign


def _is_rounding(constraint: Any, violation: Array, here: Values) -> bool:
    if internals.kind(constraint) not in RELATIONS:
        return False
    terms = sum(np.abs(here(node)) for node, _ in _summands(constraint.expr, 1))
    return bool((violation <= ROUNDING * terms).all() and np.isfinite(violation).all())


def _lengths(X: Array, axis: int) -> Any:
    return np.linalg.norm(np.atleast_1d(X), axis=axis if X.ndim > 1 else None)


def _violation(constraint: Any, value_of: Values) -> Array:
    kind = internals.kind(constraint)
    if kind in RELATIONS:
        left = value_of(constraint.expr)
        return np.asarray(np.abs(left) if kind == "==" else np.maximum(left.real if kind == "<=" else -left.real, 0))
    sides = [value_of(argument) for argument in constraint.args]
    if not all(np.isfinite(side).all() for side in sides):
        return np.asarray(np.inf)
    if kind == "second_order_cone":  # CVXPY's own measure is wrong for complex entries
        return np.asarray(np.maximum(_lengths(sides[1], constraint.axis) - sides[0].real.ravel(), 0))
    if kind == "rotated_cone":  # CVXPY's own measure is in the squares of the sides' units
        t, u, lengths = sides[0].ravel(), sides[1].ravel(), _lengths(sides[2], constraint.axis)
        return np.asarray(np.maximum(np.hypot(math.sqrt(2) * lengths, t - u) - (t + u), 0))
    if kind in ("exp_cone", "power_cone"):  # CVXPY would solve a problem to measure these
        points = np.column_stack([side.ravel() for side in sides]).astype(float)
        if kind == "exp_cone":
            return np.abs(repair_exp(points))
        alpha = np.broadcast_to(value_of(constraint.alpha).ravel(), len(points))
        return np.abs(repair_power(points, np.column_stack([alpha, 1 - alpha])))
    if kind == "semidefinite":  # CVXPY's own measure overlooks the imaginary part
        hermitian = (sides[0] + np.swapaxes(sides[0], -1, -2).conj()) / 2
        return np.asarray(np.maximum(-np.linalg.eigvalsh(hermitian)[..., 0], 0))
    return np.asarray(constraint.copy([cp.Constant(side) for side in sides]).violation(), float)
