"""A seeded battery of problems for each form."""

from functools import lru_cache
from typing import Any

import numpy as np

from sparsemodel.forms.composite.form import Composite
from sparsemodel.forms.dictionary.dictionary_learning import DictionaryLearning
from sparsemodel.forms.dictionary.frame_design import FrameDesign
from sparsemodel.forms.nonlinear.form import Nonlinear
from sparsemodel.forms.program.lp import LP
from sparsemodel.forms.program.qp import QP
from sparsemodel.forms.recovery.form import SparseApproximation
from sparsemodel.forms.trend.hodrick_prescott import HodrickPrescott
from sparsemodel.forms.trend.trend_filter import TrendFilter
from sparsemodel.forms.truss.form import Truss
from sparsemodel.forms.truss.layout.form import TrussLayout
from sparsemodel.validation.battery import applications, dictionaries, l1, layouts, nonlinear, programs, recovery, sums
from sparsemodel.validation.battery.case import Case

BATTERIES: dict[type, Any] = {
    **dict.fromkeys(l1.SMALL, l1.cases),
    LP: programs.cases,
    QP: programs.cases,
    TrendFilter: applications.trends,
    HodrickPrescott: applications.trends,
    Truss: applications.trusses,
    TrussLayout: layouts.cases,
    Composite: sums.cases,
    Nonlinear: nonlinear.cases,
    SparseApproximation: recovery.cases,
    DictionaryLearning: dictionaries.learning,
    FrameDesign: dictionaries.frames,
}


@lru_cache(maxsize=32)  # so that several solvers share each case's ground truth
def battery(form: type, seed: int) -> tuple[Case, ...]:
    return tuple(BATTERIES[form](form, np.random.default_rng([seed, *form.__name__.encode()])))
