"""What `sparsemodel.__all__` names. The package imports this when the first of them is used."""

from sparsemodel import analysis, dictionaries, linalg, operators, prox, released, testing
from sparsemodel.errors import InputError, SparseModelError, SparseModelWarning, UnprovenWarning
from sparsemodel.foreign.program import external
from sparsemodel.forms.base import Iterate
from sparsemodel.forms.certificate import Certificate
from sparsemodel.forms.composite.form import Composite
from sparsemodel.forms.composite.term import Term
from sparsemodel.forms.cone.conic import Conic
from sparsemodel.forms.custom import CustomForm
from sparsemodel.forms.dictionary.dictionary_learning import DictionaryLearning
from sparsemodel.forms.dictionary.frame_design import FrameDesign
from sparsemodel.forms.generalized.form import GeneralizedLasso
from sparsemodel.forms.l1.basis_pursuit import BasisPursuit
from sparsemodel.forms.l1.bpdn import BPDN
from sparsemodel.forms.l1.dantzig import Dantzig
from sparsemodel.forms.l1.lasso import Lasso
from sparsemodel.forms.l1.lasso_ball import LassoBall
from sparsemodel.forms.l1.least_squares import LeastSquares
from sparsemodel.forms.nonlinear.form import Nonlinear
from sparsemodel.forms.program.lp import LP
from sparsemodel.forms.program.qp import QP
from sparsemodel.forms.recovery.form import SparseApproximation
from sparsemodel.forms.trend.hodrick_prescott import HodrickPrescott
from sparsemodel.forms.trend.trend_filter import TrendFilter
from sparsemodel.forms.truss.form import Truss
from sparsemodel.forms.truss.layout.form import TrussLayout
from sparsemodel.io.mps import read_mps
from sparsemodel.io.mps_writer import write_mps
from sparsemodel.io.saved import load, save
from sparsemodel.operators import Operator, operator
from sparsemodel.plotting.plot import plot
from sparsemodel.prox.check import check_prox
from sparsemodel.selection.choose_lam import choose_lam
from sparsemodel.selection.path import path
from sparsemodel.solving.explain import explain, recognize, solvers
from sparsemodel.solving.registry import register
from sparsemodel.solving.result import Result
from sparsemodel.solving.solve import certify, solve
from sparsemodel.studies.families import Family, Planted
from sparsemodel.studies.runner import compare
from sparsemodel.studies.study import Study
from sparsemodel.validation.conformance import conformance
from sparsemodel.validation.crosscheck import crosscheck
