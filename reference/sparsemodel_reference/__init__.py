"""The hand-written solvers, one algorithm per file. Importing this package registers them.

They use sparsemodel's public API alone, as anyone's plugin would.
"""

from sparsemodel_reference import proximal, active_set, splitting, interior, reweighting, smooth  # isort: skip
from sparsemodel_reference import composite, greedy, nonconvex, quadratic, trend, truss

__all__ = [
    "active_set",
    "composite",
    "greedy",
    "interior",
    "nonconvex",
    "proximal",
    "quadratic",
    "reweighting",
    "smooth",
    "splitting",
    "trend",
    "truss",
]
