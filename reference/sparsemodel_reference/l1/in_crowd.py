from collections.abc import Iterator

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.l1.pareto import until_solved
from sparsemodel_reference.l1.working_set import working_set
from sparsemodel_reference.shared.columns import per_entry
from sparsemodel_reference.shared.common import EVERYTHING, Array, without_zeros
from sparsemodel_reference.shared.options import require_count


@sm.register("in-crowd", solves=sm.Lasso, handles=EVERYTHING, family="active-set", claims=["monotone"])
def in_crowd(p: sm.Lasso, x0: Array, tol: float, batch: int = 25) -> Iterator[sm.Iterate]:
    """In-crowd: add the `batch` columns most correlated with the residual, solve on those in use, and drop the zeros.

    A pass costs one product with Aᴴ and a small LASSO on the active columns, which an operator without a matrix gives
    by one product each. Choose it for very sparse solutions. Gill, Wang and Molnar (2011).
    """
    require_count("batch", batch)
    n, lengths = x0.size, without_zeros(p.A.column_scales)
    l2, nonneg = per_entry(p.l2, n), per_entry(p.nonneg, n, bool)
    x, columns, least = p.prox(x0, 0.0), dict[int, Array](), np.inf
    while True:
        excess = np.where(x == 0, (p.pull(p.A.H @ (p.b - p.A @ x)) - p.penalties) / lengths, 0)
        largest = np.argsort(-excess, kind="stable")[:batch]
        crowd = np.union1d(np.flatnonzero(x), largest[excess[largest] > 0])
        if not crowd.size or p.objective(x) >= least:
            yield sm.Iterate(x, stopped="stalled", steps=0)
        least = p.objective(x)
        if p.A.matrix is None:
            p.A.require_size(p.A.shape[0], crowd.size)
            columns = {j: columns[j] if j in columns else p.A.columns([j])[:, 0] for j in crowd}
        B = np.array(list(columns.values())).T if p.A.matrix is None else p.A.matrix[:, crowd]
        small = sm.Lasso(B, p.b, p.lam, p.weights[crowd], l2[crowd], nonneg[crowd])
        for z in until_solved(working_set, small, x[crowd], tol / 100):
            x[crowd] = z
            yield sm.Iterate(x, steps=0)
        yield sm.Iterate(x, check=True)
