"""`Operator`, and the operators that arithmetic makes of others."""

from __future__ import annotations

import inspect
import math
import numbers
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, ClassVar, overload

import numpy as np
import scipy.sparse as sp

from sparsemodel import checks, clock
from sparsemodel.arrays import Array, norm, read_only
from sparsemodel.errors import InputError
from sparsemodel.operators.guard import guarded
from sparsemodel.operators.images import Images, reshaped
from sparsemodel.operators.precision import Probe, is_single
from sparsemodel.operators.spectral import frame_bound, norm_bound


class Operator(ABC):
    """A linear map: `A @ x`, `A.H @ y`, and sums, products and multiples of maps.

    A subclass calls `super().__init__(shape, dtype)` and defines `matvec` and `rmatvec`.
    """

    max_entries = 100_000_000
    """The most entries that a dense matrix built from an operator may have. Assign to it to change the limit."""

    matrix: Any = None
    """The read-only NumPy array or SciPy CSC array behind the operator, or None if it has no matrix."""

    _image_shapes = Images()
    _is_declared_single = False
    _is_trusted: ClassVar[bool]
    _parts: Sequence[Operator] = ()  # the operators whose products one of the library's own is made of

    _from_anything: ClassVar[Callable[..., Operator]]  # `operator`, which needs the subclasses and so sets itself here

    # Makes NumPy leave `array @ operator` and `number * operator` to us.
    __array_ufunc__ = None
    __array_priority__ = 100

    def __init__(self, shape: tuple[int, int], dtype: Any = float) -> None:
        self.shape = (int(shape[0]), int(shape[1]))
        self.dtype = np.dtype(complex if np.dtype(dtype).kind == "c" else float)
        self._is_declared_single = is_single(dtype)

    def __init_subclass__(cls, trusted: bool = False, **options: Any) -> None:
        """The products of a user's class are guarded. The library's own classes are declared `trusted`."""
        super().__init_subclass__(**options)
        cls._is_trusted = trusted
        for name in () if trusted else ("matvec", "rmatvec", "matmat", "rmatmat"):
            owner = next(base for base in cls.__mro__ if name in vars(base))
            if (owner is cls or not issubclass(owner, Operator)) and inspect.isfunction(vars(owner)[name]):
                setattr(cls, name, guarded(vars(owner)[name]))

    @abstractmethod
    def matvec(self, x: Array) -> Array:
        """A x, for one vector."""

    @abstractmethod
    def rmatvec(self, y: Array) -> Array:
        """Aᴴ y, for one vector."""

    def matmat(self, X: Array) -> Array:
        """A X, for the columns of a 2-D array."""
        product = np.empty((self.shape[0], X.shape[1]), np.result_type(self.dtype, X.dtype), order="F")
        for j in range(X.shape[1]):
            product[:, j] = self.matvec(X[:, j])
        return product

    def rmatmat(self, Y: Array) -> Array:
        """Aᴴ Y, for the columns of a 2-D array."""
        return Operator.matmat(self.H, Y)

    @property
    def H(self) -> Operator:
        """The adjoint: the conjugate transpose."""
        return Adjoint(self)

    @property
    def T(self) -> Operator:
        """The transpose, without conjugation."""
        return self.H if self.dtype.kind != "c" else Conjugate(self.H)

    def norm(self) -> float:
        """The largest singular value, from above and within 1%: its square is safe as a Lipschitz constant."""
        return self._norm

    @cached_property
    def _norm(self) -> float:
        return norm_bound(self)

    @cached_property
    def frame_bound(self) -> float | None:
        """The c for which A Aᴴ = c I, if A is a tight frame, and otherwise None. Two products find it out."""
        return frame_bound(self)

    @cached_property
    def roundoff(self) -> float:
        """The relative error of a product, beyond that of double precision: 0, or 1.2e-7 and more in single."""
        return self._measured_roundoff(Probe(self))

    def _measured_roundoff(self, probe: Probe) -> float:
        if self._is_trusted:
            return probe.roundoff_of_combination(self._parts)
        return probe.roundoff_of_code(self._is_declared_single)

    def _product_error(self, x: Array) -> float:
        """What the roundoff adds to the error of Ax, in norm, by way of its terms."""
        return self.roundoff * norm(self.column_scales * x) if self.roundoff else 0.0

    def columns(self, indices: Any) -> Array:
        """The chosen columns, as a dense array."""
        chosen = self._column_numbers(indices)
        self.require_size(self.shape[0], chosen.size)
        block = np.empty((self.shape[0], chosen.size), self.dtype, order="F")
        for position, j in enumerate(chosen):
            clock.spend()
            unit = np.zeros(self.shape[1], self.dtype)
            unit[j] = 1
            block[:, position] = self.matvec(unit)
        return block

    def _column_numbers(self, indices: Any) -> Array:
        return np.arange(self.shape[1])[indices].reshape(-1)

    def submatrix(self, indices: Any) -> Any:
        """The chosen columns, as a CSC array if the operator is sparse, and else as a dense one."""
        return self.columns(indices) if self.matrix is None else self.matrix[:, self._column_numbers(indices)]

    @property
    def _entries(self) -> int:
        return 0 if self.matrix is None else self.matrix.size

    @property
    def _built_entries(self) -> float:
        """About those of `matrix`, told without building it. A product in factors takes fewer."""
        return self._entries

    @property
    def _dense_shape(self) -> tuple[int, int] | None:
        """That of the largest dense matrix that `tomatrix` would have to build."""
        return self.shape if self.matrix is None else None

    def column_norms(self) -> Array:
        """The length of each column. Without a matrix this costs min(rows, columns) products, once."""
        return self._column_norms

    @cached_property
    def _column_norms(self) -> Array:
        m, n = self.shape
        if n <= m:
            return read_only(np.array([norm(self.columns([j])) for j in range(n)]))
        return read_only(np.sqrt(sum((np.abs(self.H.columns([i])[:, 0]) ** 2 for i in range(m)), np.zeros(n))))

    @cached_property
    def column_scales(self) -> Array:
        """The column norms where they are cheap, and otherwise estimates within a small factor."""
        if self.storage != "matrix-free" or min(self.shape) <= 16:
            return self.column_norms()
        probes = np.random.default_rng(0).standard_normal((self.shape[0], 8))
        return read_only(np.sqrt(np.mean(np.abs(self.rmatmat(probes.astype(self.dtype))) ** 2, axis=1)))

    def toarray(self) -> Array:
        """The operator as a dense array, which may be read-only. Refused past `Operator.max_entries`."""
        m, n = self.shape
        self.require_size(m, n)
        return self.columns(slice(None)) if n <= m else self.H.columns(slice(None)).conj().T

    def tomatrix(self) -> Any:
        """The matrix that the operator has, dense or sparse, or else `toarray()`."""
        return self.toarray() if self.matrix is None else self.matrix

    @staticmethod
    def too_large(rows: int, columns: int) -> str | None:
        """Why a dense matrix of this shape will not be built, or None if it may be."""
        if rows * columns <= Operator.max_entries:
            return None
        return (
            f"it would build a {rows:,} x {columns:,} matrix ({8e-9 * rows * columns:.3g} GB), "
            f"past the limit of {Operator.max_entries:,} entries (sparsemodel.Operator.max_entries)"
        )

    def require_size(self, rows: int, columns: int) -> None:
        if reason := self.too_large(rows, columns):
            raise InputError(f"{self!r} cannot be made dense: {reason}. Raise the limit, or use products alone.")

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.toarray(), dtype=dtype, copy=copy)

    @overload
    def __matmul__(self, other: Array) -> Array: ...
    @overload
    def __matmul__(self, other: Operator) -> Operator: ...
    def __matmul__(self, other: Any) -> Any:
        if type(other) is np.ndarray and other.shape == self.shape[1:] and other.dtype.char in "dD":
            return self.matvec(other)
        symbolic = "cvxpy" in sys.modules and isinstance(other, sys.modules["cvxpy"].Expression)
        if sp.issparse(other) or (hasattr(type(other), "matvec") and not isinstance(other, Operator)):
            other = _as_operator(other)
        elif not symbolic and not isinstance(other, Operator):
            other = checks.numeric("The right side of @", other)
        if not self._takes_columns(other.shape):
            return self._on_image(other)
        if symbolic:
            from sparsemodel.cvxpy_internals import OperatorAtom

            return OperatorAtom(other, self)
        if isinstance(other, Operator):
            return self._product(self, other) or other._product(self, other) or Product(self, other)
        return self.matvec(other) if other.ndim == 1 else self.matmat(other)

    def _takes_columns(self, shape: tuple[int, ...]) -> bool:
        return len(shape) in (1, 2) and shape[0] == self.shape[1]

    def _on_image(self, image: Any) -> Any:
        n, (taken, given) = self.shape[1], self._image_shapes
        is_image = not isinstance(image, Operator) and image.ndim > 1 and math.prod(image.shape) == n
        if not is_image or taken not in (None, image.shape):
            wanted = f"an image of shape {taken}" if taken else f"an image of {n} entries"
            raise InputError(
                f"{self!r} cannot multiply something of shape {image.shape}. It needs {n} rows, or {wanted}."
            )
        product = self @ reshaped(image, (n,))
        return product if given is None else reshaped(product, given)

    def __rmatmul__(self, other: Any) -> Any:
        if sp.issparse(other):
            return _as_operator(other) @ self
        rows = checks.numeric("The left side of @", other)
        if not self.H._takes_columns(rows.T.shape):
            raise InputError(
                f"Something of shape {rows.shape} cannot multiply {self!r}. It needs {self.shape[0]} columns."
            )
        return (self.H @ rows.conj().T).conj().T

    def __mul__(self, factor: complex) -> Operator:
        if isinstance(factor, np.ndarray | list | tuple | Operator):
            if isinstance(factor, Operator) or np.ndim(factor):
                raise InputError("* multiplies an operator by a number. For a product with a vector or matrix, use @.")
            factor = np.asarray(factor).item()
        if not isinstance(factor, numbers.Number):
            return NotImplemented
        return self._times(factor) or Scaled(self, factor)

    __rmul__ = __mul__

    def __truediv__(self, divisor: complex) -> Operator:
        return self * (1 / divisor)

    def __neg__(self) -> Operator:
        return self * -1.0

    def __add__(self, other: Any) -> Operator:
        other = _as_operator(other)
        if other.shape != self.shape:
            raise InputError(f"{self!r} and {other!r} cannot be added. Their shapes must be equal.")
        return self._plus(other) or other._plus(self) or Sum(self, other)

    __radd__ = __add__

    def __sub__(self, other: Any) -> Operator:
        return self + -_as_operator(other)

    def __rsub__(self, other: Any) -> Operator:
        return -self + other

    # An operator that gives columns without products may keep that up in multiples, products and sums.

    def _times(self, factor: complex) -> Operator | None:
        return None

    def _product(self, left: Operator, right: Operator) -> Operator | None:
        return None

    def _plus(self, other: Operator) -> Operator | None:
        return None

    @property
    def storage(self) -> str:
        """One of "dense", "sparse" and "matrix-free"."""
        return "matrix-free" if self.matrix is None else "sparse" if sp.issparse(self.matrix) else "dense"

    def __repr__(self) -> str:
        field = "complex " if self.dtype.kind == "c" else ""
        return f"<{self.shape[0]} x {self.shape[1]} {field}{self.storage} operator>"


