"""State a sparse or convex model in CVXPY or by name, solve it fast, and prove the answer."""

from sparsemodel import analysis, operators, prox, testing
from sparsemodel.errors import InputError, SparseModelError, SparseModelWarning, UnprovenWarning
from sparsemodel.forms.base import Iterate
from sparsemodel.forms.basis_pursuit import BasisPursuit
from sparsemodel.forms.bpdn import BPDN
from sparsemodel.forms.certificate import Certificate
from sparsemodel.forms.composite import Composite
from sparsemodel.forms.composites.term import Term
from sparsemodel.forms.conic import Conic
from sparsemodel.forms.custom import CustomForm
from sparsemodel.forms.dantzig import Dantzig
from sparsemodel.forms.generalized_lasso import GeneralizedLasso
from sparsemodel.forms.hodrick_prescott import HodrickPrescott
from sparsemodel.forms.lasso import Lasso
from sparsemodel.forms.lasso_ball import LassoBall
from sparsemodel.forms.least_squares import LeastSquares
from sparsemodel.forms.lp import LP
from sparsemodel.forms.qp import QP
from sparsemodel.forms.sparse_approximation import SparseApproximation
from sparsemodel.forms.trend_filter import TrendFilter
from sparsemodel.forms.truss import Truss
from sparsemodel.io.mps import read_mps
from sparsemodel.io.saved import load, save
from sparsemodel.operators import Operator, operator
from sparsemodel.plotting.plot import plot
from sparsemodel.prox.check import check_prox
from sparsemodel.solving import cvxpy_method
from sparsemodel.solving.explain import explain, recognize, solvers
from sparsemodel.solving.path import path
from sparsemodel.solving.registry import register
from sparsemodel.solving.result import Result
from sparsemodel.solving.solve import certify, solve
from sparsemodel.solving.tuning import choose_lam
from sparsemodel.studies.families import Family, Planted
from sparsemodel.studies.runner import compare
from sparsemodel.studies.study import Study
from sparsemodel.validation.conformance import conformance
from sparsemodel.validation.crosscheck import crosscheck

__version__ = "0.1.0"

__all__ = [
    "BPDN",
    "LP",
    "QP",
    "BasisPursuit",
    "Certificate",
    "Composite",
    "Conic",
    "CustomForm",
    "Dantzig",
    "Family",
    "GeneralizedLasso",
    "HodrickPrescott",
    "InputError",
    "Iterate",
    "Lasso",
    "LassoBall",
    "LeastSquares",
    "Operator",
    "Planted",
    "Result",
    "SparseApproximation",
    "SparseModelError",
    "SparseModelWarning",
    "Study",
    "Term",
    "TrendFilter",
    "Truss",
    "UnprovenWarning",
    "analysis",
    "certify",
    "check_prox",
    "choose_lam",
    "compare",
    "conformance",
    "crosscheck",
    "explain",
    "load",
    "operator",
    "operators",
    "path",
    "plot",
    "prox",
    "read_mps",
    "recognize",
    "register",
    "save",
    "solve",
    "solvers",
    "testing",
]

cvxpy_method.install()
