"""`working-set` for a smooth loss with a penalty on entries or groups that is not convex, or a limit on their count."""

from collections.abc import Iterator

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.nonconvex import cost
from sparsemodel_reference.nonconvex.descent import NOISE
from sparsemodel_reference.nonconvex.equations import rows_of
from sparsemodel_reference.nonconvex.parts import split_off
from sparsemodel_reference.nonconvex.search import WorkingSetSearch
from sparsemodel_reference.nonconvex.separable import is_box, is_tabulated
from sparsemodel_reference.shared.common import EPS, Array

MOST_EQUATIONS = 10  # each is a stiff, dense row in every sweep
ROUGHLY = 1e-3  # of the largest move, to which a working set is solved while it leaves out blocks that would move
TIGHTER = (1.0, 1e-3, 1e-6, 1e-12)  # factors on the largest move that counts as none, until the certificate agrees
MOST_LEAPS = 20  # renewals of multipliers, exchanges and jumps, for each entry
MOST_CREEPING = 100  # rounds in which the largest move does not halve


def _refusal(p: sm.Nonlinear) -> str | None:
    if p.curved is not None or not p.smooth.terms or not all(term.function.entrywise for term in p.smooth.terms):
        return "it needs a smooth loss that is a sum over the entries of an affine expression"
    limits = [term for term in p.g.terms if type(term.function) is sm.prox.Cardinality and not term.b.any()]
    for term in p.g.terms:
        if not (is_tabulated(term) or is_box(term) or term in limits[:1]):
            return f"the term {term!r} is none of the library's penalties on entries or groups, centred at zero"
    penalised = [term.selection[0] for term in p.g.terms if term.selection and not is_box(term)]
    if np.bincount(np.concatenate([np.zeros(1, int), *(1 + columns for columns in penalised)])).max() > 1:
        return "it takes one penalty on each entry"
    is_grouped = np.zeros(p.linear.size, bool)
    for term in p.g.terms:
        if term.selection and is_tabulated(term) and not term.function.entrywise:
            is_grouped[term.selection[0]] = True
    for term in split_off(p):
        if not (is_box(term) or rows_of(term)) or (term.selection and is_grouped[term.selection[0]].any()):
            return f"the term {term!r} is no smooth loss, penalty on the entries, equation, or bound outside a group"
    if (rows := sum(map(rows_of, split_off(p)))) > MOST_EQUATIONS:
        return f"it takes up to {MOST_EQUATIONS} equations, and the problem has {rows:,}"
    return None


@sm.register("working-set", solves=sm.Nonlinear, family="active-set", refuses=_refusal, cost=cost.working_set)
def working_set(p: sm.Nonlinear, x0: Array, tol: float, exchange: bool = True) -> Iterator[sm.Iterate]:
    """Coordinate descent on a working set of entries or groups, with Newton steps on the non-zero ones.

    A round costs one product with Aᵀ. Choose it for regressions with a non-convex penalty. It takes bounds, a simplex
    and a few equations. With `exchange`, an l0 penalty or a limit on the count also gets the moves of stepwise
    regression. Breheny and Huang (2011); Bertrand, Klopfenstein, Bannier, Gidel and Massias (2022).
    """
    at = WorkingSetSearch(p, x0)
    may_exchange = exchange and bool(at.is_counted.any())
    yield sm.Iterate(at.x, at.dual())
    for share in TIGHTER:
        for _ in range(MOST_LEAPS * at.x.size):
            for _ in _settle(at, share * (tol / 4) ** 2, tol):
                # The run would end at the first stationary point that it showed.
                yield sm.Iterate(None) if may_exchange else sm.Iterate(at.x, at.dual())
            if not at.is_lost and (at.renewed() or (may_exchange and at.exchanged(tol))):
                yield sm.Iterate(None)
                continue
            yield sm.Iterate(at.x, at.dual(), check=True)
            if at.is_lost or not at.jumped():
                break
        may_exchange = False
    yield sm.Iterate(at.x, at.dual(), stopped="stalled", steps=0)


def _settle(at: WorkingSetSearch, accuracy: float, tol: float) -> Iterator[None]:
    """Rounds, until no block moves by more than that share of the objective."""
    least, creeping = np.inf, 0
    while creeping < MOST_CREEPING and not at.is_lost:
        enough = max(accuracy * (at.size + tol**2 * at.energy), EPS**2 * at.energy)
        wanted = at.moves()
        if not (largest := wanted.max()) > enough:
            return
        least, creeping = (largest, 0) if largest < least / 2 else (least, creeping + 1)
        is_chosen, before = at.working_set(), at.value
        is_whole = not (wanted[~is_chosen] > enough).any()
        at.minimise_on(is_chosen, enough / 4 if is_whole else max(ROUGHLY * largest, enough / 4))
        yield
        if creeping and not at.value < before - NOISE * at.size:
            return