def on_images(A: Operator, images: Images) -> Operator:
    """An operator that has just been made, told the shapes of its images."""
    A._image_shapes = images
    return A


def _as_operator(other: Any) -> Operator:
    return Operator._from_anything(other, name="The other operand")


class Adjoint(Operator, trusted=True):
    def __init__(self, A: Operator) -> None:
        super().__init__(A.shape[::-1], A.dtype)
        self.A = A

    @cached_property
    def _image_shapes(self) -> Images:  # type: ignore[override]
        return self.A._image_shapes.swapped

    def _measured_roundoff(self, probe: Probe) -> float:
        return self.A.roundoff

    def matvec(self, x: Array) -> Array:
        return self.A.rmatvec(x)

    def rmatvec(self, y: Array) -> Array:
        return self.A.matvec(y)

    def matmat(self, X: Array) -> Array:
        return self.A.rmatmat(X)

    def rmatmat(self, Y: Array) -> Array:
        return self.A.matmat(Y)

    @property
    def H(self) -> Operator:
        return self.A

    def norm(self) -> float:
        return self.A.norm()

    def toarray(self) -> Array:
        return self.A.toarray().conj().T

    def tomatrix(self) -> Any:
        return self.A.tomatrix().conj().T


class Conjugate(Operator, trusted=True):
    def __init__(self, A: Operator) -> None:
        super().__init__(A.shape, A.dtype)
        self.A = A
        self._parts, self._image_shapes = [A], A._image_shapes

    def matvec(self, x: Array) -> Array:
        return self.A.matvec(x.conj()).conj()

    def rmatvec(self, y: Array) -> Array:
        return self.A.rmatvec(y.conj()).conj()


