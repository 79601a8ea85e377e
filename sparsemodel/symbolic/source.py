"""A CVXPY problem as the library takes it in, and what is kept of it from one solve to the next."""

import math
import zlib
from collections import defaultdict
from collections.abc import Callable
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from sparsemodel import cvxpy_internals as internals
from sparsemodel.arrays import Array
from sparsemodel.symbolic.layout import Layout
from sparsemodel.symbolic.triangles import Triangles, is_mirrored


class Source:
    """`problem` is the one that was `written`, with the constraints that its expressions held among its own.

    With `is_reused`, it is expected to be solved again. `kept` is for what no Parameter's value bears on, and a `memo`
    for what belongs to single nodes. With `nlp`, it has the meaning that CVXPY gives a nonlinear program.
    """

    def __init__(self, written: Any, is_reused: bool = False, nlp: bool = False) -> None:
        self.written = self.problem = written
        self.nlp = nlp
        self.is_reused, self.layout = is_reused, Layout(written.variables())
        self.nodes = list(internals.nodes_of(written))
        self.kinds = set(map(internals.kind, self.nodes))
        if not self.kinds.isdisjoint(("indicator", "partial")):
            self.problem = _flattened(written)
            self.nodes = list(internals.nodes_of(self.problem))
        self.leaves = [node for node in self.nodes if internals.kind(node) in ("constant", "parameter")]
        self.parameters = [leaf for leaf in self.leaves if internals.kind(leaf) == "parameter"]
        self.operators = [node.operator for node in self.nodes if internals.kind(node) == "operator"]
        self.has_integers = "finite_set" in self.kinds or any(
            v.integer_idx or v.boolean_idx for v in self.layout.variables
        )
        self.kept: dict[Any, Any] = {}
        self._memos: dict[Any, dict[int, Any]] = {}
        self._values = {parameter: _copy_of(parameter) for parameter in self.parameters} if is_reused else {}
        self._changes = dict.fromkeys(self._values, 0)

    @cached_property
    def unknowns(self) -> Layout:
        """What the problem is read in terms of."""
        return Triangles(self.layout) if any(map(is_mirrored, self.layout.variables)) else self.layout

    @property
    def has_odd_powers(self) -> bool:
        return "power" in self.kinds and any(map(internals.is_odd_power, self.nodes))

    @cached_property
    def size(self) -> int:
        """The count of its unknowns and of the numbers in it."""
        return (
            self.layout.size + sum(leaf.size for leaf in self.leaves) + sum(math.prod(A.shape) for A in self.operators)
        )

    def memo(self, purpose: Any) -> dict[int, Any]:
        """By the `id()` of a node of the problem. An entry goes when a Parameter in its node changes."""
        return self._memos.setdefault(purpose, {}) if self.is_reused else {}

    def refresh(self) -> dict[Any, int]:
        """Takes note of the Parameters' values. Gives for each how often it has changed."""
        for parameter, before in self._values.items():
            value = internals.value_of_leaf(parameter)
            if not np.array_equal(value.toarray() if sp.issparse(value) else value, before):
                self._values[parameter] = _copy_of(parameter)
                self._changes[parameter] += 1
                for memo in self._memos.values():
                    for key in self._holders[parameter]:
                        memo.pop(key, None)
        return dict(self._changes)

    def checksum(self) -> int:
        """Of the numbers that are meant to stay. A constant may share its memory with an array of the user's."""
        products = [A @ np.cos(np.arange(A.shape[1])) for A in self.operators]
        total = 0
        for array in (*self._arrays, *products):
            total = zlib.crc32(array.ravel(order="K").data, total)
        return total

    @cached_property
    def _arrays(self) -> list[Array]:
        values = [leaf.value for leaf in self.leaves if internals.kind(leaf) == "constant"]
        values += [bound for variable in self.layout.variables for bound in variable.bounds or ()]
        arrays = [value for value in values if isinstance(value, np.ndarray)]
        return arrays + [
            part for M in values if sp.issparse(M) for part in vars(M).values() if type(part) is np.ndarray
        ]

    @property
    def zeros(self) -> list[bool]:
        """Which Parameters were 0 when last looked at. Such a value can change what kind of problem this is."""
        return [not np.any(value) for value in self._values.values()]

    @cached_property
    def _holders(self) -> dict[Any, set[int]]:
        """For each Parameter, the nodes that hold it, however deep."""
        parents = defaultdict(list)
        for node in self.nodes:
            for part in internals.parts(node):
                parents[id(part)].append(id(node))
        holders = {}
        for parameter in self.parameters:
            found, pending = {id(parameter)}, [id(parameter)]
            while pending:
                new = set(parents[pending.pop()]) - found
                found |= new
                pending += new
            holders[parameter] = found
        return holders

    def is_affine_in(self, parameter: Any) -> bool:
        """Whether the Parameter stands in the objective alone, and there only as a factor of some of its summands."""
        holders = self._holders[parameter]
        if any(id(constraint) in holders for constraint in self.problem.constraints):
            return False
        outermost = (parameter, self.problem, self.problem.objective)
        for node in self.nodes:
            if id(node) in holders and not any(node is each for each in outermost):
                kind, holding = internals.kind(node), [id(part) in holders for part in internals.parts(node)]
                is_factor = (kind in ("multiply", "matmul") and sum(holding) == 1) or (
                    kind == "divide" and not holding[1]
                )
                is_spread = kind == "linear" and [part.size for part in node.args] == [1]
                if not (is_factor or is_spread or kind in ("add", "negate", "sum")):
                    return False
        return True

    def duals_as_written(self, duals: dict[Any, Any]) -> dict[Any, Any]:
        if self.problem is self.written:
            return duals
        by_id = {constraint.id: dual for constraint, dual in duals.items()}
        return {constraint: by_id[constraint.id] for constraint in self.written.constraints if constraint.id in by_id}


def _copy_of(parameter: Any) -> Any:
    value = internals.value_of_leaf(parameter)
    return value.toarray() if sp.issparse(value) else np.array(value)


def _flattened(problem: Any) -> Any:
    """An indicator becomes 0, and a partial optimisation its objective, under their constraints.

    By the rules of DCP, the problem gains from the best value of either wherever it stands, so the optimum is the same.
    """
    held: list[Any] = []

    def opened(node: Any, rebuild: Callable[[Any], Any]) -> Any:
        if internals.kind(node) == "indicator":
            held.extend([rebuild(constraint) for constraint in node.args])
            return cp.Constant(0.0)
        if internals.kind(node) == "partial":
            (inner,) = node.args
            held.extend([rebuild(constraint) for constraint in inner.constraints])
            return cp.reshape(rebuild(inner.objective.expr), (), order="F")
        return None

    done: dict[int, Any] = {}
    objective, *constraints = (internals.rebuilt(part, opened, done) for part in problem.args[:1] + problem.constraints)
    # A constraint that is held and also listed must not stand twice, since its dual goes by its id.
    return cp.Problem(objective, list({constraint.id: constraint for constraint in constraints + held}.values()))
