"""Compiled loops. On a problem of a few hundred rows, the calls into NumPy and SciPy would cost more than the sums."""

import numpy as np

from sparsemodel_reference.shared.common import Array, kernel


@kernel
def max_norm(v: Array) -> float:
    """The largest magnitude: 0 if there is none, and NaN if there is one."""
    largest = 0.0
    for entry in v:
        if not abs(entry) <= largest:
            largest = abs(entry)
            if np.isnan(entry):
                break
    return largest


@kernel
def rows_times(starts: Array, places: Array, entries: Array, v: Array) -> Array:
    """The product of a matrix that is stored by rows, and v."""
    product = np.empty(starts.size - 1)
    for i in range(product.size):
        total = 0.0
        for k in range(starts[i], starts[i + 1]):
            total += entries[k] * v[places[k]]
        product[i] = total
    return product


@kernel
def residuals(
    x: Array,
    y: Array,
    s: Array,
    z: Array,
    columns: Array,
    signs: Array,
    limits: Array,
    dual_residual: Array,
    row_residual: Array,
) -> tuple[Array, float, float]:
    """Adds the slacks and the bounds' multipliers to the two residuals given.

    Returns the residual of the bounds, the largest primal residual, and what all the residuals add to the gap.
    """
    k, bound_residual = s.size - columns.size, np.empty(columns.size)
    primal = on_bounds = on_rows = on_columns = 0.0
    for i in range(columns.size):
        dual_residual[columns[i]] += signs[i] * z[k + i]
        bound_residual[i] = signs[i] * x[columns[i]] - limits[i] + s[k + i]
        on_bounds += z[k + i] * bound_residual[i]
        primal = max(primal, abs(bound_residual[i]) - 1e-14 * s[k + i])  # a huge slack brings rounding error
    for i in range(y.size):
        slack = s[i] if i < k else 0.0
        row_residual[i] += slack
        on_rows += y[i] * row_residual[i]
        primal = max(primal, abs(row_residual[i]) - 1e-14 * slack)
    for j in range(x.size):
        on_columns += x[j] * dual_residual[j]
    return bound_residual, primal, abs(on_bounds) + abs(on_rows) + abs(on_columns)


@kernel
def reduced(
    t: Array,
    s: Array,
    z: Array,
    columns: Array,
    signs: Array,
    dual_residual: Array,
    row_residual: Array,
    bound_residual: Array,
) -> Array:
    """The right side of the Newton system once ds, and the bounds' dz, are eliminated."""
    k, n = s.size - columns.size, dual_residual.size
    right = np.empty(n + row_residual.size)
    for j in range(n):
        right[j] = -dual_residual[j]
    for i in range(columns.size):
        right[columns[i]] -= signs[i] * (t[k + i] + z[k + i] * bound_residual[i]) / s[k + i]
    for i in range(row_residual.size):
        right[n + i] = -row_residual[i] - (t[i] / z[i] if i < k else 0.0)
    return right


@kernel
def eliminated(
    t: Array, s: Array, z: Array, columns: Array, signs: Array, bound_residual: Array, dx: Array, dy: Array
) -> tuple[Array, Array]:
    """ds and dz, from the solution of that system."""
    k, ds, dz = s.size - columns.size, np.empty(s.size), np.empty(s.size)
    for i in range(k):
        ds[i], dz[i] = (t[i] - s[i] * dy[i]) / z[i], dy[i]
    for i in range(k, s.size):
        ds[i] = -bound_residual[i - k] - signs[i - k] * dx[columns[i - k]]
        dz[i] = (t[i] - z[i] * ds[i]) / s[i]
    return ds, dz
