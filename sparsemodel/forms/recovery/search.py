"""Exhaustive search: the best support of a given size for each signal, and a bound that no support can beat.

Supports that differ only in their last column share one projection. That screens them quickly, but on squares, and so
with half the digits. The few that it cannot rule out are fitted one by one.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sparsemodel import clock
from sparsemodel.arrays import EPS, Array
from sparsemodel.forms.recovery.columns import BLOCK, UnitColumns, choices, rank_level, subsets, svd_cost


def search_cost(m: int, n: int, size: int, signals: int) -> float:
    k, rows = min(size, m, n), min(m, n + 1)
    each_support = rows * (2 + k / 4) + signals * (15 + rows / 8)
    each_prefix = 500 + rows * (k * (20 + k) + 4 * signals)
    return choices(n, k) * each_support + choices(n - 1, k - 1) * each_prefix + (m > n) * svd_cost(m, n)


class Search:
    """For each column of B: `supports` and `z` give the best fit found, and no fit has a residual below `lower`.

    `floor` is a known bound from below. A signal that reaches it is done.
    """

    def __init__(self, columns: UnitColumns, B: Array, size: int, floor: Array, budget: float) -> None:
        self.columns, self.B, self.k = columns, B, min(size, *columns.U.shape)
        self._sizes, signals = np.linalg.norm(B, axis=0), B.shape[1]
        self.supports, self.z = np.tile(np.arange(self.k), (signals, 1)), np.zeros((signals, self.k), B.dtype)
        self.residual, self.error, self.lower = self._sizes.copy(), np.zeros(signals), self._sizes.copy()
        self._fits_left = budget / svd_cost(B.shape[0], self.k) + 20 * signals
        if self.k:
            self._run(floor)

    def _run(self, floor: Array) -> None:
        U, B = _compressed(self.columns.U, self.B)
        for prefixes, last in _prefixes(U.shape, self.k, B.shape[1]):
            clock.spend()
            done = self.residual + self.error <= floor + 1e4 * EPS * self._sizes
            self.lower[done] = floor[done]
            if (active := np.flatnonzero(~done)).size == 0:
                break
            squares, doubt = _screened(U, B[:, active], prefixes, last)
            best = np.minimum((self.residual + self.error)[active] ** 2, np.fmin.reduce(squares + doubt, axis=(0, 1)))
            squares -= doubt
            prefix, tail, signal = np.nonzero(~(squares > best))
            supports = np.column_stack([prefixes[prefix], last + 1 + tail])
            self._fits_left -= signal.size
            if self._fits_left < 0:  # so many ties, or near dependences, that the screen's bound has to do
                np.minimum.at(self.lower, active[signal], np.sqrt(np.fmax(squares[prefix, tail, signal], 0)))
                continue
            step = max(BLOCK // (self.B.shape[0] * self.k), 1)
            for first in range(0, signal.size, step):
                self._examine(supports[first : first + step], active[signal[first : first + step]])
        self.lower = np.maximum(self.lower, floor)

    def _examine(self, supports: Array, signals: Array) -> None:
        z, residual, error = (part[..., 0] for part in self.columns.fits(supports, self.B.T[signals, :, None]))
        np.minimum.at(self.lower, signals, residual - error)
        order = np.lexsort((residual + error, signals))
        best = order[np.unique(signals[order], return_index=True)[1]]
        best = best[(residual + error)[best] < (self.residual + self.error)[signals[best]]]
        i = signals[best]
        self.supports[i], self.z[i] = supports[best], z[best]
        self.residual[i], self.error[i] = residual[best], error[best]


def _compressed(U: Array, B: Array) -> tuple[Array, Array]:
    """The same residuals from at most n + 1 rows."""
    if U.shape[0] <= U.shape[1] + 1:
        return U, B
    Q, R = np.linalg.qr(U)
    inside = Q.conj().T @ B
    return np.vstack([R, np.zeros(U.shape[1])]), np.vstack([inside, np.linalg.norm(B - Q @ inside, axis=0)])


def _prefixes(shape: tuple[int, ...], k: int, signals: int) -> Iterator[tuple[Array, int]]:
    """All sets of k - 1 columns that another can follow, in groups that end on the same column."""
    m, n = shape
    if k == 1:
        yield np.zeros((1, 0), np.intp), -1
        return
    for last in range(k - 2, n - 1):
        for heads in subsets(last, k - 2, (m + signals) * (n - last + k) + m * signals):
            yield np.column_stack([heads, np.full(len(heads), last)]), last


def _screened(U: Array, B: Array, prefixes: Array, last: int) -> tuple[Array, Array]:
    """The squared residual for each prefix, later column and signal, and how far it can be off."""
    Q, R = np.linalg.qr(U.T[prefixes].mT)
    Qh = Q.conj().mT
    tails, left = U[:, last + 1 :] - Q @ (Qh @ U[:, last + 1 :]), B - Q @ (Qh @ B)
    pivots = np.einsum("pij,pij->pj", tails.conj(), tails).real
    # The volume of unit columns is at most √e times their least singular value.
    volume = np.abs(np.diagonal(R, axis1=1, axis2=2)).prod(axis=1)[:, None] * np.sqrt(pivots)
    with np.errstate(all="ignore"):
        gains = np.abs(tails.conj().mT @ left) ** 2 / pivots[..., None]
        doubt = (8 * (R.shape[1] + 1) * rank_level(*U.shape) / volume)[..., None] * np.linalg.norm(B, axis=0) ** 2
    return (np.linalg.norm(left, axis=1) ** 2)[:, None] - gains, doubt
