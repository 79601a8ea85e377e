"""Fast orthonormal transforms. A signal of several dimensions is a vector in NumPy's order: `image.ravel()`."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from sparsemodel import checks
from sparsemodel.arrays import Array
from sparsemodel.errors import InputError, missing_extra
from sparsemodel.operators.base import Operator
from sparsemodel.operators.guard import by_parts
from sparsemodel.operators.images import Images


class Transform(Operator, trusted=True):
    """Some rows of a map between arrays of one shape."""

    def __init__(
        self,
        maker: Callable,
        signal: tuple[int, ...],
        rows: Any,
        forward: Callable,
        adjoint: Callable,
        dtype: type = float,
        **options: Any,
    ) -> None:
        size = math.prod(signal)
        self._rows = None if rows is None else checks.selection("rows", rows, signal)
        super().__init__((size if self._rows is None else self._rows.size, size), dtype)
        self._signal, self._forward, self._adjoint = signal, forward, adjoint
        self._image_shapes = Images.of(signal, signal if rows is None else self.shape[:1])
        # The call that makes it again, which is what a saved problem holds.
        self.recipe = maker.__name__, {"shape": signal} | ({} if rows is None else {"rows": self._rows}) | options
        self._remake = partial(maker, **self.recipe[1])

    def __reduce__(self) -> tuple[Any, ...]:
        """Its two maps are closures, which cannot be pickled, so they are made again."""
        return self._remake, (), {name: v for name, v in vars(self).items() if name not in ("_forward", "_adjoint")}

    def matvec(self, x: Array) -> Array:
        y = self._forward(x.reshape(self._signal)).reshape(-1)
        return y if self._rows is None else y[self._rows]

    def rmatvec(self, y: Array) -> Array:
        if self._rows is not None:
            rows = self._rows
            y = by_parts(lambda part: np.bincount(rows, part, self.shape[1]), y)  # a row may be taken twice
        return self._adjoint(y.reshape(self._signal)).reshape(-1)


def fourier(shape: Any, rows: Any = None) -> Operator:
    """The unitary discrete Fourier transform, or the `rows` of it that indices or a mask choose."""
    from scipy import fft

    signal = checks.signal_shape(shape)
    return Transform(
        fourier, signal, rows, lambda x: fft.fftn(x, norm="ortho"), lambda y: fft.ifftn(y, norm="ortho"), complex
    )


def dct(shape: Any, rows: Any = None) -> Operator:
    """The orthonormal discrete cosine transform (type II), or some `rows` of it."""
    from scipy import fft

    signal = checks.signal_shape(shape)
    return Transform(dct, signal, rows, lambda x: fft.dctn(x, norm="ortho"), lambda y: fft.idctn(y, norm="ortho"))


def hadamard(shape: Any, rows: Any = None) -> Operator:
    """The orthonormal Walsh-Hadamard transform in Sylvester's order, or some `rows` of it."""
    from scipy.linalg import hadamard as matrix

    signal = checks.signal_shape(shape)
    size = math.prod(signal)
    if size & (size - 1):
        raise InputError(f"A Hadamard transform needs a size that is a power of 2, not {size}. Pad the signal.")
    # It is a Kronecker product of small ones, each applied by one matrix product.
    bits = size.bit_length() - 1
    factors = [matrix(2**k, float) / math.sqrt(2**k) for k in [5] * (bits // 5) + [bits % 5]]

    def transform(x: Array) -> Array:
        for H in factors:
            x = x.reshape(H.shape[0], -1).T @ H
        return x

    return Transform(hadamard, signal, rows, transform, transform)


def wavelet(shape: Any, name: str = "db4", level: int | None = None) -> Operator:
    """The orthonormal wavelet transform, from a periodic signal to its coefficients. `.H` is the synthesis.

    The coefficients are laid out as by `pywt.coeffs_to_array`. By default it goes as deep as the shape allows.
    """
    try:
        import pywt
    except ImportError:
        raise missing_extra("A wavelet operator", "PyWavelets", "wavelets") from None

    signal = checks.signal_shape(shape)
    if name not in pywt.wavelist(kind="discrete"):
        hint = checks.suggestion(name, pywt.wavelist(kind="discrete"))
        raise InputError(f"There is no discrete wavelet {name!r}.{hint} pywt.wavelist() names them.")
    bank = pywt.Wavelet(name)
    if not bank.orthogonal or name == "dmey":
        raise InputError(
            f"The wavelet {name!r} is not orthonormal. Choose 'haar', or one of the db, sym or coif family."
        )
    halvings = min((length & -length).bit_length() - 1 for length in signal)
    level = (
        max(min(halvings, pywt.dwtn_max_level(signal, bank)), 1) if level is None else checks.count("level", level, 1)
    )
    if level > halvings:
        raise InputError(
            f"A wavelet transform of level {level} needs lengths that are multiples of {2**level}, not {signal}. "
            "Pad or crop the signal, or lower the level."
        )

    def corners(depth: int) -> dict[str, tuple[slice, ...]]:
        keys = ["".join(letters) for letters in itertools.product("ad", repeat=len(signal))]
        halves = [{"a": slice(length >> depth), "d": slice(length >> depth, length >> depth - 1)} for length in signal]
        return {key: tuple(half[letter] for half, letter in zip(halves, key, strict=True)) for key in keys}

    levels, coarse = [corners(depth) for depth in range(1, level + 1)], "a" * len(signal)

    def analysis(x: Array) -> Array:
        y = np.empty_like(x)
        for places in levels:
            parts = pywt.dwtn(x, bank, "periodization")
            for key, place in places.items():
                y[place] = parts[key]
            x = parts[coarse]
        return y

    def synthesis(y: Array) -> Array:
        x = y[levels[-1][coarse]]
        for places in reversed(levels):
            x = pywt.idwtn({key: y[place] for key, place in places.items()} | {coarse: x}, bank, "periodization")
        return x

    # PyWavelets refuses read-only arrays in one dimension.
    return Transform(
        wavelet, signal, None, lambda x: analysis(x.copy()), lambda y: synthesis(y.copy()), name=name, level=level
    )


class Convolution(Operator, trusted=True):
    """A periodic convolution on a grid with room for the kernel, cut down to the wanted window."""

    def __init__(self, kernel: Array, signal: tuple[int, ...], mode: str) -> None:
        from scipy import fft

        lengths = list(zip(signal, kernel.shape, strict=True))
        starts = [{"full": 0, "same": (k - 1) // 2, "valid": k - 1, "periodic": 0}[mode] for _, k in lengths]
        sizes = [{"full": n + k - 1, "valid": n - k + 1}.get(mode, n) for n, k in lengths]
        super().__init__((math.prod(sizes), math.prod(signal)), kernel.dtype)
        self._image_shapes = Images.of(signal, sizes)
        self._grid = signal if mode == "periodic" else tuple(fft.next_fast_len(n + k - 1, True) for n, k in lengths)
        self._input = tuple(map(slice, signal))
        self._output = tuple(slice(start, start + size) for start, size in zip(starts, sizes, strict=True))
        padded = np.zeros(self._grid, kernel.dtype)
        padded[tuple(map(slice, kernel.shape))] = kernel
        if mode == "periodic":
            padded = np.roll(padded, [-((k - 1) // 2) for k in kernel.shape], range(kernel.ndim))
        self._to, self._back = (fft.fftn, fft.ifftn) if self.dtype.kind == "c" else (fft.rfftn, fft.irfftn)
        self._spectrum = self._to(padded)
        self.recipe = "convolution", {"kernel": kernel.copy(), "shape": signal, "mode": mode}

    def _filtered(self, v: Array, source: tuple, spectrum: Array, target: tuple) -> Array:
        def apply(part: Array) -> Array:
            padded = np.zeros(self._grid, self.dtype)
            padded[source] = part.reshape(padded[source].shape)
            return self._back(self._to(padded) * spectrum, self._grid)[target].reshape(-1)

        return apply(v) if self.dtype.kind == "c" else by_parts(apply, v)

    def matvec(self, x: Array) -> Array:
        return self._filtered(x, self._input, self._spectrum, self._output)

    def rmatvec(self, y: Array) -> Array:
        return self._filtered(y, self._output, self._spectrum.conj(), self._input)


def convolution(kernel: Any, shape: Any, mode: str = "same") -> Operator:
    """Convolution with `kernel`: "full", "same" or "valid" as in `scipy.signal`, or "periodic": "same", wrapped."""
    signal, taps = checks.signal_shape(shape), checks.numeric("kernel", kernel)
    checks.require_finite("kernel", taps)
    if mode not in ("full", "same", "valid", "periodic"):
        raise InputError(f"mode must be 'full', 'same', 'valid' or 'periodic', not {mode!r}.")
    if taps.ndim != len(signal) or taps.size == 0:
        raise InputError(f"A kernel of shape {taps.shape} does not suit signals of shape {signal}. Match their axes.")
    if mode in ("valid", "periodic") and any(k > n for k, n in zip(taps.shape, signal, strict=True)):
        raise InputError(f"In the mode {mode!r} the kernel {taps.shape} must fit into the signal {signal}. Crop it.")
    return Convolution(taps, signal, mode)
