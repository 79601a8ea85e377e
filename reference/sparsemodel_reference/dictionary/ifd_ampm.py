from collections.abc import Iterator

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.dictionary import cost
from sparsemodel_reference.dictionary.atoms import coherence, cosines, generator, normalised
from sparsemodel_reference.dictionary.frames import crowded, first_frame, in_a_gap
from sparsemodel_reference.shared.common import SLICE, Array
from sparsemodel_reference.shared.options import require_between, require_count

FIRST_ALPHA = 500.0  # times the coherence
ROUNDS, STEPS = 15, 3  # proximal steps for each alpha, and gradient steps for each of those


@sm.register("ifd-ampm", solves=sm.FrameDesign, exact=False, family="dictionary", cost=cost.ifd_ampm)
def ifd_ampm(
    p: sm.FrameDesign,
    x0: Array | None = None,
    seed: int = 0,
    starts: int = 5,
    stages: int = 100,
    decay: float = 0.9,
    step: float | None = None,
    inertia: float = 0.85,
) -> Iterator[sm.Iterate]:
    """Incoherent frame design by a penalty method: inertial steps that lower the largest cosine between columns.

    It minimises ‖Q‖ₘₐₓ + ‖Q - (FᵀF - I)‖²/(2·alpha) in Q and F by turns, as alpha falls. A stage, which is one alpha,
    costs 45 pairs of products with the Gram matrix. The coherence does not fall steadily, and a start can fail, so the
    best frame of all `starts` is kept. The first method to try. Sadeghi and Babaie-Zadeh (2017).
    """
    # The authors' 0.05 is unstable beyond about ten vectors per dimension: the curvature grows with size/dim.
    step = min(0.05, 0.4 * p.dim / p.size) if step is None else step
    require_count("starts", starts)
    require_count("stages", stages)
    require_between("decay", decay, 0, 1)
    require_between("step", step, 0)
    require_between("inertia", inertia, 0, 1, closed=True)
    rng, least = generator(seed), np.inf
    for start in range(starts):
        for F in _descent(first_frame(p, None if start else x0, rng), stages, decay, step, inertia, rng):
            if F is None:
                yield sm.Iterate(None, steps=0)
                continue
            if improved := (mu := coherence(F)) < least:
                best, least = F, mu
            yield sm.Iterate(best if improved else None, check=improved)


def _descent(
    F: Array, stages: int, decay: float, step: float, inertia: float, rng: np.random.Generator
) -> Iterator[Array | None]:
    """The frame after each stage. A large one gives None in between, so that a time limit can act."""
    previous, R, alpha = F, cosines(F), FIRST_ALPHA * coherence(F)
    for _ in range(stages):
        for _ in range(ROUNDS):
            P = cosines(F)
            R = P + inertia * (P - R)  # from the last extrapolation: from the last P, as printed, the frame collapses
            Q = R - sm.prox.project_l1_ball(R, alpha)
            for _ in range(STEPS):
                previous, F = F, normalised(F - step * F @ (cosines(F) - Q), F) + inertia * (F - previous)
            if 2 * STEPS * F.size * F.shape[1] * ROUNDS > SLICE:
                yield None
        alpha *= decay
        yield (unit := normalised(F))
        for j in crowded(unit):
            F[:, j] = previous[:, j] = unit[:, j] = in_a_gap(unit, rng)
            R = cosines(F)
