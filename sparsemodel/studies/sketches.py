"""Every problem's convergence, as a few lines for the report to draw. Matplotlib would take 0.1 s for each."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from sparsemodel.arrays import EPS, Array
from sparsemodel.studies import figures
from sparsemodel.studies.results import Results

WIDTH, HEIGHT = 300, 150  # of a panel's axes
MOST_POINTS, MOST_TICKS = 40, 6


class Panel(NamedTuple):
    against: str
    x_ticks: list[tuple[int, int]]  # the place, and the power of ten
    y_ticks: list[tuple[int, int]]
    lines: list[tuple[int, str]]  # the number of the solver, and its points


class Sketch(NamedTuple):
    problem: str
    measure: str
    panels: list[Panel]


def sketches(results: Results, history: Any) -> Iterator[Sketch]:
    for problem, own in history[(history["repeat"] == 0) & (history["iteration"] > 0)].groupby("problem", sort=False):
        measure = figures.usual_measure(results, own)
        errors = figures.errors(results, own, measure).to_numpy(float).clip(min=EPS)
        solvers, shown = own["solver"].to_numpy(), np.isfinite(errors)
        if shown.any():
            panels = [
                _panel(results, label, own[column].to_numpy(float)[shown], errors[shown], solvers[shown])
                for label, column in (("seconds", "seconds"), ("iterations", "iteration"))
            ]
            yield Sketch(problem, figures.heading(results, measure), panels)


def _panel(results: Results, against: str, costs: Array, errors: Array, solvers: Array) -> Panel:
    (x, x_ticks), (y, y_ticks) = _axis(costs.clip(min=figures.QUICKEST), WIDTH), _axis(errors, HEIGHT)
    lines = []
    for number, solver in enumerate(results.solvers):
        if (own := np.flatnonzero(solvers == solver)).size:
            own = own[np.unique(np.linspace(0, own.size - 1, MOST_POINTS).round().astype(int))]
            lines.append((number, " ".join(f"{x[i]},{HEIGHT - y[i]}" for i in [*own, own[-1]])))
    return Panel(against, x_ticks, [(HEIGHT - place, power) for place, power in y_ticks], lines)


def _axis(values: Array, length: int) -> tuple[Array, list[tuple[int, int]]]:
    powers = np.log10(values)
    low = math.floor(powers.min())
    high = max(math.ceil(powers.max()), low + 1)
    ticks = range(high, low - 1, -math.ceil((high - low + 1) / MOST_TICKS))
    places = np.round(length * (powers - low) / (high - low)).astype(int)
    return places, [(round(length * (power - low) / (high - low)), power) for power in ticks]
