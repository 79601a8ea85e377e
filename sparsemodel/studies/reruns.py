"""A curve for a solver that only returns: it is run again and again, with more iterations or a finer tolerance."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from sparsemodel.solving.registry import Method
from sparsemodel.studies.course import Mark, Rules

MOST_RERUNS = 80

Rerun = Callable[[dict[str, Any]], Mark | None]
"""From changes of the settings to where the solver then ends, on a fresh copy of the problem."""


def curve(method: Method, last: Mark, rules: Rules, rerun: Rerun) -> list[Mark]:
    """The points up to the answer `last`. All the reruns together get the time limit once more."""
    deadline, count = time.monotonic() + (math.inf if rules.time_limit is None else rules.time_limit), 0

    def within_limits(changes: dict[str, Any]) -> Mark | None:
        nonlocal count
        count += 1
        return rerun(changes) if count <= MOST_RERUNS and time.monotonic() < deadline else None

    way = _by_iterations(last, rules, within_limits) if "max_iter" in method.parameters else []
    if not way:
        way = _by_tolerance(last, rules, within_limits) if "tol" in method.parameters else []
    elif last.iteration <= way[-1].iteration:  # it has not said how many it took, so it has no place on the curve
        return _in_order(way)
    return _in_order([*way, last])


def _in_order(way: list[Mark]) -> list[Mark]:
    """More work cannot take less time. Where the noise of the clock says so, the runs share their mean."""
    from scipy.optimize import isotonic_regression

    seconds = isotonic_regression([mark.seconds for mark in way]).x.tolist()
    cpu = isotonic_regression([mark.cpu_seconds for mark in way]).x.tolist()
    return [replace(mark, seconds=s, cpu_seconds=c) for mark, s, c in zip(way, seconds, cpu, strict=True)]


def _by_iterations(last: Mark, rules: Rules, rerun: Rerun) -> list[Mark]:
    """The budget doubles until the goal is reached. Bisection then finds the least one for each accuracy."""
    found: dict[int, Mark] = {}

    def tried(budget: int) -> bool:
        if (mark := rerun({"max_iter": budget})) is not None:
            found[budget] = mark if mark.iteration > 1 else replace(mark, iteration=budget)
        return mark is not None

    goal, budget = max(rules.tol, 0.0 if last.is_proven else last.error), 1
    most = last.iteration if last.iteration > 1 else rules.max_iter or math.inf
    while tried(budget) and not found[budget].is_within(goal) and budget < most:
        budget = int(min(2 * budget, most))
    if not found or _is_same(found[1], last):  # it takes no notice of the limit
        return []
    for level in [goal, *(level for level in reversed(rules.levels) if level > goal)]:
        while enough := min((budget for budget, mark in found.items() if mark.is_within(level)), default=0):
            too_few = max((budget for budget in found if budget < enough), default=0)
            if enough - too_few == 1 or not tried((too_few + enough) // 2):
                break
    return [found[budget] for budget in sorted(found) if last.is_within(rules.tol) or found[budget].error >= goal]


def _by_tolerance(last: Mark, rules: Rules, rerun: Rerun) -> list[Mark]:
    way: list[Mark] = []
    for level in (level for level in rules.levels if level > rules.tol):
        if (mark := rerun({"tol": level})) is None or _is_same(mark, last):
            break
        way.append(mark)
    return way


def _is_same(one: Mark, other: Mark) -> bool:
    return one.figures["objective"] == other.figures["objective"]
