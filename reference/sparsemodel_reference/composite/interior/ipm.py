from collections.abc import Generator, Iterator

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.composite.interior import cost
from sparsemodel_reference.composite.interior.augmented import AugmentedSystem
from sparsemodel_reference.composite.interior.central_path import CentralPath, PathProgress
from sparsemodel_reference.composite.interior.feasibility import rays
from sparsemodel_reference.composite.interior.lifted import Lifted
from sparsemodel_reference.composite.interior.lifting import is_known
from sparsemodel_reference.composite.pdhg import proximal_point

STEPS_PER_DIGIT = 2
AIM = 1e-2  # of tol. The last digits come cheaply, and show which entries are zero
NEARLY_PASSES = 10  # times tol
JAMMED = 1e-3  # a step this short raises the question whether the constraints can hold at all


def refusal(p: sm.Composite) -> str | None:
    if (unknown := next((term for term in p.terms if not is_known(term)), None)) is not None:
        return f"it has no barrier for the term {unknown!r}"
    if sm.linalg.too_large(cost.dense_numbers(p)) is None:
        return None
    return sm.linalg.too_large(min(layout.numbers for layout in cost.layouts(p)))


@sm.register("ipm", solves=sm.Composite, family="interior-point", refuses=refusal, cost=cost.seconds)
def ipm(p: sm.Composite, tol: float) -> Iterator[sm.Iterate]:
    """Primal-dual interior point that works on the terms themselves, with no conversion to a cone program.

    It takes Mehrotra's (1992) predictor-corrector step, and eliminates each term's slacks. That leaves a system of the
    size of x with the structure of the data, which is factorised once in each of 10 to 40 steps: as a band, dense, as
    low rank, or sparse. Choose it for anything that is badly conditioned, and for all but the largest problems. If that
    system loses too many digits, it starts again with the augmented one. It proves infeasibility too. After Aravkin,
    Burke and Pillonetto (2013).
    """
    lifted = Lifted(p)
    if not lifted.pieces:
        yield from proximal_point(p, p.zeros())
        return
    if (yield from _follow(CentralPath(lifted), tol)):
        # By the time that they are seen to fail, the normal equations have led the point far from the path.
        yield from _follow(CentralPath(Lifted(p), AugmentedSystem), tol)


def _follow(path: CentralPath, tol: float) -> Generator[sm.Iterate, None, bool]:
    """Returns whether it has broken off, for want of a more accurate system."""
    lifted, p = path.lifted, path.lifted.p
    per_step = path.system.seconds + cost.beside_factor(p)
    yield sm.Iterate(None, steps=0, expects=cost.STEPS * per_step)
    progress, kept_back, is_in_doubt = PathProgress(), None, True
    while True:
        before = path.error
        has_ended = not path.step() or progress.has_ended(path)
        if kept_back is not None and (has_ended or path.error > before):
            yield kept_back
        if is_in_doubt and (has_ended or path.length < JAMMED) and path.primal > tol * path.scale:
            yield from (sm.Iterate(None, ray=ray, steps=0) for ray in rays(p))
            is_in_doubt = False
        is_astray = path.system.has_failed and (has_ended or path.error > NEARLY_PASSES * tol)
        if is_astray and AugmentedSystem.can_replace(path.system):
            return True
        if has_ended:
            break
        kept_back, expects = None, per_step * np.clip(STEPS_PER_DIGIT * np.log10(path.error / tol), 2, cost.STEPS)
        if AIM * tol < path.error < min(NEARLY_PASSES * tol, before / 3):
            kept_back = sm.Iterate(path.x, lifted.dual(path.u), check=True, steps=0)
            yield sm.Iterate(None, expects=expects)
        else:
            x, u = path.polished() if path.error <= tol else (path.x, path.u)
            yield sm.Iterate(x, lifted.dual(u), check=path.error <= tol, expects=expects)
    yield sm.Iterate(path.x, lifted.dual(path.u), check=True, stopped="stalled")
    return False
