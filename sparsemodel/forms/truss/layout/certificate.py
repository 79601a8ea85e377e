"""The certificate of a layout.

Virtual displacements uₖ whose pulls are at most 1 on every candidate bar give the lower bound Σₖ fₖᵀuₖ. The upper bound
is the volume of the point once its forces balance each case to rounding error, and its areas have grown to bear them.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sparsemodel import checks
from sparsemodel.arrays import EPS, Array, inner, largest, largest_ratio, norm
from sparsemodel.forms.base import Iterate
from sparsemodel.forms.certificate import Certificate, judge, width
from sparsemodel.forms.truss.certificate import HOPELESS
from sparsemodel.forms.truss.layout.data import LayoutData
from sparsemodel.forms.truss.layout.program import BarProgram
from sparsemodel.forms.truss.statics import Frame

MOST_ROUNDS = 20  # of more area for more force, and more force for the weight of that area
NEGLIGIBLE = 1e-3  # of tol: the share of the volume that may be spent on plainer forces
CAUTIONS = (1.0, 1e-2, 1e-4, 1e-6, 0.0)  # a bar is negligible if its share of the area is this far below its slack


class State(NamedTuple):
    areas: Array
    forces: Array  # a row per case


class OnBars:
    """The equations of a layout, on some of its bars."""

    def __init__(self, p: LayoutData, bars: Array) -> None:
        self.p, self.bars, self.costs = p, bars, p.costs[bars]
        self.B, self.W = p.columns(bars), p.weights(bars)

    def state(self, x: Array) -> State:
        areas, forces = self.p._split(x)
        return State(areas[self.bars], forces[:, self.bars])

    def unbalanced(self, areas: Array, forces: Array) -> Array:
        return self.p.f + self.W @ areas - (self.B @ forces.T).T

    def load_sizes(self, areas: Array) -> Array:
        return np.linalg.norm(self.p.f, axis=1) + np.linalg.norm(self.W @ areas)

    def infeasibility(self, areas: Array, forces: Array) -> tuple[float, str]:
        """Each case is held against its own size, and only one without any load against the largest."""
        loads, needed = self.load_sizes(areas), self.p._needed(forces)
        is_loaded, volumes = self.p.f.any(axis=1), needed @ self.costs
        loads = np.where(is_loaded, loads, largest(loads) or largest(forces))
        volumes = np.where(is_loaded, volumes, max(largest(volumes), abs(inner(areas, self.costs))))
        balance = largest_ratio(np.linalg.norm(self.unbalanced(areas, forces), axis=1), loads)
        stress = largest_ratio(np.maximum(needed - areas.clip(0), 0) @ self.costs, volumes)
        sign = largest_ratio(np.maximum(-areas, 0) @ self.costs, np.abs(areas) @ self.costs)
        return max(
            (balance, "the forces are out of balance with a load case"),
            (stress, "the stresses exceed their limits"),
            (sign, "areas fall below 0"),
        )

    def feasible(self, areas: Array, forces: Array, frames: Sequence[Frame]) -> State | None:
        """A state near this one that is feasible to rounding error, if one is found.

        Under its own weight a truss may hang like a chain, in balance only at the right areas. Then those move too.
        """
        state = self._by_forces(areas, forces, frames)
        if state is not None or not self.p.self_weight:
            return state
        program = BarProgram(self.p, self.bars)
        return self._by_forces(*self.state(program.nearest(self.p._joined(self.bars, areas, forces))), frames)

    def _by_forces(self, areas: Array, forces: Array, frames: Sequence[Frame]) -> State | None:
        """Case by case, the `frames` in turn take up what is left, and the areas grow to bear it."""
        forces, first = forces.copy(), None
        for _ in range(MOST_ROUNDS):
            areas = np.maximum(areas, self.p._needed(forces).max(axis=0))
            first = first or float(self.costs @ areas)
            noises = EPS * (self.load_sizes(areas) + 2 * np.linalg.norm(forces, axis=1))
            left = self.unbalanced(areas, forces)
            open_cases = np.flatnonzero(~(np.linalg.norm(left, axis=1) <= 8 * noises))
            if not open_cases.size:
                return State(areas, forces)
            if not self.costs @ areas <= 2 * first:  # the added weight asks for ever more
                return None
            for k in open_cases:
                change = _balancing(frames, left[k], noises[k])
                if change is None:
                    return None
                forces[k] += change
        return None


def _balancing(frames: Sequence[Frame], left: Array, noise: float) -> Array | None:
    total = np.zeros(frames[0].A.shape[1])
    for frame in frames:
        change, is_balanced = frame.balance(left - frame.A @ total, noise, thorough=frame is not frames[0])
        total += change
        if is_balanced:
            return total
    return None


class LayoutProof:
    """A point, on the bars that it uses."""

    def __init__(self, p: LayoutData, x: Array) -> None:
        self.p, self.x = p, x
        self.used = OnBars(p, np.flatnonzero(x.reshape(-1, p.bar_count).any(axis=0)))
        self.state = self.used.state(x)
        self.objective = float(self.used.costs @ self.state.areas)

    def certificate(self, u: Array | None, tol: float, careful: bool) -> Certificate:
        p, objective = self.p, self.objective
        infeasibility, violation = self.used.infeasibility(*self.state)
        lower, rounding, best = lower_bound(p, np.zeros(p.f.shape) if u is None else u)
        is_feasible, is_near = infeasibility <= tol, objective - lower <= tol * objective
        upper = self._upper(tol) if is_feasible and (careful or is_near) else math.inf
        lacks_upper = is_feasible and is_near and upper == math.inf
        is_hopeful = u is None or objective - lower <= HOPELESS * objective
        return judge(
            tol,
            objective,
            width(objective, lower, objective if upper == math.inf else upper),
            abs(objective),
            infeasibility=infeasibility,
            rounding=rounding if upper < math.inf else 0.0,  # else a huge u may be on its way to a ray
            dual=best,
            doubt="no forces were found that balance what is left of the loads" if lacks_upper else None,
            violation=violation,
            inconclusive=careful and upper <= objective * (1 + tol) and is_hopeful,
            bounds=(lower, upper),
        )

    def _upper(self, tol: float) -> float:
        """The design's own bars take up the rest at the least cost. What they cannot, short bars everywhere do."""
        own = self._repaired(self.used, self.state, is_braced=False)
        upper = math.inf if own is None else float(self.used.costs @ own.areas)
        if upper <= self.objective * (1 + tol / 10):
            return upper
        wider = OnBars(self.p, np.union1d(self.used.bars, self.p.starting_bars()))
        other = self._repaired(wider, wider.state(self.x), is_braced=True)
        return upper if other is None else min(upper, float(wider.costs @ other.areas))

    def _repaired(self, on: OnBars, state: State, is_braced: bool) -> State | None:
        own = Frame(on.B, np.maximum(state.areas, 0) / on.costs)
        return on.feasible(*state, [own, Frame(on.B)] if is_braced else [own])

    def cleaned(self, u: Array | None, tol: float) -> Iterate | None:
        """The point without the bars of negligible area, with the others' forces moved to carry the same loads."""
        p, areas = self.p, self.state.areas
        shares = areas / (largest(areas) or 1.0)
        slacks = 1e-6 if u is None else np.maximum(1 - p.pulls(u)[self.used.bars], 1e-12)
        for caution in CAUTIONS:
            on = OnBars(p, self.used.bars[shares > caution * slacks])
            state = self._settled(on, NEGLIGIBLE * tol * self.objective) if on.bars.size else None
            if state is not None and on.costs @ state.areas <= self.objective * (1 + tol / 10):
                return Iterate(p._joined(on.bars, *state), u)
        return None

    def _settled(self, on: OnBars, spare: float) -> State | None:
        """A case that leaves room has many sets of forces. It gets the elastic ones, if `spare` volume allows."""
        p, (areas, forces) = self.p, on.state(self.x)
        frames = [Frame(on.B, areas / p.lengths[on.bars]), Frame(on.B)]
        for k, load in enumerate(p.f + on.W @ areas):
            elastic = _balancing(frames, load, EPS * norm(load))
            if elastic is not None and on.costs @ np.maximum(p._needed(elastic) - areas, 0) <= spare:
                forces[k] = elastic
        state = on.feasible(areas, forces, frames)
        if state is None or p.self_weight:  # area beyond need may then be a counterweight
            return state
        return State(p._needed(state.forces).max(axis=0), state.forces)


def lower_bound(p: LayoutData, u: Array) -> tuple[float, float, Array]:
    """The bound from the largest feasible multiple of u, less rounding error; that error; and that multiple."""
    work = inner(p.f, u)
    if not 0 < work < math.inf:
        return 0.0, 0.0, np.zeros(u.shape)
    steepest = max(p.tension, p.compression) / (vars(p)["_least_distance"] + p.joint_cost) + p.self_weight
    blur = 16 * EPS * steepest * np.abs(u).max(axis=1).sum()
    factor = 1 / (max(p.pulls(u).max(), 0.0) + blur)
    error = factor * 4 * EPS * inner(np.abs(p.f), np.abs(u))
    return factor * work - error, 2 * (error + factor * work * blur * factor), factor * u


def usable(p: LayoutData, u: Any) -> Array | None:
    """A hint as a row over the free directions for each case. It may also have a row per node in each."""
    at_nodes = checks.usable_hint(u, p.load_cases)
    return checks.usable_hint(u, p.f) if at_nodes is None else at_nodes[:, ~p.supports]
