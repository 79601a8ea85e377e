from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial.polynomial import polyval

import sparsemodel as sm
from sparsemodel_reference.recovery.basis import pruned
from sparsemodel_reference.recovery.task import Task, heuristic
from sparsemodel_reference.shared.common import Array, norm


def _nodes(A: sm.Operator) -> tuple[Array, Array]:
    """(c, t), if A has the entries cⱼtⱼⁱ."""
    first, second = (A.H @ np.eye(A.shape[0], 2)).conj().T
    return first, second / np.where(first == 0, 1, first)


def _refusal(p: sm.SparseApproximation) -> str | None:
    m = p.A.shape[0]
    if m < max(2 * (p.k or 0), 2):
        return f"it needs 2k rows, and A has {m}"
    (c, t), y = _nodes(p.A), np.random.default_rng(0).standard_normal(m)
    with np.errstate(all="ignore"):  # three rows refute most matrices, before all are tried
        for probe in (y[:3], y):
            image = (p.A.H @ np.pad(probe, (0, m - probe.size))).conj()
            if not norm(image - c * polyval(t, probe)) <= 1e-8 * norm(image):
                return "it needs consecutive rows of a Fourier or Vandermonde matrix"
    return None


@heuristic("prony", "greedy", needs_k=True, refuses=_refusal)
def prony(task: Task) -> Iterator[Array]:
    """Prony's method: find the polynomial of degree k that annihilates b, and fit on the k nodes where it is least.

    For consecutive rows of a Fourier or Vandermonde matrix it needs only 2k of them, the least possible, but noise or
    clustered nodes break it. It costs one Hankel system and one fit. De Prony (1795).
    """
    windows = sliding_window_view(task.b, task.k + 1)
    q = np.linalg.svd(windows, full_matrices=len(windows) <= task.k)[2][-1].conj()
    values = np.where(task.A.scales > 0, np.abs(polyval(_nodes(task.A)[1], q)), np.inf)
    yield pruned(task, task.fit(np.argsort(values, kind="stable")[: task.k]))
