"""Bounds on α, the largest share of its l1 norm that a null vector can have on a support.

A null vector gives a bound from below. From above: if row i of E is eᵢ plus something in the row space of A, then
v = Ev on the null space, so α is at most the largest sum of |E| over the support in any column (Juditsky and
Nemirovski, 2011). The value itself takes one linear program for each support and pattern of signs.
"""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np

from sparsemodel.analysis.answers import SHORTCUTS, TIE, below, over_budget
from sparsemodel.analysis.inputs import GivenMatrix, top_sum
from sparsemodel.analysis.programs import least_maximum, program_cost
from sparsemodel.arrays import Array, largest, positive
from sparsemodel.forms.recovery.columns import choices, rank_level, subsets, svd_cost


def sign_patterns(n: int, s: int, support: Array | None) -> Iterator[tuple[Array, Array]]:
    """Each support with each pattern of signs, up to the sign of the whole."""
    for block in subsets(n, s, s) if support is None else [support[None]]:
        for S in block:
            for signs in product((1.0, -1.0), repeat=s - 1):
                yield S, np.array([1.0, *signs])


def pattern_count(n: int, s: int, support: Array | None) -> float:
    return (choices(n, s) if support is None else 1.0) * 2.0 ** min(s - 1, 1000) if s < 1000 else math.inf


