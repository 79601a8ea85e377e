"""Whether a solver's own dual point belongs to its primal one. A certificate would just pass over a false one."""

from dataclasses import replace
from typing import Any

import numpy as np

from sparsemodel.arrays import Array, inner, largest, norm, ratio
from sparsemodel.checks import usable_hint
from sparsemodel.forms.base import Form
from sparsemodel.forms.composite.form import Composite
from sparsemodel.forms.cone.certificate import Optimum
from sparsemodel.forms.generalized.form import GeneralizedLasso
from sparsemodel.forms.l1.dantzig import Dantzig
from sparsemodel.forms.l1.linear_data import LinearData
from sparsemodel.forms.l1.pursuit import Pursuit
from sparsemodel.forms.program.qp import QP
from sparsemodel.forms.trend.smoothing import Smoothing
from sparsemodel.forms.trend.trend_filter import TrendFilter
from sparsemodel.forms.truss.form import Truss
from sparsemodel.forms.truss.layout.form import TrussLayout
from sparsemodel.solving.budget import Budget
from sparsemodel.solving.result import Stopped
from sparsemodel.solving.run import Observer, Run

ROUGHLY = 0.05  # a dual point may lag behind, and is only accused of being another vector altogether
WITH_KNOWN_DUALS = (LinearData, QP, Composite, Smoothing, Truss, TrussLayout)


def fault_of(run: Run) -> str | None:
    """For a run that agrees with the truth."""
    last, form, tol = run.given, run.plan.route.given, run.settings.tol
    if last is None or last.x is None or last.dual is None or not (form.convex and isinstance(form, WITH_KNOWN_DUALS)):
        return None
    if isinstance(form, LinearData) and not form.is_well_conditioned():  # a right method's dual may be far behind
        return None
    x, verdict = last.x, run.last.certificate
    if run.plan.route.rules:
        verdict = form.certificate(x, last.dual, tol, careful=True)
    # At an optimum of 0 the multipliers may all vanish, and then have no size to be held against.
    if not verdict.passed or abs(verdict.objective) <= tol * verdict.scale:
        return None
    if (message := fault(form, x, last.dual, verdict.dual)) is None:
        return None
    # The point may have been proven before its dual had caught up, so the solver is left to run on.
    settings = replace(run.settings, tol=tol * 1e-4, max_iter=max(10 * run.iterations, 2000))
    again, due = Run(run.plan, settings, Budget(settings), Observer()), run.iterations
    for iterate in again.iterates():
        if iterate.x is not None:
            last = iterate
        if again.budget.iterations >= due:
            due = 2 * again.budget.iterations
            if fault(form, x, last.dual, verdict.dual) is None:
                return None
    if again.stopped == Stopped.INTERRUPTED:
        raise KeyboardInterrupt
    return None if again.stopped == Stopped.TIME_LIMIT else fault(form, x, last.dual, verdict.dual) and message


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
    if isinstance(p, TrussLayout):
        return _as_bound(p.pulls(y), np.ones(1), inner(p.f, y), p.objective(x))
    if isinstance(p, GeneralizedLasso):
        wanted = p.A.H @ (p.b - p.A @ x)
        return max(ratio(norm(p.W.H @ y - wanted), norm(wanted) + p.lam), ratio(largest(y) - p.lam, p.lam))
    if isinstance(p, QP):
        return min(_of_program(p, x, y), _in_balanced_units(p, x, y))
    if isinstance(p, TrendFilter) and p._model is not None:
        terms: Any = p.as_terms()
        return terms.form._misfit(terms.start(x), y)
    if isinstance(p, Composite):
        return p._misfit(x, y)
    # The other forms' duals are unique.
    floor = 1e-3 * norm(p.b) if isinstance(p, LinearData) else 0.0
    return ratio(norm(y - reference), norm(reference) + floor)


def _as_bound(correlations: Array, weights: Array, value: float, optimum: float) -> float:
    return max(ratio((correlations - weights).max(), weights.max()), ratio(optimum - value, optimum))


def _of_program(p: QP, x: Array, y: Array) -> float:
    """How far one projected step on the Lagrangian moves x and y."""
    gradient = p.P @ x + p.q
    x_size, y_size, k = largest(x) or 1.0, largest(gradient) or 1.0, p.b_ub.size
    reduced_costs = gradient + (p.A.H @ y if y.size else 0)
    moved = np.clip(x - reduced_costs * (x_size / y_size), p.lower, p.upper) - x
    held = np.minimum(y[:k] / y_size, (p.b_ub - p.A_ub @ x) / x_size) if k else np.zeros(0)
    return max(largest(moved) / x_size, largest(held))


def _in_balanced_units(p: QP, x: Array, y: Array) -> float:
    """The gap that the pair leaves. One step has no length that suits variables of very different units."""
    hint = p._to_program(y)
    assert hint is not None
    pair = Optimum(p._program, x, hint, ROUGHLY)
    negative = inner(np.maximum(-y[: p.b_ub.size], 0), abs(p.A_ub.matrix) @ np.abs(x) + 1)
    return ratio(pair.estimate + negative, pair.scale)
