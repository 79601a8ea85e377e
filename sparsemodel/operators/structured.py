"""Operators that are cheapest as a matrix. A signal of several dimensions is a vector in NumPy's order."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel import checks
from sparsemodel.errors import InputError
from sparsemodel.operators.base import Operator, on_images
from sparsemodel.operators.convert import operator
from sparsemodel.operators.images import Images


def identity(shape: Any) -> Operator:
    signal = checks.signal_shape(shape)
    return on_images(operator(sp.eye_array(math.prod(signal))), Images.of(signal, signal))


def diagonal(entries: Any) -> Operator:
    """Multiplication entry by entry."""
    gains = checks.numeric("entries", entries)
    return on_images(operator(sp.diags_array(gains.reshape(-1)), name="entries"), Images.of(gains.shape, gains.shape))


def mask(shape: Any, keep: Any) -> Operator:
    """The samples of a signal that indices, or a boolean array, choose."""
    signal = checks.signal_shape(shape)
    kept = checks.selection("keep", keep, signal)
    M = sp.csr_array((np.ones(kept.size), kept, np.arange(kept.size + 1)), (kept.size, math.prod(signal)))
    return on_images(operator(M), Images.of(signal, kept.shape))


def difference(shape: Any, order: int = 1, axis: int = -1) -> Operator:
    """`numpy.diff(x, order, axis)`."""
    signal, order = checks.signal_shape(shape), checks.count("order", order)
    if axis not in range(-len(signal), len(signal)):
        raise InputError(f"A signal of shape {signal} has no axis {axis!r}. Choose one from 0 to {len(signal) - 1}.")
    axis %= len(signal)
    if order >= signal[axis]:
        raise InputError(f"Differences of order {order} need more than {order} samples, not {signal[axis]}.")
    D = sp.eye_array(signal[axis], format="csr")
    for _ in range(order):
        D = D[1:] - D[:-1]
    before, after = sp.eye_array(math.prod(signal[:axis])), sp.eye_array(math.prod(signal[axis + 1 :]))
    M = sp.kron(before, sp.kron(D, after, format="csc"), format="csc")
    shortened = (*signal[:axis], signal[axis] - order, *signal[axis + 1 :])
    return on_images(operator(M), Images.of(signal, shortened))


def chebyshev(nodes: Any, degree: int, domain: tuple[float, float] = (-1.0, 1.0)) -> Operator:
    """From the coefficients of T₀ ... T_degree on `domain` to the polynomial's values at `nodes`."""
    t, degree = checks.vector("nodes", nodes), checks.count("degree", degree)
    low, high = checks.vector("domain", domain, 2, "end")
    if t.dtype.kind == "c" or not low < high or (t < low).any() or (t > high).any():
        raise InputError(f"The nodes must lie in the domain, from {low:g} to {high:g}. Pass domain=(low, high).")
    if reason := Operator.too_large(t.size, degree + 1):
        raise InputError(f"The Chebyshev basis is too large: {reason}. Lower the degree, or raise the limit.")
    return operator(np.polynomial.chebyshev.chebvander((2 * t - low - high) / (high - low), degree), name="nodes")
