"""What the inner products of the columns tell: coherence, the spark, and restricted isometry."""

import math
from typing import Any

import numpy as np

from sparsemodel import checks
from sparsemodel.analysis.answers import BUDGET, SHORTCUTS, TIE, Quantity, over_budget
from sparsemodel.analysis.inputs import GivenMatrix, as_matrix, checked_budget
from sparsemodel.arrays import Array
from sparsemodel.errors import InputError
from sparsemodel.forms.recovery.columns import choices, gram_cost, rank_level, subsets, svd_cost


def coherence(A: Any) -> float:
    """The largest cosine between two columns."""
    return babel(A, 1)


def babel(A: Any, s: int) -> float:
    """μ₁(s): the largest sum of the cosines between one column and s others. Tropp (2004)."""
    M = as_matrix(A)
    if M.zero.size:
        raise InputError(f"Column {M.zero[0]} of A is zero, so it has no angle with the others. Remove it.")
    s = min(checks.count("s", s), M.n - 1)
    return min(float(M.babel(s)[-1]), float(s))


def spark(A: Any, *, budget: float = BUDGET) -> Quantity:
    """The fewest columns that are dependent, or infinity. The witness is a null vector with that many non-zeros.

    Columns that are dependent but for rounding error count as dependent. Donoho and Elad (2003).
    """
    M, budget = as_matrix(A), checked_budget(budget)
    if M.zero.size:
        return Quantity("spark", 1, 1, np.eye(1, M.n, M.zero[0])[0], f"column {M.zero[0]} is zero")
    lower, upper, S = 2, M.m + 1 if M.n > M.m else math.inf, None
    if gram_cost(M.m, M.n) <= budget:
        # By Gershgorin's theorem, k columns are independent if μ₁(k - 1) < 1.
        lower = int(np.count_nonzero(M.babel(min(M.m, M.n) - 1) < 1 - TIE)) + 1
    if svd_cost(M.m, M.n) <= max(SHORTCUTS * budget, 1e6):
        if M.n <= M.m and not _dependent(M, np.arange(M.n)[None]).size:
            return Quantity("spark", math.inf, math.inf, None, "the columns are independent")
        S = _short_circuit(M)
        upper = S.size
    reason = "the bound by coherence meets a set of dependent columns"
    while lower < upper:
        # If no set just below the upper bound is dependent, no smaller one is. Otherwise go up from below.
        top = int(min(upper - 1, M.n))
        costs = {size: choices(M.n, size) * svd_cost(M.m, size) for size in (top, min(lower, top))}
        size = top if costs[top] <= budget else min(lower, top)
        if costs[size] > budget * (1 if size == top else SHORTCUTS):
            reason = over_budget(costs[top], budget)
            break
        found = (sets[0] for block in subsets(M.n, size, M.m * size) if (sets := _dependent(M, block)).size)
        budget, reason = budget - costs[size], "by enumeration"
        if (dependent := next(found, None)) is None:
            lower = size + 1 if size < M.n else upper  # type: ignore[assignment]
        else:
            S = _minimal(M, dependent)
            upper = S.size
    return Quantity("spark", min(lower, upper), upper, None if S is None else _null_vector(M, S), reason)


def _dependent(M: GivenMatrix, supports: Array) -> Array:
    if supports.shape[1] > M.m:
        return supports
    s = np.linalg.svd(M.blocks(supports), compute_uv=False)
    return supports[s[:, -1] <= rank_level(M.m, supports.shape[1]) * s[:, 0]]


def _minimal(M: GivenMatrix, S: Array) -> Array:
    """A dependent set without the columns that play no part in its dependence."""
    v = np.abs(np.linalg.svd(M.U[:, S])[2][-1])
    fewer = S[v > 1e-9 * v.max()]
    return fewer if _dependent(M, fewer[None]).size else S


