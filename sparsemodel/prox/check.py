"""`check_prox`: a proximal operator held against CVXPY's solution of the problem that defines it, or a search."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sparsemodel import checks
from sparsemodel.arrays import Array, inner, largest, norm, ratio
from sparsemodel.display import Report, Table, shorten
from sparsemodel.errors import InputError
from sparsemodel.prox import by_gradient
from sparsemodel.prox.function import Function, Set
from sparsemodel.prox.search import by_search

MINIMISES = "the prox minimises f(u) + ||u - v||^2 / (2 step)"
ITS_OWN_SLOPE = "the gradient is the slope of the value"  # all that can be asked of a function without a statement


@dataclass(frozen=True, eq=False)
class ProxTrial:
    """One property at one input. `error` is relative, and `expected` is the prox by CVXPY or by a search."""

    name: str
    error: float
    v: Array
    step: Any
    found: Any = None
    expected: Array | None = None


@dataclass(frozen=True, repr=False, eq=False)
class ProxCheck(Report):
    function: Function
    ok: bool
    worst: ProxTrial
    inputs: int  # on which there was an answer to compare with

    def __bool__(self) -> bool:
        return self.ok

    def _table(self) -> Table:
        worst = self.worst
        source = "CVXPY" if self.function.convex else "a search"
        shown = {"v": worst.v, "step": worst.step, "found": worst.found, source: worst.expected}
        rows = [("largest error", f"{worst.error:.1e}, in: {worst.name}")]
        rows += [(label, _written(value)) for label, value in shown.items() if value is not None]
        return Table(f"Prox of {self.function!r}: {'OK' if self.ok else 'NOT OK'} on {self.inputs} inputs", rows)


def _written(value: Any) -> str:
    return value if isinstance(value, str) else np.array2string(np.asarray(value), separator=", ", threshold=60)


def prox_problem(function: Function, v: Array, step: Any, near: Array) -> tuple[Any, Any, float]:
    """(problem, d, unit), where the prox is near + unit·d. In the distance from `near` a solver keeps more digits."""
    import cvxpy as cp

    unit = largest(v - near) or largest(v) or 1.0
    d = cp.Variable(v.shape, complex=v.dtype.kind == "c")
    u, pull, least = near + unit * d, (near - v) / step, float(np.min(step))
    linear = cp.sum(cp.real(cp.multiply(pull.conj(), d)) if d.is_complex() else cp.multiply(pull, d))
    cost = cp.sum_squares(cp.multiply(np.sqrt(least / step / 2), d)) + least / unit * linear
    if isinstance(function, Set):
        return cp.Problem(cp.Minimize(cost), function.constraints(u)), d, unit
    return cp.Problem(cp.Minimize(cost + least / unit**2 * function.to_cvxpy(u))), d, unit


def prox_by_cvxpy(function: Function, v: Array, step: Any) -> Array | None:
    """Clarabel's answer; None if it has none."""
    import cvxpy as cp

    from sparsemodel.cvxpy_internals import solution_of

    problem, d, unit = prox_problem(function, v, step, np.zeros_like(v))
    found = solution_of(problem, cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    return unit * found.primal_vars[d.id] if found.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE) else None


def shortfall(function: Function, v: Array, step: Any, u: Array, rival: Array) -> float:
    """How much better the rival is than u, at the problem that the prox solves. Both are valued by the statement."""
    own, other = function.stated_value(u), function.stated_value(rival)
    if math.isinf(own) or math.isinf(other):
        return math.inf if math.isinf(own) else 0.0
    return own - other + inner((u - rival) / step, (u + rival) / 2 - v)


def check_prox(function: Function, shape: Any = None, *, tol: float = 1e-6, seed: int = 0) -> ProxCheck:
    """Hold a function's prox against CVXPY, on random and edge inputs, and whatever else it defines against both.

    One that is not convex is held against a search for the global minimiser, and its gradient against its value.

    `shape` is that of the argument: by default the function's own, or else a short vector or a small matrix.
    The report has `.ok`, and `.worst`, the input with the largest error.
    """
    if not isinstance(function, Function):
        raise InputError(f"check_prox takes an instance of sparsemodel.prox.Function, not {shorten(repr(function))}.")
    tol, shape = checks.tolerance(tol), _shape_for(function, shape)
    trials, compared = [], 0
    with np.errstate(all="ignore"):
        for v, step in _inputs(function, shape, checks.generator(seed)):
            try:
                found = list((_trials if function.convex else _trials_by_search)(function, v, step))
            except Exception as error:
                found = [
                    ProxTrial("the code runs", math.inf, v, step, f"{type(error).__name__}: {shorten(error, 200)}")
                ]
            compared += any(trial.expected is not None or trial.name == ITS_OWN_SLOPE for trial in found)
            trials += found
    worst = max(trials, key=lambda trial: trial.error)
    return ProxCheck(function, worst.error <= tol and compared > 0, worst, compared)


