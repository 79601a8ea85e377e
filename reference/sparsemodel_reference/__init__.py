"""The hand-written solvers, one algorithm per file. Importing this package registers them.

They use sparsemodel's public API alone, as anyone's plugin would.
"""

from sparsemodel_reference import proximal, active_set, interior, quadratic, smooth, trend, truss  # isort: skip

__all__ = ["active_set", "interior", "proximal", "quadratic", "smooth", "trend", "truss"]
