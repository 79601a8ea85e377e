from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.l1 import cost
from sparsemodel_reference.l1.step_size import BalancedStep
from sparsemodel_reference.shared.common import EVERYTHING, Array, balanced, norm
from sparsemodel_reference.shared.options import require_between
from sparsemodel_reference.shared.resolvent import kept_resolvent

# The weight of e against x. A small one makes the projection nearly that on Mx = g, which conditioning does not slow.
SLACK_WEIGHT = 0.1


@sm.register(
    "admm",
    solves=(sm.Lasso, sm.BasisPursuit, sm.BPDN, sm.LassoBall, sm.Dantzig),
    handles=EVERYTHING,
    family="splitting",
    cost={sm.Dantzig: cost.dantzig_by_admm},
)
def admm(p: Any, x0: Array, relaxation: float = 1.4, workspace: dict[str, Any] | None = None) -> Iterator[sm.Iterate]:
    """The alternating direction method of multipliers (ADMM), with one factorisation for the whole run.

    It solves min f(x) + h(e) subject to Mx + e = g, where f is the l1 part and e the residual. A step takes the proxes
    of f and h, projects on the equation, and adds the disagreement to the multipliers. The projection does not depend
    on the step size, so one factorisation serves the run; without one, it is an inner iteration. Choose it for a
    complex or matrix-free Dantzig selector. Gabay and Mercier (1976); the graph form is Parikh and Boyd's (2014).
    """
    require_between("relaxation", relaxation, 0, 2)
    given, (p, rows) = p.A, balanced(p)
    M, g, prox_h = _split(p)
    G, n = kept_resolvent(M, given, rows, workspace), x0.size
    slack = SLACK_WEIGHT * G.mean
    metric = np.concatenate([np.broadcast_to(G.metric, n), np.full(g.size, slack)])
    unit = np.sqrt(metric)
    if isinstance(p, sm.Lasso | sm.LassoBall):
        step = BalancedStep(1 / G.mean)
    else:
        step = BalancedStep(norm(unit[:n] * (M.H @ g)) / G.mean / (norm(unit[:n] * p.weights) or 1.0))

    on_graph = np.concatenate([x0, g - M @ x0])  # (x, e), as are the others
    multipliers = np.zeros_like(on_graph)
    while True:
        v = on_graph - multipliers
        x = p.prox(v[:n], step.value * G.metric)
        mixed = relaxation * np.concatenate([x, prox_h(v[n:], step.value * slack)]) + (1 - relaxation) * on_graph
        v = mixed + multipliers
        y = G.solve(g - M @ v[:n] - v[n:], slack)
        multipliers = -metric * np.concatenate([M.H @ y, y])
        on_graph = v - multipliers
        yield sm.Iterate(x, y * (rows / step.value), state=(on_graph, multipliers))
        if step.is_due():
            multipliers *= step.update(on_graph / unit, multipliers / (unit * step.value))


def _split(p: Any) -> tuple[sm.Operator, Array, Callable[[Array, float], Array]]:
    """M, g and the prox of h."""
    if isinstance(p, sm.Dantzig):
        return p.A.H @ p.A, p.correlations, lambda e, _: e - sm.prox.soft_threshold(e, p.lam)
    if isinstance(p, sm.Lasso | sm.LassoBall):
        return p.A, p.b, lambda e, step: e / (1 + step)
    return p.A, p.b, lambda e, _: e if norm(e) <= p.sigma else e * (p.sigma / norm(e))
