"""Whatever users pass as a matrix, made into a checked `Operator`."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel import checks
from sparsemodel.arrays import Array, largest
from sparsemodel.errors import InputError
from sparsemodel.operators.base import Operator
from sparsemodel.operators.guard import safely
from sparsemodel.operators.images import Images, stated_dimensions
from sparsemodel.operators.matrices import Dense, Matrix, Sparse
from sparsemodel.operators.precision import COARSEST, DEVIATIONS, DOUBLE_MISMATCH, Probe


class Foreign(Operator, trusted=True):
    """A SciPy or PyLops linear operator."""

    def __init__(self, wrapped: Any) -> None:
        super().__init__(wrapped.shape, getattr(wrapped, "dtype", None) or float)
        self.wrapped = wrapped
        m, n = self.shape
        self._image_shapes = Images.of(stated_dimensions(wrapped, "dims", n), stated_dimensions(wrapped, "dimsd", m))

    def matvec(self, x: Array) -> Array:
        return safely(self.wrapped.matvec, x, self.dtype).reshape(-1)

    def rmatvec(self, y: Array) -> Array:
        return safely(self.wrapped.rmatvec, y, self.dtype).reshape(-1)

    def _measured_roundoff(self, probe: Probe) -> float:
        return probe.roundoff_of_code(self._is_declared_single)


def operator(A: Any, *, name: str = "A") -> Operator:
    """A NumPy array, SciPy sparse matrix, pandas frame, or SciPy or PyLops linear operator, as an `Operator`.

    `operator(A) @ x` with a CVXPY expression x is a CVXPY expression that builds no matrix.
    Errors call the argument by `name`.
    """
    if getattr(A, "_checked", False) is True:
        return A
    result = A if isinstance(A, Operator) else _wrap(name, A)
    if not (hasattr(result, "shape") and hasattr(result, "dtype")):
        raise InputError(f"{name} has no shape or no dtype. Call super().__init__(shape, dtype) in its __init__.")
    if 0 in result.shape:
        raise InputError(f"{name} is empty: its shape is {result.shape}. It needs at least one row and one column.")
    if isinstance(result, Matrix):
        _check_entries(name, result)
    else:
        _check_adjoint(name, result)
    vars(result)["_checked"] = True
    return result


Operator._from_anything = operator


def exact_operator(A: Any, *, name: str = "A") -> Operator:
    """`operator`, for a caller that takes its columns for exact entries, and would prove things of their errors."""
    result = operator(A, name=name)
    if result.roundoff:
        raise InputError(
            f"{name} works in single precision, and here its entries must be exact. Build it in double precision, or "
            "pass the matrix that sparsemodel.operator(A).toarray() gives."
        )
    return result


def _wrap(name: str, A: Any) -> Operator:
    if hasattr(type(A), "matvec") and hasattr(A, "shape"):
        if getattr(A, "clinear", True) is False:  # how PyLops marks its FFTs of real signals
            raise InputError(
                f"{name} maps real signals to complex values, so it is linear over the reals only. Use the complex "
                "transform, and for a real x write sparsemodel.operator(A) @ x with a real cvxpy.Variable."
            )
        return Foreign(A)
    if callable(A) or hasattr(type(A), "matvec"):
        raise InputError(
            f"{name} is code without a shape. Pass scipy.sparse.linalg.LinearOperator(shape, matvec, rmatvec)."
        )
    matrix = A if sp.issparse(A) else checks.numeric(name, A)
    if matrix.ndim != 2:
        raise InputError(
            f"{name} must be a matrix, but has shape {matrix.shape}. Give it two dimensions: "
            "reshape(-1, 1) makes one column of a vector, reshape(1, -1) one row, and numpy.diag a diagonal."
        )
    return Sparse(matrix) if sp.issparse(matrix) else Dense(matrix)


def _check_entries(name: str, A: Matrix) -> None:
    """Finds bad entries by way of the column norms, which every solve needs anyway."""
    if checks.SMALLEST <= A.column_norms().max() <= checks.LARGEST:
        return
    if not sp.issparse(A.matrix):
        checks.require_finite(name, A.matrix)
        checks.require_moderate(name, largest(A.matrix))
        return
    entries = A.matrix.tocoo()
    if not np.isfinite(entries.data).all():
        k = np.isfinite(entries.data).argmin()
        raise checks.not_finite(name, entries.data[k], (int(entries.row[k]), int(entries.col[k])))
    checks.require_moderate(name, largest(entries.data))


def _check_adjoint(name: str, A: Operator) -> None:
    """Certificates rest on ⟨y, Ax⟩ = ⟨Aᴴy, x⟩, so it is tested once, on random vectors, at the precision of A."""
    probe = Probe(A)
    x, y = probe.vectors
    try:
        Ax, Ay = probe.products
    except (NotImplementedError, AttributeError) as error:
        raise InputError(f"{name} has no usable adjoint ({error}). Define both matvec and rmatvec.") from error
    except (ValueError, TypeError, IndexError) as error:
        raise InputError(
            f"{name} fails on a random vector ({type(error).__name__}: {error}). "
            f"Check that matvec and rmatvec, and every factor of them, suit the shape {A.shape} and the type {A.dtype}."
        ) from error
    if (Ax.shape, Ay.shape) != (y.shape, x.shape):
        raise InputError(
            f"{name} has shape {A.shape}, but matvec and rmatvec return shapes {Ax.shape} and {Ay.shape}. Correct them."
        )
    checks.require_finite(f"{name} @ x, for a random x,", Ax)
    checks.require_finite(f"{name}.H @ y, for a random y,", Ay)
    if A.dtype.kind != "c" and "c" in (Ax.dtype.kind, Ay.dtype.kind):
        raise InputError(f"{name} is declared real, but returns complex values. Give it dtype=complex.")
    checks.require_moderate(name, largest(Ax))
    roundoff = A._measured_roundoff(probe)
    if roundoff > COARSEST:
        raise InputError(
            f"{name} fails the adjoint test: its products are linear only to {roundoff:.0e} of their size, which would "
            "void any certificate. Make matvec and rmatvec linear, and compute them in single precision or better."
        )
    if probe.mismatch > DOUBLE_MISMATCH + DEVIATIONS * roundoff:
        raise InputError(
            f"{name} fails the adjoint test: <y, Ax> and <A^H y, x> differ by {probe.mismatch:.1e} of their size, "
            f"more than {'single' if roundoff else 'double'} precision explains, which would void any certificate. "
            "Make rmatvec the conjugate transpose of matvec."
        )
    vars(A)["roundoff"] = roundoff
