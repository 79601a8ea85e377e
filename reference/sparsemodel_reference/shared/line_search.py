"""What the line searches share."""

import numpy as np

SUFFICIENT = 1e-4  # the share of the predicted decrease that a step must achieve (Armijo, 1966)
FARTHEST = 1e100  # an unbounded problem ends here, before it overflows


def shortening(predicted: float, change: float) -> float:
    """The share of a failed step to try next: the minimiser of the parabola with that slope and change."""
    excess = change - predicted
    return min(max(-predicted / (2 * excess), 0.1), 0.5) if 0 < excess < np.inf else 0.25
