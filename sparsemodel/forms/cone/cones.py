"""Products of cones, in Clarabel's order and layout, and how far a vector is from them."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel.arrays import Array


@dataclass(frozen=True)
class Cones:
    zero: int = 0
    nonneg: int = 0
    soc: tuple[int, ...] = ()
    psd: tuple[int, ...] = ()  # orders; each holds its upper triangle by columns, off-diagonals times √2
    exp: int = 0
    power: tuple[tuple[float, ...], ...] = ()  # exponents α of Π uᵢ^αᵢ ≥ |z|

    @property
    def linear(self) -> int:
        return self.zero + self.nonneg

    @property
    def kinds(self) -> frozenset[str]:
        """The kinds that are not polyhedral."""
        present = {
            "second-order": self.soc,
            "semidefinite": self.psd,
            "exponential": self.exp,
            "power": self.power,
            "generalised power": any(len(alpha) > 2 for alpha in self.power),
        }
        return frozenset(kind for kind, cones in present.items() if cones)

    @cached_property
    def blocks(self) -> Array:
        """For each row, the number of its cone. Each linear row is a cone of its own."""
        sizes = [*self.soc, *(n * (n + 1) // 2 for n in self.psd), *[3] * self.exp, *(len(a) + 1 for a in self.power)]
        all_sizes = np.concatenate([np.ones(self.linear, int), np.array(sizes, int)])
        return np.repeat(np.arange(all_sizes.size), all_sizes)

    def block_max(self, values: Array) -> Array:
        """Each non-negative value replaced by the largest in its cone."""
        if self.linear == values.size:
            return values
        return np.maximum.reduceat(values, np.flatnonzero(np.diff(self.blocks, prepend=-1)))[self.blocks]

    def with_semidefinite_reach(self, sizes: Array) -> Array:
        """Each entry of a semidefinite cone raised to what the cone allows beside its diagonal."""
        sizes = sizes.copy() if self.psd else sizes
        for n, rows in self.psd_rows():
            i, j = _triangle(n)
            diagonal = sizes[rows][i == j]
            sizes[rows] = np.maximum(sizes[rows], np.sqrt(diagonal[i] * diagonal[j]))
        return sizes

    def rows(self, kind: str) -> slice:
        start = self.linear + sum(self.soc)
        exp_start = start + sum(n * (n + 1) // 2 for n in self.psd)
        return {
            "soc": slice(self.linear, start),
            "psd": slice(start, exp_start),
            "exp": slice(exp_start, exp_start + 3 * self.exp),
            "power": slice(exp_start + 3 * self.exp, None),
        }[kind]

    def psd_rows(self) -> Iterator[tuple[int, slice]]:
        start = self.rows("psd").start
        for n in self.psd:
            yield n, slice(start, start + n * (n + 1) // 2)
            start += n * (n + 1) // 2

    @cached_property
    def soc_heads(self) -> Array:
        sizes = np.array(self.soc, int)
        return self.linear + np.cumsum(sizes) - sizes

    @cached_property
    def power_rows(self) -> list[tuple[Array, Array]]:
        """For the power cones of each size, their rows and their exponents, one cone to a line."""
        sizes = np.array([len(alpha) + 1 for alpha in self.power], int)
        starts = self.rows("power").start + np.cumsum(sizes) - sizes
        return [
            (starts[sizes == size, None] + np.arange(size), np.array([a for a in self.power if len(a) + 1 == size]))
            for size in np.unique(sizes)
        ]

    def repair(self, v: Array, dual: bool = False) -> Array:
        """A small change that puts v into the cones, or into their duals. It is zero where v is inside."""
        change = np.zeros_like(v)
        if not dual:
            change[: self.zero] = -v[: self.zero]
        change[self.zero : self.linear] = np.maximum(-v[self.zero : self.linear], 0)
        if self.soc:
            heads = self.soc_heads - self.linear
            squares = v[self.rows("soc")] ** 2
            squares[heads] = 0
            lengths = np.sqrt(np.add.reduceat(squares, heads))
            change[self.linear + heads] = np.maximum(lengths - v[self.linear + heads], 0)
        for n, rows in self.psd_rows():
            change[rows] = _repair_semidefinite(v[rows], n, keeps_zeros=dual)
        if self.exp:
            change[self.rows("exp")] = repair_exp(v[self.rows("exp")].reshape(-1, 3), dual).ravel()
        for alike, alpha in self.power_rows:
            change[alike] = repair_power(v[alike], alpha, dual)
        return change


_triangle = lru_cache(16)(np.tril_indices)


def sums_and_differences(heads: Array, m: int) -> Any:
    """The matrix that puts the sum of a cone's first two rows in the first, and their difference in the second."""
    diagonal, beside = np.ones(m), np.zeros(m - 1)
    diagonal[heads + 1], beside[heads] = -1, 1
    T = sp.diags_array([beside, diagonal, beside], offsets=[-1, 0, 1], format="csr")
    T.eliminate_zeros()
    return T


def lower_triangle(entries: Array, n: int) -> Array:
    """That of the symmetric matrix which the rows of a semidefinite cone hold."""
    i, j = _triangle(n)
    M = np.zeros((n, n))
    M[i, j] = entries / np.where(i == j, 1, math.sqrt(2))
    return M


def _repair_semidefinite(entries: Array, n: int, keeps_zeros: bool) -> Array:
    """The diagonal is raised. With `keeps_zeros`, a zero on it stays, and so clears its row and column."""
    (i, j), M = _triangle(n), lower_triangle(entries, n)
    used = (M.diagonal() != 0) | (not keeps_zeros)
    rise = max(-np.linalg.eigvalsh(M[used][:, used])[0], 0) if used.any() else 0.0
    return np.where(used[i] & used[j], rise * (i == j), -entries)


def repair_exp(points: Array, dual: bool = False) -> Array:
    """For rows (x, y, z) and the cone y exp(x/y) ≤ z."""

    def inside(p: Array) -> Array:
        x, y, z = (-p[:, 1], -p[:, 0], math.e * p[:, 2]) if dual else p.T
        return ((y > 0) & (z > 0) & (x <= y * (np.log(z) - np.log(y)))) | ((y == 0) & (x <= 0) & (z >= 0))

    return _push_inside(points, np.array([-1.0, 1.0, 1.0]), inside)


def repair_power(points: Array, alpha: Array, dual: bool = False) -> Array:
    """For rows (u, z) and the cone Π uᵢ^αᵢ ≥ |z|."""

    def inside(p: Array) -> Array:
        u = p[:, :-1] / alpha if dual else p[:, :-1]
        return (u >= 0).all(axis=1) & (np.prod(u**alpha, axis=1) >= np.abs(p[:, -1]))

    return _push_inside(points, np.append(np.ones(points.shape[1] - 1), 0.0), inside)


def _push_inside(points: Array, inward: Array, inside: Callable[[Array], Array]) -> Array:
    """The shortest step along an interior direction that takes each row into its cone, to within a few per cent.

    It is found by bisection on its logarithm.
    """
    steps = np.zeros(len(points))
    with np.errstate(all="ignore"):
        if (outside := ~inside(points)).any():
            steps[outside] = 4 * np.abs(points[outside]).max(axis=1)
            for octaves in 32 / 2.0 ** np.arange(11):
                shorter = steps * 2.0**-octaves
                steps = np.where(inside(points + shorter[:, None] * inward), shorter, steps)
    return steps[:, None] * inward
