from collections.abc import Iterator

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.shared.columns import Columns, add_column, columns_of, dot_column, per_entry
from sparsemodel_reference.shared.common import SLICE, WITH_A_MATRIX, Array, leaf


@sm.register("cd", solves=sm.Lasso, handles=WITH_A_MATRIX, family="proximal", claims=["monotone", "1/k", "linear"])
def cd(p: sm.Lasso, x0: Array, max_iter: int | None = None) -> Iterator[sm.Iterate]:
    """Cyclic coordinate descent: minimise exactly over one entry at a time, by a soft threshold.

    The update is xⱼ ← soft(‖aⱼ‖²xⱼ + aⱼᴴr, lam·wⱼ) / (‖aⱼ‖² + l2), with r = b - Ax kept up to date. An iteration is one
    sweep, at the cost of about one product with A. Column lengths do not slow it; correlated columns do. `working-set`
    is the same method, tuned. Fu (1998); Friedman, Hastie, Höfling and Tibshirani (2007).
    """
    A, entries = columns_of(p.A.matrix), entry_data(p)
    everything = np.arange(p.A.shape[1])
    x, done = p.prox(x0, 0.0), 0
    while True:
        # Late in a run, many sweeps per call spare the overhead, and cost at most a tenth too many.
        sweeps = int(max(1, min(done // 10, SLICE // (2 * p.A.matrix.size + 1), (max_iter or np.inf) - done)))
        sweep(A, everything, everything, entries, x, p.b - p.A @ x, sweeps, 0.0, False)
        done += sweeps
        yield sm.Iterate(x, steps=sweeps, state=())


def entry_data(p: sm.Lasso) -> tuple[Array, Array, Array, Array]:
    n = p.A.shape[1]
    return p.A.column_norms(), p.penalties, per_entry(p.l2, n), per_entry(p.nonneg, n, bool)


@leaf
def sweep(
    A: Columns, places: Array, chosen: Array, entries: tuple, x: Array, r: Array, sweeps: int, enough: float, gram: bool
) -> tuple[int, float]:
    """Sweeps over the entries `chosen`, whose columns stand at `places` in A, until no move ‖aⱼ‖|Δxⱼ| exceeds `enough`.

    With `gram`, A stands for AᴴA and r for Aᴴr. Returns the number of sweeps made, and the largest move of the last.
    """
    lengths, penalties, l2, nonneg = entries
    largest = 0.0
    for done in range(sweeps):
        largest = 0.0
        for position in range(chosen.size):
            j = chosen[position]
            square = lengths[j] * lengths[j]
            z = square * x[j] + (r[j] if gram else dot_column(A, places[position], r))
            correlation = z.real if nonneg[j] else abs(z)
            new = (
                z * ((1 - penalties[j] / correlation) / (square + l2[j]))
                if correlation > penalties[j] and square > 0
                else 0 * z
            )
            if new != x[j]:
                add_column(A, places[position], x[j] - new, r)
                largest = max(largest, abs(new - x[j]) * np.sqrt(square + l2[j]))
                x[j] = new
        if largest <= enough:
            return done + 1, largest
    return sweeps, largest
