"""The nodes of a problem: what kind each is, what it holds, and copies with some of them replaced."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.wraps import Wrap
from cvxpy.atoms.elementwise.power import Power
from cvxpy.atoms.quantum_rel_entr import quantum_rel_entr
from cvxpy.atoms.suppfunc import SuppFuncAtom
from cvxpy.atoms.von_neumann_entr import von_neumann_entr
from cvxpy.constraints import Equality, Inequality
from cvxpy.lin_ops import lin_utils
from cvxpy.transforms.indicator import indicator
from cvxpy.transforms.partial_optimize import PartialProblem
from cvxpy.utilities import scopes

from sparsemodel.cvxpy_internals.atoms import OperatorAtom, TaggedAtom, UnstatedAtom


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
        "log_sum_exp": [cp.log_sum_exp(v)],
        "entr": [cp.entr(v)],
        "rel_entr": [cp.rel_entr(v, v)],
        "min": [cp.min(v)],
        "log_det": [cp.log_det(M)],
        "spectral": [cp.sigma_max(M)],
        "of_eigenvalues": [cp.lambda_max(M), cp.lambda_sum_largest(M, 1), cp.tr_inv(M)],
        "real": [cp.real(v)],
        "imag": [cp.imag(v)],
        "trace": [cp.trace(M)],
        "perspective": [cp.perspective(cp.Variable(), cp.Variable(nonneg=True))],
    }
    classes: dict[str, Any] = {"variable": cp.Variable, "constant": cp.Constant, "parameter": cp.Parameter}
    classes |= {"operator": OperatorAtom, "tagged": TaggedAtom, "unstated": UnstatedAtom}
    classes |= {word: tuple(map(type, nodes)) if nodes[1:] else type(nodes[0]) for word, nodes in examples.items()}
    classes["rearrange"] += (Wrap,)
    return classes | {
        "linear": AffAtom,
        "quad_form": cp.QuadForm,
        "approximated": (von_neumann_entr, quantum_rel_entr),
        "support": SuppFuncAtom,
        "indicator": indicator,
        "partial": PartialProblem,
        "==": (Equality, cp.Zero),
        "<=": (Inequality, cp.NonPos),
        ">=": cp.NonNeg,
        "exp_cone": cp.ExpCone,
        "power_cone": cp.PowCone3D,
        "second_order_cone": cp.SOC,
        "rotated_cone": getattr(cp, "RSOC", ()),  # from CVXPY 1.10 on
        "semidefinite": cp.PSD,
        "finite_set": cp.FiniteSet,
    }


CLASSES = _classes()
RELATIONS = ("==", "<=", ">=")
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


def content(node: Any) -> list[Any] | None:
    """What sets the meaning of a node, a constraint or a problem, without ids and names. None for other things."""
    if isinstance(node, cp.Variable):
        return [node.shape, node.attributes]
    if isinstance(node, cp.Constant | cp.Parameter):
        return [node.value]
    if isinstance(node, cp.Problem):
        return [node.objective, node.constraints]
    if isinstance(node, cp.suppfunc):  # it also keeps what was compiled of its set
        return [node.x, node.constraints]
    if isinstance(node, cp.Constraint):
        data = node.get_data()
        return [node.args, data[:-1] if isinstance(data[-1], int) and data[-1] == node.id else data]
    if isinstance(node, cp.Expression | cp.Minimize | cp.Maximize):
        return [node.args, node.get_data(), _state(node)]
    return None


def _state(node: Any) -> dict[str, Any]:
    """All that an atom holds, since some leave part of their meaning out of `get_data`. Its caches are left out."""

    def is_own(name: str) -> bool:
        is_cache = name.startswith("_lazy") or name.endswith("__cache__")
        return not (is_cache or name in ("args", "id", "_label", "_eta"))

    return {name: value for name, value in vars(node).items() if is_own(name)}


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


def is_affine_in_parameters(node: Any) -> bool:
    with scopes.dpp_scope():
        return bool(node.is_affine())


def is_odd_power(node: Any) -> bool:
    """Whether CVXPY would evaluate it with one exponent and compile it with another."""
    return isinstance(node, Power) and node.approx_error > 1e-15


def is_power_of_magnitude(node: Any) -> bool:
    """Whether a power takes negative numbers too, as the squares and their squares do."""
    return not node._domain()


def with_exact_exponent(node: Any, argument: Any) -> Any:
    """The power as one that becomes a power cone."""
    return Power(argument, float(node.p.value))


def next_id() -> int:
    return lin_utils.ID_COUNTER.count


def received(objective: Any, constraints: list[Any], senders_next_id: int) -> Any:
    """A problem from another process. The variables that CVXPY adds to it here must not get the ids of its own."""
    lin_utils.ID_COUNTER.count = max(lin_utils.ID_COUNTER.count, senders_next_id)
    return cp.Problem(objective, constraints)
