"""Everything that we use of CVXPY beyond its public API. A new CVXPY release can break this file and no other.

Importing it imports CVXPY, which is slow: other modules import it on first use.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import DivExpression
from cvxpy.atoms.affine.concatenate import Concatenate
from cvxpy.atoms.affine.hstack import Hstack
from cvxpy.atoms.affine.index import index, special_index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.affine.vstack import Vstack
from cvxpy.atoms.affine.wraps import Wrap
from cvxpy.atoms.elementwise.power import Power
from cvxpy.atoms.suppfunc import SuppFuncAtom
from cvxpy.constraints import Equality, Inequality
from cvxpy.lin_ops import lin_utils
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.solution import Solution
from cvxpy.reductions.solvers import defines
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL

from sparsemodel.arrays import Array
from sparsemodel.errors import SparseModelError


class SolveFailed(SparseModelError, cp.SolverError):
    """`problem.solve(method="sparsemodel")` found no usable point, which CVXPY reports by raising."""


class OperatorAtom(AffAtom):
    """`operator @ argument`, which builds a matrix only if CVXPY itself compiles it."""

    def __init__(self, argument: Any, operator: Any) -> None:
        self.operator = operator
        super().__init__(argument)

    def get_data(self) -> list[Any]:
        return [self.operator]

    def name(self) -> str:
        return f"{self.operator!r} @ {self.args[0].name()}"

    def shape_from_args(self) -> tuple[int, ...]:
        return (self.operator.shape[0], *self.args[0].shape[1:])

    def numeric(self, values: list[Any]) -> Array:
        return self.operator @ values[0]

    def sign_from_args(self) -> tuple[bool, bool]:
        return False, False

    def is_incr(self, idx: int) -> bool:
        return False

    def is_decr(self, idx: int) -> bool:
        return False

    def is_complex(self) -> bool:
        return self.operator.dtype.kind == "c" or self.args[0].is_complex()

    def is_imag(self) -> bool:
        return False

    def graph_implementation(self, arg_objs: list[Any], shape: tuple[int, ...], data: Any = None) -> tuple[Any, list]:
        matrix = self.operator.tomatrix()
        constant = lin_utils.create_const(matrix, matrix.shape, sparse=sp.issparse(matrix))
        return lin_utils.mul_expr(constant, arg_objs[0], shape), []


class TaggedAtom(Wrap):
    """The statement of a user's function, which remembers that function and its argument."""

    def __init__(self, statement: Any, function: Any, argument: Any) -> None:
        self.function, self.argument = function, argument
        super().__init__(statement)

    def copy(self, args: Any = None, id_objects: Any = None) -> Any:
        """With other arguments it is no longer known to be that function."""
        return TaggedAtom(self.args[0], self.function, self.argument) if args is None else args[0]

    def name(self) -> str:
        return f"{self.function!r}({self.argument.name()})"


def tagged(statement: Any, function: Any, argument: Any) -> Any:
    """An expression, a constraint or a list of constraints that is marked as `function(argument)`."""
    if isinstance(statement, cp.Expression):
        return TaggedAtom(statement, function, argument)
    parts = list(statement) if isinstance(statement, list | tuple) else [statement]
    tag = SimpleNamespace(function=function, argument=argument, ids={part.id for part in parts})
    for part in parts:
        part._sparsemodel_tag = tag
    return statement


def tag_of(constraint: Any) -> Any:
    """For a constraint of a user's set: its `function` and `argument`, and the `ids` of all that state it."""
    return getattr(constraint, "_sparsemodel_tag", None)


