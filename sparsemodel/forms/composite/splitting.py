"""A `Composite` as g(x) + h(Kx - b) + cᵀx, with as much as possible in g, whose prox takes no product."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from sparsemodel.arrays import Array
from sparsemodel.forms.composite.term import Term
from sparsemodel.operators import Operator
from sparsemodel.prox import Box
from sparsemodel.prox.sequences import OfSteps


def _part(step: Any, where: Any) -> Any:
    return step[where] if np.ndim(step) else step


class Stack:
    """Terms one under another, as a function of z = Kx - b. `rows[i]` is where `terms[i]` lies in z."""

    def __init__(self, terms: Sequence[Term], n: int) -> None:
        self.terms, self._n = list(terms), n
        self.rows = [slice(*ends) for ends in pairwise(np.cumsum([0, *(term.b.size for term in terms)]).tolist())]
        self.b = np.concatenate([np.zeros(0), *(term.b for term in terms)])

    @cached_property
    def K(self) -> Operator:
        return self.terms[0].A if len(self.terms) == 1 else _Stacked(self, self._n)

    @property
    def is_smooth(self) -> bool:
        return all(term.function.is_smooth for term in self.terms)

    def __iter__(self) -> Iterator[tuple[Term, slice]]:
        return zip(self.terms, self.rows, strict=True)

    def _joined(self, part: Callable[[Term, slice], Array]) -> Array:
        parts = [part(term, rows) for term, rows in self]
        return parts[0] if len(parts) == 1 else np.concatenate([np.zeros(0), *parts])

    def cost(self, z: Array) -> float:
        """The value, in which sets count for nothing."""
        return sum((term.cost(z[rows]) for term, rows in self), 0.0)

    def prox(self, v: Array, step: Any) -> Array:
        return self._joined(lambda term, rows: term.prox(v[rows], _part(step, rows)))

    def prox_conjugate(self, v: Array, step: Any) -> Array:
        return self._joined(lambda term, rows: term.prox_conjugate(v[rows], _part(step, rows)))

    def gradient(self, z: Array) -> Array:
        return self._joined(lambda term, rows: term.gradient(z[rows]))

    def _known_slopes(self, z: Array) -> Array:
        """The gradients of the terms that have one, and zero for the others."""
        return self._joined(lambda t, rows: t.gradient(z[rows]) if t.function._defines("gradient") else 0 * z[rows])

    def curvature(self, z: Array) -> Array:
        return self._joined(lambda term, rows: term.curvature(z[rows]))

    def totals(self, values: Array) -> Array:
        """Each entry replaced by the sum over its block: the entries that must share one step."""
        return self._joined(lambda term, rows: term.totals(values[rows]))


class _Stacked(Operator, trusted=True):
    """Each block keeps its own storage, and none is copied."""

    def __init__(self, stack: Stack, n: int) -> None:
        super().__init__((stack.b.size, n), np.result_type(float, *(term.A.dtype for term in stack.terms)))
        self._blocks = [(term.A, rows) for term, rows in stack]
        self._parts = [term.A for term in stack.terms]

    def matvec(self, x: Array) -> Array:
        return np.concatenate([x[:0], *(A.matvec(x) for A, _ in self._blocks)])

    def rmatvec(self, y: Array) -> Array:
        return sum((A.rmatvec(y[rows]) for A, rows in self._blocks), np.zeros(self.shape[1], y.dtype))

    @cached_property
    def column_scales(self) -> Array:
        return np.sqrt(sum((A.column_scales**2 for A, _ in self._blocks), np.zeros(self.shape[1])))


class Layer:
    """A term of single entries of x, as a function of x."""

    def __init__(self, term: Term) -> None:
        assert term.selection is not None
        self.term, (columns, gains) = term, term.selection
        in_order = (np.diff(columns) == 1).all()
        self.columns = slice(columns[0], columns[-1] + 1) if in_order else columns
        self.gains = gains[0] if (gains == gains[0]).all() else gains
        self._squares = np.abs(self.gains) ** 2
        self._plain, self._shifted = bool(np.all(self.gains == 1)), bool(term.b.any())

    def argument(self, x: Array) -> Array:
        z = x[self.columns] if self._plain else self.gains * x[self.columns]
        return z - self.term.b if self._shifted else z

    def prox(self, v: Array, step: Any) -> Array:
        """The new values of its own columns."""
        step = _part(step, self.columns)
        u = self.term.prox(self.argument(v), step if self._plain else step * self._squares)
        u = u + self.term.b if self._shifted else u
        return u if self._plain else u / self.gains


class Layers:
    """Terms of single entries, whose proxes are taken one after another to give that of their sum.

    That holds for a box after any entrywise function, and for a function that only shrinks entries after homogeneous
    ones, such as a group norm after an l1 norm or a sign constraint (Yu, 2013). It also holds for one and the same
    function of each entry after a function of a sequence's steps, since that keeps their signs (Friedman, Hastie,
    Höfling and Tibshirani, 2007). A function that is not convex stands alone, or after signs if it only shrinks.
    """

    def __init__(self, terms: Sequence[Term], n: int) -> None:
        self.terms, self.layers = list(terms), [Layer(term) for term in terms]
        self.covered = np.zeros(n, bool)
        for layer in self.layers:
            self.covered[layer.columns] = True

    def _reweighed(self, terms: list[Term]) -> Layers:
        other = copy.copy(self)
        other.terms, other.layers = terms, [copy.copy(layer) for layer in self.layers]
        for layer, term in zip(other.layers, terms, strict=True):
            layer.term = term
        return other

    def cost(self, x: Array) -> float:
        """The value, in which sets count for nothing."""
        return sum((layer.term.cost(layer.argument(x)) for layer in self.layers if not layer.term.is_set), 0.0)

    def prox(self, v: Array, step: Any) -> Array:
        return _through(self.layers, v, step)

    def shares_columns(self, layer: Layer) -> bool:
        own = np.zeros(self.covered.size, bool)
        own[layer.columns] = True
        return any(own[other.columns].any() for other in self.layers if other is not layer)

    def nearest(self, x: Array) -> Array:
        """A point of all the sets, which is x if that is one."""
        return _through([layer for layer in self.layers if layer.term.is_set], x, 1.0)

    def totals(self, values: Array) -> Array:
        """Each entry replaced by the sum over its block: the entries that must share one step."""
        values = values.copy()
        for layer in self.layers:
            if not layer.term.function.entrywise:
                values[layer.columns] = layer.term.totals(values[layer.columns])
        return values

    def means(self, values: Array) -> Array:
        return self.totals(values) / self.totals(np.ones(values.size))

    def upper_bounds(self, values: Array) -> Array:
        """Each entry replaced by the largest of its block."""
        if all(term.function.entrywise for term in self.terms):
            return values
        # Blocks are told apart by their sums of random numbers.
        _, blocks = np.unique(self.totals(np.random.default_rng(0).random(values.size)), return_inverse=True)
        largest = np.zeros(values.size)
        np.maximum.at(largest, blocks, values)
        return largest[blocks]


def _through(layers: list[Layer], v: Array, step: Any) -> Array:
    if len(layers) == 1 and isinstance(layers[0].columns, slice) and layers[0].term.b.size == v.size:
        return layers[0].prox(v, step)
    v = v.copy()
    for layer in layers:
        v[layer.columns] = layer.prox(v, step)
    return v


class Splitting:
    """`g` has `prox`, `cost` and `totals`. `h` has those, `prox_conjugate`, `K`, `b`, and if it `is_smooth`, a
    `gradient` and a `curvature`."""

    def __init__(self, whole: Stack, c: Array, like: Splitting | None = None) -> None:
        """`like` is that of the same terms with other weights."""
        self.c, self._whole = c, whole
        self._own: list[int] = _layered(whole.terms, c.size) if like is None else like._own
        own, coupled = self._own, sorted(set(range(len(whole.terms))) - set(self._own))
        layered = [whole.terms[i] for i in own]
        self.g: Layers = Layers(layered, c.size) if like is None else like.g._reweighed(layered)
        self.h = Stack([whole.terms[i] for i in coupled], c.size)
        self.rows_of_g, self._rows_of_h = [whole.rows[i] for i in own], [whole.rows[i] for i in coupled]

    def dual(self, y: Array) -> Array:
        """The problem's dual point for the multipliers y of h. Those of g follow from them, and are left at 0."""
        full = np.zeros(self._whole.b.size, y.dtype)
        for rows, own in zip(self._rows_of_h, self.h.rows, strict=True):
            full[rows] = y[own]
        return full

    def multipliers(self, dual: Array) -> Array:
        """The inverse of `dual`."""
        return np.concatenate([dual[:0], *(dual[rows] for rows in self._rows_of_h)])


