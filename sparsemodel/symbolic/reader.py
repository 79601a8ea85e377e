"""A CVXPY problem read into a `Model`.

The objective is walked from the top with a weight for each entry of the node at hand, so that any order, nesting and
scaling of the terms reads alike.
"""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from sparsemodel import cvxpy_internals as internals
from sparsemodel.arrays import EPS, Array
from sparsemodel.display import shorten
from sparsemodel.symbolic.affine import (
    Affine,
    constant,
    dense_constant,
    linear_parts,
    read_affine,
    split_product,
    uniform,
)
from sparsemodel.symbolic.errors import Unrecognised
from sparsemodel.symbolic.layout import Layout
from sparsemodel.symbolic.model import Limit, Model, Sign, Sum, Term

LARGEST_QUADRATIC_FORM = 2000


def read(problem: Any, layout: Layout) -> Model:
    """Raises `Unrecognised` at the first thing that has no neutral word."""
    nonneg = _nonnegative_entries(layout)
    sense = 1.0 if isinstance(problem.objective, cp.Minimize) else -1.0
    try:
        objective = read_sum(problem.objective.args[0], sense, layout)
        limits, signs = [], []
        for limit in (_read_constraint(constraint, layout) for constraint in problem.constraints):
            selection = limit.left.as_selection(layout) if limit.relation == "<=" else None
            if selection is not None and (selection[1] < 0).all():
                nonneg[selection[0]] = True
                signs.append(Sign(selection[0], -selection[1], limit.source))
            else:
                limits.append(limit)
    except RecursionError:
        raise Unrecognised("an expression is nested too deeply") from None
    return Model(objective, limits, nonneg, signs)


def _nonnegative_entries(layout: Layout) -> Array:
    nonneg = np.zeros(layout.size, bool)
    for variable in layout.variables:
        if variable.is_complex() != (layout.dtype.kind == "c"):
            raise Unrecognised("it has both real and complex variables")
        if variable.size == 0:
            raise Unrecognised(f"the variable {variable.name()} is empty")
        for attribute, value in variable.attributes.items():
            if value is None or value is False or attribute == "complex":
                continue
            if attribute in ("nonneg", "pos"):
                nonneg[layout.places[variable.id]] = True
            elif attribute == "bounds" and (signed := _sign_bounds(variable)) is not None:
                nonneg[layout.places[variable.id]] |= signed
            else:
                raise Unrecognised(f"the variable {variable.name()} has the attribute {attribute!r}")
    return nonneg


def _sign_bounds(variable: Any) -> Array | None:
    """Where a variable's bounds say x ≥ 0, if that is all they say."""
    if any(isinstance(bound, cp.Expression) or sp.issparse(bound) for bound in variable.bounds):
        return None
    lower, upper = (np.broadcast_to(bound, variable.shape).ravel(order="F") for bound in variable.bounds)
    return lower == 0 if np.isposinf(upper).all() and (np.isneginf(lower) | (lower == 0)).all() else None


def _read_constraint(constraint: Any, layout: Layout) -> Limit:
    relation = internals.kind(constraint)
    if relation not in ("==", "<=", ">=") or constraint.size == 0:
        raise Unrecognised(f"the constraint {shorten(constraint)} is not of a kind that it knows")
    left = -constraint.expr if relation == ">=" else constraint.expr
    if left.is_affine():
        return Limit("==" if relation == "==" else "<=", read_affine(left), constraint)
    if left.size > 1:
        left = _as_max_norm(constraint)
    return Limit("sum<=", read_sum(left, 1.0, layout), constraint)


def _as_max_norm(constraint: Any) -> Any:
    """abs(e) <= t, for one number t, as the scalar that must be at most 0."""
    if len(constraint.args) == 2 and internals.kind(constraint.args[0]) == "abs" and constraint.args[1].is_constant():
        bound = uniform(dense_constant(constraint.args[1]))
        if np.ndim(bound) == 0 and constraint.args[0].size == constraint.size:
            return cp.max(constraint.args[0]) - bound
    raise Unrecognised(f"the constraint {shorten(constraint)} is not of a kind that it knows")


