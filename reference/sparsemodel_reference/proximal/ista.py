from collections.abc import Iterator

import sparsemodel as sm
from sparsemodel_reference.common import EVERYTHING, Array
from sparsemodel_reference.proximal.step import ProximalStep


@sm.register("ista", solves=(sm.Lasso, sm.LassoBall), handles=EVERYTHING, family="proximal")
def ista(p: sm.Lasso | sm.LassoBall, x0: Array, backtracking: bool = False) -> Iterator[Array]:
    """Proximal gradient: x ← T(x).

    One product with A and one with Aᴴ per step. The objective never rises, and its error falls as 1/k.
    A baseline: `fista` costs the same and is faster. Daubechies, Defrise and De Mol (2004).
    """
    T = ProximalStep(p, backtracking)
    x = T.start(x0)
    while True:
        x = T(x)
        yield x.x
