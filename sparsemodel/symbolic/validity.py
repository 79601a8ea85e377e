"""What a CVXPY problem must satisfy before it is read, and what deserves a warning."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from sparsemodel import cvxpy_internals as internals
from sparsemodel import linalg
from sparsemodel.display import shorten
from sparsemodel.errors import InputError, warn
from sparsemodel.symbolic.source import Source

DOORS = (
    "If it is meant not to be convex, pass nlp=True or state it with a function of sparsemodel.prox such as MCP or "
    "Cardinality; the answer is then a stationary point."
)
COPIES = 20  # of a point and its images, which the leanest solver and its certificate hold


def validate(source: Source) -> None:
    """What no Parameter's value bears on is looked at once."""
    require_values(source.parameters)
    if "valid" not in source.kept:
        if is_local(source):
            _require_continuous(source)
        elif not source.written.is_dcp():
            require_numbers(source.leaves)
            raise internals.NotDCP(
                f"The problem does not follow CVXPY's rules for convexity (DCP): {_fault(source.written)}"
            )
        _require_room(source)
        _warn_of_broadcasts(source.nodes)
        source.kept["valid"] = True


def is_local(source: Source) -> bool:
    """Whether the user has asked for a problem that is not convex: by `nlp`, or by a function that is not."""
    if source.nlp and (not source.written.is_dcp() or has_signed_power(source.nodes)):
        return True
    atoms = (node for node in source.nodes if internals.kind(node) == "unstated") if "unstated" in source.kinds else ()
    return any(not (atom.function.convex or atom.is_constant()) for atom in atoms)


def has_signed_power(nodes: list[Any]) -> bool:
    """As x³ is, which by the rules of DCP asks for x ≥ 0, and in a nonlinear program does not."""
    powers = (node for node in nodes if internals.kind(node) == "power" and not node.is_constant())
    whole = (node for node in powers if node.p.value > 2 and float(node.p.value).is_integer())
    return any(not (internals.is_power_of_magnitude(node) or node.args[0].is_nonneg()) for node in whole)


def _require_continuous(source: Source) -> None:
    require_numbers(source.leaves)
    if source.has_integers:
        raise InputError("A problem that is not convex cannot have integer variables too. Relax them, or fix them.")


def _require_room(source: Source) -> None:
    largest = max(
        (node.size for node in source.nodes if isinstance(node, cp.Expression) and not node.is_constant()), default=0
    )
    entries = source.layout.size + largest
    if reason := linalg.too_large(COPIES * float(entries)):
        raise InputError(
            f"The problem is too large for every method: with {source.layout.size:,} unknowns and an expression of "
            f"{largest:,} entries, {reason}. State it with fewer, or use a larger machine."
        )


def require_values(parameters: list[Any]) -> None:
    for parameter in parameters:
        if internals.value_of_leaf(parameter) is None:
            raise internals.EmptyParameter(
                f"The Parameter {parameter.name()} has no value. Set its .value before solving."
            )


def require_numbers(leaves: list[Any], allow_infinity: bool = True) -> None:
    for leaf in leaves:
        values = internals.value_of_leaf(leaf)
        values = values.data if sp.issparse(values) else values
        if np.isnan(values).any() or not (allow_infinity or np.isfinite(values).all()):
            kind = "NaN" if np.isnan(values).any() else "infinity"
            what = f"The Parameter {leaf.name()}" if isinstance(leaf, cp.Parameter) else "A constant in the problem"
            raise InputError(
                f"{what} (shape {leaf.shape}) contains {kind}. Data must be finite, except for bounds that do not "
                "bind: remove or replace such entries."
            )


def _fault(problem: Any) -> str:
    for grammar, option, is_met in (("geometric", "gp", problem.is_dgp), ("quasiconvex", "qcp", problem.is_dqcp)):
        if is_met():
            remedy = f"As it stands it is a {grammar} program, which solve takes with {option}=True."
            return f"{_culprit(problem)} {remedy} {DOORS}"
    return f"{_culprit(problem)} {DOORS}"


def _culprit(problem: Any) -> str:
    if problem.objective.is_dcp():
        culprit = next(constraint for constraint in problem.constraints if not constraint.is_dcp())
        return f"the constraint {shorten(culprit)} is at fault. Write it as convex <= concave, or as affine == affine."
    minimise = isinstance(problem.objective, cp.Minimize)
    node = problem.objective.args[0]
    while internals.kind(node) == "add":
        node = next(term for term in node.args if not (term.is_convex() if minimise else term.is_concave()))
    unsigned = [p.name() for p in node.parameters() if not (p.is_nonneg() or p.is_nonpos())]
    remedy = (
        f"If the Parameter {unsigned[0]} is a weight, declare it with nonneg=True."
        if unsigned
        else "Check it for a negative weight, or rewrite it with CVXPY's atoms."
    )
    return f"the term {shorten(node)} of the objective is not {'convex' if minimise else 'concave'}. {remedy}"


def _warn_of_broadcasts(nodes: list[Any]) -> None:
    """A column plus a vector is a square matrix, which is rarely what was meant."""
    for node in nodes:
        if internals.kind(node) in ("add", "multiply", "==", "<=") and len(node.shape) == 2:
            shapes = [(arg.args[0] if internals.kind(arg) == "broadcast" else arg).shape for arg in node.args]
            for shape in shapes:
                if len(shape) == 1 and shape[0] > 1 and (shape[0], 1) in shapes:
                    warn(
                        f"An expression combines shapes {shape} and {(shape[0], 1)}, which CVXPY broadcasts to "
                        f"{shape * 2}. It is solved as written. If you meant two vectors, flatten the column with "
                        ".ravel()."
                    )
                    return
