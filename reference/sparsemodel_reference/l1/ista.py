from collections.abc import Iterator

import sparsemodel as sm
from sparsemodel_reference.l1.proximal_step import PROXIMAL, Problem, proximal_step
from sparsemodel_reference.shared.common import Array


@sm.register("ista", **PROXIMAL, claims=["monotone", "1/k", "linear"])
def ista(p: Problem, x0: Array, backtracking: bool = False) -> Iterator[sm.Iterate]:
    """Proximal gradient (ISTA): a gradient step on the smooth part, and then the prox of the rest.

    That is x ← prox(x - t∇f(x)). One product with A and one with Aᴴ per step. The objective never rises, and its error
    falls as 1/k. A baseline: `fista` costs the same and is faster. Daubechies, Defrise and De Mol (2004).
    """
    T = proximal_step(p, backtracking)
    x = T.start(x0)
    while True:
        x = T(x)
        yield sm.Iterate(x.x, T.dual(x), state=())
