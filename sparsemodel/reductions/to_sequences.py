"""An l1 norm of single entries and of the differences along a chain, as the two terms of the fused lasso.

    ‖Wx‖₁ = ‖w∘x‖₁ + gain·Σ|xᵢ₊₁ - xᵢ|

One prox then suffices for both. The point stays as it is.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel import prox
from sparsemodel.arrays import Array
from sparsemodel.checks import usable_hint
from sparsemodel.forms.base import Reduction
from sparsemodel.forms.composite.form import Composite
from sparsemodel.forms.composite.rows import Rows
from sparsemodel.forms.composite.sequences import chain_of
from sparsemodel.forms.composite.term import Term

Parts = tuple[list[Term], Callable[[Array], Array]]
"""The new terms, and the old term's multipliers from theirs."""


def with_sequences(p: Composite) -> Reduction | None:
    """None if no term of the penalty is such a norm."""
    split = {term: found for term in p.penalty if (found := _split(term)) is not None}
    if not split:
        return None
    parts: dict[Term, Parts] = {term: split.get(term, ([term], np.asarray)) for term in p.terms}
    penalty = tuple(new for term in p.penalty for new in parts[term][0])
    form = p._with_terms([new for terms, _ in parts.values() for new in terms], penalty)
    ends = np.cumsum([sum(new.b.size for new in terms) for terms, _ in parts.values()])

    def duals(_: Any, dual: Any) -> Array | None:
        if (y := usable_hint(dual, form.stack.b)) is None:
            return None
        return np.concatenate([back(own) for (_, back), own in zip(parts.values(), np.split(y, ends), strict=False)])

    return Reduction(form, duals=duals)


def _split(term: Term) -> Parts | None:
    f = term.function
    if type(f) is not prox.L1 or term.A.matrix is None or term.A.dtype.kind == "c" or term.b.any():
        return None
    weights = term.weight * term.per_entry(f.weights)
    W = sp.csr_array(sp.diags_array(weights) @ sp.csr_array(term.A.matrix))
    W.eliminate_zeros()
    singles, pairs = (np.flatnonzero(np.diff(W.indptr) == count) for count in (1, 2))
    if W.nnz != singles.size + 2 * pairs.size or (chain := chain_of(Rows(W[pairs], np.zeros(pairs.size)))) is None:
        return None
    (columns, gain), n = chain, W.shape[1]
    variation = prox.TotalVariation(abs(gain))
    terms = [Term(variation, Rows.selecting(columns, n).A)]
    if singles.size:
        terms.append(Term(prox.L1(), W[singles]))

    def back(y: Array) -> Array:
        own = np.zeros(term.b.size)
        own[pairs], own[singles] = variation.multipliers(y[: columns.size]) / gain, y[columns.size :]
        return weights * own

    return terms, back
