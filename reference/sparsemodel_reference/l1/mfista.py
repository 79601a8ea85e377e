from collections.abc import Iterator
from itertools import count

import sparsemodel as sm
from sparsemodel_reference.l1.proximal_step import ON_SQUARES, ON_TERMS, Problem, proximal_step
from sparsemodel_reference.shared.common import Array


@sm.register("mfista", **ON_TERMS, claims=["monotone"])
@sm.register("mfista", **ON_SQUARES, claims=["monotone", "1/k^2"])
def mfista(p: Problem, x0: Array, backtracking: bool = False) -> Iterator[sm.Iterate]:
    """Monotone FISTA: a step is accepted only if it is no worse, but steers the momentum either way.

    T is the proximal gradient step, T(y) = prox(y - t∇f(y)) for the smooth part f. The cost and the 1/k² rate of
    `fista`. Choose it when the objective must never rise. Beck and Teboulle (2009).
    """
    T = proximal_step(p, backtracking)
    x = y = T.start(x0)
    for k in count(1):
        z = T(y)
        v = x.toward(z, (k + 1) / 2)
        if T.no_worse(z, x):
            x = z
        y = x.toward(v, 2 / (k + 2))
        yield sm.Iterate(x.x, T.dual(x), state=y.x)
