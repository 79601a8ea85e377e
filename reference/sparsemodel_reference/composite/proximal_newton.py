"""`working-set` for a loss with a penalty or bounds that make the solution sparse, and perhaps a few constraints."""

from collections.abc import Iterator

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.composite.working_set import cost
from sparsemodel_reference.composite.working_set.block_descent import Descent, PenalisedModel
from sparsemodel_reference.composite.working_set.objective import Objective
from sparsemodel_reference.composite.working_set.penalty import SparsePenalty
from sparsemodel_reference.composite.working_set.roles import refusal
from sparsemodel_reference.l1.working_set import FIRST_SIZE, largest_of
from sparsemodel_reference.shared.common import EPS, Array, inner
from sparsemodel_reference.shared.path_predictor import PathPredictor

FIRST_GROUPS = 30
GROWTH = 2
PROGRESS = 0.03  # a model is solved until no slope exceeds this share of the steepest at the round's start
PATIENCE = 15  # rounds without progress
MOST_CREEPING = 300  # rounds in which only the objective falls
LEAST_DISTRUST = 1e-8
FARTHEST = 1e12  # times the gain that the first slopes promise: an objective that falls further is unbounded


@sm.register("working-set", solves=sm.Composite, family="active-set", refuses=refusal, cost=cost.seconds)
def proximal_newton(p: sm.Composite, x0: Array, tol: float, lams: Array | None = None) -> Iterator[sm.Iterate]:
    """Proximal Newton on a working set: minimise a quadratic model of the loss, plus the sparse penalty.

    A round costs one product with Kᵀ, block coordinate descent and Newton steps on the working set, and a line search.
    A square-root loss and a few linear constraints are met by the method of multipliers. Choose it for regressions with
    sparse solutions. After Friedman, Hastie and Tibshirani (2010), and Lee, Sun and Saunders (2014).
    """
    if lams is not None:
        return _along_path(p, x0, tol, lams)
    f = Objective(p, x0)
    return _rounds(f, Descent(), tol, cost.round_seconds(p, f.coupled))


def _along_path(p: sm.Composite, x0: Array, tol: float, lams: Array) -> Iterator[sm.Iterate]:
    """Each value starts where the last ones point to, and keeps their Gram matrices and multipliers."""
    f, descent, predictor = Objective(p, x0), Descent(), PathPredictor()
    per_round = cost.round_seconds(p, f.coupled)
    for lam in lams:
        f.restate(p.with_lam(lam))
        if (ahead := predictor.at(lam)) is not None:
            f.go_on_to(*ahead)
        rounds = enumerate(_rounds(f, descent, tol, per_round, is_near=ahead is not None))
        steps, iterate = next((steps, each) for steps, each in rounds if each.check or each.stopped)
        predictor.add(lam, f.x, *f.multipliers)
        yield sm.Iterate(iterate.x, iterate.dual, steps=steps + 1)


def _rounds(
    f: Objective, descent: Descent, tol: float, per_round: float, is_near: bool = False
) -> Iterator[sm.Iterate]:
    """A start that `is_near` the solution may be that already, and its quadratic model is trusted."""
    x, farthest = f.x, np.inf
    least, idle, creeping, distrust, gain = np.inf, 0, 0, LEAST_DISTRUST if is_near else 1.0, np.inf
    while idle < PATIENCE and creeping < MOST_CREEPING:
        gradient, units, size = f.gradient(), f.units(), f.size()
        penalty = f.eased_penalty(tol * size / 2)
        slopes, lengths, used = penalty.violations(x[penalty.columns], gradient[penalty.columns])
        slopes /= units
        steepest, residual = max(slopes.max(), 0.0), f.residual()
        error = max(steepest, residual)

        # A slope that is left over costs the duality gap about its product with the reach of x.
        reach = inner(units, lengths)
        exact = max(tol * size / (4 * reach + np.sqrt(tol * size) or 1.0), 4 * EPS * reach)
        is_due = error <= 2 * exact or (gain <= EPS * size and residual <= steepest)
        if gain == np.inf:
            farthest = 2 * size + FARTHEST * error**2
        elif size > farthest:
            break
        if gain < np.inf or (is_near and is_due):
            yield sm.Iterate(f.point(), f.dual(gradient) if is_due else None, check=is_due)
        creeping = 0 if error < least / 2 else creeping + 1
        idle = 0 if not creeping or (gain > tol * size / 100 and residual <= steepest) else idle + 1
        if not creeping:
            least = error

        groups = _working_set(slopes, used, penalty)
        own = penalty.restricted(groups)
        if renews := 0 < residual >= steepest:
            f.renew_multipliers(exact)
        if not groups.size and not renews:
            break
        if not groups.size:
            continue
        f.on(own)
        gradient = f.own_gradient() if renews else gradient[own.columns]
        model = PenalisedModel(f.hessian(distrust), gradient, x[own.columns], own, units[groups])
        exact = min(exact / 2, error / 10)
        target = descent.minimise(model, max(PROGRESS * error, exact), exact, per_round)
        length, gain = f.search(target, gradient)
        distrust = max(distrust / 10, LEAST_DISTRUST) if length == 1 else min(distrust * 10 / length, 1e7)
    yield sm.Iterate(f.point(), f.dual(f.gradient()), stopped="stalled", steps=0)


def _working_set(slopes: Array, used: Array, penalty: SparsePenalty) -> Array:
    """The groups in use, those with the steepest ways down, and as many again of those that nearly have one."""
    scores, in_use = np.where(used, np.inf, slopes), int(np.count_nonzero(used))
    wanting = int(np.count_nonzero(scores > 0)) - in_use
    most = max(FIRST_SIZE * slopes.size // penalty.l1.size, FIRST_GROUPS, GROWTH * in_use)
    count = min(in_use + 2 * wanting, most)
    if not count:
        return np.zeros(0, int)
    chosen = largest_of(scores, count)
    # Under a sorted norm, entries with one slope have their way down only together.
    return np.flatnonzero(scores >= least) if (least := scores[chosen].min()) > 0 else chosen
