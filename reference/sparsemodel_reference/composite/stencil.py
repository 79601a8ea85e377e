"""Products with a sparse matrix that go along its runs: rows that repeat the one before, moved by one column.

Differences and blurs of an image are such rows, and a run takes no look-ups of indices.
"""

import numpy as np
import scipy.sparse as sp

from sparsemodel_reference.shared.common import Array, kernel

SHORTEST_RUN = 8  # rows


class Stencil:
    def __init__(self, M: sp.sparray) -> None:
        R = sp.csr_array(M)
        unsigned = np.uint32 if max(R.nnz, *R.shape) < 2**32 else np.uint64  # spares the test for a negative index
        self._rows = R.indptr.astype(unsigned), R.indices.astype(unsigned), R.data.copy()
        self._runs = _runs(*self._rows)

    def add_product(self, x: Array, total: Array) -> None:
        _add_product(*self._rows, self._runs, x, total)


@kernel
def _runs(starts: Array, columns: Array, entries: Array) -> Array:
    """The first row and the end of each long run, and at last an empty one."""
    m = starts.size - 1
    runs, count, first = np.full((m // SHORTEST_RUN + 1, 2), m), 0, 0
    for i in range(1, m + 1):
        size = int(starts[i]) - int(starts[i - 1])
        goes_on = i < m and int(starts[i + 1]) - int(starts[i]) == size
        for k in range(int(starts[i - 1]), int(starts[i])):
            goes_on = goes_on and columns[k + size] == columns[k] + 1 and entries[k + size] == entries[k]
        if not goes_on:
            if i - first >= SHORTEST_RUN:
                runs[count, 0], runs[count, 1] = first, i
                count += 1
            first = i
    return runs[: count + 1]


@kernel
def _add_product(starts: Array, columns: Array, entries: Array, runs: Array, x: Array, total: Array) -> None:
    done = 0
    for run in range(runs.shape[0]):
        first, end = runs[run, 0], runs[run, 1]
        for i in range(np.uint64(done), np.uint64(first)):
            value = total[i]
            for k in range(np.uint64(starts[i]), np.uint64(starts[i + np.uint64(1)])):
                value += entries[k] * x[columns[k]]
            total[i] = value
        if first < end:
            top, length = np.uint64(first), np.uint64(end - first)
            for k in range(np.uint64(starts[first]), np.uint64(starts[first + 1])):
                entry, left = entries[k], np.uint64(columns[k])
                for j in range(length):
                    total[top + j] += entry * x[left + j]
        done = end
