"""A failing case made as small and as plain as it can be while it still fails."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from sparsemodel.validation.battery.case import Case
from sparsemodel.validation.examination import Finding, Property, is_valid
from sparsemodel.validation.pauses import is_well_conditioned

MOST_ATTEMPTS = 80
SECONDS = 6.0
OF_THE_CASE = (Property.FEASIBLE, Property.RECOVERS, Property.ADEQUATE)  # a smaller one need not allow them


def shrunk(case: Case, finding: Finding, examine: Callable[[Case], Finding]) -> tuple[Case, Finding]:
    deadline, attempts = time.monotonic() + SECONDS, 0

    def fails(candidate: Case) -> bool:
        nonlocal case, finding, attempts
        if attempts >= MOST_ATTEMPTS or time.monotonic() > deadline or not is_valid(candidate):
            return False
        # A smaller problem may be a harder one, on which it is no fault to be slow.
        if finding.broken == Property.CONVERGES and not is_well_conditioned(candidate.problem()):
            return False
        attempts += 1
        found = examine(replace(candidate, recoverable=False))
        if found.broken == finding.broken:
            case, finding = candidate, found
        return found.broken == finding.broken

    if finding.broken in OF_THE_CASE or case.claim is not None:
        return case, finding
    while any(fails(candidate) for candidate in _smaller(case)):
        pass
    for digits in (1, 2, 3):
        if fails(_rounded(case, digits)):
            break
    return case, finding


def _smaller(case: Case) -> Iterator[Case]:
    """Without half of one side, and then without single rows or columns."""
    if case.storage != "dense":
        yield replace(case.altered(), storage="dense")
    sides = sorted(case.sides().items(), key=lambda side: -side[1])
    for letter, length in sides:
        if length > 2:
            yield from (case.only(letter, half) for half in np.array_split(np.arange(length), 2))
    for letter, length in sides:
        if length > 1:
            chunks = np.array_split(np.arange(length), min(length, 6))
            yield from (case.only(letter, np.delete(np.arange(length), chunk)) for chunk in chunks)


def _rounded(case: Case, digits: int) -> Case:
    def short(value: complex) -> complex:
        if isinstance(value, complex):
            return complex(short(value.real), short(value.imag))
        return float(f"{value:.{digits}g}")

    numbers = {
        name: np.vectorize(short, [np.asarray(value).dtype])(value)[()]
        for name, value in case.arguments.items()
        if isinstance(value, float | np.ndarray) and np.asarray(value).dtype.kind in "fc"
    }
    return case.altered(**numbers)
