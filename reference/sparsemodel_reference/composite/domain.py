"""A start for the methods that need a finite objective from the first step."""

from itertools import islice

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.shared.common import Array


def inside_domain(p: sm.Composite, x0: Array) -> Array:
    """x0 within its bounds, or, if a logarithm is undefined there, the first iterate of `pdhg` at which none is."""
    from sparsemodel_reference.composite.pdhg import pdhg  # here, so that solvers register in the order of families

    x = p.splitting.g.nearest(x0)
    if np.isfinite(p.objective(x)):
        return x
    for iterate in islice(pdhg(p, x), 2000):
        if np.isfinite(p.objective(iterate.x)):
            return iterate.x
    raise sm.SparseModelError("no point was found at which the objective is finite; pass one as x0")
