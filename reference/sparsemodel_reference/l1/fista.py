from collections.abc import Iterator

import sparsemodel as sm
from sparsemodel_reference.composite import cost as composite_cost
from sparsemodel_reference.l1 import cost
from sparsemodel_reference.l1.proximal_step import ON_SQUARES, ON_TERMS, Problem, proximal_step
from sparsemodel_reference.shared.common import Array, inner
from sparsemodel_reference.shared.options import require_flag


@sm.register("fista", **ON_TERMS, cost=composite_cost.fista)
@sm.register("fista", **ON_SQUARES, cost={sm.Lasso: cost.fista}, claims=["1/k^2"])
def fista(p: Problem, x0: Array, backtracking: bool = False, restart: bool = True) -> Iterator[sm.Iterate]:
    """Accelerated proximal gradient (FISTA): ISTA with Nesterov's momentum, and adaptive restarts.

    x⁺ = T(y), y = x⁺ + (k-1)/(k+2)·(x⁺ - x). T is the proximal gradient step, T(y) = prox(y - t∇f(y)) for the smooth
    part f. One product with A and one with Aᴴ per step; the error falls as 1/k². With `restart`, k goes back to 1
    whenever the momentum points uphill. Choose it for operators without a matrix. Beck and Teboulle (2009); the restart
    is O'Donoghue and Candès's (2015).
    """
    require_flag("restart", restart)
    T = proximal_step(p, backtracking)
    x = y = T.start(x0)
    k = 1
    while True:
        previous, x = x, T(y)
        if restart and inner(y.x - x.x, x.x - previous.x) > 0:
            k = 1
        y = x.toward(previous, -(k - 1) / (k + 2))
        k += 1
        yield sm.Iterate(x.x, T.dual(x), state=y.x)
