"""Everything that we use of CVXPY beyond its public API, and all that differs between its versions from 1.8.2 on.

A new CVXPY release can break this file and no other. Importing it imports CVXPY, which is slow: other modules import it
on first use.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from types import SimpleNamespace
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy import error
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.wraps import Wrap
from cvxpy.atoms.elementwise.power import Power
from cvxpy.atoms.quantum_rel_entr import quantum_rel_entr
from cvxpy.atoms.suppfunc import SuppFuncAtom
from cvxpy.atoms.von_neumann_entr import von_neumann_entr
from cvxpy.constraints import Equality, Inequality
from cvxpy.lin_ops import lin_utils
from cvxpy.lin_ops.lin_op import CONSTANT_ID
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.complex2real.complex2real import Complex2Real
from cvxpy.reductions.dgp2dcp.dgp2dcp import Dgp2Dcp
from cvxpy.reductions.dqcp2dcp.dqcp2dcp import Dqcp2Dcp
from cvxpy.reductions.solution import Solution
from cvxpy.reductions.solvers import defines
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL
from cvxpy.reductions.solvers.solver import Solver
from cvxpy.transforms.indicator import indicator
from cvxpy.transforms.partial_optimize import PartialProblem
from cvxpy.utilities import scopes

from sparsemodel.arrays import Array
from sparsemodel.errors import InputError, SparseModelError


class SolveFailed(SparseModelError, error.SolverError):
    """`problem.solve(method="sparsemodel")` found no usable point, which CVXPY reports by raising."""


class SolverRefused(InputError, error.SolverError):
    """The solver that was named is not there, or does not take the problem."""


class NotDCP(InputError, error.DCPError):
    pass


class NotDPP(InputError, error.DPPError):
    pass


class NotDGP(InputError, error.DGPError):
    pass


class NotDQCP(InputError, error.DQCPError):
    pass


class EmptyParameter(InputError, error.ParameterError):
    pass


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


def _classes() -> dict[str, Any]:
    """Whether an atom's name is a class or a function is not API, so each class is taken from an example.

    The first match counts: `multiply` is a subclass of the matrix product.
    """
    v, M = cp.Constant(np.ones(2)), cp.Constant(np.eye(2))
    examples = {
        "add": [v + v],
        "negate": [-v],
        "multiply": [cp.multiply(v, v)],
        "matmul": [M @ v],
        "divide": [v / v],
        "sum": [cp.sum(v)],
        "broadcast": [cp.broadcast_to(v, (2, 2))],
        "rearrange": [
            *(cp.promote(v[0], (2,)), v[:1], v[[0]], cp.reshape(v, (2, 1), order="F"), M.T),
            *(cp.hstack([v, v]), cp.vstack([v, v]), cp.concatenate([v, v]), cp.diag(v), cp.diag(M), cp.upper_tri(M)),
        ],
        "cumsum": [cp.cumsum(v)],
        "convolve": [cp.convolve(v, v)],
        "kron": [cp.kron(M, M)],
        "conj": [cp.conj(v)],
        "abs": [cp.abs(v)],
        "norm1": [cp.norm1(v)],
        "norm_inf": [cp.norm_inf(v)],
        "pnorm": [cp.pnorm(v, 2, approx=False)],
        "power": [Power(v, 2)],
        "quad_over_lin": [cp.quad_over_lin(v, 1)],
        "max": [cp.max(v)],
        "maximum": [cp.maximum(v, v)],
        "minimum": [cp.minimum(v, v)],
        "huber": [cp.huber(v)],
        "logistic": [cp.logistic(v)],
        "exp": [cp.exp(v)],
        "log1p": [cp.log1p(v)],
        "log": [cp.log(v)],
        "kl_div": [cp.kl_div(v, v)],
        "nuclear": [cp.normNuc(M)],
        "step": [cp.ceil(v), cp.floor(v), cp.sign(v)],
        "dist_ratio": [cp.dist_ratio(v, np.zeros(2), np.ones(2))],
        "sum_largest": [cp.sum_largest(v, 1)],
        "dotsort": [cp.dotsort(v, v)],
    }
    classes: dict[str, Any] = {"variable": cp.Variable, "constant": cp.Constant, "parameter": cp.Parameter}
    classes |= {"operator": OperatorAtom, "tagged": TaggedAtom}
    classes |= {word: tuple(map(type, nodes)) if nodes[1:] else type(nodes[0]) for word, nodes in examples.items()}
    classes["rearrange"] += (Wrap,)
    return classes | {
        "linear": AffAtom,
        "quad_form": cp.QuadForm,
        "approximated": (von_neumann_entr, quantum_rel_entr),
        "perspective": cp.perspective,
        "support": SuppFuncAtom,
        "indicator": indicator,
        "partial": PartialProblem,
        "==": (Equality, cp.Zero),
        "<=": (Inequality, cp.NonPos),
        ">=": cp.NonNeg,
        "exp_cone": cp.ExpCone,
        "power_cone": cp.PowCone3D,
        "second_order_cone": cp.SOC,
        "semidefinite": cp.PSD,
        "finite_set": cp.FiniteSet,
    }


CLASSES = _classes()
_COMPILED = "_lazy_canonical_form"
_EMPTY = cp.Problem(cp.Minimize(0))
_kind_of_class: dict[type, str] = {}


def kind(node: Any) -> str:
    """Our own word for a node or constraint; "other" for one that we do not read."""
    cls = type(node)
    if cls not in _kind_of_class:
        _kind_of_class[cls] = next((word for word, classes in CLASSES.items() if issubclass(cls, classes)), "other")
    return _kind_of_class[cls]


def total(terms: list[Any]) -> Any:
    """Their sum, in one step. Python's `sum` would take a time that grows as the square of their number."""
    return CLASSES["add"](terms) if len(terms) > 1 else terms[0] if terms else cp.Constant(0.0)


