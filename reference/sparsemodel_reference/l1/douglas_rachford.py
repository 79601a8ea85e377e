from collections.abc import Iterator
from typing import Any

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.l1 import cost
from sparsemodel_reference.l1.step_size import BalancedStep
from sparsemodel_reference.shared.common import EVERYTHING, Array, balanced, norm
from sparsemodel_reference.shared.options import require_between
from sparsemodel_reference.shared.resolvent import kept_resolvent
from sparsemodel_reference.shared.tracking import Tracked


@sm.register(
    "douglas-rachford",
    solves=(sm.Lasso, sm.BasisPursuit, sm.BPDN, sm.LassoBall),
    handles=EVERYTHING,
    family="splitting",
    cost=cost.douglas_rachford,
)
def douglas_rachford(
    p: sm.Lasso | sm.BasisPursuit | sm.BPDN | sm.LassoBall,
    x0: Array,
    relaxation: float = 1.4,
    workspace: dict[str, Any] | None = None,
) -> Iterator[sm.Iterate]:
    """Douglas-Rachford splitting: alternate the proximal steps of the l1 norm and of the fit to the data.

    x = prox_f(z), z ← z + relaxation·(prox_g(2x - z) - x). Here f is the l1 part, and g the fit: prox_g projects on ‖Ax
    - b‖ ≤ sigma, or minimises the squares. That costs one product with A and one with Aᴴ for a tight frame, for which
    this is the method to choose; otherwise also one factorisation, or an inner iteration. Lions and Mercier (1979);
    Combettes and Pesquet (2007).
    """
    require_between("relaxation", relaxation, 0, 2)
    given, (p, rows) = p.A, balanced(p)
    A, G = p.A, kept_resolvent(p.A, given, rows, workspace)
    unit = np.sqrt(G.metric)
    if isinstance(p, sm.BasisPursuit | sm.BPDN):
        # The first threshold is a share of the entries of the least-squares solution.
        step = BalancedStep(0.3 * norm(unit * p.correlations) / G.mean / (norm(unit * p.weights) or 1.0))
    else:
        step = BalancedStep(1 / G.mean)
    z, times_A = x0.copy(), Tracked(A)
    while True:
        x = p.prox(z, step.value * G.metric)
        if step.is_due():
            z = x + (z - x) * step.update(x / unit, (z - x) / (unit * step.value))
        move = x - z
        r = p.b - times_A(x + move)
        y = G.project(r, p.sigma) if isinstance(p, sm.BasisPursuit | sm.BPDN) else G.solve(r, 1 / step.value)
        move += A.H @ y if np.ndim(G.metric) == 0 else G.metric * (A.H @ y)
        move *= relaxation
        z += move
        yield sm.Iterate(x, y * (rows / step.value), state=z)
