"""The factor RᵀR of a Gram matrix whose columns come and go. R is upper triangular, and its first k rows count."""

import numpy as np

from sparsemodel_reference.shared.common import Array, leaf


@leaf
def forward(R: Array, k: int, v: Array) -> None:
    """v ← R⁻ᵀv."""
    for i in range(k):
        v[i] /= R[i, i]
        factor = v[i]
        for j in range(np.uint64(i + 1), np.uint64(k)):
            v[j] -= factor * R[i, j]


@leaf
def backward(R: Array, k: int, v: Array) -> None:
    """v ← R⁻¹v."""
    for i in range(k - 1, -1, -1):
        total = 0.0
        for j in range(np.uint64(i + 1), np.uint64(k)):
            total += R[i, j] * v[j]
        v[i] = (v[i] - total) / R[i, i]


@leaf
def delete(R: Array, k: int, position: int) -> None:
    """Remove a column, and restore the triangle by Givens rotations."""
    for i in range(k):
        for j in range(np.uint64(max(position, i - 1)), np.uint64(k - 1)):
            R[i, j] = R[i, j + np.uint64(1)]
    for i in range(position, k - 1):
        length = np.sqrt(R[i, i] * R[i, i] + R[i + 1, i] * R[i + 1, i])
        cos, sin = R[i, i] / length, R[i + 1, i] / length
        upper, lower = R[i], R[i + 1]
        for j in range(np.uint64(i), np.uint64(k - 1)):
            upper[j], lower[j] = cos * upper[j] + sin * lower[j], cos * lower[j] - sin * upper[j]
