"""Convex functions and sets with their proximal operators: what a `Composite` is made of."""

from sparsemodel.prox.function import BUILT_IN, Function, Set
from sparsemodel.prox.l1 import project_l1_ball, soft_threshold
from sparsemodel.prox.losses import L1, Hinge, Huber, LogBarrier, Logistic, Poisson, Quantile, Squares
from sparsemodel.prox.norms import L2, Groups, LInf, Nuclear
from sparsemodel.prox.sets import Affine, Box, HalfSpace, L1Ball, L2Ball, LInfBall, Simplex

__all__ = [
    "L1",
    "L2",
    "Affine",
    "Box",
    "Function",
    "Groups",
    "HalfSpace",
    "Hinge",
    "Huber",
    "L1Ball",
    "L2Ball",
    "LInf",
    "LInfBall",
    "LogBarrier",
    "Logistic",
    "Nuclear",
    "Poisson",
    "Quantile",
    "Set",
    "Simplex",
    "Squares",
    "project_l1_ball",
    "soft_threshold",
]

BUILT_IN.update(kind for kind in map(globals().get, __all__) if isinstance(kind, type))
