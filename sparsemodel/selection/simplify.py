"""A truss of fewer members: hairlines are removed, members in line are merged, and the rest is solved again."""

from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from sparsemodel import checks
from sparsemodel.arrays import Array
from sparsemodel.errors import InputError
from sparsemodel.forms.truss.chains import merged
from sparsemodel.forms.truss.form import Truss
from sparsemodel.forms.truss.members import Members
from sparsemodel.solving.result import Result, Status, require_point
from sparsemodel.solving.solve import solve

RESTORED = 0.5  # of the most that a removed member would save: those that would save this much come back


def simplify(design: Members, threshold: float, **options: Any) -> Result:
    """What `result.simplify` does. It goes on while members disappear, since a solve can make new hairlines."""
    require_simplifiable(design._form, threshold)
    if not design._used.size and design._loads[:, ~design._form.supports].any():
        raise InputError("The design has no members to simplify, and carries no load. Solve it to the end first.")
    result = _round(design, design, threshold, options) if design._used.size else solve(design._form, **options)
    while result.details._used.size:
        other = _round(result.details, design, threshold, options)
        if other.details._used.size >= result.details._used.size:
            break
        result = other
    simpler = replace(result.details)
    vars(simpler).update(extra_volume=simpler._volume_to_match(design) - design._volume, _first_volume=design._volume)
    return replace(result, details=simpler)


def require_simplifiable(form: Any, threshold: float) -> None:
    if not checks.nonnegative("threshold", threshold) < 1:
        raise InputError(f"threshold is a share of the largest area, from 0 to below 1, not {threshold:g}. Try 0.01.")
    if getattr(form, "lam", None) is not None:
        raise InputError("A truss with lam carries only part of its load, so it is not simplified. Leave lam out.")


def _round(design: Members, first: Members, threshold: float, options: dict[str, Any]) -> Result:
    return _merged(_without_hairlines(design, first, threshold, options), options)


def _without_hairlines(design: Members, first: Members, threshold: float, options: dict[str, Any]) -> Result:
    """While the rest cannot stand, or only at a high cost, its motion shows which of the hairlines it needs."""
    is_kept = design._areas >= threshold * design._areas.max()
    new = _shortcuts(design, is_kept) if first._form._chooses_bars else np.zeros((0, 2), int)
    p: Any = design._form.with_data(bars=np.vstack([design._ends, new]))
    is_kept = np.append(is_kept, np.ones(len(new), bool))
    volumes = np.pad(design._areas * design._lengths, (0, len(new)))
    affordable = max((1 + threshold) * first._volume, design._volume_to_match(first))
    while True:
        result = solve(p.with_data(bars=p.bars[is_kept]), **options)
        stands = result.status != Status.INFEASIBLE
        if stands and require_point(result).details._volume_to_match(first) <= affordable:
            return result
        pulls = p.pulls(result.dual if stands else result.ray[..., ~p.supports])
        excesses = (np.abs(pulls) if isinstance(p, Truss) else pulls) - (1 if stands else 0)
        savings = np.where(is_kept, 0, volumes * excesses)
        if savings.max() > 0:
            is_kept |= savings >= RESTORED * savings.max()
        elif stands:
            return result
        else:
            raise InputError("The design does not carry its loads, so it is not simplified. Solve it to the end first.")


def _shortcuts(design: Members, is_kept: Array) -> Array:
    """A hairline often holds a kink in a chord. These are the bars that would pass by the nodes of those removed."""
    p, kept, pairs = design._form, design._ends[is_kept], set()
    for node in np.unique(design._ends[~is_kept]):
        neighbours = np.setdiff1d(kept[(kept == node).any(axis=1)], node)
        pairs |= set(combinations(neighbours.tolist(), 2))
    new = np.array(sorted(pairs - set(map(tuple, np.sort(design._ends).tolist()))), int).reshape(-1, 2)
    return new if (domain := p._domain) is None else new[domain.holds_bars(p.nodes, new)]


def _merged(result: Result, options: dict[str, Any]) -> Result:
    """A long bar puts its weight on other nodes than its pieces did. If they cannot bear it, the pieces stay."""
    p, design = result.form, result.details
    is_idle = ~(p.supports.any(axis=1) | design._loads.any(axis=(0, 2)))
    other = solve(p.with_data(bars=merged(p.nodes, design._ends, is_idle)), **options)
    return other if other.status == Status.OPTIMAL else result
