"""Linear maps, with or without a matrix."""

from sparsemodel.operators.base import Operator
from sparsemodel.operators.convert import operator

__all__ = ["Operator", "operator"]