# Whether an atom is a class is not API. The first match counts: `multiply` is a subclass of `MulExpression`.
_KINDS: list[tuple[Any, str]] = [
    (cp.Variable, "variable"),
    (cp.AddExpression, "add"),
    (NegExpression, "negate"),
    (cp.multiply, "multiply"),
    (cp.MulExpression, "matmul"),
    (DivExpression, "divide"),
    (OperatorAtom, "operator"),
    (TaggedAtom, "tagged"),
    (cp.Sum, "sum"),
    (cp.broadcast_to, "broadcast"),
    ((Promote, index, special_index, cp.reshape, cp.transpose, Hstack, Vstack, Concatenate, Wrap), "rearrange"),
    (cp.conj, "conj"),
    (cp.abs, "abs"),
    (cp.norm1, "norm1"),
    (cp.Pnorm, "pnorm"),
    (cp.max, "max"),
    (cp.maximum, "maximum"),
    (cp.minimum, "minimum"),
    (cp.huber, "huber"),
    (cp.logistic, "logistic"),
    (cp.exp, "exp"),
    (cp.log1p, "log1p"),
    (cp.log, "log"),
    (cp.kl_div, "kl_div"),
    (cp.normNuc, "nuclear"),
    (AffAtom, "linear"),
    ((Equality, cp.Zero), "=="),
    ((Inequality, cp.NonPos), "<="),
    (cp.NonNeg, ">="),
    (cp.ExpCone, "exp_cone"),
    (cp.PowCone3D, "power_cone"),
    (cp.SOC, "second_order_cone"),
]
_kind_of_class: dict[type, str] = {}


def kind(node: Any) -> str:
    """Our own word for a node or constraint; "other" for one that we do not read."""
    cls = type(node)
    if cls not in _kind_of_class:
        _kind_of_class[cls] = next((word for classes, word in _KINDS if issubclass(cls, classes)), "other")
    return _kind_of_class[cls]


def nodes_of(problem: Any) -> Iterator[Any]:
    """The objective, each constraint and each expression in them, once."""
    pending, seen = [problem.objective, *problem.constraints], set()
    while pending:
        node = pending.pop()
        if id(node) not in seen:
            seen.add(id(node))
            pending.extend(node.args)
            yield node


def operators_in(problem: Any) -> list[Any]:
    return [node.operator for node in nodes_of(problem) if isinstance(node, OperatorAtom)]


def is_odd_power(node: Any) -> bool:
    """Whether CVXPY would evaluate it with one exponent and compile it with another."""
    return isinstance(node, Power) and node.approx_error > 1e-15


def compiled_entries(problem: Any) -> float:
    """Roughly the non-zeros that compiling will make, among them those of each product that is multiplied out."""
    width, known = sum(variable.size for variable in problem.variables()), dict[int, float]()

    def per_row(node: Any) -> float:
        if id(node) not in known:
            known[id(node)] = min(count(node), width)
        return known[id(node)]

    def count(node: Any) -> float:
        if node.is_constant() or not isinstance(node, AffAtom):
            return 0.0 if node.is_constant() else 1.0
        if kind(node) == "matmul":
            M, other = node.args if node.args[0].is_constant() else node.args[::-1]
            stored = M.value.size if isinstance(M, cp.Constant) else M.size
            return per_row(other) * stored / max(M.size, 1) * (node.args[0].shape or (1,))[-1]
        if kind(node) == "operator":
            A = node.operator
            return per_row(node.args[0]) * (A.shape[1] if A.storage == "matrix-free" else A._built_entries / A.shape[0])
        parts = [per_row(argument) * max(argument.size / max(node.size, 1), 1) for argument in node.args]
        return max(parts) if kind(node) == "rearrange" else sum(parts)

    entries = 0.0
    for node in nodes_of(problem):
        if not isinstance(node, AffAtom):
            copies = 1 if isinstance(node, cp.Constraint) else 2  # as an absolute value has two sides
            entries += copies * sum(argument.size * per_row(argument) for argument in node.args)
        if isinstance(node, cp.dotsort):
            entries += 3 * node.args[0].size * node.args[1].size
    return entries