def parts(node: Any) -> list[Any]:
    """All that a node's meaning rests on: its arguments, and the expressions that it holds beside them."""
    word = kind(node)
    if word == "variable":
        return [bound for bound in node.bounds or () if isinstance(bound, cp.Expression)]
    if word == "partial":
        return [node.args[0].objective, *node.args[0].constraints]
    if word == "perspective":
        return [*node.args, node.f]
    if word == "support":
        return [*node.args, *(leaf for constraint in node._parent.constraints for leaf in constraint.constants())]
    if not node.args or word in ("add", "negate", "multiply", "matmul", "rearrange"):
        return node.args
    return [*node.args, *(datum for datum in node.get_data() or () if isinstance(datum, cp.Expression))]


def nodes_of(problem: Any) -> Iterator[Any]:
    """The objective, each constraint and each expression in them, once."""
    pending, seen = [problem.objective, *problem.constraints], set()
    while pending:
        node = pending.pop()
        if id(node) not in seen:
            seen.add(id(node))
            pending.extend(parts(node))
            yield node


def rebuilt(root: Any, replace: Callable[[Any, Callable[[Any], Any]], Any], done: dict[int, Any]) -> Any:
    """The tree with `replace(node, rebuild)` in place of each node for which that is not None.

    What holds no such node is not copied, and the copy of a constraint keeps its id.
    """

    if id(root) not in done:
        rebuild = partial(rebuilt, replace=replace, done=done)
        new = replace(root, rebuild)
        if new is None:
            arguments = list(map(rebuild, root.args))
            is_same = all(one is other for one, other in zip(arguments, root.args, strict=True))
            new = root if is_same else root.copy(arguments)
        done[id(root)] = new
    return done[id(root)]


def twin(problem: Any) -> Any:
    """The same statement as another object, through which the problem itself is not kept alive."""
    other = object.__new__(cp.Problem)
    vars(other).update(vars(_EMPTY), _objective=problem.objective, _constraints=problem.constraints)
    vars(other).update(args=[other._objective, other._constraints], _cache=type(problem._cache)(), _solver_cache={})
    return other


def without_value(variable: Any) -> Any:
    """One that CVXPY takes for the same. Given values, it works out a start, which fails for some atoms."""
    blank = object.__new__(type(variable))
    vars(blank).update(vars(variable), _value=None)
    return blank


def forget_other_ids(nodes: list[Any]) -> None:
    """A deep copy gets new ids, but keeps what was compiled under the old ones, on which CVXPY aborts the process."""
    leaves = (node for node in nodes if kind(node) in ("variable", "parameter"))
    if any(vars(leaf)[_COMPILED][0].data != leaf.id for leaf in leaves if _COMPILED in vars(leaf)):
        for node in nodes:
            vars(node).pop(_COMPILED, None)


def value_of_leaf(leaf: Any) -> Any:
    """A leaf with a sparsity pattern warns when its `value` is read."""
    return leaf.value if getattr(leaf, "sparse_idx", None) is None else leaf.value_sparse


def is_affine_in_parameters(node: Any) -> bool:
    with scopes.dpp_scope():
        return bool(node.is_affine())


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
        if kind(node) == "dotsort":
            entries += 3 * node.args[0].size * node.args[1].size
    return entries


def with_exact_exponent(node: Any, argument: Any) -> Any:
    """The power as one that becomes a power cone."""
    return Power(argument, float(node.p.value))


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


_OWN_VALUES = {cp.perspective: _perspective_at, SuppFuncAtom: _support_at}


