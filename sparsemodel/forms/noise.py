"""Entries that are zeros but for a solver's inaccuracy, told from their sizes alone."""

import numpy as np

from sparsemodel.arrays import Array, largest

LOUDEST = 1e-3  # of the largest entry: an interior point leaves a degenerate zero at about the root of its gap
STEP = 30  # the least factor between the noise and the entries that count


def noise_level(values: Array, tol: float, size: float = 0.0) -> float:
    """The size up to which entries look like noise: below the widest step in their sizes, or else below `tol`.

    Both are relative to the largest entry, or to `size` if that is more.
    """
    top = max(largest(values), size)
    sizes = np.abs(values).ravel()
    faint = np.sort(sizes[(sizes > 0) & (sizes <= LOUDEST * top)])
    if not faint.size:
        return 0.0
    steps = np.append(faint[1:], sizes[sizes > faint[-1]].min(initial=top)) / faint
    too_small = faint <= tol * top / STEP
    steps[:-1][too_small[1:]] = 0  # a step among those says nothing
    level = faint[steps.argmax()] if steps.max() >= STEP else 0.0
    return float(max(level, faint[too_small].max(initial=0.0)))
