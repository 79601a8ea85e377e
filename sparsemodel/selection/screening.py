"""Each lam solved on the entries that are likely to be in use, by the strong rule of Tibshirani and others (2012).

An entry is kept if its correlation (minus the gradient of the loss) at the last solution would move it at a lam as far
below this one as that was above. One that was dropped wrongly shows by its correlation at the new solution, which is
then found again with it.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from sparsemodel import prox
from sparsemodel.arrays import Array, largest
from sparsemodel.forms.composite.form import Composite
from sparsemodel.forms.composite.parts import per_entry
from sparsemodel.forms.composite.term import Term
from sparsemodel.operators.deferred import held
from sparsemodel.selection.proposal import Proposal, solved_aside
from sparsemodel.solving.budget import Settings

MOST_KEPT = 0.5  # of the entries. With more, copying their columns and a second certificate cost what is saved


def can_screen(form: object) -> bool:
    if not (isinstance(form, Composite) and form.convex and form.dense_shape() is None):
        return False
    own = form.splitting.g.terms
    functions = [term.function for term in own]
    is_separable = all(f.is_built_in and (f.entrywise or isinstance(f, prox.Groups)) for f in functions)
    return is_separable and any(term in own and not term.function.is_smooth for term in form.penalty)


def screened(
    form: Composite, lams: Array, settings: Settings, above: tuple[float, Proposal] | None
) -> Iterator[Proposal]:
    """For falling values, until so many entries are in use that the whole problem is as quick.

    `above` is a larger lam with its solution, if one is known.
    """
    if above is None:
        if (first := Proposal.of(solved_aside(form.with_lam(lams[0]), settings))) is None:
            return
        yield first
        above, lams = (lams[0], first), lams[1:]
    found = above[1]
    for before, lam in pairwise([above[0], *lams[lams > 0]]):
        p, iterations, seconds = form.with_lam(lam), 0, 0.0
        kept = np.zeros(p.linear.size, bool)
        wanted = _in_use(form.with_lam(max(2 * lam - before, lam / 2)), found)
        while (wanted & ~kept).any():
            kept |= wanted
            if kept.mean() > MOST_KEPT or (again := _solved_on(p, np.flatnonzero(kept), found.x, settings)) is None:
                return
            found, iterations, seconds = again, iterations + again.iterations, seconds + again.seconds
            wanted = _in_use(p, found)
        yield found._replace(iterations=iterations, seconds=seconds)


def _in_use(p: Composite, at: Proposal) -> Array:
    """The entries that are not zero, or that a proximal step would move, with the rest of their groups."""
    g, h = p.splitting.g, p.splitting.h
    correlation = -(h.K.H @ p.splitting.multipliers(at.dual) + p.linear)
    step = 1 / (largest(correlation) or 1.0)
    is_used = (at.x != 0) | (g.prox(step * correlation, step) != 0) | ~g.covered
    return g.totals(1.0 * is_used) > 0


def _solved_on(p: Composite, columns: Array, x0: Array, settings: Settings) -> Proposal | None:
    """With the other entries at zero."""
    parts = {term: part for term in p.terms if (part := _on_columns(term, columns, term in p.splitting.g.terms))}
    small = Composite(parts.values(), p.linear[columns], p.constant)
    if (found := Proposal.of(solved_aside(small, settings, x0[columns]))) is None:
        return None
    x, duals = p.zeros(), {term: found.dual[rows] for term, rows in small.stack}
    x[columns] = found.x
    y = np.concatenate([x[:0], *(duals[parts[term]] for term in p.splitting.h.terms)])
    return found._replace(x=x, dual=p.splitting.dual(y))


def _on_columns(term: Term, columns: Array, is_of_entries: bool) -> Term | None:
    if not is_of_entries:
        return Term(term.function, held(term.A.submatrix(columns)), term.b, weight=term.weight, shape=term.shape)
    assert term.selection is not None
    rows = np.flatnonzero(np.isin(term.selection[0], columns))
    if not rows.size:
        return None
    return Term(per_entry(term, rows), term.A.submatrix(columns)[rows], term.b[rows], weight=term.weight)