def _shape_for(function: Function, shape: Any) -> tuple[int, ...]:
    import cvxpy as cp

    function._require_definition()
    given = function.shape if shape is None else checks.signal_shape(shape)
    rows = np.shape(getattr(function, "weights", 1.0)) if function.is_built_in else ()  # that have a weight each
    shapes: list[tuple[int, ...]] = [(6,), (4, 3), (3, 3), (3, 2), (*rows, 3), (*rows, 2)]
    for candidate in filter(function._fits, shapes) if given is None else [given]:
        try:
            function.checked_statement(cp.Variable(candidate))
            function.prox(np.ones(candidate), 1.0)
            return candidate
        except InputError:
            raise
        except Exception as error:
            failure = error
    try:
        function.checked_statement(cp.Variable(given or 6))
    except Exception:
        raise InputError(
            f"{function!r} cannot be stated ({shorten(failure, 200)}). Pass its argument's shape."
        ) from failure
    return given or (6,)  # the prox is at fault, which the report will show


def _inputs(function: Function, shape: tuple[int, ...], rng: np.random.Generator) -> Iterator[tuple[Array, Any]]:
    """Random points of several sizes, and points with zeros, ties, one sign, or one entry."""
    count = math.prod(shape)
    first, alternating = np.arange(count) == 0, (-1.0) ** np.arange(count)
    for step in (1.0, 0.05, 7.0):
        noise = rng.standard_normal((5, count))
        edges = [0 * first, 1.0 + 0 * first, step * alternating, 3.0 * first, noise[0] * (alternating > 0)]
        points = [*edges, -np.abs(noise[1]), 0.02 * noise[2], noise[3], 10 * noise[4]]
        if function.takes_complex:
            points += [noise[0] + 1j * noise[1], (3 + 4j) * first]
        yield from ((v.reshape(shape), step) for v in points)
    steps = function.totals(rng.uniform(0.1, 3, shape)) / function.totals(np.ones(shape))
    if np.ptp(steps) > 1e-9:
        yield 2 * rng.standard_normal(shape), steps


def _prox_or_fault(f: Function, v: Array, step: Any) -> Array | ProxTrial:
    given = v.copy()
    u = np.asarray(f.prox(given, step))
    if u.shape != v.shape or not np.isfinite(u).all() or (given != v).any():
        return ProxTrial("the prox is finite, has the shape of v, and leaves v as it is", math.inf, v, step, u)
    return u


def _trials_by_search(f: Function, v: Array, step: Any) -> Iterator[ProxTrial]:
    if f.is_smooth and math.isfinite(f.value(v.copy())):
        yield ProxTrial(ITS_OWN_SLOPE, by_gradient.mismatch(f, v), v, step, f.gradient(v.copy()))
    if not f._defines("prox"):
        return
    if isinstance(u := _prox_or_fault(f, v, step), ProxTrial):
        yield u
        return
    rival = by_search(f, v, step, u)
    own, other = float(f.value(u.copy())), float(f.value(rival.copy()))
    excess = own - other + inner((u - rival) / step, (u + rival) / 2 - v)
    error = ratio(excess, abs(other) + inner(v, v / step) + inner(u, u / step)) if math.isfinite(own) else math.inf
    yield ProxTrial(MINIMISES, error, v, step, u, rival)


def _trials(f: Function, v: Array, step: Any) -> Iterator[ProxTrial]:
    if isinstance(u := _prox_or_fault(f, v, step), ProxTrial):
        yield u
        return
    y, value = (v - u) / step, f.stated_value(u)
    size = (abs(value) if math.isfinite(value) else 0.0) + inner(np.abs(v) + np.abs(u), np.abs(v) / step + np.abs(y))
    size = size or 1.0  # both are zero
    expected = prox_by_cvxpy(f, v, step) if f._defines("to_cvxpy") else None
    if expected is not None:
        # The objective is judged, since an interior-point method has only half its digits in the point.
        error = shortfall(f, v, step, u, expected) / size
        yield ProxTrial(MINIMISES, max(error, 0.0), v, step, u, expected)
    if math.isinf(value):
        yield ProxTrial("the prox lies where the statement is finite", math.inf, v, step, u)
        return

    def differs(name: str, found: Any, wanted: Any, scale: float) -> ProxTrial:
        return ProxTrial(name, ratio(largest(np.asarray(found - wanted)), scale), v, step, found)

    yield differs("value agrees with the statement", f.value(u), value, size)
    pull = norm(y) + norm(v / step)
    yield differs("Moreau's identity", f.prox_conjugate(v / step, 1 / step), y, pull or 1.0)
    if type(f).conjugate is not Function.conjugate:
        slope = np.where(np.abs(y) <= 1e-14 * pull, 0, y)
        yield differs("conjugate meets Fenchel's equality", f.conjugate(slope), inner(y, u) - value, size)
    if f.is_smooth:
        yield differs("gradient agrees with the prox", f.gradient(u), y, pull or 1.0)
    if not f._defines("to_cvxpy"):
        yield ProxTrial(ITS_OWN_SLOPE, by_gradient.mismatch(f, u), v, step, f.gradient(u))
    if f.is_smooth and f.entrywise and v.dtype.kind != "c":
        h = 1e-7 * (np.abs(u) + 0.1)
        sides = np.array([(f.gradient(u + s * h) - f.gradient(u)) / (s * h) for s in (1, -1)])
        # A difference is the mean curvature over its step, along which that may change.
        change = np.abs([f.curvature(u + s * h) - f.curvature(u) for s in (1, -1)]).min(axis=0)
        between = np.clip(f.curvature(u), sides.min(axis=0) - change, sides.max(axis=0) + change)
        yield differs("curvature is the slope of the gradient", f.curvature(u), between, 1e3 * largest(sides) or 1.0)
