"""A matrix with its columns at unit length, where ranks and angles do not depend on units."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import chain, combinations, islice
from typing import NamedTuple

import numpy as np

from sparsemodel.arrays import EPS, Array, largest, positive
from sparsemodel.operators import Operator

BLOCK = 2**18  # entries of the arrays that are worked on at once


class Fits(NamedTuple):
    """Least squares for a stack of supports, each with one or more signals."""

    z: Array
    residual: Array
    error: Array  # how far rounding can have moved the residual


class UnitColumns:
    """U = A[:, kept] / lengths, where `kept` leaves out the columns of zeros."""

    def __init__(self, A: Operator) -> None:
        M = A.toarray()
        peaks = np.abs(M).max(axis=0)
        # Without a matrix, a column that is only the rounding error of a product counts as zero.
        self.kept = np.flatnonzero(peaks > (10 * EPS * largest(peaks) if A.matrix is None else 0.0))
        self.U = M[:, self.kept] / peaks[self.kept]  # in two steps, so that no square underflows
        lengths = np.linalg.norm(self.U, axis=0)
        self.U /= lengths
        self.lengths = lengths * peaks[self.kept]

    def blocks(self, supports: Array) -> Array:
        """The columns of each support, one matrix per row of `supports`."""
        return self.U.T[supports].mT

    def fits(self, supports: Array, B: Array) -> Fits:
        """Columns that are dependent but for rounding error count as dependent."""
        blocks = self.blocks(supports)
        m, k = blocks.shape[1:]
        left, s, right = np.linalg.svd(blocks, full_matrices=False)
        kept = s > rank_level(m, k) * s[:, :1]
        inverse = np.where(kept, 1 / np.where(kept, s, 1), 0)
        inside = (left.conj().mT @ B) * kept[..., None]
        residual = np.linalg.norm(B - left @ inside, axis=1)
        z = right.conj().mT @ (inside * inverse[..., None])
        noise = 2 * rank_level(m, k) * s[:, :1]
        # The second term is what a weak direction, known only roughly, may add to the coefficients.
        size = np.linalg.norm(z, axis=1) + noise * residual * inverse.max(axis=1, keepdims=True) ** 2
        error = noise * (np.linalg.norm(B, axis=-2) + size)
        if (short := np.flatnonzero(~kept[:, -1])).size:
            # What looks like rounding error may be a row in small units, and then nothing is known.
            even = np.linalg.svd(blocks[short] / positive(np.abs(self.U).max(axis=1))[:, None], compute_uv=False)
            error[short[(even > 1e-10 * even[:, :1]).sum(axis=1) > kept[short].sum(axis=1)]] = np.inf
        return Fits(z, residual, error)

    def babel(self, s: int, give_up: float = math.inf) -> Array:
        """μ₁(0), …, μ₁(s). Once the last reaches `give_up`, they are only bounds from below."""
        n = self.U.shape[1]
        sums, count = np.zeros(s + 1), min(s, n - 1)
        first, width = 0, 8
        while first < n and count > 0 and sums[-1] < give_up:
            rows = np.abs(self.U[:, first : first + width].conj().T @ self.U)
            np.fill_diagonal(rows[:, first:], 0)
            top = np.sort(np.partition(rows, n - count, axis=1)[:, n - count :], axis=1)[:, ::-1]
            sums[1 : count + 1] = np.maximum(sums[1 : count + 1], top.cumsum(axis=1).max(axis=0))
            sums[count:] = sums[count]
            first, width = first + width, max(8 * BLOCK // n, 8)
        return sums


def rank_level(m: int, k: int) -> float:
    """The share of the largest singular value of m x k unit columns below which another is rounding error."""
    return 4 * math.sqrt(max(m, k)) * EPS


def subsets(n: int, k: int, entries_each: int) -> Iterator[Array]:
    """All sets of k out of n, as the rows of arrays that are short enough to work on at once."""
    if k == 0:
        yield np.zeros((1, 0), np.intp)
        return
    every, rows = combinations(range(n), k), max(BLOCK // max(entries_each, 1), 1)
    while (flat := np.fromiter(chain.from_iterable(islice(every, rows)), np.intp)).size:
        yield flat.reshape(-1, k)


def choices(n: int, k: int) -> float:
    """The binomial coefficient, at once even where it is astronomical."""
    if not 0 <= k <= n:
        return 0.0
    return math.inf if min(k, n - k) > 500 or (count := math.comb(n, k)) > 1e250 else float(count)


def svd_cost(m: int, k: int) -> float:
    """In the unit of all budgets: operations, of which a core does about 1e9 in a second."""
    return 3000 + m * k * (100 + min(m, k) / 2)


def gram_cost(m: int, n: int) -> float:
    return n * n * (10 + m / 20)
