"""The search for a primal witness of a sum of terms: x moved a little. Nothing that it finds is trusted."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel.arrays import Array, largest, norm
from sparsemodel.forms.composite.term import Term
from sparsemodel.forms.composite.witnesses import Point
from sparsemodel.linalg.least_change import least_change, settled
from sparsemodel.operators import operator, vstack
from sparsemodel.operators.blocks import join
from sparsemodel.prox import Box
from sparsemodel.prox.sets import Ball

ROUNDS = 12
BY_PLANES = 4  # rounds in which a curved set is replaced by a plane; later every other round aims all its rows inside
ENDLESS = 1e100  # a proximal step that goes all the way to the function's minimum
SMALL_OPERATOR = 1e5  # entries up to which an operator's rows are built


def feasible_point(at: Point, y: Array, sizes: Array) -> Point | None:
    """`y` tells which sets bind, and `sizes` how freely each variable moves."""
    return next((u for u in _moves(at, y, sizes, lambda term: term.is_set) if u.is_feasible), None)


def points_of_no_cost(at: Point, y: Array, sizes: Array) -> Iterator[Point]:
    """Feasible points at which the objective may be 0: the origin, far along x, and where each term is least."""
    for factor in (0.0, 2.0**10):
        if (u := Point(at.form, factor * at.x)).is_feasible:
            yield u
    yield from (u for u in _moves(at, y, sizes, lambda term: True) if u.is_feasible)


def _moves(at: Point, y: Array, sizes: Array, is_aimed: Callable[[Term], bool]) -> Iterator[Point]:
    """Ever better points at which the terms that are aimed at are least, which for a set means inside it."""
    form, g = at.form, at.form.splitting.g
    boxes = [term for term in g.terms if type(term.function) is Box]
    aimed = [(term, rows) for term, rows in form.stack if is_aimed(term) and term not in boxes]
    held, goals = np.zeros(y.size, bool), at.z.copy()
    normals: dict[Term, Array] = {term: y[rows] for term, rows in aimed}
    x = at.x
    for turn in range(ROUNDS):
        x = g.nearest(x)
        at = at if turn == 0 and (x == at.x).all() else Point(form, x)
        yield at
        blocks, wanted = [], []
        for term, rows in aimed:
            z = at.z[rows]
            near = at.nearest[rows] if term.is_set else term.prox(z, ENDLESS)
            miss, is_flat = (
                near - z,
                term.function.entrywise and (z.dtype.kind != "c" or not isinstance(term.function, Ball)),
            )
            is_off = term.means(np.abs(miss)) > at.noise(term) / 16
            if is_flat or not term.is_set or (turn >= BY_PLANES and turn % 2 and is_off.any()):
                if isinstance(term.function, Ball) and not is_flat:
                    near = near * (1 - min(2.0**turn * norm(miss) / (norm(near) or 1.0), 1.0) / 4)
                if type(term.function) is Box:
                    is_off |= np.broadcast_to(term.function.lower == term.function.upper, term.shape).ravel(order="F")
                goals[rows] = np.where(is_off, near, goals[rows])
                held[rows] = is_off | (held[rows] & (is_flat or not term.is_set))
                if (chosen := np.flatnonzero(held[rows])).size:
                    blocks.append(_rows(term, sp.eye_array(z.size, format="csr")[chosen]))
                    wanted.append((goals[rows] - z)[chosen])
            else:
                normals[term] = -miss if is_off.any() else normals[term]
                if (length := norm(normals[term])) > 0:
                    blocks.append(_rows(term, normals[term].conj()[None] / length))
                    wanted.append(np.array([-norm(miss) * (1 if turn < 2 else 2.0 ** (turn - 1))]))
        if not any(part.any() for part in wanted):
            return
        change = least_change(_stacked(blocks), _freedom(x, sizes, g, turn))(np.concatenate(wanted))
        if not np.isfinite(change).all():
            return
        x = settled(x, change)


def _rows(term: Term, combinations: Any) -> Any:
    A = term.A
    if A.storage != "matrix-free":
        return combinations @ A.matrix
    if combinations.shape[0] * A.shape[1] > SMALL_OPERATOR and combinations.shape[0] > 1:
        return operator(combinations) @ A
    dense = combinations.toarray() if sp.issparse(combinations) else combinations
    return (A.H @ dense.conj().T).conj().T


def _stacked(blocks: list[Any]) -> Any:
    if len(blocks) == 1:
        return blocks[0]
    return join(blocks, axis=0) if all(hasattr(block, "ndim") for block in blocks) else vstack(blocks)


def _freedom(x: Array, sizes: Array, g: Any, turn: int) -> Array:
    """An entry at a bound or at a kink stays there, except in every third round."""
    sizes = np.where(sizes > 0, sizes, largest(sizes) or 1.0)
    is_stuck = g.covered & (x == 0) & any(not term.function.is_smooth for term in g.terms)
    for layer in g.layers:
        if type(f := layer.term.function) is Box and x.dtype.kind != "c":
            z = layer.term.shaped(layer.argument(x))
            is_stuck[layer.columns] |= np.ravel((z <= f.lower) | (z >= f.upper), order="F")
    return np.where(is_stuck, 1e-3 * (turn % 3 == 2), 1.0) * sizes
