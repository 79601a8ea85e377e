from collections.abc import Iterator

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.truss import cost
from sparsemodel_reference.truss.central_path import TrussPath

MOST_STEPS = 200


@sm.register("ipm", solves=sm.Truss, family="interior-point", refuses=sm.Truss.too_many_bars, cost=cost.ipm)
def ipm(p: sm.Truss, tol: float) -> Iterator[sm.Iterate]:
    """Primal-dual interior point on all the bars, with Mehrotra's predictor-corrector step.

    Each of its 10 to 30 steps factorises a stiffness matrix, whose order is the number of free directions, not of bars.
    Where optima tie, it finds the one that uses all their bars, so a symmetric problem gets a symmetric truss. Choose
    it for listed bars and small ground structures. Mehrotra (1992); for trusses, Ben-Tal and Nemirovski (2001).
    """
    path = TrussPath(p, np.arange(p.bar_count), tol)
    for _ in range(MOST_STEPS):
        path.step()
        yield path.iterate()
        if path.done:
            break
    yield from path.answers()
