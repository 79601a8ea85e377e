"""Evaluating expressions without touching the variables, and writing a solution into a problem."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.solution import Solution

from sparsemodel.arrays import Array
from sparsemodel.cvxpy_internals.solvers import solution_of
from sparsemodel.cvxpy_internals.trees import CLASSES


def value_of_leaf(leaf: Any) -> Any:
    """A leaf with a sparsity pattern warns when its `value` is read."""
    return leaf.value if getattr(leaf, "sparse_idx", None) is None else leaf.value_sparse


def dense_value(leaf: Any) -> Any:
    value: Any = None if leaf._value is None else value_of_leaf(leaf)
    return value.toarray() if sp.issparse(value) else value


def whole_entries(variable: Any, word: str) -> tuple[Any, ...]:
    """The index of those that are "integer" or "boolean". CVXPY 1.10 reads a list as entries, and before as axes."""
    given = getattr(variable, f"{word}_idx")
    return getattr(variable, "_discrete_numpy_index", tuple)(given)


def value_at(node: Any, known: dict[int, Any]) -> Any:
    """An expression's value. `known` maps the `id()` of each variable to an array, and keeps what is worked out.

    CVXPY's own way is to assign to the variables, which another thread would see.
    """
    value = known.get(id(node))
    if value is None:
        if not node.args:
            value = value_of_leaf(node)
        elif 0 in node.shape:
            value = np.zeros(node.shape)
        else:
            values = [value_at(argument, known) for argument in node.args]
            own = _OWN_VALUES.get(type(node))
            value = node.numeric(values) if own is None else own(node, values)
        known[id(node)] = value
    return value


def _perspective_at(atom: Any, values: list[Any]) -> Any:
    s = float(np.ravel(values[0])[0])
    f, s = (atom.f_recession, 1.0) if np.isclose(s, 0) and atom.f_recession is not None else (atom.f, s)
    return s * value_at(f, {id(v): np.divide(x, s) for v, x in zip(atom.f.variables(), values[1:], strict=True)})


def _support_at(atom: Any, values: list[Any]) -> Any:
    gain = np.ravel(values[0], order="F").round(9) @ cp.vec(atom._parent.x, order="F")
    return -solution_of(cp.Problem(cp.Minimize(-gain), atom._parent.constraints), cp.CLARABEL).opt_val


_OWN_VALUES = {CLASSES["perspective"]: _perspective_at, CLASSES["support"]: _support_at}


def _store(variable: Any, value: Any) -> None:
    variable.save_value(sp.diags_array(np.diag(value)) if variable.attributes["diag"] else value)


@contextmanager
def kept_as_it_is(problem: Any) -> Iterator[None]:
    """Whatever solves in the block do to a problem's values, duals and status, and to its Parameters, is undone."""
    duals = [dual for constraint in problem.constraints for dual in constraint.dual_variables]
    before = {name: getattr(problem, name) for name in ("_solution", "_status", "_value", "_solver_stats")}
    values = [(leaf, leaf._value) for leaf in (*problem.variables(), *problem.parameters(), *duals)]
    try:
        yield
    finally:
        for leaf, value in values:
            leaf._value = value
        vars(problem).update(before)


def local_solution(
    problem: Any, solver: str, start: Mapping[Any, Array], options: dict[str, Any]
) -> tuple[dict[Any, Array] | None, bool]:
    """What a solver of nonlinear programs finds from a start, and whether it says that it has converged."""
    with kept_as_it_is(problem), warnings.catch_warnings(action="ignore"):
        for variable, value in start.items():
            _store(variable, value)
        try:
            cp.Problem(problem.objective, problem.constraints).solve(solver=solver, nlp=True, **options)
        except cp.SolverError:
            return None, False
        values = {variable: dense_value(variable) for variable in start}
    return (None, False) if any(value is None for value in values.values()) else (values, True)


def write_back(
    problem: Any,
    status: str,
    value: float | None,
    values: Mapping[Any, Array] | None,
    duals: Mapping[Any, Any],
    stats: dict[str, Any],
) -> None:
    """Leave a problem as a solve by CVXPY would, with nothing left over from an earlier one."""
    for variable in problem.variables():
        if values is None:
            variable.save_value(None)
        else:
            _store(variable, values[variable])
    for constraint in problem.constraints:
        for dual_variable in constraint.dual_variables:
            dual_variable.save_value(None)
        if constraint in duals:
            constraint.save_dual_value(duals[constraint])
    primal = {variable.id: array for variable, array in (values or {}).items()}
    problem._solution = Solution(status, value, primal, {c.id: y for c, y in duals.items()}, {})
    problem._status, problem._value = status, value
    problem._solver_stats = SolverStats(**stats)


def holds_last_solution(problem: Any) -> bool:
    """Whether the variables have the very values that the last solve gave them."""
    written = {} if problem._solution is None else problem._solution.primal_vars
    return all(variable._value is written.get(variable.id) for variable in problem.variables())
