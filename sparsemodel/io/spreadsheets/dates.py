"""A column of dates. One order of day, month and year must fit all of it."""

import datetime
import re
from collections.abc import Callable

import numpy as np

from sparsemodel.arrays import Array
from sparsemodel.errors import InputError
from sparsemodel.io.spreadsheets import cells

CENTURY_TURNS_AT = 50
WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
Parts = tuple[list[str], int | None]
Fault = Callable[[int, str], InputError]  # from the position of a cell, and what to say about it


def read_dates(column: Array, order: str | None, fault: Fault, notes: list[str]) -> Array:
    """NaT where a cell is a gap. Times with a zone are put in UTC."""
    import pandas as pd

    texts = [cells.tidy(cell) for cell in column]
    known = np.flatnonzero([text.lower() not in cells.GAPS for text in texts])
    texts = [texts[i] for i in known]

    def parsed(iso: list[str]) -> Array:
        stamps = pd.to_datetime(np.array(iso, object), format="ISO8601", utc=True, errors="coerce")
        return stamps.tz_localize(None).to_numpy()

    is_iso = all(map(re.compile(r"\d{4}-\d\d-\d\d").match, texts))
    if not is_iso or np.isnat(stamps := parsed(texts)).any():
        days, clocks = zip(*map(cells.split_clock, texts), strict=True)
        spelled = _days(days, order, lambda i, words: fault(known[i], words), notes)
        stamps = parsed([spelled[day] + clock for day, clock in zip(days, clocks, strict=True)])
    if np.isnat(stamps).any():
        raise fault(known[np.isnat(stamps).argmax()], "is not a date and time. Write it as 2024-01-31 14:30.")
    dates = np.full(len(column), "NaT", stamps.dtype)
    dates[known] = stamps
    return dates


def _days(days: tuple[str, ...], order: str | None, fault: Fault, notes: list[str]) -> dict[str, str]:
    """The ISO 8601 form of each spelling."""
    parts: dict[str, Parts] = {}
    for day in dict.fromkeys(days):
        if (found := cells.day_parts(day)) is None:
            raise fault(days.index(day), "is not a date. Write it as 2024-01-31, or empty the cell.")
        parts[day] = found
    readings = {o: {day: _day(*p, o) for day, p in parts.items()} for o in ([order] if order else WORDS)}
    fitting = {o: {day: date for day, date in r.items() if date} for o, r in readings.items() if all(r.values())}
    if not fitting:
        best = max(readings, key=lambda o: sum(map(bool, readings[o].values())))
        day = next(day for day, date in readings[best].items() if not date)
        raise fault(days.index(day), f"is no date when read {WORDS[best]}. Correct it, or pass --dates.")

    # A year that is taken for the day, or the reverse, scatters the dates over decades.
    spans = {o: max(r.values()) - min(r.values()) for o, r in fitting.items()}
    if len(spans) > 1 and "ymd" in spans and spans["ymd"] >= min(span for o, span in spans.items() if o != "ymd"):
        del fitting["ymd"]
    if "dmy" in fitting and all("." in day for day in parts):  # no custom puts the month first between points
        fitting.pop("mdy", None)
    (chosen, reading), *others = fitting.items()
    for other, rival in others:
        if day := next((day for day in parts if reading[day] != rival[day]), ""):
            raise fault(
                days.index(day),
                f"could be {reading[day]} or {rival[day]}. Pass --dates {chosen} for {WORDS[chosen]}, or "
                f"--dates {other} for {WORDS[other]}.",
            )
    if short := next((day for day, (numbers, _) in parts.items() if max(map(len, numbers)) < 4), None):
        notes.append(
            f"Years have two digits, and are put between 19{CENTURY_TURNS_AT} and 20{CENTURY_TURNS_AT - 1}: "
            f"{short!r} is read as {reading[short]}. --dates sets another order."
        )
    return {day: date.isoformat() for day, date in reading.items()}


def _day(numbers: list[str], month: int | None, order: str) -> datetime.date | None:
    year_first = len(numbers[0]) == 4 or (order == "ymd" and len(numbers[-1]) < 4)
    year, rest = (numbers[0], numbers[1:]) if year_first else (numbers[-1], numbers[:-1])
    if month is not None:
        day = rest[0] if rest else "1"
    elif len(rest) == 1:
        month, day = int(rest[0]), "1"
    elif year_first or order == "mdy":
        month, day = int(rest[0]), rest[1]
    elif order == "dmy":
        month, day = int(rest[1]), rest[0]
    else:
        return None
    century = 0 if len(year) == 4 else 1900 if int(year) >= CENTURY_TURNS_AT else 2000
    try:
        return datetime.date(century + int(year), month, int(day)) if len(year) > 1 else None
    except ValueError:
        return None
