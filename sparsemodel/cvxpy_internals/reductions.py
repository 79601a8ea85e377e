"""CVXPY's own reformulations: to the conic form, to logarithms, and to sublevel sets."""

import re
import warnings
from contextlib import suppress
from types import SimpleNamespace
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.lin_ops.lin_op import CONSTANT_ID
from cvxpy.reductions.complex2real.complex2real import Complex2Real
from cvxpy.reductions.dcp2cone.cone_matrix_stuffing import ConeMatrixStuffing
from cvxpy.reductions.dgp2dcp.dgp2dcp import Dgp2Dcp
from cvxpy.reductions.dqcp2dcp.dqcp2dcp import Dqcp2Dcp
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL
from cvxpy.utilities import scopes
from cvxpy.utilities.warn import CvxpyDeprecationWarning

from sparsemodel.arrays import Array
from sparsemodel.cvxpy_internals.trees import kind

_THIS_MODULE = re.compile(re.escape(__name__))


def compiled_entries(nodes: list[Any], width: int) -> float:
    """Roughly the non-zeros that compiling will make, among them those of each product that is multiplied out."""
    known: dict[int, float] = {}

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
        if kind(node) == "rearrange":
            return max(map(per_row, node.args))
        return sum(per_row(argument) * max(argument.size / max(node.size, 1), 1) for argument in node.args)

    entries = 0.0
    for node in reversed(nodes):
        if not isinstance(node, AffAtom):
            copies = 1 if isinstance(node, cp.Constraint) else 2  # as an absolute value has two sides
            entries += copies * sum(argument.size * per_row(argument) for argument in node.args)
        if kind(node) == "dotsort":
            entries += 3 * node.args[0].size * node.args[1].size
    return entries


def is_dpp(problem: Any, quadratic: bool, gp: bool = False) -> bool:
    """From CVXPY 1.9 on, the matrix of a quadratic objective may be a Parameter."""
    if quadratic and not gp and hasattr(scopes, "quad_form_dpp_scope"):
        return bool(problem.is_dpp(quad_form_dpp="qp"))
    return bool(problem.is_dpp("dgp" if gp else "dcp"))


class _StandardFormat(CLARABEL):
    """Clarabel's layout, for problems with integer variables too. It puts in no numbers, and solves nothing."""

    MIP_CAPABLE = True
    MI_SUPPORTED_CONSTRAINTS = CLARABEL.SUPPORTED_CONSTRAINTS

    def name(self) -> str:
        return "SPARSEMODEL"

    def apply(self, problem: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        # From CVXPY 1.10 on the rows come in order. Before, its way to that order takes a third of a small compilation.
        rows = None if problem.formatted else _interleaved(problem.constraints)
        problem.formatted |= rows is not None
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


def _applied(chain: Any, problem: Any) -> tuple[Any, list[Any]]:
    """As `chain.apply`, with our own choice of a compiler."""
    inverses = []
    for reduction in chain.reductions:
        is_chosen = isinstance(reduction, ConeMatrixStuffing) and reduction.canon_backend != "COO"
        problem, inverse = _stuffed(reduction, problem) if is_chosen else reduction.apply(problem)
        inverses.append(inverse)
    return problem, inverses


def _stuffed(stuffing: Any, problem: Any) -> Any:
    """By the C++ compiler wherever CVXPY allows it, though 1.10 calls it deprecated.

    SCIPY takes up to seven times as long. COO, which stays for many Parameters, leaves rounding error in e - e.
    """
    _ignore_deprecations()
    with suppress(ValueError):  # only the stuffing sees all that C++ lacks, such as the broadcasting of two sides
        stuffing.canon_backend = "CPP"
        return stuffing.apply(problem)
    stuffing.canon_backend = "SCIPY"
    return stuffing.apply(problem)


def _ignore_deprecations() -> None:
    """Those that CVXPY lays on this module, unless they are ignored already, as they are by default.

    The filter stays, since `catch_warnings` would undo what other threads do meanwhile.
    """
    actions = (
        action
        for action, message, category, module, _ in warnings.filters
        if message is None and issubclass(CvxpyDeprecationWarning, category) and module in (None, _THIS_MODULE)
    )
    if next(actions, "default") != "ignore":
        warnings.filterwarnings("ignore", category=CvxpyDeprecationWarning, module=_THIS_MODULE.pattern)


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
        compiler = None if is_dpp else "SCIPY"  # CVXPY 1.10 would choose one that makes no tensors
        self._chain = problem._construct_chain(
            _StandardFormat(), ignore_dpp=not is_dpp, canon_backend=compiler, solver_opts=options
        )
        for reduction in self._chain.reductions:
            if getattr(reduction, "solver_context", None):  # a perspective compiles its function for this solver
                reduction.solver_context.solver_name = cp.CLARABEL
        data, self._inverse = _applied(self._chain, problem)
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
            value = value.toarray() if sp.issparse(value := parameter.value) else value
            vector[places[parameter.id] :][: parameter.size] = np.ravel(value, order="F")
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
