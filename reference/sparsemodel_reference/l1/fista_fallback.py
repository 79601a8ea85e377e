from collections.abc import Iterator
from itertools import count

import sparsemodel as sm
from sparsemodel_reference.l1.proximal_step import PROXIMAL, Problem, proximal_step
from sparsemodel_reference.shared.common import Array


@sm.register("fista-fallback", **PROXIMAL, claims=["monotone"])
def fista_fallback(p: Problem, x0: Array, backtracking: bool = False) -> Iterator[sm.Iterate]:
    """FISTA that takes a plain proximal gradient step whenever the accelerated one would raise the objective.

    T is the proximal gradient step, T(y) = prox(y - t∇f(y)) for the smooth part f. Two products per step, or four when
    it falls back. Monotone, with no proven rate. Choose it to compare with `mfista`, which stands still where this one
    moves. Kukumberg (2013).
    """
    T = proximal_step(p, backtracking)
    x = y = T.start(x0)
    for k in count(1):
        z = T(y)
        previous, x = x, z if T.no_worse(z, x) else T(x)
        y = x.toward(previous, -(k - 1) / (k + 2))
        yield sm.Iterate(x.x, T.dual(x), state=y.x)
