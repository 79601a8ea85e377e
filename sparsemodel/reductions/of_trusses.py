"""The exact truss is basis pursuit as it stands. The penalised one is twice the LASSO at lam/2. A layout is an LP."""

from typing import Any

import numpy as np

from sparsemodel.forms.base import Reduction
from sparsemodel.forms.l1.basis_pursuit import BasisPursuit
from sparsemodel.forms.l1.lasso import Lasso
from sparsemodel.forms.program.lp import LP
from sparsemodel.forms.truss.form import Truss
from sparsemodel.forms.truss.layout.form import TrussLayout
from sparsemodel.reductions.rule import Rule


def to_basis_pursuit(p: Truss) -> Reduction:
    return Reduction.keeping(BasisPursuit(p.A, p.f))


def to_lasso(p: Truss) -> Reduction:
    lasso = Lasso(p.A, p.f, (p.lam or 0.0) / 2)

    def displacement(_: Any, residual: Any) -> Any:
        """The LASSO's dual is the residual, which is lam/2 times the displacement."""
        return residual / lasso.lam if isinstance(residual, np.ndarray) else None

    return Reduction(lasso, value=lambda value: 2 * value, duals=displacement)


def to_linear_program(p: TrussLayout) -> Reduction:
    program = p.program()

    def displacements(_: Any, dual: Any) -> Any:
        y = program.lp.vector_from(dual, program.lp.b_eq.size)
        return None if y is None else program.displacements(y)

    return Reduction(
        program.lp,
        value=lambda value: program.volume * value,
        duals=displacements,
        point=program.point,
        start=program.start,
    )


def _unless_exact(p: Truss) -> str | None:
    return p.too_many_bars() if p.lam is None else "it takes the exact form of a truss, without lam"


def _unless_penalised(p: Truss) -> str | None:
    return "it takes the penalised form of a truss: pass lam" if p.lam is None else p.too_many_bars()


RULES = [
    Rule(Truss, BasisPursuit, to_basis_pursuit, _unless_exact),
    Rule(Truss, Lasso, to_lasso, _unless_penalised),
    Rule(TrussLayout, LP, to_linear_program, TrussLayout.too_many_bars),
]
