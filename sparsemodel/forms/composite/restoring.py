"""The search for a primal witness of a sum of terms: x moved a little. Nothing that it finds is trusted."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel.arrays import EPS, Array, largest, norm
from sparsemodel.forms.composite.splitting import Layers
from sparsemodel.forms.composite.term import Term
from sparsemodel.forms.composite.witnesses import EvaluatedPoint
from sparsemodel.linalg.least_change import SMALL_OPERATOR, least_change, settled
from sparsemodel.operators import Operator, operator
from sparsemodel.operators.blocks import on_top
from sparsemodel.prox import Box
from sparsemodel.prox.function import Cone
from sparsemodel.prox.sets import Ball

ROUNDS = 12
BY_PLANES = 4  # rounds in which a curved set is replaced by a plane; later every other round aims all its rows inside
ENDLESS = 1e100  # a proximal step that goes all the way to the function's minimum
LITTLE = 1e-3  # of a variable's size
FAR_ALONG = 2.0**10  # times x: where a loss that only tends to 0 has vanished

RowChanges = tuple[Any, Array]  # combinations of a term's rows, and how much each should change


def feasible_point(at: EvaluatedPoint, y: Array, sizes: Array) -> EvaluatedPoint | None:
    """`y` tells which sets bind, and `sizes` how freely each variable moves."""
    aims = [Aim(term, rows, y[rows]) for term, rows in at.form.stack if term.is_set]
    return next((u for u in _moves(at, aims, sizes) if u.is_feasible), None)


def points_of_no_cost(at: EvaluatedPoint, y: Array, sizes: Array) -> Iterator[EvaluatedPoint]:
    """Feasible points at which the objective may be 0: the origin, far along x, where each term is least, and x."""
    for factor in (0.0, FAR_ALONG):
        if (u := EvaluatedPoint(at.form, factor * at.x)).is_feasible:
            yield u
    aims = [Aim(term, rows, y[rows]) for term, rows in at.form.stack]
    yield from (u for u in _moves(at, aims, sizes) if u.is_feasible)
    if at.is_feasible:
        yield at


class Aim:
    """To bring a term to its minimum, which for a set means inside it. What has once been off stays held."""

    def __init__(self, term: Term, rows: slice, normal: Array) -> None:
        self.term, self._rows, self._normal = term, rows, normal
        self._goals, self._held = np.zeros_like(normal), np.zeros(normal.size, bool)

    def equations(self, at: EvaluatedPoint, turn: int) -> RowChanges | None:
        term, f, z = self.term, self.term.function, at.z[self._rows]
        near = at.nearest[self._rows] if term.is_set else term.prox(z, ENDLESS)
        is_off, distance = term.means(np.abs(near - z)) > at.noise(term, self._rows) / 16, norm(near - z)
        if not (is_off.any() or at.is_inside(term, self._rows)):
            is_off = ~is_off
        if type(f) is Box:
            is_off |= term.per_entry(f.lower == f.upper)
        if not term.is_set or (f.entrywise and not (isinstance(f, Ball) and z.dtype.kind == "c")):
            self._goals, self._held = np.where(is_off, near, self._goals), self._held | is_off
            return _rows_toward(self._held, self._goals - z)
        if isinstance(f, Cone) and is_off.any():  # a plane would leave its other faces, or other cones, to chance
            reach = 2.0**turn * np.sqrt(term.totals(np.abs(near - z) ** 2 + (EPS * np.abs(z)) ** 2))
            inside = near + reach * f._axis(term.shape).ravel(order="F")
            self._goals, self._held = np.where(is_off, inside, self._goals), self._held | is_off
            return _rows_toward(self._held, self._goals - z)
        if turn >= BY_PLANES and turn % 2 and is_off.any():
            depth = min(2.0**turn * distance / (norm(near) or 1.0), 1.0) / 4 if isinstance(f, Ball) else 0.0
            return _rows_toward(is_off, (1 - depth) * near - z)
        self._normal = z - near if is_off.any() else self._normal
        if not self._normal.any():
            return None
        overshoot = 2.0 ** max(turn - 1, 0)
        return self._normal.conj()[None] / norm(self._normal), np.array([-overshoot * distance])


def _rows_toward(chosen: Array, change: Array) -> RowChanges | None:
    return (sp.eye_array(chosen.size, format="csr")[chosen], change[chosen]) if chosen.any() else None


def _moves(at: EvaluatedPoint, aims: list[Aim], sizes: Array) -> Iterator[EvaluatedPoint]:
    g, x = at.form.splitting.g, at.x
    aims = [aim for aim in aims if not (type(aim.term.function) is Box and aim.term in g.terms)]  # clipping meets those
    for turn in range(ROUNDS):
        x = g.nearest(x)
        at = at if turn == 0 and (x == at.x).all() else EvaluatedPoint(at.form, x)
        yield at
        found = [(aim.term.A, *equations) for aim in aims if (equations := aim.equations(at, turn)) is not None]
        if not any(wanted.any() for _, _, wanted in found):
            return
        M = on_top([_combined(A, combinations) for A, combinations, _ in found])
        change = least_change(M, _freedom(x, sizes, g, turn))(np.concatenate([wanted for _, _, wanted in found]))
        if not np.isfinite(change).all():
            return
        x = settled(x, change)


def _combined(A: Operator, combinations: Any) -> Any:
    if A.storage != "matrix-free":
        return combinations @ A.matrix
    if combinations.shape[0] > max(SMALL_OPERATOR / A.shape[1], 1):
        return operator(combinations) @ A
    dense = combinations.toarray() if sp.issparse(combinations) else combinations
    return (A.H @ dense.conj().T).conj().T


def _freedom(x: Array, sizes: Array, g: Layers, turn: int) -> Array:
    """A small entry moves little. One at a bound or at a kink stays there, but for a little in every third round."""
    sizes = np.where(sizes > 0, sizes, largest(sizes) or 1.0)
    is_stuck = np.zeros(x.size, bool)
    for layer in g.layers:
        term, f, z = layer.term, layer.term.function, layer.argument(x)
        if type(f) is Box and x.dtype.kind != "c":
            is_stuck[layer.columns] |= (z <= term.per_entry(f.lower)) | (z >= term.per_entry(f.upper))
        elif not f.is_smooth:
            is_stuck[layer.columns] |= z == 0
    return np.where(is_stuck, LITTLE * (turn % 3 == 2) * sizes, np.clip(np.abs(x), LITTLE * sizes, sizes))
