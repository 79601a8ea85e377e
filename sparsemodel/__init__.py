"""State a sparse or convex model in CVXPY or by name, solve it fast, and prove the answer."""

from sparsemodel import prox
from sparsemodel.errors import InputError, SparseModelError, SparseModelWarning, UnprovenWarning
from sparsemodel.forms.base import Iterate
from sparsemodel.forms.certificate import Certificate
from sparsemodel.forms.conic import Conic
from sparsemodel.forms.lasso import Lasso
from sparsemodel.forms.least_squares import LeastSquares
from sparsemodel.operators import Operator, operator
from sparsemodel.solving import cvxpy_method
from sparsemodel.solving.explain import explain, recognize, solvers
from sparsemodel.solving.registry import register
from sparsemodel.solving.result import Result
from sparsemodel.solving.solve import certify, solve
from sparsemodel.validation.crosscheck import crosscheck

__version__ = "0.1.0"

__all__ = [
    "Certificate",
    "Conic",
    "InputError",
    "Iterate",
    "Lasso",
    "LeastSquares",
    "Operator",
    "Result",
    "SparseModelError",
    "SparseModelWarning",
    "UnprovenWarning",
    "certify",
    "crosscheck",
    "explain",
    "operator",
    "prox",
    "recognize",
    "register",
    "solve",
    "solvers",
]

cvxpy_method.install()
