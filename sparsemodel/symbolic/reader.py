"""A CVXPY problem read into a `Model`."""

from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from sparsemodel import cvxpy_internals as internals
from sparsemodel import prox
from sparsemodel.arrays import Array
from sparsemodel.display import shorten
from sparsemodel.symbolic.affine import dense_constant, read_affine, reading
from sparsemodel.symbolic.errors import Unrecognised
from sparsemodel.symbolic.layout import Layout
from sparsemodel.symbolic.maps import AffineMap, uniform
from sparsemodel.symbolic.model import Limit, Model, Sign, Summand
from sparsemodel.symbolic.source import Source
from sparsemodel.symbolic.terms import read_sum
from sparsemodel.symbolic.triangles import MIRRORED, is_mirrored


def read(source: Source) -> Model:
    """Raises `Unrecognised` at the first thing that has no neutral word."""
    problem, layout = source.problem, source.unknowns
    if not layout.size:
        raise Unrecognised("it has no unknowns")
    sense = 1.0 if isinstance(problem.objective, cp.Minimize) else -1.0
    with reading(source):
        nonneg, limits = _attributes(layout)
        objective = read_sum(problem.objective.args[0], sense, layout)
        signs = []
        for limit in _read_constraints(problem.constraints, layout):
            selection = limit.left.selection if limit.relation == "<=" else None
            if selection is not None and (selection[1] < 0).all():
                nonneg[selection[0]] = True
                signs.append(Sign(selection[0], -selection[1], limit.source))
            else:
                limits.append(limit)
    return Model(objective, limits, nonneg, signs)


def _attributes(layout: Layout) -> tuple[Array, list[Limit]]:
    """Where the variables' attributes say x ≥ 0, and their other bounds."""
    nonneg, limits = np.zeros(layout.size, bool), []
    for variable in layout.variables:
        if layout.dtype.kind == "c" and not variable.is_complex():
            raise Unrecognised("it has both real and complex variables")
        if variable.size == 0:
            raise Unrecognised(f"the variable {variable.name()} is empty")
        for attribute, value in variable.attributes.items():
            if value is None or value is False or attribute == "complex":
                continue
            if attribute in MIRRORED and is_mirrored(variable):
                if attribute in ("PSD", "NSD"):
                    limits.append(_semidefinite(variable if attribute == "PSD" else -variable, None))
                continue
            lower, upper = _bounds(variable, attribute)
            nonneg[layout.entries(variable).columns[lower == 0]] = True
            for sign, bound in ((-1.0, np.where(lower == 0, -np.inf, lower)), (1.0, upper)):
                if np.isfinite(bound).any():
                    limits.append(Limit("<=", (read_affine(variable) + AffineMap((), -bound)).times(sign), None))
    return nonneg, limits


def _bounds(variable: Any, attribute: str) -> list[Array]:
    signs = {"nonneg": (0, np.inf), "pos": (0, np.inf), "nonpos": (-np.inf, 0), "neg": (-np.inf, 0)}
    bounds = variable.bounds if attribute == "bounds" else signs.get(attribute)
    if bounds is None or variable.is_complex() or any(isinstance(b, cp.Expression) or sp.issparse(b) for b in bounds):
        raise Unrecognised(f"the variable {variable.name()} has the attribute {attribute!r}")
    return [np.broadcast_to(bound, variable.shape).ravel(order="F").astype(float) for bound in bounds]


def _read_constraints(constraints: list[Any], layout: Layout) -> Iterator[Limit]:
    present, done = {constraint.id for constraint in constraints}, set()
    for constraint in constraints:
        if constraint.id in done:
            continue
        done.add(constraint.id)
        tag = internals.tag_of(constraint)
        if tag is not None and tag.ids <= present and tag.argument.is_affine():
            done |= tag.ids
            yield Limit("in", Summand(tag.function, read_affine(tag.argument), 1.0, tag.argument.shape), None)
        else:
            yield _read_constraint(constraint, layout)


def _read_constraint(constraint: Any, layout: Layout) -> Limit:
    relation = internals.kind(constraint)
    if relation == "semidefinite" and constraint.expr.ndim == 2:
        return _semidefinite(constraint.expr, constraint)
    if relation == "second_order_cone":
        return _cones(constraint.args[0], constraint.args[1], constraint.axis, constraint)
    if relation not in internals.RELATIONS or constraint.size == 0:
        raise Unrecognised(f"sparsemodel has no specialised solver for the constraint {shorten(constraint)}")
    left = -constraint.expr if relation == ">=" else constraint.expr
    if left.is_affine():
        return Limit("==" if relation == "==" else "<=", read_affine(left), constraint)
    if left.size > 1 and relation == "<=" and _has_lengths(constraint):
        lengths, bounds = constraint.args
        return _cones(cp.broadcast_to(bounds, lengths.shape), lengths.args[0], lengths.axis, constraint)
    if left.size > 1:
        left = _as_max_norm(constraint)
    return Limit("sum<=", read_sum(left, 1.0, layout), constraint)


def _semidefinite(matrix: Any, source: Any) -> Limit:
    return Limit("in", Summand(prox.Semidefinite(), read_affine(matrix), 1.0, matrix.shape), source)


def _has_lengths(constraint: Any) -> bool:
    """Whether it bounds the 2-norm of each row or column of a matrix."""
    lengths = constraint.args[0]
    is_norm = len(constraint.args) == 2 and internals.kind(lengths) == "pnorm" and lengths.p == 2
    return is_norm and lengths.shape == constraint.shape and lengths.args[0].ndim == 2


def _cones(bounds: Any, X: Any, axis: int, source: Any) -> Limit:
    """The 2-norms of X along the axis are at most the bounds. Each cone becomes a row."""
    if X.ndim > 2:
        raise Unrecognised(f"the constraint {shorten(source)} is a batch of cones")
    rows = AffineMap.stacked([read_affine(bounds), read_affine(X.T if X.ndim == 2 and axis % 2 == 0 else X)])
    return Limit("in", Summand(prox.SecondOrderCone(), rows, 1.0, (bounds.size, 1 + X.size // bounds.size)), source)


def _as_max_norm(constraint: Any) -> Any:
    """abs(e) <= t, for one number t, as the scalar that must be at most 0."""
    if len(constraint.args) == 2 and internals.kind(constraint.args[0]) == "abs" and constraint.args[1].is_constant():
        bound = uniform(dense_constant(constraint.args[1]))
        if np.ndim(bound) == 0 and constraint.args[0].size == constraint.size:
            return cp.max(constraint.args[0]) - bound
    raise Unrecognised(f"sparsemodel has no specialised solver for the constraint {shorten(constraint)}")
