from collections.abc import Iterator
from dataclasses import replace

import sparsemodel as sm
from sparsemodel_reference.composite.interior import cost
from sparsemodel_reference.composite.interior.ipm import ipm, refusal


def _as_terms(p: sm.GeneralizedLasso) -> sm.Composite:
    return sm.Composite([sm.Term(sm.prox.Squares(0.5), p.A, p.b), sm.Term(sm.prox.L1(p.lam), p.W)])


@sm.register(
    "ipm",
    solves=sm.GeneralizedLasso,
    family="interior-point",
    refuses=lambda p: refusal(_as_terms(p)),
    cost=lambda p: cost.seconds(_as_terms(p)),
)
def generalized_ipm(p: sm.GeneralizedLasso, tol: float) -> Iterator[sm.Iterate]:
    """Primal-dual interior point: the one for sums of terms, applied to the squares and the l1 norm.

    It takes 10 to 40 steps, each with one factorisation of AᵀA + Wᵀ·diag(d)·W. Choose it whenever A and W are real
    matrices. Mehrotra (1992).
    """
    for iterate in ipm(_as_terms(p), tol):
        yield replace(iterate, dual=None if iterate.dual is None else iterate.dual[p.b.size :], ray=None)
