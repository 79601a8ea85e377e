from collections.abc import Iterator

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.recovery.continuation import finished
from sparsemodel_reference.recovery.mixture import Mixture
from sparsemodel_reference.recovery.task import Task, heuristic
from sparsemodel_reference.shared.common import EPS, Array, norm
from sparsemodel_reference.shared.options import require_count, require_fraction

FIRST_SNR = 100  # the ratio of signal to noise that the paper starts from
DIVERGED = 10  # a residual of so many times ‖b‖ is far worse than that of x = 0


@heuristic("amp", "message-passing")
def amp(
    task: Task,
    tol: float = 1e-6,
    components: int = 3,
    heavy_tailed: bool = True,
    step: float = 0.8,
    steps: int = 500,
    refit: bool = True,
) -> Iterator[Array]:
    """Approximate message passing, which learns a sparse Gaussian-mixture prior and the noise level as it goes.

    A step takes r = x + v·Aᴴs for x plus Gaussian noise of variance v, and moves x to its posterior mean. That holds
    for a matrix of independent entries with mean 0, where this is the method to choose. Elsewhere it may diverge: it
    then starts again with half the `step`, and after `steps` in all it ends at the point that fitted best.
    A step costs a product with A and one with Aᴴ. Vila and Schniter (2013).
    """
    require_count("components", components)
    require_count("steps", steps)
    require_fraction("step", step)

    def points(step: float) -> Iterator[Array]:
        best, least = task.zeros(), np.inf
        passes = _passes(task, components, heavy_tailed, step)
        for _ in range(steps):
            x, misfit, change = next(passes)
            if not misfit <= DIVERGED:
                step /= 2
                passes = _passes(task, components, heavy_tailed, step)
                continue
            yield x
            if change <= tol:
                return
            if misfit < least:
                best, least = x, misfit
        yield best

    return finished(task, points(step), refit)


def _passes(task: Task, components: int, heavy_tailed: bool, step: float) -> Iterator[tuple[Array, float, float]]:
    """Yields x, ‖b - Ax‖/‖b‖, and the relative change in x. Damped as in Vila, Schniter, Rangan and others (2015)."""
    A, used = task.A, task.A.scales > 0
    m, n = task.b.size, np.count_nonzero(used)
    unit = norm(task.b) / np.sqrt(m)
    b = task.b / unit

    # The first prior has as many non-zeros as l1 could recover, but stays away from 1, which EM would never leave.
    delta = min(m / n, 1.0)
    rate = min(delta * float(sm.analysis.phase_boundary(delta)), 0.5)
    noise = 1 / (1 + FIRST_SNR)
    doubt = 1 - noise  # the variance of an entry of Ax
    prior = Mixture.first_guess(rate, doubt * m / (n * rate), components, heavy_tailed)

    x, damped_x, s, residual = task.zeros(), task.zeros(), np.zeros_like(b), b
    while True:
        v = doubt + noise
        new_s = (residual + doubt * s) / v  # the second term is Onsager's correction
        s = s + step * (new_s - s)
        damped_x = damped_x + step * (x - damped_x)
        r = damped_x + v * (A.H @ s)

        posterior = prior.given(r[used], v)
        previous, x = x, task.zeros()
        x[used], variances = posterior.moments()

        prior = posterior.pooled(heavy_tailed)
        noise = max(norm(noise * new_s) ** 2 / m + noise * doubt / v, EPS**2)
        doubt += step * (variances.sum() / m - doubt)

        residual = b - A @ x
        yield unit * x, norm(residual) / norm(b), norm(x - previous) / (step * norm(x) or 1.0)
