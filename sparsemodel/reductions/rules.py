"""Every reformulation, in the order in which they are offered."""

from typing import Any

from sparsemodel.forms.generalized.form import GeneralizedLasso
from sparsemodel.forms.l1.basis_pursuit import BasisPursuit
from sparsemodel.forms.l1.bpdn import BPDN
from sparsemodel.forms.l1.dantzig import Dantzig
from sparsemodel.forms.l1.lasso import Lasso
from sparsemodel.forms.l1.lasso_ball import LassoBall
from sparsemodel.forms.l1.least_squares import LeastSquares
from sparsemodel.forms.trend.hodrick_prescott import HodrickPrescott
from sparsemodel.forms.trend.trend_filter import TrendFilter
from sparsemodel.reductions import (
    of_conic,
    of_trends,
    of_trusses,
    to_composite,
    to_cone_programs,
    to_nonlinear,
    to_programs,
)

NAMED_FORMS: list[Any] = [
    Lasso,
    HodrickPrescott,
    LeastSquares,
    TrendFilter,
    GeneralizedLasso,
    BasisPursuit,
    BPDN,
    LassoBall,
    Dantzig,
]
"""The forms that are looked for in a CVXPY problem, in order."""

RULES = [
    *of_trends.RULES,
    *of_trusses.RULES,
    *to_programs.RULES,
    *to_composite.RULES,
    *to_nonlinear.RULES,
    *of_conic.RULES,
    *to_cone_programs.RULES,
]
"""The ways from one form to another."""
