"""Operators that act alike all over an image, found out from their products, and the transform that diagonalises them.

Where the edges or a mask spoil that, a diagonal that is too large stands in for AᴴA, as in the near-circulant splitting
of Ryu, Ko and Won (2020). So a wrong guess at the grid can cost time, but no accuracy.
"""

import math
from collections.abc import Callable
from functools import cached_property
from itertools import pairwise

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.shared.common import Array, inner, norm

IMPULSES = 3  # from which the grid is read, since one may fall on an edge
NOISE = 1e-11  # of a product, relative, beyond the operator's own roundoff
LEAST_STEPS, MOST_STEPS, MARGIN = 15, 60, 0.05  # of the search for the largest eigenvalue


class GridTransform:
    """The orthonormal Fourier or cosine transform along some `axes` of a grid."""

    def __init__(self, shape: tuple[int, ...], axes: tuple[int, ...], is_periodic: bool, dtype: np.dtype) -> None:
        self.shape, self.axes, self.is_periodic, self.dtype = shape, axes, is_periodic, dtype
        self._lengths = [shape[axis] for axis in axes]

    @property
    def centre(self) -> int:
        return int(np.ravel_multi_index([length // 2 for length in self.shape], self.shape))

    def symbol(self, response: Array) -> Array:
        """The eigenvalues of the convolution that answers an impulse at the `centre` in this way."""
        from scipy import fft

        middle = [slice(None) if i in self.axes else slice(n // 2, n // 2 + 1) for i, n in enumerate(self.shape)]
        stencil = response.reshape(self.shape)[tuple(middle)]
        kept = [slice(length) for length in stencil.shape]
        if not self.is_periodic:  # cosines are the waves of a grid that is twice as long
            stencil = np.pad(stencil, [(0, n * (i in self.axes)) for i, n in enumerate(self.shape)])
        elif self.dtype.kind != "c":
            kept[self.axes[-1]] = slice(self._lengths[-1] // 2 + 1)
        stencil = np.roll(stencil, [-(length // 2) for length in self._lengths], self.axes)
        return np.maximum(fft.fftn(stencil, axes=self.axes).real[tuple(kept)], 0)

    def gains_of_cosines(self, A: sm.Operator) -> Array:
        """The eigenvalues of AᴴA, if the cosines are its eigenvectors. Samples of a DCT make no convolution."""
        from scipy import fft

        every_wave = fft.idctn(np.ones(self.shape, self.dtype), axes=self.axes).reshape(-1)
        return np.maximum(fft.dctn((A.H @ (A @ every_wave)).reshape(self.shape), axes=self.axes).real, 0)

    def filtered(self, v: Array, gains: Array) -> Array:
        """v with each wave multiplied by its gain."""
        from scipy import fft

        if not self.is_periodic:
            forward, back = fft.dctn, fft.idctn
        else:
            forward, back = (fft.fftn, fft.ifftn) if self.dtype.kind == "c" else (fft.rfftn, fft.irfftn)
        waves = forward(v.reshape(self.shape), axes=self.axes)
        waves *= gains
        return back(waves, s=self._lengths, axes=self.axes, overwrite_x=True).reshape(-1)


class Diagonalisation:
    """How nearly a transform diagonalises AᴴA. The `misfit` is relative, on a random vector."""

    def __init__(self, A: sm.Operator, transform: GridTransform, response: Array, probe: Array, image: Array) -> None:
        self._A, self._transform, self._probe = A, transform, probe
        symbols = [transform.symbol(response)]
        if not transform.is_periodic and A.storage == "matrix-free":
            symbols.append(transform.gains_of_cosines(A))
        misfits = [norm(transform.filtered(probe, symbol) - image) / (norm(image) or 1.0) for symbol in symbols]
        self.symbol, self.misfit = symbols[np.argmin(misfits)], min(*misfits, 1.0)

    @cached_property
    def bound(self) -> Array:
        """Eigenvalues with which the transform gives a matrix that is at least AᴴA."""
        A, transform = self._A, self._transform
        noise = (NOISE + 10 * A.roundoff) * self.symbol.max()
        if self.misfit <= NOISE + 10 * A.roundoff:
            return self.symbol + noise
        excess = _excess(lambda v: A.H @ (A @ v) - transform.filtered(v, self.symbol), self._probe)
        bound = self.symbol + excess + noise
        if excess > self.symbol.mean() and A.norm() ** 2 < bound.mean():
            return np.full(bound.shape, A.norm() ** 2)
        return bound


def best_transform(
    operators: list[sm.Operator], dtype: np.dtype, least_axes: int
) -> tuple[GridTransform, list[Diagonalisation]] | None:
    """None if the operators tie entries along fewer axes."""
    n = operators[0].shape[1]
    shape, axes = _grid(operators)
    if len(axes) < least_axes:
        return None
    transforms = [GridTransform(shape, axes, is_periodic, dtype) for is_periodic in (True, False)]
    impulse, probe = np.zeros(n, dtype), np.random.default_rng(0).standard_normal(n).astype(dtype)
    impulse[transforms[0].centre] = 1
    products = [(A, A.H @ (A @ impulse), A.H @ (A @ probe)) for A in operators]
    fits = {T: [Diagonalisation(A, T, response, probe, image) for A, response, image in products] for T in transforms}
    best = min(transforms, key=lambda T: sum(fit.misfit for fit in fits[T]))
    return best, fits[best]


def _grid(operators: list[sm.Operator]) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The shape, and the axes along which entries are tied. The stride of one leads to a near neighbour."""
    n = operators[0].shape[1]
    ties = _ties(operators)
    offsets = np.flatnonzero(ties)
    strides: list[int] = []
    for stride in sorted(offsets[n % offsets == 0].tolist(), key=lambda offset: -ties[offset]):
        is_first_step = not ties[math.ceil(stride / 3) : 2 * stride // 3 + 1].any()
        if is_first_step and all(max(stride, other) % min(stride, other) == 0 for other in strides):
            strides.append(stride)
    steps = sorted({n, 1, *strides}, reverse=True)
    shape = tuple(longer // shorter for longer, shorter in pairwise(steps))
    return shape, tuple(axis for axis, step in enumerate(steps[1:]) if step in (strides or [1]))


def _ties(operators: list[sm.Operator]) -> Array:
    """For each offset, how strongly AᴴA ties entries that lie so far apart, in the operators that act locally."""
    n = operators[0].shape[1]
    ties = np.zeros(n)
    for A in operators:
        for place in np.random.default_rng(0).integers(n // 4, n // 2 + 1, IMPULSES):
            impulse = np.zeros(n, A.dtype)
            impulse[place] = 1
            response = np.abs(A.H @ (A @ impulse))[place:]
            is_tied = response > (1e3 * NOISE + 100 * A.roundoff) * response[0]
            if not 1 < np.count_nonzero(is_tied) <= response.size / 2:
                break
            ties[: response.size] += is_tied * response / response[0]
    ties[0] = 0
    return ties


def _excess(times: Callable[[Array], Array], v: Array) -> float:
    """The largest eigenvalue of a Hermitian map with a margin, or 0 if none shows above that. Lanczos (1950)."""
    previous, v, beta = v, v / norm(v), 0.0
    T = np.zeros((MOST_STEPS + 1, MOST_STEPS + 1))
    for k in range(MOST_STEPS):
        sm.linalg.announce()
        w = times(v) - beta * previous
        T[k, k] = inner(v, w)
        w -= T[k, k] * v
        T[k + 1, k] = beta = norm(w)
        values, vectors = np.linalg.eigh(T[: k + 1, : k + 1])
        noise, residual = NOISE * np.abs(T).max(), beta * abs(vectors[-1, -1])
        if beta <= noise or (k >= LEAST_STEPS and (values[-1] <= noise or residual <= MARGIN * values[-1] / 10)):
            break
        previous, v = v, w / beta
    return float((1 + MARGIN) * values[-1] + residual) if values[-1] > noise else 0.0
