"""The last touches to a run's point, such as exact zeros. Each is kept only if the new point is proven too."""

from dataclasses import replace
from typing import Any, cast

import numpy as np

from sparsemodel import clock
from sparsemodel.arrays import EPS, Array
from sparsemodel.forms.base import Iterate
from sparsemodel.forms.capabilities import Cleans, MayBeNoisy
from sparsemodel.forms.certificate import Certificate
from sparsemodel.forms.cone.conic import ConePair
from sparsemodel.solving.choice import Plan
from sparsemodel.solving.iterates import looks_clean
from sparsemodel.solving.judged import Judge, Judged

NEARLY_OPTIMAL = 1e-3  # cleaning polishes a point; it must not solve the problem in the solver's name


def cleaned(plan: Plan, judge: Judge, latest: Iterate, last: Judged, best: Judged, is_complete: bool) -> Judged:
    """The cleaned point if that passes, or else `best`. `last` is the verdict on `latest`."""
    form, x, before = plan.route.reading.form, last.x, last.certificate
    if not isinstance(form, Cleans) or x is None:
        return best
    if before.passed and not is_complete and _has_own_zeros(plan, x):
        return replace(best, is_clean=True)
    if before.passed and not (is_complete or isinstance(form, MayBeNoisy)) and looks_clean(x, before.tol):
        return best
    dual = before.dual if before.passed else latest.dual  # a witness spares a second search
    found = _on_kinks(plan, x, dual, before)
    if found is None or not np.isfinite(found.x).all():
        return best
    if found.x is x and isinstance(form, MayBeNoisy):
        return replace(best, is_clean=best is last)
    after = judge(found, careful=is_complete)
    moved = abs(after.certificate.objective - before.objective)
    near = moved <= NEARLY_OPTIMAL * after.certificate.scale and before.infeasibility <= NEARLY_OPTIMAL
    if after.certificate.passed and (before.passed or is_complete or near):
        return replace(after, is_clean=True)
    return best


def _has_own_zeros(plan: Plan, x: Array) -> bool:
    """At a degenerate vertex even an active-set method leaves a rounding error in place of a zero."""
    if plan.method.family == "active-set":
        return isinstance(plan.route.reading.form, MayBeNoisy) or looks_clean(x, EPS)
    return plan.method.family == "direct"


def with_a_value(judge: Judge, best: Judged) -> Judged:
    """A proven point, off the edge of a domain on which the user's own expression could not be evaluated."""
    x = clock.if_in_time(judge.compiled.inside, best.x) if best.x is not None and best.certificate.passed else None
    if x is None:
        return best
    moved = judge(Iterate(x, best.certificate.dual), careful=True)
    return moved if moved.certificate.passed else best


def _on_kinks(plan: Plan, x: Array, dual: Any, verdict: Certificate) -> Iterate | None:
    """Curved cones have no vertices to go to, but the terms that they were made of know their kinks."""
    is_curved = isinstance(dual, ConePair) and not dual.standard.program.is_polyhedral
    if is_curved and not verdict.passed:
        return None
    if is_curved and isinstance(terms := plan.route.compiled.terms_if_read, Cleans):
        found = clock.if_in_time(terms.cleaned, x, None, verdict.tol)
        return None if found is None else Iterate(found.x, dual)
    return clock.if_in_time(cast(Cleans, plan.route.reading.form).cleaned, x, dual, verdict.tol)
