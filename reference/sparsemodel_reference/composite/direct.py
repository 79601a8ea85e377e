"""`one-prox`: a problem that is a proximal step."""

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.composite.spectral.copies import SPECTRAL
from sparsemodel_reference.shared.common import Array
from sparsemodel_reference.shared.rates import CALL, EIGEN, ENTRY


def _squares(p: sm.Composite) -> tuple[Array, Array] | str:
    """The d and e with which the terms that are split off, and the linear one, are ½ Σ dⱼ|xⱼ|² - Re⟨e, x⟩."""
    g, h = p.splitting.g, p.splitting.h
    if not h.terms or not all(type(term.function) is sm.prox.Squares and term.selection for term in h.terms):
        return "it needs squares of single entries, and other terms for which one prox suffices"
    d, e = np.zeros(p.linear.size), -p.linear
    for term in h.terms:
        assert term.selection is not None
        (columns, gains), curvatures = term.selection, term.curvature(term.b)
        d[columns] += curvatures * np.abs(gains) ** 2
        e[columns] += curvatures * gains.conj() * term.b
    takes_any_step = len(g.terms) == 1 and type(g.terms[0].function) in (sm.prox.Monotone, sm.prox.TotalVariation)
    if not (d.all() and (takes_any_step or np.ptp(d) == 0 or np.allclose(g.means(d), d, rtol=1e-14, atol=0))):
        return "the squares must weigh every entry, and those alike that the prox ties"
    return d, e


def _refusal(p: sm.Composite) -> str | None:
    return reason if isinstance(reason := _squares(p), str) else None


def _cost(p: sm.Composite) -> float | None:
    if _refusal(p):
        return None
    sides = [sum(term.shape) / 2 for term in p.terms if isinstance(term.function, SPECTRAL)]
    return 500 * CALL + 100 * ENTRY * p.linear.size + sum(2 * EIGEN * n * n * (n + 600) for n in sides)


@sm.register("one-prox", solves=sm.Composite, handles=["complex"], family="direct", refuses=_refusal, cost=_cost)
def one_prox(p: sm.Composite) -> sm.Iterate:
    """A single proximal step, for problems that are a weighted distance from a point plus a function with a prox.

    The minimiser of ½ Σ dⱼ|xⱼ - vⱼ|² + g(x) is the prox of g at v, with the steps 1/d. It takes no iteration. Choose it
    for isotonic regression, fused signals, projections and shrinking singular values.
    """
    squares, h = _squares(p), p.splitting.h
    assert not isinstance(squares, str)
    d, e = squares
    x = p.splitting.g.prox(e / d, 1 / d)
    return sm.Iterate(x, p.splitting.dual(h.gradient(h.K @ x - h.b)))
