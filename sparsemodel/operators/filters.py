"""CVXPY's `cumsum` and `convolve` as operators, whose products cost far less than their matrices have entries."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel.arrays import Array, read_only
from sparsemodel.operators.deferred import Deferred

LARGEST_MATRIX = 4e6  # entries beyond which it counts as having no matrix


class _Banded(Deferred, trusted=True):
    """Each column is a stretch of one `kernel`, which begins on the diagonal and goes down in steps of `stride`."""

    def __init__(self, shape: tuple[int, int], kernel: Array, stride: int, lengths: Array) -> None:
        super().__init__(shape, [], kernel.dtype.type(1))
        self.kernel, self.stride, self.lengths = kernel, stride, lengths

    @cached_property
    def _built_entries(self) -> float:
        return float(self.lengths.sum())

    @cached_property
    def _dense_shape(self) -> tuple[int, int] | None:
        return self.shape if self._built_entries > LARGEST_MATRIX else None

    @cached_property
    def _column_norms(self) -> Array:
        return read_only(np.sqrt(np.cumsum(np.abs(self.kernel) ** 2))[self.lengths - 1])

    @cached_property
    def column_scales(self) -> Array:
        return self._column_norms

    def submatrix(self, indices: Any) -> Any:
        chosen = self._column_numbers(indices)
        lengths = self.lengths[chosen]
        self.require_size(int(lengths.max(initial=0)), chosen.size)
        starts = np.append(0, lengths.cumsum())
        steps = np.arange(starts[-1]) - starts[:-1].repeat(lengths)
        parts = self.kernel[steps], chosen.repeat(lengths) + self.stride * steps, starts
        return sp.csc_array(parts, shape=(self.shape[0], chosen.size))


class RunningSum(_Banded, trusted=True):
    """The cumulative sum along an axis of an array that is held by columns."""

    def __init__(self, signal: tuple[int, ...], axis: int) -> None:
        self.signal, self.axis = signal, axis % len(signal)
        size, length, stride = math.prod(signal), signal[self.axis], math.prod(signal[: self.axis])
        super().__init__((size, size), np.ones(length), stride, length - np.arange(size) // stride % length)

    @property
    def _entries(self) -> int:
        return 2 * self.shape[0]

    def matvec(self, x: Array) -> Array:
        return x.reshape(self.signal, order="F").cumsum(self.axis).ravel(order="F")

    def rmatvec(self, y: Array) -> Array:
        return self.matvec(y[::-1])[::-1]


class Filter(_Banded, trusted=True):
    """The full convolution of n samples with a kernel."""

    def __init__(self, kernel: Array, n: int) -> None:
        kernel = kernel.astype(np.result_type(kernel, float))
        super().__init__((n + kernel.size - 1, n), kernel, 1, np.full(n, kernel.size))

    @property
    def _entries(self) -> int:
        return int(self._built_entries)

    def matvec(self, x: Array) -> Array:
        return self._convolved(x, self.kernel, "full")

    def rmatvec(self, y: Array) -> Array:
        return self._convolved(y, self.kernel[::-1].conj(), "valid")

    def _convolved(self, v: Array, kernel: Array, mode: Any) -> Array:
        """A transform is quicker, but makes each entry's rounding error that of the largest."""
        if self._dense_shape is None:
            return np.convolve(v, kernel, mode)
        from scipy.signal import convolve

        return convolve(v, kernel, mode)