def _for_compiling(node: Any, exact: bool) -> Any:
    """The tree with a matrix in place of each operator, which CVXPY cannot compile when data are complex.

    If `exact`, powers keep their exponents, and so become power cones.
    """
    arguments = [_for_compiling(argument, exact) for argument in node.args]
    if isinstance(node, OperatorAtom):
        return cp.Constant(node.operator.tomatrix()) @ arguments[0]
    if isinstance(node, TaggedAtom):
        return arguments[0]
    if exact and is_odd_power(node):
        return Power(arguments[0], float(node.p.value))
    changed = any(new is not old for new, old in zip(arguments, node.args, strict=True))
    return node.copy(arguments) if changed else node


def _compilable(problem: Any, exact: bool) -> Any:
    """A copy, so that the user's problem caches nothing. The copies of constraints keep their ids."""
    objective, *constraints = (_for_compiling(part, exact) for part in (problem.objective, *problem.constraints))
    return cp.Problem(objective, constraints)


def value_at(node: Any, known: dict[int, Any]) -> Any:
    """An expression's value. `known` maps the `id()` of each variable to an array, and keeps what is worked out.

    CVXPY's own way is to assign to the variables, which another thread would see.
    """
    if id(node) not in known:
        if not node.args or node.is_constant():
            known[id(node)] = node.value
        else:
            known[id(node)] = _applied(node, [value_at(argument, known) for argument in node.args])
    return known[id(node)]


def _applied(atom: Any, values: list[Any]) -> Any:
    if isinstance(atom, cp.perspective):
        s = float(np.ravel(values[0])[0])
        f, s = (atom.f_recession, 1.0) if np.isclose(s, 0) and atom.f_recession is not None else (atom.f, s)
        return s * value_at(f, {id(v): np.divide(x, s) for v, x in zip(atom.f.variables(), values[1:], strict=True)})
    if isinstance(atom, SuppFuncAtom):
        gain = np.ravel(values[0], order="F").round(9) @ cp.vec(atom._parent.x, order="F")
        return -solution_of(cp.Problem(cp.Minimize(-gain), atom._parent.constraints), cp.CLARABEL).opt_val
    return np.zeros(atom.shape) if 0 in atom.shape else atom.numeric(values)


def solution_of(problem: Any, solver: str, **options: Any) -> Any:
    """What `problem.solve` finds, without its warnings, and without writing to any variable."""
    data, chain, inverse = problem.get_problem_data(solver, solver_opts=options)
    return chain.invert(chain.solve_via_data(problem, data, solver_opts=options), inverse)


def installed_solver(name: str) -> Any:
    """CVXPY's interface to the solver of this name, in capitals, if that is installed and takes convex problems."""
    found = defines.SOLVER_MAP_QP.get(name) or defines.SOLVER_MAP_CONIC.get(name)
    return found if found is not None and found.is_installed() else None


def takes_squares(name: str) -> bool:
    """Whether a solver takes a quadratic objective as it is."""
    return name in defines.SOLVER_MAP_QP or bool(defines.SOLVER_MAP_CONIC[name].supports_quad_obj())


def can_solve(problem: Any, name: str) -> bool:
    try:
        problem._construct_chain(solver=name, ignore_dpp=True)
    except cp.SolverError:
        return False
    return True


class _StandardFormat(CLARABEL):
    """Clarabel's layout, for problems with integer variables too. It is never asked to solve."""

    MIP_CAPABLE = True
    MI_SUPPORTED_CONSTRAINTS = CLARABEL.SUPPORTED_CONSTRAINTS

    def name(self) -> str:
        return "SPARSEMODEL"


