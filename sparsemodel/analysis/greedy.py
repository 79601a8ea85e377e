"""When orthogonal matching pursuit and basic thresholding must succeed."""

import math
from typing import Any

import numpy as np

from sparsemodel.analysis.answers import BUDGET, SHORTCUTS, Check, below, over_budget
from sparsemodel.analysis.inputs import GivenMatrix, as_matrix, checked_budget
from sparsemodel.arrays import Array, positive, ratio
from sparsemodel.forms.recovery.columns import choices, gram_cost, rank_level, subsets, svd_cost


def exact_recovery_condition(A: Any, s: Any, *, normalize: bool = False, budget: float = BUDGET) -> Check:
    """Whether max ‖A_S⁺aⱼ‖₁ over the other columns is below 1, for one support or for all of size s. Tropp (2004).

    If so, every vector on S is found by basis pursuit, and by OMP in |S| steps. The solver `omp` scales the columns
    to unit length, so ask about it with `normalize`. The witness is the worst support, and the column that misleads.
    """
    M, budget = as_matrix(A), checked_budget(budget)
    s, support = M.order_or_support(s)
    name = "exact recovery condition" + (f" of order {s}" if support is None else "")
    lengths = positive(M.lengths) if not normalize else np.ones(M.n)
    if s == 0:
        return Check(name, 0.0, 0.0, None, "there is nothing to recover", 1.0, True)
    cost = choices(M.n, s) * (each := 2 * svd_cost(M.m, s) + s * M.n * (5 + M.m / 10))
    exact = support is not None or cost <= budget
    if support is not None:
        tried = [support[None]]
    elif exact:
        tried = subsets(M.n, s, s * max(M.m, M.n))  # type: ignore[assignment]
    else:
        rng = np.random.default_rng(0)
        count = int(min(SHORTCUTS * budget / each, 200))
        tried = [np.sort(rng.choice(M.n, s, replace=False))[None] for _ in range(count)]
    lower, upper, witness = 0.0, 0.0, None
    for supports in tried:
        values, errors, misleading = _worst_expansions(M, supports, lengths)
        upper = max(upper, float((values + errors).max()))
        if (values - errors)[i := np.argmax(values - errors)] >= lower:
            lower, witness = float(values[i] - errors[i]), (supports[i], misleading[i])
        if lower == math.inf:
            return Check(name, lower, lower, witness, "the columns of the support are dependent", 1.0, False)
    reason = "computed for this support" if support is not None else "by enumeration"
    if not exact:
        upper = max(_by_coherence(M, s, budget) * lengths.max() / lengths.min(), lower)
        reason = over_budget(cost, budget)
    if not (normalize or M.has_equal_lengths):
        reason += "; the columns differ in length, so for the solver omp pass normalize=True"
    return Check(name, lower, upper, witness, reason, 1.0, below(lower, upper, 1.0))


def _worst_expansions(M: GivenMatrix, supports: Array, lengths: Array) -> tuple[Array, Array, list[Any]]:
    left, s, right = np.linalg.svd(M.blocks(supports), full_matrices=False)
    level = rank_level(M.m, supports.shape[1])
    injective = (s[:, -1] > level * s[:, 0]) & (supports.shape[1] <= M.m)
    s = np.where(injective[:, None], s, 1.0)
    inverse = right.conj().mT @ (left.conj().mT / s[..., None]) / lengths[supports][..., None]
    sums = np.abs(inverse @ M.U).sum(axis=1) * lengths
    np.put_along_axis(sums, supports, 0.0, axis=1)
    outside = np.tile(lengths, (len(supports), 1))
    np.put_along_axis(outside, supports, 0.0, axis=1)
    errors = level * s[:, 0] / s[:, -1] * np.linalg.norm(inverse, axis=2).sum(axis=1) * outside.max(axis=1)
    columns = [int(j) if ok and row[j] else None for j, ok, row in zip(sums.argmax(1), injective, sums, strict=True)]
    return np.where(injective, sums.max(axis=1), np.inf), errors, columns


def _by_coherence(M: GivenMatrix, s: int, budget: float) -> float:
    if M.zero.size or gram_cost(M.m, M.n) > budget:
        return math.inf
    sums = M.babel(s)
    return ratio(sums[s], 1 - sums[s - 1]) if sums[s - 1] < 1 else math.inf


def thresholding_condition(A: Any, x: Any, *, normalize: bool = False, tol: float = 1e-9) -> Check:
    """Whether the largest |aⱼᴴAx| are those on the support of x, so that basic thresholding recovers it.

    The value is the largest off the support over the least on it, and the witness is that pair of columns.
    The solver `thresholding` scales the columns to unit length, so ask about it with `normalize`.
    """
    M, name = as_matrix(A), "thresholding condition"
    x, S = M.point(x, tol)
    if S.size == 0:
        return Check(name, 0.0, 0.0, None, "there is nothing to recover", 1.0, True)
    if _worst_expansions(M, S[None], np.ones(M.n))[0][0] == math.inf:
        return Check(name, math.inf, math.inf, None, "the columns of the support are dependent", 1.0, False)
    scores = np.abs(M.U.conj().T @ (M.A[:, S] @ x[S])) * (1.0 if normalize else M.lengths)
    weakest, others = int(S[np.argmin(scores[S])]), scores.copy()
    others[S] = 0
    value = ratio(others.max(), scores[weakest]) if scores[weakest] else math.inf
    witness = weakest, int(np.argmax(others)) if others.any() else None
    return Check(name, value, value, witness, "computed for this vector", 1.0, below(value, value, 1.0))
