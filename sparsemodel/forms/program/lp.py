"""Linear programs: the quadratic programs whose P is zero. So a solver of `QP` serves them too."""

from dataclasses import dataclass, field
from typing import Any

from sparsemodel.arrays import Array
from sparsemodel.forms.program import data
from sparsemodel.forms.program.qp import QP
from sparsemodel.operators import Operator


@dataclass(frozen=True, init=False, repr=False, eq=False)
class LP(QP):
    """min cᵀx + constant subject to A_ub x ≤ b_ub, A_eq x = b_eq and bounds, as in `scipy.optimize.linprog`.

    Variables are non-negative by default. The keywords, the point, the dual and the rays are those of `QP`.
    """

    P: Operator = field(init=False)
    q: Array = field(init=False)
    c: Array

    _DEFAULT_BOUNDS = (0, None)

    def __init__(
        self,
        c: Any,
        A_ub: Any = None,
        b_ub: Any = None,
        A_eq: Any = None,
        b_eq: Any = None,
        bounds: Any = (0, None),
        **keywords: Any,
    ) -> None:
        c = data.real_vector("c", c)
        super().__init__(None, c, A_ub, b_ub, A_eq, b_eq, bounds, **keywords)

    def _assign(self, **fields: Any) -> None:
        super()._assign(**fields | ({"c": fields["q"]} if "q" in fields else {}))