class Compilation:
    """A problem in CVXPY's standard form: min x'Px/2 + c'x + offset subject to b - Ax in a product of cones."""

    def __init__(self, problem: Any, quadratic: bool) -> None:
        self._originals, self._variables = problem.constraints, problem.variables()
        layout = _StandardFormat() if problem.is_mixed_integer() else cp.CLARABEL
        self.data, self._chain, self._inverse = _compilable(problem, exact=quadratic).get_problem_data(
            layout, ignore_dpp=True, solver_opts={"use_quad_obj": quadratic}
        )
        self.offset = float(self._inverse[-1]["offset"])
        x = self.data["param_prob"].x
        self.booleans = [int(place[0]) for place in x.boolean_idx or ()]
        self.integers = tuple(sorted({*self.booleans, *(int(place[0]) for place in x.integer_idx or ())}))

    def column_of(self, variable: Any) -> int | None:
        """Where a real variable starts in the standard form, if it is held there entry by entry."""
        ids, compiled = [variable.id], self.data["param_prob"]
        for reduction in self._chain.reductions:
            ids = [new for old in ids for new in reduction.var_id_map.get(old, [old])]
        held = compiled.id_to_var.get(ids[0]) if len(ids) == 1 and not variable.is_complex() else None
        return compiled.var_id_to_col[held.id] if held is not None and held.size == variable.size else None

    def invert(self, x: Array, y: Array) -> tuple[dict[Any, Any], dict[Any, Any]]:
        """The user's variables and duals at a point of the standard form."""
        raw = SimpleNamespace(status="Solved", x=x, z=y, obj_val=0.0, solve_time=0.0, iterations=0)
        solution = self._chain.invert(raw, self._inverse)
        values = {v: solution.primal_vars.get(v.id, np.zeros(v.shape)) for v in self._variables}
        return values, {c: solution.dual_vars[c.id] for c in self._originals if c.id in solution.dual_vars}


def _store(variable: Any, value: Any) -> None:
    variable.save_value(sp.diags_array(np.diag(value)) if variable.attributes["diag"] else value)


@contextmanager
def assigned(variables: list[Any], values: Mapping[Any, Array]) -> Iterator[None]:
    """Give variables values, unchecked, for the length of the block, and then put back what they held."""
    before = [variable._value for variable in variables]
    try:
        for variable, value in values.items():
            variable.save_value(value)
        yield
    finally:
        for variable, value in zip(variables, before, strict=True):
            variable._value = value


@contextmanager
def kept_as_it_is(problem: Any) -> Iterator[None]:
    """Whatever solves in the block do to a problem's values, duals and status, and to its Parameters, is undone."""
    duals = [dual for constraint in problem.constraints for dual in constraint.dual_variables]
    before = {name: getattr(problem, name) for name in ("_solution", "_status", "_value", "_solver_stats")}
    try:
        with assigned([*problem.variables(), *problem.parameters(), *duals], {}):
            yield
    finally:
        vars(problem).update(before)


def write_back(
    problem: Any, status: str, values: Mapping[Any, Array] | None, duals: Mapping[Any, Any], stats: dict[str, Any]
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
    worst = np.inf if isinstance(problem.objective, cp.Minimize) else -np.inf
    value = {"infeasible": worst, "unbounded": -worst}.get(status) if values is None else problem.objective.value
    primal = {variable.id: array for variable, array in (values or {}).items()}
    problem._solution = Solution(status, value, primal, {c.id: y for c, y in duals.items()}, {})
    problem._status, problem._value = status, value
    problem._solver_stats = SolverStats(**stats)


def next_id() -> int:
    return lin_utils.ID_COUNTER.count


def received(objective: Any, constraints: list[Any], senders_next_id: int) -> Any:
    """A problem from another process. The variables that CVXPY adds to it here must not get the ids of its own."""
    lin_utils.ID_COUNTER.count = max(lin_utils.ID_COUNTER.count, senders_next_id)
    return cp.Problem(objective, constraints)


def content(node: Any) -> list[Any] | None:
    """What sets the meaning of a node, a constraint or a problem, without ids and names. None for other things."""
    if isinstance(node, cp.Variable):
        return [node.shape, node.attributes]
    if isinstance(node, cp.Constant | cp.Parameter):
        return [node.value]
    if isinstance(node, cp.Problem):
        return [node.objective, node.constraints]
    if isinstance(node, cp.Constraint):
        data = node.get_data()
        return [node.args, data[:-1] if isinstance(data[-1], int) and data[-1] == node.id else data]
    if isinstance(node, cp.Expression | cp.Minimize | cp.Maximize):
        return [node.args, node.get_data()]
    return None
