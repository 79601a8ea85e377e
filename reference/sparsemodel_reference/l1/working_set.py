import math
from collections.abc import Iterator
from typing import Any

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.l1 import cost
from sparsemodel_reference.l1.cd import entry_data, sweep
from sparsemodel_reference.l1.pareto import on_pareto_curve
from sparsemodel_reference.l1.support_newton import SupportNewton
from sparsemodel_reference.l1.whole_gram import gram_seconds, whole_gram
from sparsemodel_reference.shared.columns import columns_of
from sparsemodel_reference.shared.common import EPS, SLICE, WITH_A_MATRIX, Array, inner

FIRST_SIZE = 100
LEAST_SHARE = 0.01  # of the columns: sweeps over fewer would cost next to nothing beside the pass over them all
GROWTH = 1.5
PROGRESS = 0.05  # a round ends when no move exceeds this share of the worst violation at its start
FULL_PROGRESS = 1e-5  # the same where sweeps cost little beside a round's passes, as with the whole Gram matrix
CHEAP_SWEEP = 1 / 30  # the share of a pass up to which a sweep costs that little
FIRST_SWEEPS = 3
LAST_ROUNDS = 3  # that a run takes once its working set has stopped growing
MOST_SWEEPS = {False: 10_000, True: 200}  # in a round, for real and for complex data, which get no Newton steps
PATIENCE = 30  # rounds without progress


@sm.register("working-set", solves=sm.Lasso, handles=WITH_A_MATRIX, family="active-set", cost=cost.working_set)
def working_set(p: sm.Lasso, x0: Array, tol: float, workspace: dict[str, Any] | None = None) -> Iterator[sm.Iterate]:
    """Coordinate descent and Newton steps on a working set: the support, and the most correlated other columns.

    A round costs one product with Aᴴ, and coordinate descent on the working set. Whenever the sweeps have cost as much
    as a Newton step on the support would, it takes one, so correlated columns slow it by a bounded factor. If A is
    tall, it forms AᵀA as soon as the rounds ahead would cost more. Choose it for large matrices. After Johnson and
    Guestrin (2015), and Massias, Gramfort and Salmon (2018).
    """
    entries = entry_data(p)
    lengths = np.where(entries[0] > 0, entries[0], np.inf)
    newton = SupportNewton(p, entries)
    by_columns = p.A.storage == "dense" and p.A.matrix.flags.f_contiguous
    A = columns_of(p.A.matrix) if by_columns else None
    kept = {} if workspace is None else workspace
    newton.whole = kept["gram"] if kept.get("A") is p.A and not p.is_complex else None
    forming, admitted, last_round = gram_seconds(p), np.zeros(0, int), float(FIRST_SWEEPS)
    x = p.prox(x0, 0.0)
    least_violation = least_objective = np.inf
    idle, spent, noise = 0, 0.0, EPS * np.sqrt(inner(p.b, p.b))
    while idle < PATIENCE:
        S = np.flatnonzero(x != 0)
        r = p.b - p.A @ x if S.size else p.b.copy()
        c = p.A.H @ r if S.size else p.correlations.copy()
        c[S] -= entries[2][S] * x[S]
        excess = (p.pull(c) - p.penalties) / lengths
        violation = max(excess.max(), (np.abs(c[S] - p.penalties[S] * np.sign(x[S])) / lengths[S]).max(initial=0.0))
        objective = inner(r, r) / 2 + p.penalty(x)
        if least_objective < np.inf:
            yield sm.Iterate(x, check=_seems_optimal(p, x, c, S, violation, tol * objective))
        if violation <= EPS * np.sqrt(inner(r, r)):
            break
        idle = 0 if violation < least_violation / 2 or objective < least_objective * (1 - tol / 100) else idle + 1
        least_violation, least_objective = min(violation, least_violation), min(objective, least_objective)

        excess[S] = np.inf
        # A column that meets its condition is taken along only while that costs little.
        useful = max(int(np.count_nonzero(excess > 0)), CHEAP_SWEEP * x.size, 1)
        chosen = largest_of(excess, int(min(useful, max(FIRST_SIZE, LEAST_SHARE * x.size, GROWTH * S.size))))
        if newton.whole is None and forming < np.inf:
            if _seconds_ahead(p.A, excess, chosen.size, x[admitted], last_round) > forming:
                newton.whole = whole_gram(p.A)
                kept.update(A=p.A, gram=newton.whole)
            admitted = chosen[x[chosen] == 0]
        if newton.whole is None:
            block, places = (A, chosen) if A else (columns_of(p.A.submatrix(chosen)), np.arange(chosen.size))
            sweep_cost = 2 * chosen.size * (sm.linalg.entries(p.A) / x.size + 10)
            progress = FULL_PROGRESS if chosen.size <= CHEAP_SWEEP * x.size else PROGRESS
        else:
            block, chosen = columns_of(newton.whole.T), np.arange(x.size)
            places, sweep_cost, progress, r = chosen, x.size * (x.size / 2 + 20), FULL_PROGRESS, c
            r[S] += entries[2][S] * x[S]
        move, enough, in_round = np.inf, max(progress * violation, noise), 0.0
        allowed = min(SLICE, MOST_SWEEPS[p.is_complex] * sweep_cost)
        while move > enough and in_round < allowed:
            support = chosen[x[chosen] != 0]
            due = newton.cost(support)
            if spent >= due:
                newton.step(x, r, support)
                in_round, spent = in_round + due, 0.0
            sweeps = int(min(max(due - spent, 0), allowed) / sweep_cost) + 1 if support.size else FIRST_SWEEPS
            sweeps, move = sweep(block, places, chosen, entries, x, r, sweeps, enough, newton.whole is not None)
            in_round, spent = in_round + sweeps * sweep_cost, spent + sweeps * sweep_cost
        last_round = in_round / sweep_cost
    yield sm.Iterate(x, stopped="stalled", steps=0)


