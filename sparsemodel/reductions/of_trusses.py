"""The exact truss is basis pursuit as it stands. The penalised one is twice the LASSO at lam/2."""

from dataclasses import replace

import numpy as np

from sparsemodel.forms.base import Iterate
from sparsemodel.forms.l1.basis_pursuit import BasisPursuit
from sparsemodel.forms.l1.lasso import Lasso
from sparsemodel.forms.truss.form import Truss
from sparsemodel.reductions.rule import Conversion, Converted


def to_basis_pursuit(p: Truss) -> Converted:
    return Converted(BasisPursuit(p.A, p.f), np.array, lambda iterate: iterate)


def to_lasso(p: Truss) -> Converted:
    lasso = Lasso(p.A, p.f, (p.lam or 0.0) / 2)

    def back(iterate: Iterate) -> Iterate:
        """The LASSO's dual is the residual, which is lam/2 times the displacement."""
        return replace(iterate, dual=iterate.dual / lasso.lam if isinstance(iterate.dual, np.ndarray) else None)

    return Converted(lasso, np.array, back)


def _unless_exact(p: Truss) -> str | None:
    return p.too_many_bars() if p.lam is None else "it takes the exact form of a truss, without lam"


def _unless_penalised(p: Truss) -> str | None:
    return "it takes the penalised form of a truss: pass lam" if p.lam is None else p.too_many_bars()


TO_BASIS_PURSUIT = Conversion(Truss, BasisPursuit, to_basis_pursuit, _unless_exact)
CONVERSIONS = [TO_BASIS_PURSUIT, Conversion(Truss, Lasso, to_lasso, _unless_penalised)]