def solution_of(problem: Any, solver: Any, **options: Any) -> Any:
    """What `problem.solve` finds, without its warnings, and without writing to any variable."""
    data, chain, inverse = problem.get_problem_data(solver, solver_opts=options)
    return chain.invert(chain.solve_via_data(problem, data, solver_opts=options), inverse)


def is_solver(thing: Any) -> bool:
    """Whether it is an interface to a solver, which CVXPY takes in place of a name."""
    return isinstance(thing, Solver)


def installed_solver(name: str) -> Any:
    """CVXPY's interface to the solver of this name, in capitals, if that is installed and takes convex problems."""
    found = defines.SOLVER_MAP_QP.get(name) or defines.SOLVER_MAP_CONIC.get(name)
    return found if found is not None and found.is_installed() else None


def integer_solvers() -> list[str]:
    """The installed ones, in CVXPY's order of preference."""
    return list(defines.INSTALLED_MI_SOLVERS)


def default_solver(problem: Any, gp: bool) -> str:
    """The one that `problem.solve()` would call."""
    return problem._construct_chain(gp=gp, ignore_dpp=True).solver.name()


def takes_squares(solver: Any) -> bool:
    """Whether a solver, or the one of this name, takes a quadratic objective as it is."""
    interface = installed_solver(solver) if isinstance(solver, str) else solver
    return not hasattr(interface, "supports_quad_obj") or bool(interface.supports_quad_obj())


def can_solve(problem: Any, solver: Any) -> bool:
    try:
        problem._construct_chain(solver=solver, ignore_dpp=True)
    except cp.SolverError:
        return False
    return True


