"""What `admm` and `pdhg` share: a Halpern iteration on their step, and the finish that makes its dual a witness.

Large penalties bring x to the optimum, and small ones balance the multipliers. A proof needs both, but not from one
step. So once x looks good enough it is held, and a copy of the iteration goes on with far smaller penalties.
"""

import math
from collections.abc import Iterator

import sparsemodel as sm
from sparsemodel_reference.composite.halpern import STRIDE, Halpern
from sparsemodel_reference.composite.progress import Schedule
from sparsemodel_reference.composite.step import SplittingStep
from sparsemodel_reference.composite.witnesses import Held, dual_witness, imbalance
from sparsemodel_reference.shared.common import Array

GAP_SHARE = 0.6  # of tol, which leaves the rest to the imbalance
OVERSHOOT = 3  # times tol: how far the gap may rise and come down again, while the multipliers settle
FIRST_SHARE, LEAST_SHARE = 3e-3, 1e-6  # the penalties of the finish, against those of the iteration


def iterates(step: SplittingStep, start: Array, tol: float, max_iter: int | None) -> Iterator[sm.Iterate]:
    dual, schedule = step.p.splitting.dual, Schedule(max_iter)
    # Where smooth terms of x itself absorb any dual residual, the multipliers need no balancing.
    needs_balance = not (step.g.covered.all() and all(term.function.is_smooth for term in step.g.terms))
    step.tune()
    run, next_proof, margin, largest = Halpern(step, start), 0.0, 1.0, 0.0
    while True:
        run.advance()
        if not schedule.wants_look(STRIDE):
            continue
        held, total, y = Held(step, run.new), run.restarts.total, run.new[step.y]
        gap = held.gap(run.state, run.new)

        # An optimum of 0 leaves the relative gap as it is, while the objective falls.
        largest = max(largest, held.scale if held.scale < math.inf else 0.0)
        error = min(abs(gap), held.scale / (largest or 1.0)) + held.violation
        if schedule.wants_iterate and schedule.has_stalled(error, imbalance(step, run.new)):
            yield schedule.iterate(held.x, dual(y), run.state, stopped="stalled")
            return

        found: Array | None = None
        if total >= next_proof and held.violation <= tol and gap <= (GAP_SHARE if needs_balance else 1) * tol:
            most = min(total + 2 * STRIDE, schedule.steps_left)
            found, steps = _finish(run, held, tol, margin, most) if needs_balance else (y, 0)
            step.tune()
            schedule.total += steps
            next_proof = 1.1 * total + steps  # so that finishes which fail take half of the time at most
        if found is not None:
            yield schedule.iterate(held.x, dual(found), run.state, check=True)
            margin *= 4
        elif schedule.wants_iterate:
            yield schedule.iterate(held.x, dual(y), run.state)


def _finish(run: Halpern, held: Held, tol: float, margin: float, most: int) -> tuple[Array | None, int]:
    """Multipliers that are likely to prove the held point, if any are found, and the steps that this took.

    The penalties fall for as long as the imbalance stands in the way more than the gap does. It is taken to cost
    `margin` times its size.
    """
    step, share, gap, steps = run.step, FIRST_SHARE, math.inf, 0
    step.tune(share)
    finish = Halpern(step, run.new, run.restarts.total, adapts=False)
    while steps < most:
        finish.advance()
        steps += STRIDE
        before, gap, left = gap, held.gap(finish.state, finish.new), imbalance(step, finish.new)
        if margin * left <= tol - gap:
            y, excess = dual_witness(step, finish.new)
            if excess <= tol - gap:
                return y, steps
            margin = 1.5 * excess / left if left else math.inf
        elif not (gap <= tol or gap < 0.9 * before or gap < min(left, OVERSHOOT * tol)):
            break  # the point is not good enough after all
        elif steps % (2 * STRIDE) == 0 and left > gap and gap <= tol and share > LEAST_SHARE:
            step.tune(share := share / 10)
            finish = Halpern(step, finish.new, run.restarts.total, adapts=False)
    return None, steps