def _short_circuit(M: GivenMatrix) -> Array:
    """Dependent columns: the one with the sparsest expansion in a basis, and what it expands into."""
    from scipy.linalg import qr, solve_triangular

    R, order = qr(M.U, mode="r", pivoting=True)
    rank = min(int(np.count_nonzero(np.abs(R.diagonal()) > 1e-12)), M.n - 1)
    parts = np.abs(solve_triangular(R[:rank, :rank], R[:rank, rank:]))
    j = int(np.argmin((parts > 1e-9).sum(axis=0)))
    for S in (np.append(order[:rank][parts[:, j] > 1e-9], order[rank + j]), order[: rank + 1]):
        if _dependent(M, S[None]).size:
            return S
    return order[: M.m + 1]


def _null_vector(M: GivenMatrix, S: Array) -> Array:
    v = np.zeros(M.n, M.U.dtype)
    v[S] = np.linalg.svd(M.U[:, S], full_matrices=S.size > M.m)[2][-1].conj() / M.lengths[S]
    return v / v[np.argmax(np.abs(v))]


def rip_constant(A: Any, s: int, *, rescale: bool = False, budget: float = BUDGET) -> Quantity:
    """δₛ: the least δ with (1 - δ)‖x‖² ≤ ‖Ax‖² ≤ (1 + δ)‖x‖² for all x with s non-zeros. Candès and Tao (2005).

    It depends on the scale of A; `rescale` takes the multiple of A for which it is least. The witness is a support.
    """
    M, budget = as_matrix(A), checked_budget(budget)
    name, s = f"restricted isometry constant of order {s}", M.order(s)
    if s == 0:
        return Quantity(name, 0.0, 0.0, np.zeros(0, int), "there are no columns to choose")

    def delta(least: float, most: float) -> float:
        least = max(least, 0.0)
        return float(((most - least) / (most + least) if most else 1.0) if rescale else max(most - 1, 1 - least))

    cost = choices(M.n, s) * (each := svd_cost(M.m, s))
    tried = subsets(M.n, s, M.m * s) if cost <= budget else _likely_worst(M, s, SHORTCUTS * budget / each)
    low, high = (0.0, np.arange(s)) if s > M.m else (math.inf, None), (0.0, np.arange(s))
    for supports in tried:
        values = np.linalg.svd(M.blocks(supports) * M.lengths[supports][:, None], compute_uv=False) ** 2
        i, j = np.argmin(values[:, -1]), np.argmax(values[:, 0])
        low = (values[i, -1], supports[i]) if values[i, -1] < low[0] else low
        high = (values[j, 0], supports[j]) if values[j, 0] > high[0] else high
    witness = low[1] if 1 - low[0] >= high[0] - 1 or rescale else high[1]
    if cost <= budget:
        return Quantity(name, delta(low[0], high[0]), delta(low[0], high[0]), witness, "by enumeration")
    spread = M.babel(s - 1)[-1] if gram_cost(M.m, M.n) <= budget else s - 1
    least, most = (1 - spread) * M.lengths.min() ** 2, (1 + spread) * M.lengths.max() ** 2
    if svd_cost(M.m, M.n) <= SHORTCUTS * budget:
        whole = np.linalg.svd(M.A, compute_uv=False) ** 2
        least, most = max(least, whole[-1] * (M.n <= M.m)), min(most, whole[0])
    seen = delta(min(low[0], M.lengths.min() ** 2), max(high[0], M.lengths.max() ** 2))
    return Quantity(name, seen, max(delta(least, most), seen), witness, over_budget(cost, budget))


def _likely_worst(M: GivenMatrix, s: int, count: float) -> list[Array]:
    """Some columns, each with those most like it."""
    first = np.arange(M.n)[:: max(M.n // int(max(min(count, 200), 1)), 1)]
    cosines = np.abs(M.U[:, first].conj().T @ M.U)
    return list(np.argsort(-cosines, axis=1)[:, None, :s]) if count >= 1 else []
