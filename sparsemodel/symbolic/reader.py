"""A CVXPY problem read into a `Model`."""

from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from sparsemodel import cvxpy_internals as internals
from sparsemodel.arrays import Array
from sparsemodel.display import shorten
from sparsemodel.symbolic.affine import dense_constant, read_affine, reading
from sparsemodel.symbolic.errors import Unrecognised
from sparsemodel.symbolic.layout import Layout
from sparsemodel.symbolic.maps import AffineMap, uniform
from sparsemodel.symbolic.model import Limit, Model, Sign, Summand
from sparsemodel.symbolic.source import Source
from sparsemodel.symbolic.terms import read_sum


def read(source: Source) -> Model:
    """Raises `Unrecognised` at the first thing that has no neutral word."""
    problem, layout = source.problem, source.layout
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
        if variable.is_complex() != (layout.dtype.kind == "c"):
            raise Unrecognised("it has both real and complex variables")
        if variable.size == 0:
            raise Unrecognised(f"the variable {variable.name()} is empty")
        for attribute, value in variable.attributes.items():
            if value is None or value is False or attribute == "complex":
                continue
            lower, upper = _bounds(variable, attribute)
            nonneg[layout.places[variable.id]] |= lower == 0
            for sign, bound in ((-1.0, np.where(lower == 0, -np.inf, lower)), (1.0, upper)):
                if np.isfinite(bound).any():
                    limits.append(Limit("<=", (read_affine(variable) + AffineMap((), -bound)).times(sign), None))
    return nonneg, limits


def _bounds(variable: Any, attribute: str) -> list[Array]:
    signs = {"nonneg": (0, np.inf), "pos": (0, np.inf), "nonpos": (-np.inf, 0), "neg": (-np.inf, 0)}
    bounds = variable.bounds if attribute == "bounds" else signs.get(attribute)
    if bounds is None or any(isinstance(bound, cp.Expression) or sp.issparse(bound) for bound in bounds):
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
    if relation not in internals.RELATIONS or constraint.size == 0:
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
