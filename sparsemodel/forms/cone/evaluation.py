"""The user's own expressions, evaluated by CVXPY at a point. Recognition plays no part here."""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from sparsemodel import cvxpy_internals as internals
from sparsemodel.arrays import Array, largest, largest_ratio, norm, ratio
from sparsemodel.forms.cone.cones import repair_exp, repair_power
from sparsemodel.forms.cone.residuals import NEIGHBOUR_SHARE
from sparsemodel.symbolic.layout import Layout


class Evaluator:
    """Evaluation leaves the variables with the values that they had."""

    def __init__(self, problem: Any, layout: Layout) -> None:
        self.problem, self.layout = problem, layout

    @cached_property
    def cost(self) -> Any:
        """The objective, to be minimised, without its constant terms: they would only cost digits."""
        sense = 1 if isinstance(self.problem.objective, cp.Minimize) else -1
        terms, pending = [], [(self.problem.objective.args[0], sense)]
        while pending:
            node, sign = pending.pop()
            if internals.kind(node) == "add":
                pending.extend((argument, sign) for argument in reversed(node.args))
            elif internals.kind(node) == "negate":
                pending.append((node.args[0], -sign))
            elif node.variables():
                scalar = node if node.ndim == 0 else cp.sum(node)
                terms.append(scalar if sign > 0 else -scalar)
        return cp.AddExpression(terms) if terms else cp.Constant(0.0)

    @contextmanager
    def at(self, x: Array) -> Iterator[None]:
        with internals.assigned(self.layout.variables, self.layout.split(x)), np.errstate(all="ignore"):  # noqa: SIM117
            with warnings.catch_warnings(action="ignore"):
                yield

    def cost_at(self, x: Array) -> float:
        return self._scalar(self.cost, x)

    def objective_at(self, x: Array) -> float:
        """The objective as the user wrote it."""
        return self._scalar(self.problem.objective, x)

    def _scalar(self, expression: Any, x: Array) -> float:
        with self.at(x):
            return float(np.real(_value(expression)).item())

    @cached_property
    def _constraints(self) -> list[Any]:
        """The user's constraints, and those that variables' attributes and atoms' domains imply."""
        roots = [self.cost, *self.layout.variables, *(arg for c in self.problem.constraints for arg in c.args)]
        return [*self.problem.constraints, *(implied for root in roots for implied in root.domain)]

    def infeasibility(
        self, x: Array, sizes: Callable[[], Array] | None = None, in_norm: bool = False, thorough: bool = False
    ) -> float:
        """The largest violation, relative to the terms of its constraint.

        Terms inside an atom are sized by how far the atom moves when x does. `sizes` gives the scale of each entry's
        neighbours, which counts for a little: an entry that should be zero has no scale of its own. With `in_norm`,
        a constraint is judged as a whole, and so are all the equations together, instead of entry by entry.
        Terms can cancel in a move, which overstates the violation; `thorough` pays for more moves to prevent that.
        """
        with self.at(x):
            violated = [(c, v) for c in self._constraints if not ((v := _violation(c)) == 0).all()]
            sides = [[_value(arg) for arg in c.args] for c, _ in violated]
        worst = self._off_structure(x)
        if not violated:
            return worst
        near = np.concatenate([np.full(v.size, largest(x[self.layout.places[v.id]])) for v in self.layout.variables])
        reach = np.abs(x) + NEIGHBOUR_SHARE * (near if sizes is None else sizes())
        swings = [[np.zeros(np.shape(side)) for side in pair] for pair in sides]
        nudge = 1e-3 if in_norm else 1e-6  # a norm moves in proportion only once the nudge outweighs its value
        moves = [np.sign(x), *np.random.default_rng(0).choice([-1.0, 1.0], (3, x.size))]
        if thorough:  # any two entries differ in some bit of their index, and agree in the last
            moves += [1.0 - 2 * (np.arange(x.size) >> bit & 1) for bit in range(x.size.bit_length() + 1)]
        for signs in moves:
            with self.at(x + nudge * signs * reach):
                for (c, _), before, swing in zip(violated, sides, swings, strict=True):
                    for i, argument in enumerate(c.args):
                        swing[i] = np.fmax(swing[i], np.abs(_value(argument) - before[i]) / nudge)
        equations = np.zeros(2)
        for (c, violation), pair, swing in zip(violated, sides, swings, strict=True):
            terms = [np.abs(side) + moved for side, moved in zip(pair, swing, strict=True)]
            size = sum(terms) if internals.kind(c) in ("==", "<=", ">=") else max(map(largest, terms))
            if in_norm and internals.kind(c) == "==":
                equations += norm(violation) ** 2, norm(np.asarray(size)) ** 2
            else:
                worst = max(worst, largest_ratio(violation, np.asarray(np.max(size) if in_norm else size)))
        return max(worst, math.sqrt(ratio(*equations)))

    def priced_violation(self, x: Array, duals: Mapping[Any, Any]) -> float:
        """Σ |yᵢ| · violationᵢ: how much breaking the constraints could have lowered the objective."""
        with self.at(x):
            return sum(
                float(np.sum(np.abs(np.ravel(y, order="F")) * _violation(c).ravel(order="F")))
                for c, y in duals.items()
                if internals.kind(c) in ("==", "<=", ">=")
            )

    def _off_structure(self, x: Array) -> float:
        """How far variables are from the attributes that no constraint expresses."""
        worst = 0.0
        for variable, value in self.layout.split(x).items():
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
                if has[word] is not False:
                    whole = np.atleast_1d(value)[getattr(variable, f"{word}_idx")]
                    worst = max(worst, largest(whole - np.clip(np.round(whole), 0 if top == 1 else -top, top)))
        return worst


def _value(expression: Any) -> Array:
    value = expression.value
    return value.toarray() if sp.issparse(value) else np.asarray(value)


def _violation(constraint: Any) -> Array:
    kind = internals.kind(constraint)
    if kind in ("==", "<=", ">="):
        left = _value(constraint.expr)
        return np.asarray(np.abs(left) if kind == "==" else np.maximum(left.real if kind == "<=" else -left.real, 0))
    if kind in ("exp_cone", "power_cone"):
        # CVXPY would solve a problem to measure these.
        points = np.column_stack([_value(argument).ravel() for argument in constraint.args]).astype(float)
        if kind == "exp_cone":
            return np.abs(repair_exp(points))
        alpha = np.broadcast_to(_value(constraint.alpha).ravel(), len(points))
        return np.abs(repair_power(points, np.column_stack([alpha, 1 - alpha])))
    return np.asarray(constraint.residual, float)
