"""How large each variable is, for holding the judged point's constraints to `tol`. Witnesses get no such allowance."""

from typing import Any

import numpy as np

from sparsemodel.arrays import Array

ROUNDS = 4  # how many rows away a size may come from


def variable_sizes(magnitudes: Any, x: Array, limits: Array) -> Array:
    """|x|, where an entry at zero gets the least size at which it would rival the others in some constraint.

    `magnitudes` is |A| in CSC. No size exceeds its limit, which is how far that variable can move at all, or before the
    objective changes by its whole value. So sizes follow the units of their own variables, and no others, and a far
    origin adds nothing to a size that has a limit. A size that nothing determines is 0.
    """
    sizes = np.minimum(np.abs(x), limits)
    columns = np.repeat(np.arange(x.size), np.diff(magnitudes.indptr))
    for turn in range(ROUNDS):
        if sizes.all():
            break
        terms = (magnitudes @ sizes)[magnitudes.indices]
        rivalling = limits.copy()
        np.minimum.at(rivalling, columns[terms > 0], (terms / magnitudes.data)[terms > 0])
        found = (sizes == 0) & np.isfinite(rivalling)
        if turn < ROUNDS - 1:  # a row that has yet to get its terms may know better than the limit
            found &= (rivalling < limits) | ~(found & (rivalling < limits)).any()
        if not found.any():
            break
        sizes[found] = rivalling[found]
    return sizes
