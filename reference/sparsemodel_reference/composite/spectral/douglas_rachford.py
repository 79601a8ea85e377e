"""`douglas-rachford` for sums with a function of eigenvalues or singular values."""

from collections.abc import Iterator

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.composite.spectral.anderson import Anderson
from sparsemodel_reference.composite.spectral.copies import is_spectral
from sparsemodel_reference.composite.spectral.fit import Fit
from sparsemodel_reference.shared.common import EPS, Array, norm
import os

PR = os.environ.get("PR")
MIX = float(os.environ.get("MIX", 0.5))
BAND = float(os.environ.get("BAND", 2))

MARGIN = 0.2  # the share of tol that each margin inside a cone may cost


def _refusal(p: sm.Composite) -> str | None:
    if not any(map(is_spectral, p.terms)):
        return "it needs a term of the eigenvalues or singular values of a matrix"
    return None


@sm.register("douglas-rachford", solves=sm.Composite, family="splitting", refuses=_refusal)
def douglas_rachford(p: sm.Composite, x0: Array, tol: float) -> Iterator[sm.Iterate]:
    fit, factor = Fit(p), 1.0
    fit.rescale(factor)
    u = fit.image(p.splitting.g.nearest(x0))
    anderson, allowed, bar = Anderson(u.size), 0.0, 1.0
    review, offer, step, anchor = 1, 0, 0, None
    while True:
        step += 1
        z = np.concatenate([copy.prox(own) for copy, own in fit.parts(u)])
        y = u - z
        x, image = fit(z - y)
        r = image - z
        gap = sum(copy.gap(*own) for copy, *own in fit.parts(z, y, r))
        is_near = gap <= bar * allowed or norm(r) <= 100 * EPS * norm(u)
        if is_near or step < 10 or step >= offer:
            point, slopes = fit.point(x, z), fit.slopes(y, r)
            is_near = is_near and all(copy.holds(*own) for copy, *own in fit.parts(fit.image(point), slopes))
        if is_near or step < 10 or step >= offer:
            offer = max(50, step + step // 2)
            bar /= 3 if is_near else 1
            yield sm.Iterate(point, fit.dual(x, slopes), check=is_near)
        else:
            yield sm.Iterate(None)
        if step >= review:
            review = step + min(step + 1, 10 + step // 10)
            allowed = tol * abs(fit.cost(x, z))
            change = 1.0
            if norm(y) and norm(z):
                change = norm(y) / norm(z)
                if anchor is not None and (moved := norm(z - anchor[0])) and (pulled := norm(y - anchor[1])):
                    change = change ** (1 - MIX) * (pulled / moved) ** MIX
            if PR:
                print(
                    step,
                    "r %.1e gap %.1e allowed %.1e y/z %.1e change %.1e factor %.1e"
                    % (norm(r) / norm(u), gap, allowed, norm(y) / (norm(z) + 1e-300), change, factor),
                )
            changed = not 1 / BAND < change < BAND
            if changed:
                change = float(np.clip(change, 1e-2, 1e2))
                factor, root = factor * change, np.sqrt(change)
                fit.rescale(factor)
                z, y, r = root * z, y / root, root * r
                u = z + y
            anchor = z, y
            gaps = MARGIN * allowed, 0.0 if fit.is_curved else MARGIN * allowed
            changed |= any([copy.keep_clear(*own, *gaps) for copy, *own in fit.parts(z, y)]) and norm(
                r
            ) < 1e3 * tol * norm(u)
            if changed:
                anderson.forget()
                if change != 1 and not 1 / BAND < change < BAND:
                    u = u + fit(z - y)[1] - z
                    continue
        u = anderson.next(u, r)
