"""The certificates of sparse approximation. Each signal is judged on its own, and the worst one decides."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sparsemodel.arrays import Array, largest_ratio, norm
from sparsemodel.forms.certificate import Certificate, judge
from sparsemodel.forms.recovery.bounds import Bounds
from sparsemodel.forms.recovery.columns import UnitColumns, rank_level
from sparsemodel.operators.matrices import Dense
from sparsemodel.operators.subspace import Span


class Measured(NamedTuple):
    """A point X and its residuals R; the rest has one entry per signal."""

    X: Array
    R: Array
    counts: Array
    residuals: Array
    sizes: Array  # ‖b‖
    noise: Array  # how far rounding can have moved the residual


def column_norms(M: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->j", M.conj(), M).real)


def _overall(each: Array) -> float:
    """The norm, without waking the threads of BLAS."""
    return float(np.sqrt(np.square(each).sum()))


def measured(bounds: Bounds, X: Array, sizes: Array) -> Measured:
    A, B = bounds.A, bounds.B
    n, signals = X.shape
    flat = X.ravel(order="F")
    used = np.flatnonzero(flat != 0)
    signal = used // n
    columns, values, counts = used - signal * n, flat[used], np.bincount(signal, minlength=signals)
    if used.size == 0:
        R = B
    elif signals > 1 and A.storage == "dense" and used.size < flat.size / 10:
        R = B - (sp.csr_array((values, columns, np.r_[0, counts.cumsum()]), (signals, n)) @ A.matrix.T).T
    else:
        R = B - (A @ flat)[:, None] if signals == 1 else B - A @ X
    terms = np.bincount(signal, A.column_scales[columns] * np.abs(values), signals)
    noise = np.where(terms > 0, rank_level(A.shape[0], 1) * (sizes + terms), 0.0)
    return Measured(X, R, counts, sizes if R is B else column_norms(R), sizes, noise)


def by_sparsity(bounds: Bounds, at: Measured, k: int, tol: float, careful: bool) -> Certificate:
    objective, upper = _overall(at.residuals), at.residuals + at.noise
    if (most := int(at.counts.max())) > k:
        return Certificate(None, np.inf, most - k, f"x has {most} non-zeros, more than k = {k}", tol, objective)
    exact = upper <= tol * at.sizes
    for i in np.flatnonzero(exact & (at.residuals > at.noise)).tolist():
        exact[i] = _fits_exactly(bounds, at, i)
    scales = np.where(exact, at.sizes, at.residuals)
    lower = at.sizes.copy() if k == 0 else np.zeros_like(at.sizes)
    names = [name for name, holds in (("an exact fit", exact.any()), ("k = 0", k == 0)) if holds]

    def unproven() -> Array:
        return np.flatnonzero(~(upper - lower <= tol * scales))

    if careful and (signals := unproven()).size:
        for bound, name in bounds.rising(k, signals, at.X, at.R, at.noise):
            before, lower[signals] = unproven().size, np.maximum(lower[signals], bound)
            names += [name] if unproven().size < before else []
            if unproven().size == 0:
                break
    scale, gap = _overall(scales), largest_ratio(upper - lower, scales)
    verdict = judge(
        tol,
        objective,
        gap * scale,
        scale,
        rounding=largest_ratio(at.noise, scales) * scale,
        bounds=(_overall(lower), objective),
    )
    if verdict.passed:
        return replace(verdict, reason=f"no point with k = {k} non-zeros fits better, by {' and '.join(names)}")
    if verdict.at_rounding_limit:
        return verdict
    reason = f"the least residual lies between {_overall(lower):.6g} and {objective:.6g}"
    if careful and not bounds.can_search(k):
        reason = f"undecided: {reason}; {bounds.over_budget(k)}"
    elif careful:
        search = bounds.search(k)
        if (search.residual + search.error < at.residuals * (1 - tol / 2)).any():
            reason = f"enumeration finds a residual of {_overall(np.minimum(search.residual, at.residuals)):.6g}"
        else:
            reason = f"undecided: {reason}, since some columns are too nearly dependent for double precision"
    return replace(verdict, reason=reason)


def _fits_exactly(bounds: Bounds, at: Measured, i: int) -> bool:
    """Whether least squares on a signal's support leaves only rounding error. If not, its optimum need not be 0."""
    r = at.R[:, i]
    return norm(r - bounds.A @ Span(bounds.A, np.flatnonzero(at.X[:, i])).solution(r)) <= 10 * at.noise[i]