class Scaled(Operator, trusted=True):
    def __init__(self, A: Operator, factor: complex) -> None:
        checks.require_finite("The factor of an operator", np.asarray(factor))
        super().__init__(A.shape, np.result_type(A.dtype, factor))
        self.A, self.factor = A, factor
        self._parts, self._image_shapes = [A], A._image_shapes

    def matvec(self, x: Array) -> Array:
        return self.factor * self.A.matvec(x)

    def rmatvec(self, y: Array) -> Array:
        return self.factor.conjugate() * self.A.rmatvec(y)

    def matmat(self, X: Array) -> Array:
        return self.factor * self.A.matmat(X)

    def rmatmat(self, Y: Array) -> Array:
        return self.factor.conjugate() * self.A.rmatmat(Y)

    def columns(self, indices: Any) -> Array:
        return self.factor * self.A.columns(indices)

    def submatrix(self, indices: Any) -> Any:
        return self.factor * self.A.submatrix(indices)

    def norm(self) -> float:
        return abs(self.factor) * self.A.norm()


class Product(Operator, trusted=True):
    def __init__(self, A: Operator, B: Operator) -> None:
        super().__init__((A.shape[0], B.shape[1]), np.result_type(A.dtype, B.dtype))
        self.A, self.B = A, B
        self._parts, self._image_shapes = [A, B], Images(B._image_shapes.taken, A._image_shapes.given)

    def matvec(self, x: Array) -> Array:
        return self.A.matvec(self.B.matvec(x))

    def rmatvec(self, y: Array) -> Array:
        return self.B.rmatvec(self.A.rmatvec(y))


class Sum(Operator, trusted=True):
    def __init__(self, A: Operator, B: Operator) -> None:
        super().__init__(A.shape, np.result_type(A.dtype, B.dtype))
        self.A, self.B = A, B
        self._parts, self._image_shapes = [A, B], Images.shared_by([A._image_shapes, B._image_shapes])

    def matvec(self, x: Array) -> Array:
        return self.A.matvec(x) + self.B.matvec(x)

    def rmatvec(self, y: Array) -> Array:
        return self.A.rmatvec(y) + self.B.rmatvec(y)
