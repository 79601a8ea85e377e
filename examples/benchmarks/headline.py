"""The model that the README begins with: python examples/benchmarks/atlas.py robust_zero_sum_groups"""

import cvxpy as cp

from atlas_models import Draw, Stated, least, models_in


def robust_zero_sum_groups(draw: Draw) -> Stated:
    A = draw.normal(draw.length(500), 10 * draw.length(300))
    b = A[:, :4] @ [3, -1, 2, -4] + draw.rng.standard_t(2, len(A))
    x = cp.Variable(A.shape[1])
    groups = cp.sum(cp.norm(cp.reshape(x, (-1, 10), order="C"), axis=1))
    return least(cp.sum(cp.huber(A @ x - b)) + 80 * (cp.norm1(x) + groups), cp.sum(x) == 0)


MODELS = models_in(globals())
