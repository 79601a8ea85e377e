"""Functions and sets with their proximal operators: what a `Composite` is made of."""

from sparsemodel.prox.concave import (
    L0,
    MCP,
    SCAD,
    CappedL1,
    Concave,
    GroupPenalty,
    LogSum,
    Lq,
    Penalty,
    SpectralPenalty,
)
from sparsemodel.prox.counts import Cardinality, Rank
from sparsemodel.prox.function import BUILT_IN, Function, Set
from sparsemodel.prox.l1 import project_l1_ball, soft_threshold
from sparsemodel.prox.losses import L1, Hinge, Huber, LogBarrier, Logistic, Poisson, Quantile, SquaredHinge, Squares
from sparsemodel.prox.maxima import Max, Softmax
from sparsemodel.prox.norms import L2, Groups, LInf, Nuclear, Spectral
from sparsemodel.prox.ordered import DotSort, SortedL1, SquaredL1, SumLargest
from sparsemodel.prox.powers import Entropy, Power, RelativeEntropy
from sparsemodel.prox.sequences import Monotone, TotalVariation
from sparsemodel.prox.sets import Affine, Box, HalfSpace, L1Ball, L2Ball, LInfBall, SecondOrderCone, Simplex
from sparsemodel.prox.spectral import LogDet, Semidefinite

__all__ = [
    "L0",
    "L1",
    "L2",
    "MCP",
    "SCAD",
    "Affine",
    "Box",
    "CappedL1",
    "Cardinality",
    "Concave",
    "DotSort",
    "Entropy",
    "Function",
    "GroupPenalty",
    "Groups",
    "HalfSpace",
    "Hinge",
    "Huber",
    "L1Ball",
    "L2Ball",
    "LInf",
    "LInfBall",
    "LogBarrier",
    "LogDet",
    "LogSum",
    "Logistic",
    "Lq",
    "Max",
    "Monotone",
    "Nuclear",
    "Penalty",
    "Poisson",
    "Power",
    "Quantile",
    "Rank",
    "RelativeEntropy",
    "SecondOrderCone",
    "Semidefinite",
    "Set",
    "Simplex",
    "Softmax",
    "SortedL1",
    "Spectral",
    "SpectralPenalty",
    "SquaredHinge",
    "SquaredL1",
    "Squares",
    "SumLargest",
    "TotalVariation",
    "project_l1_ball",
    "soft_threshold",
]

BUILT_IN.update(kind for kind in map(globals().get, __all__) if isinstance(kind, type))