class Share:
    """`lower` ≤ α ≤ `upper` for one support, or the worst of size s, in the sum of |vⱼ|^q. `v` attains `lower`."""

    def __init__(self, M: GivenMatrix, s: int, support: Array | None, q: float = 1.0) -> None:
        self.M, self.s, self.support, self.q = M, s, support, q
        self.lower, self.upper, self._rounding = 0.0, 1.0, 0.0
        self.v: Array | None = None
        self.least_gain = 0.0  # the least singular value of A that is not zero, from below
        self.reason = "by bounds"

    def bounds(self) -> tuple[float, float]:
        return max(self.lower - self._rounding, 0.0), min(max(self.upper, self.lower) + self._rounding, 1.0)

    def settle(self, budget: float, threshold: float, strictly: bool, value_too: bool = True) -> None:
        """As far as the budget goes. Without `value_too`, only until α is known to be on one side of the threshold."""
        M, s = self.M, self.s
        start = svd_cost(M.m, M.n) + M.n * M.n * (100 + min(M.m, M.n) / 5)
        if start > max(budget, 1e6):
            self.reason = over_budget(start, budget)
            return
        R, E = self._spaces()
        if R.shape[1] >= M.n - 1 or s == 0:
            self.upper, self.reason = self.lower, f"the null space has dimension {M.n - R.shape[1]}"
            return
        # For an order, the share with q < 1 is at most that in l1 (Gribonval and Nielsen, 2007); for a support, not.
        if self.q < 1 and self.support is not None:
            self.reason = "with q < 1, only a null vector can decide for one support"
            return
        self.upper = min(self._from_above(E), 1.0)

        def decided() -> bool:
            return below(*self.bounds(), threshold, strictly) is not None

        each = program_cost(R.shape[1], M.n, M.is_complex)
        rows = np.arange(M.n) if self.support is None else self.support
        cost = each * (rows.size + (pattern_count(M.n, s, self.support) if s > 1 else 0))
        in_reach = cost <= budget and (s == 1 or not M.is_complex)
        if decided() and not (value_too and in_reach):
            return
        if each * rows.size <= (budget if in_reach else SHORTCUTS * budget):
            for i in rows:
                E[i], v = least_maximum(np.eye(1, M.n, i, dtype=R.dtype)[0], R)
                self._consider(v[:, None])
            self.upper = min(self.upper, self._from_above(E))
        if not in_reach:
            continuum = "complex signs cannot be enumerated"
            self.reason = "by bounds" if decided() else continuum if cost <= budget else over_budget(cost, budget)
            return
        upper = self.lower
        for S, signs in sign_patterns(M.n, s, self.support) if s > 1 else []:
            if decided() and not value_too:
                return
            bound = largest(signs @ E[S])
            if bound > self.lower + TIE / 100:
                e, v = least_maximum(np.bincount(S, signs, M.n), R)
                bound = largest(e)
                self._consider(v[:, None])
            upper = max(upper, bound)
        self.upper, self.reason = min(self.upper, upper) if s > 1 else self.upper, "by linear programs"

    def _spaces(self) -> tuple[Array, Array]:
        """An orthonormal basis of the row space, and a first E. Some null vectors are tried on the way."""
        from scipy.linalg import qr

        M, lengths = self.M, positive(self.M.lengths)
        # Rows are brought to like sizes, which leaves the null space as it is.
        rows = positive(np.abs(M.U).max(axis=1))
        rows = np.where(rows > 1e-13, rows, 1.0)
        _, values, right = np.linalg.svd(M.U / rows[:, None], full_matrices=False)
        rank = int(np.count_nonzero(values > rank_level(M.m, M.n) * values[0]))
        order = np.argsort(-lengths)  # Householder QR keeps the digits of small rows only if they come last
        R = np.linalg.qr((lengths[:, None] * right[:rank].conj().T)[order])[0][np.argsort(order)]
        weakest = values[rank - 1] * lengths.min()
        if rank and not M.has_equal_lengths:
            scaled = np.linalg.svd(values[:rank, None] * right[:rank] * lengths, compute_uv=False)
            weakest = max(weakest, scaled[-1] - rank_level(M.m, M.n) * scaled[0])
        self.least_gain = float(weakest * rows.min())
        if rank == M.n:
            return R, R
        if rank:
            spread = values[0] * lengths.max() / weakest
            self._rounding = rank_level(M.m, M.n) * spread * math.sqrt(max(self.s, 1))
        faint = np.abs(M.U).max(axis=1)
        if ((faint > 0) & (faint <= 1e-13)).any() and rank < np.count_nonzero(faint):
            self._rounding = 1.0  # such a row is either rounding error or in tiny units, and nothing tells which
        P = np.eye(M.n) - R @ R.conj().T
        self._consider(P[:, np.abs(P.diagonal()) > 0.5 * (M.n - rank) / M.n])
        if rank:
            basis, rest = np.split(qr(R.conj().T, mode="r", pivoting=True)[1], [rank])
            circuits = np.zeros((M.n, rest.size), R.dtype)
            circuits[basis] = np.linalg.solve(R[basis].conj().T, -R[rest].conj().T)
            circuits[rest, np.arange(rest.size)] = 1
            self._consider(circuits)
        options = [_best_multiple(np.eye(M.n) - P), _best_multiple(M.U.conj().T @ M.U * lengths)]
        return R, np.where((np.abs(options[0]).max(1) <= np.abs(options[1]).max(1))[:, None], *options)

    def _consider(self, V: Array) -> None:
        sizes = np.abs(V)
        if self.q < 1:  # a small power would make much of rounding error
            sizes = np.where(sizes > min(self._rounding, 1e-9) * sizes.max(axis=0), sizes, 0.0) ** self.q
        on = top_sum(sizes, self.s) if self.support is None else sizes[self.support].sum(axis=0)
        shares = on / positive(sizes.sum(axis=0))
        if V.size and (shares.max() > self.lower or self.v is None):
            self.lower, self.v = float(shares.max()), V[:, np.argmax(shares)].copy()

    def _from_above(self, E: Array) -> float:
        return largest(top_sum(np.abs(E), self.s) if self.support is None else np.abs(E[self.support]).sum(axis=0))


def _best_multiple(G: Array) -> Array:
    """The rows eᵢ - tᵢGᵢ with the least largest entry, for rows Gᵢ whose own entry is not negative."""
    own, others = G.diagonal().real, np.abs(G - np.diag(G.diagonal())).max(axis=1)
    usable = own > 1e-12 * largest(own)  # a row of rounding error is not in the row space
    return np.eye(len(G)) - G * (usable / positive(own + others))[:, None]
