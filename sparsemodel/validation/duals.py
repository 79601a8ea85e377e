"""Whether a solver's own dual point belongs to its primal one. A certificate would just pass over a false one."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sparsemodel.arrays import Array, inner, largest, norm, ratio
from sparsemodel.checks import usable_hint
from sparsemodel.forms.base import Form
from sparsemodel.forms.composite.certificate import misfit
from sparsemodel.forms.composite.form import Composite
from sparsemodel.forms.cone.certificate import Optimum
from sparsemodel.forms.generalized.form import GeneralizedLasso
from sparsemodel.forms.l1.dantzig import Dantzig
from sparsemodel.forms.l1.linear_data import LinearData
from sparsemodel.forms.l1.pursuit import Pursuit
from sparsemodel.forms.program.qp import QP
from sparsemodel.forms.trend.smoothing import Smoothing
from sparsemodel.forms.truss.form import Truss
from sparsemodel.solving.driver import Run

ROUGHLY = 0.05  # a dual point may lag behind, and is only accused of being another vector altogether
WITH_KNOWN_DUALS = (LinearData, QP, Composite, Smoothing, Truss)


def fault_of(run: Run, rerun: Callable[..., Run]) -> str | None:
    """For a run that agrees with the truth. `rerun` takes other settings."""
    if _of_last_point(run) is None:
        return None
    # The point may have been proven before its dual had caught up.
    return _of_last_point(rerun(tol=1e-13, atol=0.0, max_iter=max(10 * run.iterations, 2000)), run.settings.tol)


def _of_last_point(run: Run, tol: float | None = None) -> str | None:
    last, form = run.given, run.plan.route.given
    if last is None or last.x is None or last.dual is None or not (form.convex and isinstance(form, WITH_KNOWN_DUALS)):
        return None
    verdict = run.last.certificate
    if run.plan.route.rules or not verdict.passed:
        verdict = form.certificate(last.x, last.dual, tol or run.settings.tol, careful=True)
    # At an optimum of 0 the multipliers may all vanish, and then have no size to be held against.
    is_sized = abs(verdict.objective) > verdict.tol * verdict.scale
    return fault(form, last.x, last.dual, verdict.dual) if is_sized and (verdict.passed or verdict.doubt) else None


def fault(p: Form, x: Array, dual: Any, reference: Any) -> str | None:
    """For an optimal x. `reference` is a dual point that is known to be right."""
    if dual is None or not isinstance(reference, np.ndarray):
        return None
    y = usable_hint(dual, reference.astype(np.result_type(reference, x)))
    if y is None:
        return f"its dual point is not {reference.size} finite numbers"
    if _error(p, x, y, reference) <= ROUGHLY:
        return None
    factor = inner(y, reference) / (inner(reference, reference) or 1.0)
    if factor and _error(p, x, y / factor, reference) <= ROUGHLY:
        return f"its dual point is {factor:.3g} times a right one; see the docstring of {type(p).__name__}"
    return f"its dual point misses the optimality conditions; see the docstring of {type(p).__name__}"


def _error(p: Any, x: Array, y: Array, reference: Array) -> float:
    if isinstance(p, Pursuit):
        return _as_bound(p.pull(p.A.H @ y), p.weights, inner(p.b, y) - p.sigma * norm(y), p.objective(x))
    if isinstance(p, Dantzig):
        value = inner(p.correlations, y) - p.lam * np.abs(y).sum()
        return _as_bound(np.abs(p.A.H @ (p.A @ y)), p.weights, value, p.objective(x))
    if isinstance(p, Truss) and p.lam is None:
        return _as_bound(np.abs(p.A.H @ y), np.ones(1), inner(p.f, y), p.objective(x))
    if isinstance(p, GeneralizedLasso):
        wanted = p.A.H @ (p.b - p.A @ x)
        return max(ratio(norm(p.W.H @ y - wanted), norm(wanted) + p.lam), ratio(largest(y) - p.lam, p.lam))
    if isinstance(p, QP):
        return min(_of_program(p, x, y), _in_balanced_units(p, x, y))
    if isinstance(p, Composite):
        return misfit(p, x, y)
    # The other forms' duals are unique.
    floor = 1e-3 * norm(p.b) if isinstance(p, LinearData) else 0.0
    return ratio(norm(y - reference), norm(reference) + floor)


def _as_bound(pulls: Array, weights: Array, value: float, optimum: float) -> float:
    return max(ratio((pulls - weights).max(), weights.max()), ratio(optimum - value, optimum))


def _of_program(p: QP, x: Array, y: Array) -> float:
    """How far one projected step on the Lagrangian moves x and y."""
    gradient = p.P @ x + p.q
    x_size, y_size, k = largest(x) or 1.0, largest(gradient) or 1.0, p.b_ub.size
    pulls = gradient + (p.A.H @ y if y.size else 0)
    moved = np.clip(x - pulls * (x_size / y_size), p.lower, p.upper) - x
    held = np.minimum(y[:k] / y_size, (p.b_ub - p.A_ub @ x) / x_size) if k else np.zeros(0)
    return max(largest(moved) / x_size, largest(held))


def _in_balanced_units(p: QP, x: Array, y: Array) -> float:
    """The gap that the pair leaves. One step has no length that suits variables of very different units."""
    pair = Optimum(p._program, x, p._to_program(y), ROUGHLY)
    negative = inner(np.maximum(-y[: p.b_ub.size], 0), abs(p.A_ub.matrix) @ np.abs(x) + 1)
    return ratio(pair.estimate + negative, pair.scale)
