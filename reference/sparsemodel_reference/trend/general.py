"""How `ipm` takes trends with other losses, shapes or seasons, and many series at once."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain
from typing import Any

import sparsemodel as sm
from sparsemodel_reference.composite.interior.ipm import ipm as on_terms
from sparsemodel_reference.shared.cost import seconds

AS_TERMS = frozenset({"losses", "monotone", "seasons"})
MOST_TRIES = 5  # at the exact kinks, after which the points are offered as they are


def cost(p: sm.TrendFilter) -> float:
    samples, work_per_sample = len(p.y), 12_000 if p.features & AS_TERMS else 4000
    return p.y.size // samples * seconds(work_per_sample * samples)


def as_terms(p: sm.TrendFilter, tol: float) -> Iterator[sm.Iterate]:
    """A point that may pass is offered with its exact kinks. If those do not show yet, further steps sharpen them."""
    terms: Any = p.as_terms()
    smeared: list[sm.Iterate] = []
    splines: list[Any] = []
    for iterate in on_terms(terms.form, tol):
        found = replace(terms.back(iterate), expects=iterate.expects)
        if not found.check:
            yield found
            continue
        exact = p.cleaned(found.x, found.dual, tol)
        yield replace(exact or found, check=True, steps=found.steps, stopped=None)
        smeared.append(replace(found, steps=0))
        splines += [exact.x] if exact else []
        if len(smeared) == MOST_TRIES or found.stopped:
            if splines:  # near rounding error, the best spline and the best dual may come from different steps
                best = min(splines, key=p.objective)
                yield from (sm.Iterate(best, each.dual, check=True, steps=0) for each in smeared)
            yield from smeared
            smeared, splines = [], []


def in_turn(p: sm.TrendFilter, tol: float, solver: Callable[..., Iterator[Any]]) -> Iterator[sm.Iterate]:
    """Each series is run until its own certificate passes."""
    columns = p.columns
    points, duals = [column.zeros() for column in columns], [None for _ in columns]
    for j, column in enumerate(columns):
        expects = (len(columns) - j) * cost(column)
        obvious = column.obvious()
        starts = [] if obvious is None else [replace(obvious, check=True, steps=0)]
        for given in chain(starts, solver(column, tol)):
            iterate = given if isinstance(given, sm.Iterate) else sm.Iterate(given)
            yield sm.Iterate(None, steps=iterate.steps, expects=expects)
            if iterate.x is None:
                continue
            points[j], duals[j] = column.accept("x", iterate.x), iterate.dual
            if iterate.check and column.certificate(points[j], duals[j], tol, careful=False).passed:
                break
    yield sm.Iterate(points, duals, check=True, stopped="stalled", steps=0)
