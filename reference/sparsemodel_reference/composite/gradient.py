"""Steps along the gradient, in units that make the Hessian's diagonal even."""

from collections import deque
from collections.abc import Iterator

import sparsemodel as sm
from sparsemodel_reference.composite.descent import SmoothSum, register_smooth, stalled
from sparsemodel_reference.shared.common import Array, inner

MEMORY = 20  # values, of which a Barzilai-Borwein step must gain on the largest


@register_smooth("gradient-descent", claims=["monotone", "1/k", "linear"])
def gradient_descent(p: sm.Composite, x0: Array) -> Iterator[Array | sm.Iterate]:
    """Steepest descent: x ← x - t∇f, with the t that is best for the local quadratic model, shortened if need be.

    Three products per step, and about as many steps as the condition number. A baseline. Cauchy (1847).
    """
    f = SmoothSum(p)
    at = f.start(x0)
    units = f.units(at)
    while new := f.search(at, d := -at.gradient / units, f.model_length(at, d)):
        at, units = new, f.renewed(units, new)
        yield at.x
    yield stalled(at)


@register_smooth("barzilai-borwein")
def barzilai_borwein(p: sm.Composite, x0: Array) -> Iterator[Array | sm.Iterate]:
    """Gradient descent with the step length of Barzilai and Borwein, and a non-monotone line search.

    The length is ⟨s, s⟩/⟨s, y⟩, for the last changes s of x and y of the gradient. Two products per step. It is far
    faster than steepest descent, and the objective may rise on the way. Barzilai and Borwein (1988); the line search is
    Grippo, Lampariello and Lucidi's (1986).
    """
    f = SmoothSum(p)
    at = f.start(x0)
    units, values = f.units(at), deque([at.value], MEMORY)
    t = f.model_length(at, -at.gradient / units)
    while new := f.search(at, -at.gradient / units, t, max(values)):
        s, y, at = new.x - at.x, new.gradient - at.gradient, new
        units = f.renewed(units, at)
        t = inner(s, units * s) / inner(s, y) if inner(s, y) > 0 else 10 * at.length
        values.append(at.value)
        yield at.x
    yield stalled(at)
