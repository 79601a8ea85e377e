"""What a wrong answer is the right answer to, and which change of the problem makes a solver right."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from sparsemodel.arrays import Array, largest, norm
from sparsemodel.validation.battery.case import Case
from sparsemodel.validation.examination import Finding, Property, is_valid
from sparsemodel.validation.mistakes import mistake, mistaken_term
from sparsemodel.validation.verdict import Verdict

MISSES = (Property.OPTIMUM, Property.CONVERGES)
UNIT_COLUMNS = "it is right only for unit columns"
ABSOLUTE = "depends on units: it is right in moderate ones, so some tolerance or constant in it is absolute"
RELATIVE = "depends on units: it is right for columns of like lengths, so some tolerance in it is set by the longest"
TOO_LONG = "as it would with a step that is too long"


def diagnosis(case: Case, finding: Finding, examine: Callable[[Case], Finding]) -> str | None:
    if finding.broken not in MISSES:
        return None
    if finding.twin is not None:
        return RELATIVE if finding.twin.is_uneven else ABSOLUTE
    if finding.cycles:
        return f"it goes round and round, {TOO_LONG}"
    diverged = finding.diverged
    if case.easy and finding.x is not None and not finding.x.any() and case.arguments.get("lam"):
        # Zero is the optimum of too many problems to tell them apart.
        fainter = case.altered(lam=case.arguments["lam"] / 30)
        if (found := examine(fainter)).broken in MISSES and found.x is not None and found.x.any():
            return diagnosis(fainter, found, examine)
    if case.easy and finding.x is not None and not diverged:
        problem = case.problem()
        if words := mistake(problem, finding.x, 1e-5) or mistaken_term(problem, finding.x, 1e-5):
            return words

    def is_right(other: Case) -> bool:
        return is_valid(other) and examine(replace(other, behaviour=False)).verdict == Verdict.AGREES

    for words, other in _easier_cases(case):
        # Unit columns are the cure only if columns of another common length are none.
        if is_right(other) and not (words == UNIT_COLUMNS and is_right(other.rescaled(3, 1))):
            return words
    return f"it diverges, {TOO_LONG}" if diverged else None


def _easier_cases(case: Case) -> Iterator[tuple[str, Case]]:
    arguments = case.arguments
    A: Any = arguments.get("A")
    if A is not None and A.dtype.kind == "c":
        real = case.altered(A=A.real + A.imag)
        yield "it is right for a real matrix with complex b, so the conjugate is missing: use A.H, not A.T", real
    size: Array = next((arguments[name] for name in ("b", "y", "b_eq", "b_ub") if name in arguments), np.ones(1))
    s, a = largest(np.nan_to_num(size)) or 1.0, 1.0 if A is None else norm(A) or 1.0
    if not (1e-3 < s < 1e3 and 1e-3 < a < 1e3):
        yield ABSOLUTE, case.rescaled(1 / a, 1 / s)
    if A is not None:
        lengths = np.linalg.norm(A, axis=0)
        if lengths.all() and largest(lengths - 1) > 1e-9:
            yield UNIT_COLUMNS, case.altered(A=A / lengths)
        elif not lengths.all():
            yield "it is right without the columns of zeros", case.only("n", np.flatnonzero(lengths))
