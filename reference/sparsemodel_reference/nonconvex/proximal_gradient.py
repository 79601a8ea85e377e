from collections.abc import Iterator

import sparsemodel as sm
from sparsemodel_reference.nonconvex import cost
from sparsemodel_reference.nonconvex.descent import descend
from sparsemodel_reference.nonconvex.parts import beyond_f_and_g, within_bounds
from sparsemodel_reference.shared.common import ANY_COMPOSITE, Array


@sm.register(
    "proximal-gradient",
    solves=sm.Nonlinear,
    handles=ANY_COMPOSITE,
    family="proximal",
    refuses=beyond_f_and_g,
    cost=cost.proximal_gradient,
)
def proximal_gradient(p: sm.Nonlinear, x0: Array, extrapolate: bool = True) -> Iterator[Array | sm.Iterate]:
    """Accelerated proximal gradient, which drops its momentum whenever the objective would rise.

    x ← prox(y - ∇f(y)/L, 1/L), from an extrapolated y or from x itself. L is a multiple of the Hessian's diagonal,
    found by backtracking, so f needs neither convexity nor a Lipschitz constant. A step costs a gradient, two values
    and a prox. Choose it to improve a good start. After Beck and Teboulle (2009) and Li and Lin (2015).
    """
    x = within_bounds(p, x0)
    for x in descend(p, x, extrapolate):  # noqa: B020
        yield x
    yield sm.Iterate(x, stopped="stalled", steps=0)
