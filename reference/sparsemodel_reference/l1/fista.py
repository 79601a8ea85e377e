from collections.abc import Iterator

import sparsemodel as sm
from sparsemodel_reference.composite.spectral.copies import is_spectral
from sparsemodel_reference.composite.spectral.cost import decomposition
from sparsemodel_reference.l1 import cost
from sparsemodel_reference.l1.proximal_step import ON_SQUARES, ON_TERMS, Problem, proximal_step
from sparsemodel_reference.shared.common import Array, inner, require
from sparsemodel_reference.shared.rates import CALL, DENSE_ENTRY, ENTRY, MULTIPLICATION, SPARSE_ENTRY

# Steps: for a loss on the entries themselves, behind a tall matrix, and behind a wide one or with a barrier.
PLAIN_STEPS, TALL_STEPS, HARD_STEPS = 70, 90, 160
CALLS_PER_TERM, PASSES, PRODUCTS = 50, 25, 2.5  # in a step, with its share of the checks


def _on_terms(p: sm.Composite) -> float | None:
    g, h, n = p.splitting.g, p.splitting.h, p.linear.size
    if not h.is_smooth or p.stack.is_smooth:
        return None
    steps = TALL_STEPS if h.b.size >= 2 * n else HARD_STEPS
    if all(sm.linalg.entries(term.A) <= term.b.size and not is_spectral(term) for term in h.terms):
        steps = PLAIN_STEPS
    step = CALLS_PER_TERM * CALL * len(p.terms) + PASSES * ENTRY * (n + h.b.size)
    step += sum(decomposition(term) for term in (*g.terms, *h.terms) if is_spectral(term))
    return steps * (step + PRODUCTS * sum(_product(term.A) for term in h.terms))


def _product(A: sm.Operator) -> float:
    if len(blocks := sm.linalg.blocks(A)) > 1:
        return sum(map(_product, blocks))
    C, copies, _ = sm.linalg.repeated(A) or (A, 1, True)
    if C.storage == "dense":
        return sm.linalg.entries(C) * (DENSE_ENTRY + (copies - 1) * MULTIPLICATION)
    return sm.linalg.entries(C) * copies * SPARSE_ENTRY


@sm.register("fista", **ON_TERMS, cost=_on_terms)
@sm.register("fista", **ON_SQUARES, cost={sm.Lasso: cost.fista}, claims=["1/k^2"])
def fista(p: Problem, x0: Array, backtracking: bool = False, restart: bool = True) -> Iterator[sm.Iterate]:
    """Accelerated proximal gradient: x⁺ = T(y), y = x⁺ + (k-1)/(k+2)·(x⁺ - x).

    One product with A and one with Aᴴ per step; the error falls as 1/k². With `restart`, k goes back to 1 whenever the
    momentum points uphill. Choose it for operators without a matrix. Beck and Teboulle (2009); the restart is
    O'Donoghue and Candès's (2015).
    """
    require(restart in (True, False), "restart", restart, "True or False")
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
