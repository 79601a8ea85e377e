"""The hand-written solvers, one algorithm per file. Importing this package registers them.

They use sparsemodel's public API alone, as anyone's plugin would.
"""

from sparsemodel_reference import proximal, active_set, smooth  # isort: skip

__all__ = ["active_set", "proximal", "smooth"]