def _layered(terms: list[Term], n: int) -> list[int]:
    """The terms that go into g, in the order of their proxes. Those that are not smooth have the first claim, and
    among them those that are not convex."""
    signed = np.zeros(n, bool)  # tied columns that may still get a sign constraint
    entrywise, tied, uneven = np.zeros((3, n), bool)  # columns with such a term; uneven: one that is not homogeneous
    stages: list[tuple[int, int]] = []

    def claim(i: int) -> tuple[bool, bool, bool]:
        return terms[i].function.is_smooth, terms[i].function.convex, not terms[i].function.entrywise

    for i in sorted(range(len(terms)), key=claim):
        term, f = terms[i], terms[i].function
        if term.selection is None or (f.is_smooth and not f.convex):
            continue
        columns, sizes = term.selection[0], np.abs(term.selection[1])
        is_sign = isinstance(f, Box) and f.homogeneous and not term.b.any()
        if (tied[columns] & ~(signed[columns] & is_sign)).any():
            continue
        if not f.convex:
            if np.allclose(term.means(sizes), sizes, rtol=1e-14, atol=0):
                tied[columns], signed[columns] = True, f.shrinks and not term.b.any()
                stages.append((2, i))
        elif f.entrywise and (isinstance(f, Box) or not entrywise[columns].any()):
            is_box = isinstance(f, Box)
            entrywise[columns] |= not is_box
            uneven[columns] |= not f.homogeneous or term.b.any()
            stages.append((int(is_box), i))
        elif not f.entrywise and np.allclose(term.means(sizes), sizes, rtol=1e-14, atol=0):
            taken = np.zeros(n, bool)
            for _, other in stages:
                taken[terms[other].selection[0]] = True  # type: ignore[index]
            if not taken[columns].any() or (f.shrinks and not term.b.any() and not uneven[columns].any()):
                tied[columns] = True
                stages.append((2, i))
            elif isinstance(f, OfSteps) and _treat_alike([term, *(terms[j] for _, j in stages)], columns, n):
                tied[columns] = True
                stages.append((-1, i))
    return [i for _, i in sorted(stages)]


def _treat_alike(terms: list[Term], columns: Array, n: int) -> bool:
    """Whether each of the terms, which are selections, has the same data for all of these columns, or has none."""
    for term in terms:
        assert term.selection is not None
        gains, sides = np.zeros((2, n), term.b.dtype)
        gains[term.selection[0]], sides[term.selection[0]] = term.selection[1], term.b
        is_even = term.function.is_built_in and term.function.shape is None
        if gains[columns].any() and not (is_even and np.ptp(gains[columns]) == np.ptp(sides[columns]) == 0):
            return False
    return True
