"""CVXPY's solvers, as solvers of the cone program."""

from sparsemodel.backends.clarabel import CLARABEL
from sparsemodel.backends.ecos import ECOS
from sparsemodel.backends.highs import HIGHS
from sparsemodel.backends.osqp import OSQP
from sparsemodel.backends.scs import SCS

BACKENDS = {backend.name: backend for backend in (CLARABEL, ECOS, HIGHS, SCS, OSQP)}
"""Interior points first: they are the most accurate. HiGHS's quadratic solver is the least reliable."""