def by_residual(bounds: Bounds, at: Measured, sigma: float, tol: float, careful: bool) -> Certificate:
    objective = float(at.counts.sum())
    # The digits of a tiny sigma cannot be met, any more than an equation can be met exactly.
    scales = np.maximum(sigma, 1e-3 * at.sizes) if sigma else at.sizes
    scales = np.where(scales > 0, scales, at.noise / rank_level(at.R.shape[0], 1))
    infeasibility = largest_ratio(at.residuals - sigma, scales)
    lower = np.minimum(at.counts, at.sizes * (1 - rank_level(at.R.shape[0], 1)) > sigma)
    names, doubt = [], None
    for count in np.unique(at.counts[at.counts > 1]).tolist() if careful and infeasibility <= tol else []:
        signals = np.flatnonzero(at.counts == count)
        for bound, name in bounds.rising(count - 1, signals, at.X, at.R, at.noise):
            lower[signals[bound > sigma]] = count
            names += [name] if (bound > sigma).any() else []
            if (lower[signals] == count).all():
                break
    gap = largest_ratio(at.counts - lower, at.counts)
    if gap > 0:
        doubt = _why_not_fewest(bounds, at, lower, sigma, careful and infeasibility <= tol)
    elif infeasibility <= tol and not _support_fits(bounds, at, sigma, tol * scales):
        doubt = "x is feasible to tol, but no point with its support is known to be exactly feasible"
    violation = "||Ax - b|| <= sigma is broken"
    verdict = judge(
        tol,
        objective,
        gap * objective,
        objective,
        infeasibility=infeasibility,
        doubt=doubt,
        violation=violation,
        bounds=(float(lower.sum()), objective if infeasibility == 0 else math.inf),
    )
    proof = " and ".join(dict.fromkeys(names)) or "the size of b"
    return replace(verdict, reason=f"no sparser point fits, by {proof}") if verdict.passed else verdict


def _why_not_fewest(bounds: Bounds, at: Measured, lower: Array, sigma: float, searched: bool) -> str:
    reason = f"the fewest non-zeros lie between {lower.sum()} and {at.counts.sum()}"
    worst = int(np.argmax(np.where(lower < at.counts, at.counts, 0)))
    size = int(at.counts[worst]) - 1
    if not searched:
        return reason
    if size and not bounds.can_search(size):
        return f"undecided: {reason}; {bounds.over_budget(size)}"
    if size == 0 or (search := bounds.search(size)).residual[worst] <= sigma + search.error[worst]:
        return "a sparser point fits"
    return f"undecided: {reason}, since some columns are too nearly dependent for double precision"


def _support_fits(bounds: Bounds, at: Measured, sigma: float, allowed: Array) -> bool:
    """Whether each support holds a point that is feasible but for rounding error. Otherwise more may be needed."""
    sure = at.residuals + at.noise <= sigma
    close = (at.residuals <= sigma + at.noise) & (at.noise <= allowed)
    for i in np.flatnonzero(~(sure | close)):
        support = np.flatnonzero(at.X[:, i])
        if support.size == 0 or (columns := UnitColumns(Dense(bounds.A.columns(support)))).U.size == 0:
            return False
        fit = columns.fits(np.arange(columns.U.shape[1])[None], bounds.B[:, i : i + 1])
        residual, error = fit.residual.item(), fit.error.item()
        if not (residual + error <= sigma or (residual <= sigma + error and error <= allowed[i])):
            return False
    return True
