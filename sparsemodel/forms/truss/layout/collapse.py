"""The proof that no layout exists: motions uₖ on which the loads do work, and whose pulls are at most 0 on every bar.

Without self-weight that is a mechanism of one case. With it, bars may stretch too, if in falling each one's weight does
more work than its stresses can take up.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from sparsemodel.arrays import EPS, ROUNDING, VISIBLE, Array, inner, largest, norm
from sparsemodel.forms.certificate import Certificate, false_ray
from sparsemodel.forms.truss.layout.data import LayoutData
from sparsemodel.forms.truss.statics import NO_STRETCH, Frame
from sparsemodel.forms.truss.structure import most_above

NOISE_LEVELS = (EPS, 1e-10, 1e-6)  # of the largest motion: a solver's ray is tried without what is below each
MOST_NAMED = 4  # cases in a message
MOST_ROUNDS = 12  # of holding more bars to a pull of 0


def mechanisms(p: LayoutData) -> dict[int, Array]:
    """For each case that has one. One that lifts a bar is none: that bar could be made heavy enough to hold it."""
    found = {k: motion for k, motion in enumerate(p._start[1]) if motion is not None}
    lifts = {k: p.at_nodes(motion)[:, -1][p._candidates.pairs].mean(axis=1).max() for k, motion in found.items()}
    return {k: motion for k, motion in found.items() if not p.self_weight or lifts[k] <= NO_STRETCH}


def certificate(p: LayoutData, ray: Array | None, tol: float) -> Certificate:
    if found := mechanisms(p):
        u, k = np.zeros(p.f.shape), min(found)
        u[list(found)] = list(found.values())
        reason = (
            f"the supports cannot carry {_cases(p, list(found))}: "
            f"{p._giving_way(p.load_cases[k], p.at_nodes(u[k]))} in a motion that stretches no bar, "
            f"leaving a force of {inner(p.f[k], u[k]) / norm(u[k]):.1e} unbalanced"
        )
    elif ray is not None and p.self_weight and (checked := _checked(p, ray)) is not None:
        u, works = checked, np.vecdot(p.f, checked)
        k, cases = int(works.argmax()), np.flatnonzero(checked.any(axis=1)).tolist()
        reason = (
            f"no truss can carry {_cases(p, cases)} and its own weight: "
            f"{p._giving_way(p.load_cases[k], p.at_nodes(u[k]))} in a motion in which each bar's weight does at least "
            "the work that its stresses can take up"
        )
    else:
        return false_ray(tol, "infeasible")
    return Certificate("infeasible", 0.0, 0.0, reason, tol, math.inf, dual=p.at_nodes(u))


def _cases(p: LayoutData, cases: list[int]) -> str:
    named = [p._case(k) for k in cases[:MOST_NAMED]]
    named += [f"{len(cases) - MOST_NAMED} more"] if len(cases) > MOST_NAMED else []
    return " and ".join(named) + (" (counting from 0)" if p.case_names is None and len(p.f) > 1 else "")


def _checked(p: LayoutData, ray: Array) -> Array | None:
    """A ray near this one that holds. A single case says the most, so each is tried before all together."""
    works = np.vecdot(p.f, ray)
    alone = [np.where(np.arange(len(ray))[:, None] == k, ray, 0) for k in np.argsort(-works) if works[k] > 0]
    for start in [*alone, ray] if len(ray) > 1 else alone:
        for level in NOISE_LEVELS:
            for u in _nearby(p, start / (largest(start) or 1.0), level):
                if _excesses(p, u).max() <= 0:
                    return u / largest(u)
    return None


def _excesses(p: LayoutData, u: Array) -> Array:
    """What each bar's pull has beyond the rounding error of its own terms."""
    sizes = np.abs(p.at_nodes(u)).sum(axis=(0, 2))[p._candidates.pairs].sum(axis=1)
    return p.pulls(u) - ROUNDING * sizes * (max(p.tension, p.compression) + p.self_weight * p.lengths) / p.costs


def _nearby(p: LayoutData, u: Array, noise: float) -> Iterator[Array]:
    """u, with ever more of its bars held to a pull of 0, for as long as the loads plainly do work on it."""
    held, none = [], np.zeros(0, int)
    for _ in range(MOST_ROUNDS):
        u = np.where(np.abs(u) > noise, u, 0.0)
        if not inner(p.f, u) > VISIBLE * inner(np.abs(p.f), np.abs(u)):
            return
        yield u
        bars = most_above(_excesses(p, u), 0.0, none, u.size)
        B, W = p.columns(bars), p.weights(bars)
        stresses = np.where((B.T @ u.T).T > 0, p.tension, -p.compression)
        held.append(sp.vstack([B @ sp.diags_array(stress) - W for stress in stresses]))
        frame = Frame(sp.csc_array(sp.hstack(held)))
        u = frame.relaxed(frame.relaxed(u.ravel())).reshape(u.shape)
