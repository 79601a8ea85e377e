"""The arguments of a linear or quadratic program, checked and made into arrays."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel import checks, linalg
from sparsemodel.arrays import EPS, MARGIN, Array, largest, read_only
from sparsemodel.errors import InputError
from sparsemodel.operators import Operator, operator
from sparsemodel.operators.convert import exact_operator
from sparsemodel.operators.deferred import held

ROUNDING_IN_P = 1e-9  # how negative an eigenvalue of P may be, once its diagonal is scaled to 1


def _require_real(name: str, dtype: Any) -> None:
    if dtype.kind == "c":
        raise InputError(f"{name} is complex, but a linear or quadratic program is real. State it in CVXPY instead.")


def real_vector(name: str, value: Any, size: int | None = None, per: str = "") -> Array:
    vector = checks.vector(name, value, size, per)
    _require_real(name, vector.dtype)
    checks.require_moderate(name, largest(vector))
    return vector


def matrix(name: str, value: Any, columns: int) -> Operator:
    """An operator that has a matrix. It has no rows if the argument is absent or empty."""
    if value is not None and not hasattr(value, "shape"):
        value = checks.numeric(name, value)
    if value is None or value.shape[:1] == (0,):
        return held(sp.csc_array((0, columns)))
    A = exact_operator(value, name=name)
    _require_real(name, A.dtype)
    if A.shape[1] != columns:
        raise InputError(f"{name} has {A.shape[1]} columns, but there are {columns} variables. Check the shapes.")
    return A if A.matrix is not None else operator(A.tomatrix(), name=name)


def rows(kind: str, A: Any, b: Any, columns: int) -> tuple[Operator, Array]:
    """A_ub with b_ub, or A_eq with b_eq."""
    rows = matrix(f"A_{kind}", A, columns)
    if (b is None and rows.shape[0]) or (A is None and b is not None and np.size(b)):
        given, missing = ("A", "b") if b is None else ("b", "A")
        raise InputError(f"{given}_{kind} is given without {missing}_{kind}. Pass both or neither.")
    b = () if b is None else b
    if kind == "eq":
        return rows, real_vector("b_eq", b, rows.shape[0], "row of A_eq")
    return rows, limits("b_ub", b, np.inf, rows.shape[0], "row of A_ub")


def limits(name: str, value: Any, absent: float, size: int, per: str) -> Array:
    """Lower or upper limits, in which None and numbers too large to compute with mean `absent`: -inf or inf."""
    if isinstance(value, list | tuple) or getattr(value, "dtype", None) == np.dtype(object):
        value = [absent if entry is None else entry for entry in value]
    array = checks.numeric(name, value)
    _require_real(name, array.dtype)
    missing = np.sign(absent) * array > checks.LARGEST
    if (np.sign(absent) * array < -checks.LARGEST).any():
        raise InputError(f"{name} contains {-absent}, which nothing can meet. For no limit, pass {absent} or None.")
    finite = checks.vector(name, np.where(missing, 0.0, array), size, per)
    return read_only(np.where(missing.ravel(), absent, finite))


def bounds(value: Any, size: int, default: tuple[float | None, float | None]) -> Array:
    """An array with a row (lower, upper) for each variable."""
    if hasattr(value, "lb") and hasattr(value, "ub"):  # scipy.optimize.Bounds
        value = np.column_stack(np.broadcast_arrays(value.lb, value.ub))
    pairs = value if type(value) is np.ndarray else np.array(default if value is None else value, dtype=object)
    pairs = pairs if pairs.size else np.array(default, dtype=object)
    if pairs.shape not in ((2,), (1, 2), (size, 2)) or any(np.ndim(side) for side in pairs.flat[:4]):
        raise InputError(
            f"bounds must be one (lower, upper) pair, or a pair for each of the {size} variables, but has shape "
            f"{pairs.shape}. For two arrays, pass numpy.column_stack([lower, upper])."
        )
    lower, upper = np.broadcast_to(pairs, (size, 2)).T
    lower = limits("The lower side of bounds", lower, -np.inf, size, "variable")
    upper = limits("The upper side of bounds", upper, np.inf, size, "variable")
    # Bounds that cross by rounding error alone, as 0.1 + 0.2 and 0.3 do, fix their variable.
    touching = (lower > upper) & (lower <= upper + 2 * MARGIN * np.abs(upper))
    return read_only(np.array([np.where(touching, upper, lower), upper]).T)


def names(name: str, value: Iterable[Any] | None, size: int, per: str, unique: bool = False) -> tuple[str, ...] | None:
    if value is None:
        return None
    words = tuple(map(str, value)) if isinstance(value, Iterable) and not isinstance(value, str) else (str(value),)
    if len(words) != size:
        raise InputError(f"{name} has {len(words)} entries, but needs {size}: one per {per}.")
    if unique and len(set(words)) < size:
        raise InputError(f"{name} holds a name twice. Give each {per} a name of its own.")
    return words


def hessian(value: Any, size: int, maximize: bool) -> Operator:
    """The symmetric part of P, which is all that xᵀPx sees. It must curve the right way, up to rounding."""
    P = matrix("P", value, size)
    if P.shape[0] == 0:
        return held(sp.csc_array((size, size)))
    if P.shape[0] != size:
        raise InputError(f"P has shape {P.shape}, but must be {size} x {size}: a row and a column per entry of q.")
    if vars(P).get("_curves_for_maximum") == maximize:  # it comes from a problem that is taking new data
        return P
    if abs(P.matrix - P.matrix.T).max() > 0:
        P = held((P.matrix + P.matrix.T) / 2)
    if not is_semidefinite(-P.matrix if maximize else P.matrix):
        sign, shape = ("negative", "concave") if maximize else ("positive", "convex")
        raise InputError(
            f"P is not {sign} semidefinite, so the objective is not {shape}, and no optimum could be proven. Check "
            "its signs, and that it holds both triangles. If coarse rounding made it indefinite, enlarge its diagonal."
        )
    vars(P)["_curves_for_maximum"] = maximize
    return P


def is_semidefinite(P: Any) -> bool:
    """Whether P has a Cholesky factor once each diagonal entry is raised by what rounding could have taken."""
    diagonal = P.diagonal()
    if np.count_nonzero(P.data if sp.issparse(P) else P) == np.count_nonzero(diagonal):
        return bool((diagonal >= -4 * EPS * largest(diagonal)).all())
    shift = ROUNDING_IN_P * np.abs(diagonal) + 4 * EPS * diagonal.size**0.5 * largest(diagonal)
    return linalg.is_definite(P + (sp.diags_array(shift) if sp.issparse(P) else np.diag(shift)))
