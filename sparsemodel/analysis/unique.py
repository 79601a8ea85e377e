"""Whether one given vector is the only solution for its own measurements."""

import math
from typing import Any

import numpy as np

from sparsemodel.analysis.answers import BUDGET, TIE, Check, below, over_budget
from sparsemodel.analysis.gram import spark
from sparsemodel.analysis.inputs import GivenMatrix, as_matrix, checked_budget
from sparsemodel.analysis.programs import least_maximum, program_cost
from sparsemodel.arrays import Array, largest, norm, positive
from sparsemodel.errors import InputError
from sparsemodel.forms.recovery.columns import rank_level


def uniqueness(A: Any, x: Any, objective: str = "l1", *, tol: float = 1e-9, budget: float = BUDGET) -> Check:
    """Whether x is the only z with Az = Ax that has the least l1 norm or, for "l0", the fewest non-zeros.

    Entries up to the share `tol` of the largest count as zeros. For "l1", with S the support and T the rest, the value
    is the least ‖A_Tᴴh‖∞ with A_Sᴴh = sign(x_S), and must be below 1. The witness is that h or, if the check fails, a
    null vector along which the norm does not rise. The constants are `minimiser` (True, False or None),
    `least_squares`, the value of the shortest h (Fuchs, 2004), and `noise_gain`, which bounds the error of BPDN over
    sigma. For "l0", twice the count of non-zeros is held against the spark, which can prove but seldom refute.
    """
    M, budget = as_matrix(A), checked_budget(budget)
    x, S = M.point(x, tol)
    if objective not in ("l1", "l0"):
        raise InputError(f"objective must be 'l1' or 'l0', not {objective!r}.")
    name = f"uniqueness in {objective}"
    if S.size == 0:
        return Check(name, 0.0, 0.0, np.zeros(M.m), "x is zero", 1.0, True, {"minimiser": True, "noise_gain": 0.0})
    left, values, right = np.linalg.svd(M.U[:, S])
    rank = int(np.count_nonzero(values > rank_level(M.m, S.size) * values[0]))
    null = None if rank == S.size else _spread(M, S, right[-1].conj() / positive(M.lengths)[S])
    if objective == "l0":
        return _sparsest(M, S, null, budget)

    real, T = not (M.is_complex or np.iscomplexobj(x)), np.setdiff1d(np.arange(M.n), S)
    target = np.sign(x[S]) / positive(M.lengths)[S]
    if norm(missed := right[rank:].conj().T @ (right[rank:] @ target)) > 1e-9 * norm(target):
        v, reason = _spread(M, S, -missed / positive(M.lengths)[S]), "x is not a minimiser: its columns are dependent"
        return Check(name, math.inf, math.inf, v, reason, 1.0, False, {"minimiser": False})
    h = left[:, :rank] @ (right[:rank] @ target / values[:rank])
    Z, others = left[:, rank:], M.A[:, T]
    correlations = others.conj().T @ h
    constants: dict[str, Any] = {"least_squares": largest(correlations)}
    rounding = rank_level(M.m, M.n) * values[0] / values[rank - 1] * largest(M.lengths[T])
    cost, lower, v = program_cost(Z.shape[1], T.size, not real), 0.0, np.zeros(M.n)
    if cost <= budget and T.size:
        # Directions in which h can move, with a rank that is decided at unit lengths.
        moves, gains, back = np.linalg.svd(M.U[:, T].conj().T @ Z, full_matrices=False)
        kept = gains > 10 * rank_level(M.m, M.n) * values[0] / values[rank - 1]
        R, upper_part = np.linalg.qr(moves[:, kept] * M.lengths[T, None])
        e, v_T = least_maximum(correlations, R)
        h = h + Z @ (back[kept].conj().T @ (np.linalg.solve(upper_part, R.conj().T @ (e - correlations)) / gains[kept]))
        v = _spread(M, T, v_T).astype(correlations.dtype)
        v[S] = -right[:rank].conj().T @ (left[:, :rank].conj().T @ (others @ v_T) / values[:rank]) / M.lengths[S]
        lower = max(float(np.vdot(correlations, v_T).real) - rounding * norm(h), 0.0)
    upper = largest(others.conj().T @ h) + rounding * norm(h)
    inside, constants["minimiser"] = below(lower, upper, 1.0), below(lower, upper, 1.0 + (TIE if real else 1e-8), False)
    if inside and null is None:
        constants["noise_gain"] = 2 * _inverse_gain(M, S, T, h, upper)
        return Check(name, lower, upper, h, "a dual certificate proves it", 1.0, True, constants)
    if constants["minimiser"] is False:
        return Check(name, lower, upper, v, "x is not a minimiser", 1.0, False, constants)
    if null is not None and real:
        return Check(name, lower, upper, null, "the columns of x are dependent", 1.0, False, constants)
    if inside is False and real:
        return Check(name, lower, upper, v, "another point is as good as x", 1.0, False, constants)
    reason = "x is a minimiser, and with complex data a tie leaves open whether there are others"
    if real or constants["minimiser"] is None:
        reason = over_budget(cost, budget) if cost > budget else "rounding error hides which side of 1 the value is on"
    return Check(name, lower, upper, h, reason, 1.0, None, constants)


def _spread(M: GivenMatrix, S: Array, values: Array) -> Array:
    v = np.zeros(M.n, values.dtype)
    v[S] = values
    return v


def _inverse_gain(M: GivenMatrix, S: Array, T: Array, h: Array, t: float) -> float:
    """A bound on ‖v‖/‖Av‖ over the directions in which the l1 norm of x does not rise."""
    inverse = np.linalg.pinv(M.U[:, S], rcond=0) / M.lengths[S, None]
    reach = largest(np.linalg.norm(inverse @ M.A[:, T], axis=0))
    return float(np.linalg.norm(inverse, 2) + (1 + reach) * norm(h) / (1 - t))


def _sparsest(M: GivenMatrix, S: Array, null: Array | None, budget: float) -> Check:
    name = "uniqueness in l0"
    if null is not None:
        return Check(name, math.inf, math.inf, null, "the columns of x are dependent, so fewer will do", 1.0, False)
    found = spark(M, budget=budget)
    lower, upper = 2 * S.size / found.upper, 2 * S.size / found.lower
    reason = f"x has {S.size} non-zeros, and the spark is {found.span}"
    return Check(name, lower, upper, found.witness, reason, 1.0, True if upper < 1 else None)
