"""State a sparse or convex model in CVXPY or by name, solve it fast, and prove the answer."""

import importlib.util
from typing import TYPE_CHECKING, Any

from sparsemodel import kernel_cache, moved
from sparsemodel.solving import cvxpy_method

if TYPE_CHECKING:
    from sparsemodel.public import *

__version__ = "0.1.0"

__all__ = [
    "BPDN",
    "LP",
    "QP",
    "BasisPursuit",
    "Certificate",
    "Composite",
    "Conic",
    "CustomForm",
    "Dantzig",
    "DictionaryLearning",
    "Family",
    "FrameDesign",
    "GeneralizedLasso",
    "HodrickPrescott",
    "InputError",
    "Iterate",
    "Lasso",
    "LassoBall",
    "LeastSquares",
    "Nonlinear",
    "Operator",
    "Planted",
    "Result",
    "SparseApproximation",
    "SparseModelError",
    "SparseModelWarning",
    "Study",
    "Term",
    "TrendFilter",
    "Truss",
    "TrussLayout",
    "UnprovenWarning",
    "analysis",
    "certify",
    "check_prox",
    "choose_lam",
    "compare",
    "conformance",
    "crosscheck",
    "dictionaries",
    "explain",
    "external",
    "linalg",
    "load",
    "operator",
    "operators",
    "path",
    "plot",
    "prox",
    "read_mps",
    "recognize",
    "register",
    "save",
    "solve",
    "solvers",
    "testing",
    "write_mps",
]


def _loaded(name: str) -> Any:
    """NumPy, SciPy and the forms take most of a second to import, which `sparsemodel --help` must not wait for."""
    if name.isidentifier() and not name.startswith("_") and importlib.util.find_spec(f"{__name__}.{name}"):
        return importlib.import_module(f"{__name__}.{name}")
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    public = importlib.import_module(f"{__name__}.public")
    globals().update({each: getattr(public, each) for each in __all__})
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


if not TYPE_CHECKING:  # a type checker would take any misspelt name for an attribute
    __getattr__ = _loaded

kernel_cache.provide()
moved.install()
cvxpy_method.install()