class _StandardFormat(CLARABEL):
    """Clarabel's layout, for problems with integer variables too. It puts in no numbers, and solves nothing."""

    MIP_CAPABLE = True
    MI_SUPPORTED_CONSTRAINTS = CLARABEL.SUPPORTED_CONSTRAINTS

    def name(self) -> str:
        return "SPARSEMODEL"

    def apply(self, problem: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        rows = _interleaved(problem.constraints)
        problem.formatted = rows is not None  # CVXPY's way to the same order takes a third of a small compilation
        _, data, inverse = self._prepare_data_and_inv_data(problem)
        return data | {"rows": rows}, inverse | {"offset": 0.0}


def _interleaved(constraints: list[Any]) -> Array | None:
    """The row that each entry of the constraints' arguments has among the cones. None if moving them is not enough."""
    rows, start = [np.zeros(0, int)], 0
    for constraint in constraints:
        word, sizes = kind(constraint), [argument.size for argument in constraint.args]
        places = np.arange(start, start := start + sum(sizes))
        if word in ("second_order_cone", "exp_cone", "power_cone"):
            by_cone = places.reshape(sizes[0], -1)
            rows += [by_cone[:, 0], by_cone[:, 1:].ravel()] if len(sizes) == 2 else list(by_cone.T)
        elif word in ("==", ">=") or type(constraint).__name__ == "SvecPSD":
            rows.append(places)
        else:
            return None
    return np.concatenate(rows)


class Tensor(NamedTuple):
    """A matrix whose entry (rows[k], columns[k]) gains weights[k] times entry slots[k] of the parameter vector."""

    rows: Array
    columns: Array
    slots: Array
    weights: Array
    shape: tuple[int, int]

    @classmethod
    def of(cls, flat: Any, shape: tuple[int, int]) -> "Tensor":
        if flat is None:
            return cls(np.zeros(0, int), np.zeros(0, int), np.zeros(0, int), np.zeros(0), shape)
        entries = flat.tocoo()
        columns, rows = np.divmod(entries.row.astype(np.int64), max(shape[0], 1))
        return cls(rows, columns, entries.col, entries.data, shape)


class Compilation:
    """A problem in CVXPY's standard form, min x'Px/2 + c'x + offset subject to b - Ax in a product of cones.

    `squares` is P, `cost` is [c, offset] and `rows` is [A, b], each as a linear function of `parameter_vector()`.
    """

    def __init__(self, problem: Any, quadratic: bool, is_dpp: bool) -> None:
        self._problem = problem
        options = {"use_quad_obj": quadratic}
        self._chain = problem._construct_chain(_StandardFormat(), ignore_dpp=not is_dpp, solver_opts=options)
        for reduction in self._chain.reductions:
            if getattr(reduction, "solver_context", None):  # a perspective compiles its function for this solver
                reduction.solver_context.solver_name = cp.CLARABEL
        data, self._inverse = self._chain.apply(problem)
        self.dims, self._compiled = data["dims"], data["param_prob"]
        compiled, n = self._compiled, self._compiled.x.size
        self.booleans = [int(place[0]) for place in compiled.x.boolean_idx or ()]
        self.integers = tuple(sorted({*self.booleans, *(int(place[0]) for place in compiled.x.integer_idx or ())}))
        self.squares, self.cost = Tensor.of(compiled.P, (n, n)), Tensor.of(compiled.q, (1, n + 1))
        rows = Tensor.of(compiled.A, (compiled.A.shape[0] // (n + 1), n + 1))
        is_negated = rows.columns < n
        if data["rows"] is not None:
            rows = rows._replace(rows=data["rows"][rows.rows])
            is_negated ^= rows.rows < self.dims.zero
        self.rows = rows._replace(weights=np.where(is_negated, -rows.weights, rows.weights))

    def parameter_vector(self) -> Array:
        for reduction in self._chain.reductions:
            reduction.update_parameters(self._problem)
        places = self._compiled.param_id_to_col
        vector = np.zeros(self._compiled.total_param_size + 1)
        vector[places[CONSTANT_ID]] = 1
        for parameter in self._compiled.parameters:
            vector[places[parameter.id] :][: parameter.size] = np.ravel(parameter.value, order="F")
        return vector

    def columns_of(self, variables: list[Any]) -> list[int | None]:
        """Where each real variable starts in the standard form, if it is held there entry by entry."""
        renamings = [getattr(reduction, "var_id_map", {}) for reduction in self._chain.reductions]
        starts: list[int | None] = []
        for variable in variables:
            ids = [variable.id]
            for renaming in renamings:
                ids = [new for old in ids for new in renaming.get(old, [old])]
            held = self._compiled.id_to_var.get(ids[0]) if len(ids) == 1 and not variable.is_complex() else None
            is_whole = held is not None and held.shape == variable.shape
            starts.append(self._compiled.var_id_to_col[ids[0]] if is_whole else None)
        return starts

    def invert(self, x: Array, y: Array) -> tuple[dict[int, Any], dict[int, Any]]:
        """The variables and the duals at a point of the standard form, by their ids."""
        solution: Any = SimpleNamespace(status="Solved", x=x, z=y, obj_val=0.0, solve_time=0.0, iterations=0)
        for reduction, inverse in zip(self._chain.reductions[::-1], self._inverse[::-1], strict=True):
            hermitian = _hermitian_duals(solution, inverse) if isinstance(reduction, Complex2Real) else {}
            solution = reduction.invert(solution, inverse)
            solution.dual_vars.update(hermitian)
        return solution.primal_vars, solution.dual_vars


def _hermitian_duals(solution: Any, inverse: Any) -> dict[int, Array]:
    """From those of the cones' real forms. CVXPY reads only half of each, and before 1.9 does not double that."""
    duals = {}
    for key, constraint in inverse.id2cons.items():
        if kind(constraint) == "semidefinite" and not constraint.is_real() and key in solution.dual_vars:
            Y, n = solution.dual_vars[key], constraint.shape[-1]
            duals[key] = Y[..., :n, :n] + Y[..., n:, n:] + 1j * (Y[..., n:, :n] - Y[..., :n, n:])
    return duals


def is_dpp(problem: Any, quadratic: bool, gp: bool = False) -> bool:
    """From CVXPY 1.9 on, the matrix of a quadratic objective may be a Parameter."""
    if quadratic and not gp and hasattr(scopes, "quad_form_dpp_scope"):
        return bool(problem.is_dpp(quad_form_dpp="qp"))
    return bool(problem.is_dpp("dgp" if gp else "dcp"))


class InLogarithms:
    """A geometric program as the convex `problem` in the logarithms of its variables, which `logarithms` holds."""

    def __init__(self, geometric: Any) -> None:
        self._geometric, self._reduction = geometric, Dgp2Dcp()
        self.problem, inverse = self._reduction.apply(geometric)
        self.logarithms = dict(self._reduction.canon_methods._variables)
        by_id = {constraint.id: constraint for constraint in self.problem.constraints}
        self.constraints = {c: by_id[inverse.cons_id_map[c.id]] for c in geometric.constraints}

    def update(self) -> None:
        """Takes the logarithms of the Parameters anew."""
        self._reduction.update_parameters(self._geometric)


class SublevelSets:
    """A quasiconvex problem as the convex sets on which its objective is at most a `level`.

    If the set of a level is empty, the optimum is at least `above(level)`. Otherwise it is at most `below(level)`.
    """

    def __init__(self, objective: Any, constraints: list[Any]) -> None:
        self._bounded = Dqcp2Dcp().apply(cp.Problem(cp.Minimize(objective), constraints))[0]
        self._unbounded, self.level, self.above, self.below = self._bounded._bisection_data

    def at(self, level: float) -> Any:
        """The problem of finding a point in the set."""
        problem = self._unbounded if level == np.inf else self._bounded
        if level < np.inf:
            self.level.value = level
        made = [make() for make in problem._lazy_constraints]
        return cp.Problem(cp.Minimize(0), problem.constraints + made) if made else problem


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