@sm.register(
    "working-set",
    solves=(sm.BasisPursuit, sm.BPDN, sm.LassoBall),
    handles=WITH_A_MATRIX,
    family="active-set",
    cost=cost.working_set,
)
def working_set_on_pareto_curve(p: sm.BasisPursuit | sm.BPDN | sm.LassoBall, tol: float) -> Iterator[sm.Iterate]:
    """Root finding on lam until the constraint is met, with each LASSO solved on a working set.

    Each LASSO starts from the solution of the last, so the whole costs about as much as a short path. Choose it for
    large matrices. The root finding is on the Pareto curve of van den Berg and Friedlander (2008).
    """
    return on_pareto_curve(p, working_set, tol)


def largest_of(scores: Array, count: int) -> Array:
    """The indices of the `count` largest scores, in memory order."""
    return np.sort(np.argpartition(scores, -count)[-count:]) if count < scores.size else np.arange(scores.size)


def _seconds_ahead(A: sm.Operator, excess: Array, size: int, admitted: Array, sweeps: float) -> float:
    """A guess at the rest of a run without AᵀA, from the last round: its `sweeps`, and the entries that it `admitted`.

    Columns with small violations enter less often than those with the largest did, so that share is squared.
    """
    in_use, violating = np.count_nonzero(excess == np.inf), np.count_nonzero(excess > 0)
    share = np.count_nonzero(admitted) / max(admitted.size, 1)
    last_size = max(in_use + share**2 * (violating - in_use), size)
    rounds = LAST_ROUNDS + math.log(last_size / size, GROWTH)
    return rounds * cost.round_seconds(A, last_size, sweeps)


def _seems_optimal(p: sm.Lasso, x: Array, c: Array, S: Array, violation: float, allowed: float) -> bool:
    """A guess at the duality gap, which only decides when a certificate is worth its pass over A."""
    if violation**2 > 2 * allowed:
        return False
    correlations = p.pull(c)
    over = (correlations > p.penalties) & (p.penalties > 0)
    shrink = (p.penalties[over] / correlations[over]).min(initial=1.0)
    return bool(p.penalties[S] @ np.abs(x[S]) - shrink * inner(c[S], x[S]) <= allowed)
