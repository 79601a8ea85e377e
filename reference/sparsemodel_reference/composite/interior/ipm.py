from collections.abc import Iterator

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.composite.interior import cost
from sparsemodel_reference.composite.interior.lifted import Lifted
from sparsemodel_reference.composite.interior.lifting import is_known
from sparsemodel_reference.composite.interior.path import CentralPath
from sparsemodel_reference.composite.pdhg import proximal_point
from sparsemodel_reference.shared.common import EPS

MOST_STEPS = 200
STEPS_PER_DIGIT = 2
PATIENCE = 10  # steps without progress
AIM = 1e-2  # of tol. The last digits come cheaply, and show which entries are zero
NEARLY_PASSES = 10  # times tol
RUNAWAY = 1e3  # times all that there was to gain: what the multipliers make of a violation that will not go


def refusal(p: sm.Composite) -> str | None:
    if (unknown := next((term for term in p.terms if not is_known(term)), None)) is not None:
        return f"it has no barrier for the term {unknown!r}"
    if sm.linalg.too_large(cost.dense_numbers(p)) is None:
        return None
    return sm.linalg.too_large(min(layout.numbers for layout in cost.layouts(p)))


@sm.register("ipm", solves=sm.Composite, family="interior-point", refuses=refusal, cost=cost.seconds)
def ipm(p: sm.Composite, tol: float) -> Iterator[sm.Iterate]:
    """Mehrotra's (1992) predictor-corrector method on the terms themselves, whose slacks are eliminated by hand.

    That leaves a system of the size of x with the structure of the data, which is factorised once in each of 10 to 40
    steps: as a band, dense, as low rank, or sparse. Choose it for anything that is badly conditioned, and for all but
    the largest problems. It proves infeasibility too. After Aravkin, Burke and Pillonetto (2013).
    """
    lifted = Lifted(p)
    if not lifted.pieces:
        yield from proximal_point(p, p.zeros())
        return
    path = CentralPath(lifted)
    per_step = path.system.seconds + cost.beside_factor(p)
    yield sm.Iterate(None, steps=0, expects=cost.STEPS * per_step)
    progress, kept_back = _Progress(), None
    for _ in range(MOST_STEPS):
        before = path.error
        has_ended = not path.step() or progress.has_ended(path)
        if kept_back is not None and (has_ended or path.error > before):
            yield kept_back
        if has_ended:
            break
        kept_back = None
        if path.primal > RUNAWAY * path.first_gap:
            yield sm.Iterate(None, ray=lifted.dual(path.u), steps=0)
        expects = per_step * np.clip(STEPS_PER_DIGIT * np.log10(path.error / tol), 2, cost.STEPS)
        if AIM * tol < path.error < min(NEARLY_PASSES * tol, before / 3):
            kept_back = sm.Iterate(path.x, lifted.dual(path.u), check=True, steps=0)
            yield sm.Iterate(None, expects=expects)
        elif path.error <= tol:
            x, u = path.polished()
            yield sm.Iterate(x, lifted.dual(u), check=True, expects=expects)
        else:
            yield sm.Iterate(path.x, lifted.dual(path.u), expects=expects)
    if path.primal > path.gap:
        yield sm.Iterate(None, ray=lifted.dual(path.last_du), steps=0)
    yield sm.Iterate(path.x, lifted.dual(path.u), check=True, stopped="stalled")


class _Progress:
    """Whether the objective, or the gap or a residual that matters, still falls."""

    def __init__(self) -> None:
        self._least, self._value, self._idle = np.full(3, np.inf), np.inf, 0

    def has_ended(self, path: CentralPath) -> bool:
        errors = np.array([path.gap, path.primal, path.dual])
        is_nearer = ((errors < 0.9 * self._least) & (errors > 1e-3 * errors.max())).any()
        is_lower = -path.first_gap / EPS**0.5 < path.value < self._value - 1e-2 * abs(path.value)
        self._idle = 0 if is_nearer or is_lower else self._idle + 1
        self._least, self._value = np.minimum(self._least, errors), min(self._value, path.value)
        return self._idle >= PATIENCE or path.error < EPS or errors.sum() <= EPS**2 * path.first_gap
