"""The tolerance in force, which is never finer than the precision of a problem's operators allows."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from sparsemodel.arrays import Array, inner
from sparsemodel.forms.base import Form
from sparsemodel.forms.capabilities import ChecksRays, HasOperators
from sparsemodel.forms.certificate import Certificate, false_ray, rejudged
from sparsemodel.forms.cone.conic import ConePair

LEAST_ROOM = 50  # times the roundoff: a witness is feasible to a few of them, and a solver must get within tol
ROOM = 4  # times the part of a gap that is rounding error
LOOSEST = 1e-2  # a point that is not proven to this has not been shown to be optimal in any useful sense


def roundoff(form: object) -> float:
    return max((A.roundoff for A in form._operators()), default=0.0) if isinstance(form, HasOperators) else 0.0


def least_tol(form: Form, asked: float) -> float:
    """What to aim for, before any point is known."""
    return _raised(asked, LEAST_ROOM * roundoff(form))


def certified(form: Form, x: Array, dual: Any, asked: float, careful: bool) -> Certificate:
    """The form's certificate, at the finest tolerance from `asked` on that its products can prove at this point."""
    if not roundoff(form):
        return form.certificate(x, dual, asked, careful)

    def at(tol: float) -> Certificate:
        return _with_columns_priced(form.certificate(x, dual, tol, careful), roundoff(form))

    verdict = at(least_tol(form, asked))
    if not verdict.passed and verdict.tol / 2 < verdict.rounding < LOOSEST:
        verdict = at(_raised(verdict.tol, ROOM * verdict.rounding))
    if verdict.tol == asked:
        return verdict
    cause = f"an operator works in single precision (its products are off by {roundoff(form):.0e})"
    return replace(verdict, reason=f"{verdict.reason}; tol was raised from {asked:g} because {cause}")


def certified_ray(form: ChecksRays, x: Array | None, ray: Any, tol: float) -> Certificate:
    """The form's verdict on a ray, unless the roundoff in the columns of a cone program could have made that ray."""
    verdict = form.ray_certificate(x, ray, tol)
    if not (verdict.proves and isinstance(pair := verdict.dual, ConePair) and (error := roundoff(form))):
        return verdict
    program = pair.standard.program
    data, found = (program.b, pair.y) if pair.ray is None else (program.c, pair.ray)
    if abs(inner(data, found)) > LEAST_ROOM * error * inner(np.abs(data), np.abs(found)):
        return verdict
    return false_ray(tol, verdict.proves)


def _with_columns_priced(verdict: Certificate, error: float) -> Certificate:
    """A cone program holds an operator's columns as exact entries. Their error, at the witnesses, widens the gap."""
    if not isinstance(pair := verdict.dual, ConePair):
        return verdict
    price = error * inner(np.abs(pair.y), abs(pair.standard.program.A) @ np.abs(pair.x))
    if not (price and math.isfinite(verdict.gap)):
        return verdict
    return rejudged(verdict, verdict.scale, verdict.tol, error=price)


def _raised(tol: float, needed: float) -> float:
    """`tol` if that suffices, and otherwise what is needed, rounded up to one digit."""
    if needed <= tol:
        return tol
    exponent = math.floor(math.log10(needed))
    rounded = float(f"{math.ceil(needed / 10**exponent)}e{exponent}")
    return max(tol, min(rounded, LOOSEST))
