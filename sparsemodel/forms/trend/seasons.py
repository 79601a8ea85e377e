"""A pattern that repeats: a level for each phase of its cycle, the same in all cycles or drifting between them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel import checks
from sparsemodel.arrays import Array
from sparsemodel.errors import InputError
from sparsemodel.forms.trend.samples import DAY

CENTRES = ("each", "first")
OFF_GRID = 0.25  # of a step: months and changes of the clock stay within it
MONTH = 365.2425 / 12  # days
MOST_LEVELS = 10_000_000


@dataclass(frozen=True)
class Clock:
    """It counts the steps of a series, also those that have no sample. Times are those of the `Series`."""

    start: float
    step: float
    per_unit: float  # steps in one unit of a period
    weekday: float | None = None  # that of the start, from 0 for Monday, if weekends do not count

    @classmethod
    def of(cls, t: Array, dates: Array | None, period: float) -> Clock:
        """Between evenly spaced dates a period counts steps. Otherwise it has the units of the times."""
        weekday = None if dates is None or period % 7 == 0 else _first_weekday(dates, t)
        intervals = np.diff(cls(t[0], 1.0, 1.0, weekday).steps(t))
        shortest = float(np.quantile(intervals, 0.1, method="lower"))
        single = _typical(intervals[np.abs(intervals / shortest - 1) <= OFF_GRID], are_days=dates is not None)
        counts = np.round(intervals / single)
        is_grid = np.mean(np.abs(intervals / single - counts) <= OFF_GRID) >= 0.9
        step = float(intervals.sum() / counts.sum() if is_grid else intervals.mean())
        return cls(t[0], step, 1.0 if is_grid and dates is not None else 1 / step, weekday)

    def steps(self, t: Array) -> Array:
        elapsed = t - self.start
        if self.weekday is not None:
            weeks, day = np.divmod(elapsed + self.weekday, 7)
            elapsed = 5 * weeks + np.minimum(day, 5) - self.weekday
        return elapsed / self.step


def _typical(steps: Array, are_days: bool) -> float:
    """It must be exact enough to count the steps in a long gap, which the mean of a few months is not."""
    mean = float(steps.mean())
    months = round(mean / MONTH) * MONTH
    return months if are_days and np.ptp(steps) > 0.5 and abs(mean - months) < 1 else mean


def _first_weekday(dates: Array, t: Array) -> float | None:
    """For a daily series that passes over every weekend. Midnight in another zone is within half a day of UTC's."""
    if dates.dtype.kind != "M" or not 1 - OFF_GRID < np.median(np.diff(t)) < 1 + OFF_GRID or t[-1] - t[0] < 7:
        return None
    monday = np.datetime64("1970-01-05")
    first = float((dates.min() - monday) / DAY)
    days = np.round(t - t[0])
    starts = (float(day % 7) for day in (math.floor(first), math.ceil(first)))
    return next((start for start in starts if ((start + days) % 7 < 5).all()), None)


