"""The null space properties, which say exactly when basis pursuit works. See Foucart and Rauhut (2013), chapter 4."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from sparsemodel import checks
from sparsemodel.analysis.answers import BUDGET, TIE, Check, below, over_budget
from sparsemodel.analysis.inputs import GivenMatrix, as_matrix, checked_budget
from sparsemodel.analysis.kernel import Share, pattern_count, sign_patterns
from sparsemodel.analysis.programs import least_distance
from sparsemodel.arrays import Array, largest, norm, ratio
from sparsemodel.errors import InputError
from sparsemodel.forms.recovery.columns import rank_level

KINDS = ("exact", "stable", "robust")


def nullspace_property(
    A: Any,
    s: Any,
    kind: str | None = None,
    *,
    rho: float | None = None,
    tau: float | None = None,
    q: float = 1.0,
    budget: float = BUDGET,
) -> Check:
    """A null space property of order s, or for the support s if that is a list of indices. With T the other entries:

    "exact":   ‖v_S‖₁ < ‖v_T‖₁ for all null vectors. The value is the largest ‖v_S‖₁/‖v‖₁, and must be below ½.
    "stable":  ‖v_S‖₁ ≤ rho‖v_T‖₁ for all null vectors. The value is the least such rho.
    "robust":  ‖v_S‖₁ ≤ rho‖v_T‖₁ + tau‖Av‖₂ for all v. The value is the least tau for this rho.

    Giving `rho` or `tau` implies the kind; without them, any rho < 1 and any tau will do. With q < 1 the exact property
    is that for Σ|vⱼ|^q. The witness is the worst v that was found.
    """
    M, budget = as_matrix(A), checked_budget(budget)
    s, support = M.order_or_support(s)
    implied = "robust" if tau is not None else "stable" if rho is not None else "exact"
    kind = implied if kind is None else kind
    if kind not in KINDS[KINDS.index(implied) :]:
        raise InputError(f"kind must be {' or '.join(map(repr, KINDS[KINDS.index(implied) :]))} here, not {kind!r}.")
    if rho is not None and not (rho := checks.nonnegative("rho", rho)) < 1:
        raise InputError(f"rho must be below 1, not {rho:g}. Leave it out to learn the least one.")
    if not 0 < (q := checks.nonnegative("q", q)) <= 1 or (q < 1 and kind != "exact"):
        raise InputError(f"q must be above 0 and at most 1, and 1 for the stable and robust kinds, not {q:g}.")
    tau = None if tau is None else checks.nonnegative("tau", tau)
    name = f"{kind} null space property" + (f" of order {s}" if support is None else "")

    share = Share(M, s, support, q)
    share.settle(budget / (2 if kind == "robust" else 1), 0.5 if rho is None else rho / (1 + rho), rho is None)
    lower, upper = share.bounds()
    if kind == "exact":
        return Check(name, lower, upper, share.v, share.reason, 0.5, below(lower, upper, 0.5))
    decision = below(lower, upper, 0.5) if rho is None else below(lower, upper, max(rho / (1 + rho), 1e-13), False)
    least, most = ratio(lower, 1 - lower), ratio(upper, 1 - upper)
    stable = Check(name, least, most, share.v, share.reason, 1.0 if rho is None else rho, decision)
    if kind == "stable":
        return replace(stable, constants={"rho": most if rho is None else rho} if stable else {})
    threshold = math.inf if tau is None else tau
    if not stable:
        reason = f"the stable property {'fails' if decision is False else 'is undecided'}, with rho {stable.span}"
        return Check(name, 0.0 if decision is None else math.inf, math.inf, share.v, reason, threshold, decision)
    rho = (1 + most) / 2 if rho is None else rho
    lower, upper, v, reason = _least_tau(share, rho, budget / 2)
    decision = True if tau is None else below(lower, upper, tau, strictly=False)
    constants = {"rho": rho, "tau": upper if tau is None else tau} if decision else {"rho": rho}
    return Check(name, lower, upper, v, reason, threshold, decision, constants)


def _least_tau(share: Share, rho: float, budget: float) -> tuple[float, float, Array | None, str]:
    M, s = share.M, share.s
    if s == 0:
        return 0.0, 0.0, None, "there is nothing to recover"
    # v is a null vector plus one of length at most ‖Av‖ over the least singular value.
    lower, crude = 0.0, math.sqrt(s + rho**2 * (M.n - s)) / share.least_gain
    cost = pattern_count(M.n, s, share.support) * (3e5 + 2 * M.m * M.n * min(M.m, M.n) + 20 * M.m**2)
    if M.is_complex or cost > budget:
        j = min(range(M.n) if share.support is None else share.support, key=lambda j: M.lengths[j])
        reason = "complex signs cannot be enumerated" if M.is_complex else over_budget(cost, budget)
        return 1 / M.lengths[j], crude, np.eye(1, M.n, j)[0], reason
    unit, upper, witness = M.lengths.max(), 0.0, None
    A = M.A / unit
    A = np.linalg.qr(A, mode="r") if M.m > M.n else A
    for S, signs in sign_patterns(M.n, s, share.support):
        length, v = _shortest_certificate(M, np.asarray(A), S, signs, rho)
        upper = max(upper, length / unit)
        seen = ratio(np.abs(v[S]).sum() * (1 + rho) - rho * np.abs(v).sum() - TIE * largest(v), norm(A @ v) * unit)
        if lower < seen < math.inf:
            lower, witness = seen, v
    upper = min(upper, crude)
    return min(lower, upper), upper, witness, "by least-distance programs"


def _shortest_certificate(M: GivenMatrix, A: Array, S: Array, signs: Array, rho: float) -> tuple[float, Array]:
    """The least ‖h‖ with A_Sᵀh = signs and |A_Tᵀh| ≤ rho, or infinity, and the v of the dual problem."""
    Q, R = np.linalg.qr(A[:, S], mode="complete")
    inside, Z, R = Q[:, : S.size], Q[:, S.size :], R[: S.size]
    T, h = np.setdiff1d(np.arange(M.n), S), inside @ np.linalg.solve(R.T, signs)
    G, correlations, allowed = A[:, T].T @ Z, A[:, T].T @ h, rho + TIE / 100
    w, u = least_distance(
        np.vstack([-G, G]) * norm(h), np.concatenate([correlations - allowed, -correlations - allowed])
    )
    v = np.zeros(M.n)
    if w is None:
        return math.inf, v
    h, step = h + norm(h) * (Z @ w), norm(h) * (Z @ w)
    v[T] = u[T.size :] - u[: T.size]
    across = Z.T @ (A @ v)
    v *= norm(step) / norm(across) if norm(across) > rank_level(M.m, M.n) * norm(v) else 0.0
    v[S] = np.linalg.solve(R, inside.T @ (h - A @ v))  # so that Av = h
    holds = largest(A[:, T].T @ h) <= rho + TIE and largest(A[:, S].T @ h - signs) <= TIE
    return norm(h) if holds else math.inf, v