def read_sum(root: Any, weight: float, layout: Layout) -> Sum:
    total = Sum(layout, np.zeros(layout.size))
    pending: list[tuple[Any, Any]] = [(root, weight)]  # a stack, so that depth costs no recursion
    while pending:
        node, w = pending.pop()
        kind = internals.kind(node)
        if node.is_complex() or node.size == 0:
            raise Unrecognised(f"{shorten(node)} is complex or empty")
        if kind == "variable":
            total.linear[layout.places[node.id]] += w
        elif node.is_constant():
            total.constant += float(np.sum(w * dense_constant(node).ravel(order="F")))
        elif kind == "add":
            pending.extend((argument, w) for argument in reversed(node.args))
        elif kind == "negate":
            pending.append((node.args[0], -w))
        elif kind == "multiply":
            factor, other = split_product(node)
            pending.append((other, w * uniform(dense_constant(factor))))
        elif kind == "divide":
            pending.append((node.args[0], w / uniform(dense_constant(node.args[1]))))
        elif kind in ("sum", "max") and node.size == (1 if kind == "sum" else node.args[0].size):
            pending.append((node.args[0], w))
        elif kind == "norm1" and node.args[0].is_nonneg() and not node.args[0].is_affine():
            pending.append((node.args[0], _spread(w, node)))
        elif (term := _read_term(node, kind, w)) is not None:
            if np.any(term.weight < 0):
                raise Unrecognised(f"{shorten(node)} has a negative weight")
            total.terms.append(term)
        else:
            for M, argument in linear_parts(node, kind):
                pending.append((argument, w if M is None else uniform(M.T @ (w * np.ones(node.size)))))
    return total


def _spread(w: Any, node: Any) -> Any:
    """The weights of a sum along an axis, handed to the entries that were summed."""
    return w if np.ndim(w) == 0 else uniform(linear_parts(node, "sum")[0][0].T @ w)


def _read_term(node: Any, kind: str, w: Any) -> Term | None:
    if kind in ("abs", "norm1"):
        return Term("abs", _magnitudes(node.args[0]), w if kind == "abs" else _spread(w, node))
    if kind == "power" and np.all(node.p.value == 2):
        return _square(node.args[0], w)
    if kind == "quad_over_lin" and node.args[1].is_constant() and (divisor := dense_constant(node.args[1]).item()) > 0:
        return _square(node.args[0], _spread(w, node) / divisor)
    if kind == "quad_form" and node.args[1].is_constant():
        root = _square_root(constant(node.args[1]) * (-1 if w < 0 else 1))
        return Term("square", read_affine(node.args[0]).after(root), abs(w))
    if kind == "pnorm" and node.p == 2 and node.size == 1:
        return Term("norm2", _magnitudes(node.args[0]), w)
    if (kind == "norm_inf" or (kind == "max" and internals.kind(node.args[0]) == "abs")) and node.size == 1:
        return Term("norm_inf", _magnitudes(node.args[0]), w)
    return None


def _magnitudes(node: Any) -> Affine:
    """An affine expression whose entries have the magnitudes of the node's."""
    kind = internals.kind(node)
    if kind == "abs":
        return _magnitudes(node.args[0])
    if kind == "multiply" and not node.is_affine():
        factor, other = split_product(node)
        return _magnitudes(other).rows_times(dense_constant(factor))
    if kind == "rearrange" and len(node.args) == 1 and not node.is_affine():
        ((M, argument),) = linear_parts(node, kind)
        return _magnitudes(argument) if M is None else _magnitudes(argument).after(M)
    return read_affine(node)


def _square(node: Any, w: Any) -> Term:
    """Σ wᵢ |nodeᵢ|², where the node may be a scaled 2-norm."""
    kind = internals.kind(node)
    if kind == "pnorm" and node.p == 2:
        return Term("square", _magnitudes(node.args[0]), _spread(w, node))
    if kind in ("multiply", "divide") and not node.is_affine():
        factor, other = split_product(node)
        return _square(other, w * uniform(np.abs(dense_constant(factor))) ** (2 if kind == "multiply" else -2))
    return Term("square", _magnitudes(node), w)


def _square_root(P: Any) -> Any:
    """An R with RᴴR = P, if that can be had to rounding error."""
    diagonal = P.diagonal().real
    if (diagonal >= 0).all() and (P != 0).sum() == np.count_nonzero(diagonal):
        return sp.diags_array(np.sqrt(diagonal), format="csr")
    if P.shape[0] > LARGEST_QUADRATIC_FORM:
        raise Unrecognised(f"a quadratic form has more than {LARGEST_QUADRATIC_FORM} rows")
    d = np.sqrt(np.where(diagonal > 0, diagonal, 1))
    unit = (P.toarray() if sp.issparse(P) else P) / np.outer(d, d)
    values, vectors = np.linalg.eigh((unit + unit.conj().T) / 2)
    kept = np.abs(values) > 4 * values.size * EPS * values[-1]
    if not kept.any() or values[kept][0] < 1e-8 * values[-1]:
        raise Unrecognised("a quadratic form is too close to singular to be written as squares")
    return np.sqrt(values[kept])[:, None] * vectors[:, kept].conj().T * d
