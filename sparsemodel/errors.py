"""The library's errors and warnings."""

import sys
import warnings
from types import FrameType


class SparseModelError(Exception):
    """Base of every error that the library raises."""


class InputError(SparseModelError, ValueError):
    """Bad input. The message names the argument, what is wrong with it, and what to do."""


class NoSuchSolver(InputError):
    """The solver that was asked for is not there, or does not take the problem."""


class MissingExtraError(SparseModelError, ImportError):
    """An optional package is needed. The message says what to install."""


def missing_extra(use: str, package: str, extra: str) -> MissingExtraError:
    return MissingExtraError(f'{use} needs {package}. In your clone of sparsemodel, run: pip install ".[{extra}]"')


class SparseModelWarning(UserWarning):
    """Base of every warning that the library gives."""


class UnprovenWarning(SparseModelWarning):
    """A solve ended without a proof."""


def warn(message: str, category: type[Warning] = SparseModelWarning) -> None:
    """Warn at the user's own line, however deep in the library (or in CVXPY) the cause was found."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] in ("sparsemodel", "cvxpy"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
