"""What `sparsemodel.__all__` names. The package imports this when the first of them is used."""

from sparsemodel import analysis, dictionaries, operators, prox, testing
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
from sparsemodel.forms.dictionary_learning import DictionaryLearning
from sparsemodel.forms.frame_design import FrameDesign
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
