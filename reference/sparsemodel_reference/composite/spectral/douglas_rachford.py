"""`douglas-rachford` for sums with a function of eigenvalues or singular values."""

from collections.abc import Iterator

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.composite.spectral import cost
from sparsemodel_reference.composite.spectral.anderson import Anderson
from sparsemodel_reference.composite.spectral.fit import FitStep
from sparsemodel_reference.shared.common import EPS, Array, norm

MARGIN = 0.2  # the share of tol that each margin inside a cone may cost
SETTLED = 1e3  # times tol: the residual below which a change of the margins is felt
IMBALANCE = 2.5  # of the metric, that is borne: a change costs the acceleration its memory
LARGEST_CHANGE, ALL_CHANGES = 30.0, 1e10
FIRST_OFFERS, NEXT_OFFER = 9, 60  # steps whose points are shown, and the next. A check costs several steps
PATIENCE = 2000  # steps in which the residual does not halve, and as many as went before


@sm.register("douglas-rachford", solves=sm.Composite, family="splitting", refuses=cost.refusal, cost=cost.seconds)
def douglas_rachford(p: sm.Composite, x0: Array, tol: float) -> Iterator[sm.Iterate]:
    """Douglas-Rachford splitting with Anderson acceleration, for terms of a matrix's eigenvalues or singular values.

    A step is z = prox(u), x = the best fit of Kx - b to 2z - u, u⁺ = u + Kx - b - z. Choose it for sums with a
    semidefinite cone, log det, or a nuclear or spectral norm: one decomposition for each of them in a step. It aims a
    little inside each cone, and so ends on a definite matrix. Lions and Mercier (1979); the acceleration after Fu,
    Zhang and Boyd (2020).
    """
    fit = FitStep(p)
    u = fit.image(p.splitting.g.nearest(x0))
    anderson, balance = Anderson(u.size), _Balance(fit)
    allowed, bar, review, offer = 0.0, 1.0, 1, NEXT_OFFER
    step, least, halved_at = 0, np.inf, 0
    while (step := step + 1) < 2 * halved_at + PATIENCE:
        z = np.concatenate([copy.prox(own) for copy, own in fit.parts(u)])
        y = u - z
        x, image = fit(z - y)
        r = image - z
        error = norm(r) / (max(norm(u), norm(image)) or 1.0)
        if not np.isfinite(error):
            break
        if (distance := norm(r / fit.roots)) < least / 2:  # not against u, which diverges if there is no optimum
            least, halved_at = distance, step

        is_exact = error <= 100 * EPS
        is_near = sum(copy.gap(*own) for copy, *own in fit.parts(z, y, r)) <= bar * allowed
        is_due = is_exact or step <= FIRST_OFFERS or step >= offer
        if is_near or is_due:
            point, slopes = fit.point(x, z), fit.slopes(y, r)
            is_near = is_near and all(copy.holds(*own) for copy, *own in fit.parts(fit.image(point), slopes))
        if is_near or is_due:
            offer, bar = max(offer, step + step // 2), bar / 2 if is_near else bar
            yield sm.Iterate(point, fit.dual(x, slopes), check=is_near or is_exact, state=u)
        else:
            yield sm.Iterate(None)

        if step >= review or is_exact:
            review, allowed = step + min(step + 1, 10 + step // 10), tol * abs(fit.cost(x, z))
            root = 1.0 if is_exact or step == 1 else balance.root_of_change(z, y)
            z, y = root * z, y / root
            moved = [copy.keep_clear(*own, MARGIN * allowed) for copy, *own in fit.parts(z, y)]
            if is_exact and not any(moved):
                break
            if root != 1 or (any(moved) and error < SETTLED * tol):
                anderson.forget()
                u = y + fit(z - y)[1]
                continue
        u = anderson.next(u, r)
    yield sm.Iterate(None, stopped="stalled", steps=0)


class _Balance:
    """The metric in which the copies and their multipliers move alike (Applegate and others, 2021)."""

    def __init__(self, fit: FitStep) -> None:
        self._fit, self._first = fit, fit.factor
        self._z = self._y = np.zeros(fit.b.size)

    def root_of_change(self, z: Array, y: Array) -> float:
        change = _ratio(y - self._y, z - self._z)
        wanted = self._fit.factor * float(np.clip(change, 1 / LARGEST_CHANGE, LARGEST_CHANGE))
        root = 1.0
        if not 1 / IMBALANCE < change < IMBALANCE and 1 / ALL_CHANGES < wanted / self._first < ALL_CHANGES:
            root = np.sqrt(wanted / self._fit.factor)
            self._fit.rescale(wanted)
        self._z, self._y = root * z, y / root
        return root


def _ratio(y: Array, z: Array) -> float:
    """‖y‖ / ‖z‖, within limits where one is 0."""
    above, below = norm(y), norm(z)
    return (above + 1e-3 * below) / (below + 1e-3 * above) if above or below else 1.0