@dataclass(frozen=True, eq=False)
class Season:
    """Its unknowns are the levels, cycle by cycle, of the phases and the cycles in which there are values."""

    period: float
    drift: float
    clock: Clock
    seen: Array  # the times of the values
    centre: str
    shorter: tuple[Season, ...]
    silent: Array | None = None  # the times of the counts in phases that never have one above 0

    @cached_property
    def length(self) -> int:
        """The phases in a cycle."""
        return round(self.period * self.clock.per_unit)

    def slots(self, t: Array) -> tuple[Array, Array]:
        """The cycle and the phase of each time. A cycle need not be a whole number of steps."""
        stretch = self.length / (self.period * self.clock.per_unit)
        cycles, phases = np.divmod(np.floor(self.clock.steps(t) * stretch + 0.5), self.length)
        return cycles if self.drift else 0 * cycles, phases

    @cached_property
    def _occupied(self) -> tuple[Array, Array]:
        cycles, phases = self.slots(self.seen)
        return np.unique(cycles), np.unique(phases)

    @property
    def shape(self) -> tuple[int, int]:
        return self._occupied[0].size, self._occupied[1].size

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def places(self, t: Array) -> Array:
        """The level that holds at each time, or -1 for a phase without values. The last cycle goes on repeating."""
        (cycles, phases), (known_cycles, known_phases) = self.slots(t), self._occupied
        rows = np.maximum(np.searchsorted(known_cycles, cycles, side="right") - 1, 0)
        columns = np.minimum(np.searchsorted(known_phases, phases), known_phases.size - 1)
        return np.where(known_phases[columns] == phases, rows * known_phases.size + columns, -1)

    def first_steps(self) -> Array:
        """For each level, the first step of the series at which it holds, if a cycle is a whole number of steps."""
        cycles, phases = self._occupied
        return np.add.outer(self.length * cycles, phases).ravel().astype(np.int64)

    def at(self, levels: Array, t: Array) -> Array:
        values = np.append(levels, 0.0)[self.places(t)]
        if self.silent is not None:
            values[np.isin(self.slots(t)[1], self.slots(self.silent)[1])] = -np.inf
        return values

    def changes(self) -> tuple[Any, Array]:
        """(M, weights): drifting costs Σ weights·(M @ levels)². A change is spread evenly over skipped cycles."""
        identity, width = sp.eye_array(self.size, format="csr"), self.shape[1]
        weights = 1 / (2 * self.drift * np.diff(self._occupied[0]))
        return identity[width:] - identity[:-width], np.repeat(weights, width)

    def centring(self) -> Any:
        """The sums that are 0, so that the season holds nothing of the level, nor of a shorter season."""
        phases = self._occupied[1].astype(np.int64)
        shared = {math.gcd(self.length, other.length) for other in self.shorter if self._is_in_step_with(other)}
        divisors = [d for d in shared if not any(other != d and other % d == 0 for other in shared)] or [1]
        sums = [_indicators(phases % divisor) for divisor in divisors]
        cycles = self.shape[0]
        return sp.kron(sp.eye_array(cycles if self.centre == "each" else 1, cycles), sp.vstack(sums), format="csr")

    def _is_in_step_with(self, other: Season) -> bool:
        is_whole = (math.isclose(each.length, each.period * each.clock.per_unit) for each in (self, other))
        return all(is_whole) and self.clock == other.clock


def _indicators(labels: Array) -> Any:
    """A row for each label that occurs."""
    rows = np.unique(labels, return_inverse=True)[1]
    return sp.csr_array((np.ones(rows.size), (rows, np.arange(rows.size))))


def checked_periods(period: Any, drift: Any, centre: Any) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The periods and their drifts."""
    if not isinstance(centre, str) or centre not in CENTRES:
        raise InputError(f"centre says which cycles add up to 0: 'each' or 'first', not {centre!r}.")
    periods = () if period is None else _numbers("period", period)
    drifts = _numbers("drift", drift)
    if len(set(periods)) < len(periods):
        raise InputError("period names one length twice. Give each season once.")
    if any(drifts) and not periods:
        raise InputError("drift lets a season change, but there is no season. Pass its period too.")
    if len(drifts) not in (1, len(periods)):
        raise InputError(f"drift has {len(drifts)} entries. Pass one number, or one for each of the periods.")
    return periods, drifts * len(periods) if len(drifts) == 1 else drifts


def _numbers(name: str, given: Any) -> tuple[float, ...]:
    entries = given if isinstance(given, list | tuple) or np.ndim(given) else [given]
    numbers = tuple(checks.nonnegative(name, entry) for entry in entries)
    for number in numbers:
        checks.require_moderate(name, number)
    return numbers


def seasons_of(
    periods: tuple[float, ...], drifts: tuple[float, ...], centre: str, t: Array, seen: Array, dates: Array | None
) -> tuple[Season, ...]:
    """In the order of the periods. `t` holds all the distinct times, and `seen` those that have values."""
    found: dict[float, Season] = {}
    for period, drift in sorted(zip(periods, drifts, strict=True)):
        clock = Clock.of(t, dates, period)
        steps, span = period * clock.per_unit, float(clock.steps(t[-1:])[0]) + 1
        if steps > span + 0.5:
            raise InputError(
                f"The period {period:g} is longer than the series, which spans {span / clock.per_unit:.6g}. "
                "Use a shorter period, or a longer series."
            )
        if steps < 1.5:
            raise InputError(
                f"The period {period:g} is shorter than two steps of the series, which make {2 / clock.per_unit:.6g}. "
                "Use a longer period."
            )
        found[period] = season = Season(period, drift, clock, seen, centre, tuple(found.values()))
        if season.size > max(MOST_LEVELS, 2 * seen.size):
            raise InputError(
                f"A drifting season of period {period:g} would have {season.size:,} levels, past the limit of "
                f"{MOST_LEVELS:,}. Keep it fixed, with drift=0."
            )
    return tuple(found[period] for period in periods)
