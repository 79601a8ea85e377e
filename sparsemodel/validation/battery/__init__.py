"""A seeded battery of problems for each form."""

from functools import lru_cache
from typing import Any

import numpy as np

from sparsemodel.forms.composite import Composite
from sparsemodel.forms.hodrick_prescott import HodrickPrescott
from sparsemodel.forms.lp import LP
from sparsemodel.forms.qp import QP
from sparsemodel.forms.sparse_approximation import SparseApproximation
from sparsemodel.forms.trend_filter import TrendFilter
from sparsemodel.forms.truss import Truss
from sparsemodel.validation.battery import applications, l1, programs, recovery, sums
from sparsemodel.validation.battery.case import Case

BATTERIES: dict[type, Any] = {
    **dict.fromkeys(l1.SMALL, l1.cases),
    LP: programs.cases,
    QP: programs.cases,
    TrendFilter: applications.trends,
    HodrickPrescott: applications.trends,
    Truss: applications.trusses,
    Composite: sums.cases,
    SparseApproximation: recovery.cases,
}


@lru_cache(maxsize=32)  # so that several solvers share each case's ground truth
def battery(form: type, seed: int) -> tuple[Case, ...]:
    return tuple(BATTERIES[form](form, np.random.default_rng([seed, *form.__name__.encode()])))
