"""Once sparsemodel is installed, `pip install examples/plugin` makes this solver known to it."""

from collections.abc import Iterator

import numpy as np

import sparsemodel as sm


@sm.register("greedy-cd", solves=sm.Lasso, handles=["weights", "complex"], family="proximal")
def greedy_cd(p: sm.Lasso, x0: np.ndarray) -> Iterator[np.ndarray]:
    """Coordinate descent that always moves the entry that gains most: the rule of Gauss and Southwell."""
    lengths = p.A.column_norms()
    steps = 1 / np.where(lengths > 0, lengths, 1) ** 2
    x = np.where(lengths > 0, x0, 0)
    while True:
        best = p.prox(x + steps * (p.A.H @ (p.b - p.A @ x)), steps)
        j = np.argmax(lengths * np.abs(best - x))
        x[j] = best[j]
        yield x
