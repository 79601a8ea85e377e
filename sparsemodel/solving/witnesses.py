"""The search for what a certificate lacks. Solvers do it, within the budget, and nothing that they find is trusted."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import fields, replace
from typing import Any

import numpy as np

from sparsemodel import clock
from sparsemodel.arrays import Array, largest, norm
from sparsemodel.backends import BACKENDS, cost
from sparsemodel.errors import InputError
from sparsemodel.forms.base import Form, Iterate
from sparsemodel.forms.capabilities import StatesMultipliers
from sparsemodel.forms.certificate import Certificate, Witness
from sparsemodel.forms.composite.certificate import Assumed
from sparsemodel.forms.cone.certificate import Optimum, feasible_point, optimum_near
from sparsemodel.forms.cone.conic import ConePair, Conic
from sparsemodel.forms.cone.form import ConeProgram
from sparsemodel.forms.l1.linear_data import LinearData
from sparsemodel.forms.l1.pursuit import Pursuit
from sparsemodel.forms.program.qp import QP
from sparsemodel.forms.trend.trend_filter import TrendFilter
from sparsemodel.forms.truss.form import Truss
from sparsemodel.forms.truss.layout.form import TrussLayout
from sparsemodel.forms.truss.structure import most_above
from sparsemodel.prox import Function, by_gradient
from sparsemodel.prox.check import prox_problem, shortfall
from sparsemodel.reductions.to_cone_programs import why_not_stated

TRUSS_ROUNDS, TRUSS_BARS = 30, 100_000
PROX_TOL = 1e-9
MISMATCH = 1e-6  # of a change of the value: what a gradient may be off by


class WitnessSearch:
    """One search. `known` keeps what does not depend on the point, for the next search on the same problem."""

    def __init__(self, seconds: float, known: dict[Any, Any], tol: float) -> None:
        self._deadline, self._known, self._tol = clock.now() + seconds, known, tol

    def offers(self, form: Form, iterate: Iterate, verdict: Certificate) -> Iterator[Iterate]:
        """The same point or ray, each time with another witness."""
        x, dual, ray = iterate.x, iterate.dual, iterate.ray
        if isinstance(ray, ConePair):
            starts = self._starts(ray.standard.program)
            yield from (Iterate(x, ray=replace(ray, x=start)) for start in starts)
        elif isinstance(form, QP) and ray is not None:
            yield from (Iterate(start, ray=ray) for start in self._starts(form._program))
        elif isinstance(form, QP):
            own = Witness(x, form._to_program(verdict.dual))
            yield from (Iterate(x, witness) for witness in self._pairs(form._program, own))
        elif isinstance(form, Conic):
            pair = verdict.dual if isinstance(verdict.dual, ConePair) else None
            standard = form.standard_form() if pair is None else pair.standard
            pairs = self._pairs(standard.program, None if pair is None else Witness(pair.x, pair.y))
            yield from (Iterate(x, ConePair(standard, w.x, w.dual, inside=w.inside)) for w in pairs)
        elif isinstance(form, Pursuit) and ray is not None:
            yield Iterate(x, ray=Witness(form.balanced._closest, ray))
        elif isinstance(form, Pursuit) and (free := form.obvious()) is not None:
            yield Iterate(x, Witness(free.x, dual))
        elif isinstance(form, Truss):
            yield from (Iterate(x, v) for v in self._displacements(form, x))
        elif isinstance(form, TrendFilter):
            yield from (Iterate(x, dual) for dual in self._of_trend(form))
        elif isinstance(form, TrussLayout):
            yield from (Iterate(x, u) for u in self._displacements_by_case(form, x))
        elif isinstance(form, StatesMultipliers):
            yield from (Iterate(x, witness) for witness in self._multipliers(form))

    @property
    def _seconds_left(self) -> float:
        return max(min(self._deadline - clock.now(), clock.seconds_left()), 0.0)

    def _answers(self, backend: str, program: ConeProgram, tol: float) -> Iterator[Iterate]:
        answers = BACKENDS[backend](program, tol, time_limit=self._seconds_left) if self._seconds_left else iter(())
        while self._seconds_left:
            with clock.within(self._seconds_left):
                answer = next(answers, None)
            if answer is None:
                return
            if answer.stopped == "interrupted":
                raise KeyboardInterrupt
            if answer.x is not None and answer.ray is None and not answer.stopped and np.isfinite(answer.dual).all():
                yield answer

    def _cone_answers(self, program: ConeProgram, tol: float) -> Iterator[Iterate]:
        for backend in ("clarabel", "highs") if program.is_polyhedral else ("clarabel",):
            yield from self._answers(backend, program, tol)

    def _solutions(self, problem: Any, tol: float) -> Iterator[tuple[dict[Any, Any], dict[Any, Any]]]:
        """Ever more careful ({Variable: array}, {Constraint: array}) for a CVXPY problem."""
        if self._seconds_left:
            conic = Conic(problem)
            standard = conic.standard_form()
            for answer in self._answers("clarabel", standard.program, tol):
                yield conic.layout.split(standard.point(answer.x)), standard.duals(answer.dual)

    def _multipliers(self, form: Any) -> Iterator[Witness]:
        found, is_complete = self._known.get((id(form), self._tol), ([], False))
        yield from found
        if is_complete or why_not_stated(form) or not (isinstance(form, LinearData) or cost.is_within_reach(form)):
            return
        statement, found = form._with_multipliers(), []
        for values, duals in self._solutions(statement.problem, self._tol / 100):
            found.append(Witness(values[statement.x], statement.dual_from(duals)))
            self._known[id(form), self._tol] = found, False
            yield found[-1]
        self._known[id(form), self._tol] = found, self._seconds_left > 0

    def _of_trend(self, form: TrendFilter) -> list[Any]:
        """By whichever solver suits its terms. On a stiff trend the backends seldom come near enough."""
        if id(form) not in self._known:
            with contextlib.suppress(clock.OutOfTime, InputError), clock.within(self._seconds_left):
                self._known[id(form)] = [form._optimal_dual(self._tol)]
        return self._known.get(id(form), [])

    def _pairs(self, program: ConeProgram, own: Witness | None) -> Iterator[Witness]:
        """For a cone program. A pair that is too large to show feasibility comes with a point that does."""
        if own is not None:
            found = Optimum(program, own.x, own.dual, self._tol)
            if found.is_tight and found.hidden:
                yield own._replace(inside=self._inside(found))
                return
        pairs, is_complete = self._known.get((program, self._tol), ([], False))
        yield from pairs[-1:]
        if is_complete:
            return
        pairs = []
        for answer in self._cone_answers(program, self._tol / 10):
            found = optimum_near(program, answer.x, answer.dual, self._tol, careful=program.is_polyhedral)
            x, y = found.pair if found.is_tight else (answer.x, answer.dual)
            pairs.append(Witness(x, y, self._inside(found) if found.hidden else None))
            self._known[program, self._tol] = pairs, found.is_tight
            yield pairs[-1]
            if found.is_tight:
                return
        self._known[program, self._tol] = pairs, self._seconds_left > 0

    def _inside(self, found: Optimum) -> Array | None:
        """A feasible point of moderate size, in balanced units."""
        if found.original not in self._known:
            p = found.moderate
            points = (feasible_point(p, answer.x) for answer in self._cone_answers(p, 1e-7))
            point = next((point for point in points if point is not None), None)
            if point is None and not self._seconds_left:
                return None
            self._known[found.original] = point
        return self._known[found.original]

    def _starts(self, program: ConeProgram) -> Iterator[Array]:
        """Feasible points of moderate size, from which a ray may leave."""
        if (inside := self._inside(Optimum(program, program.zeros(), 0 * program.b, self._tol))) is not None:
            yield inside * program.balanced.columns

    def _displacements(self, p: Truss, x: Array) -> Iterator[Array]:
        """Solutions of the dual problem on more and more bars, for as long as x might be optimal."""
        import cvxpy as cp

        tol, load = self._tol, norm(p.f)
        chosen = np.union1d(p.starting_bars(), np.flatnonzero(np.abs(x) > 1e-5 * largest(x)))
        # In units where the load and the work that it does are about 1.
        unit = p.objective(x) / ((p.lam or 1.0) * load)
        softness = (p.lam or 0.0) * unit / (4 * load)
        for _ in range(TRUSS_ROUNDS):
            u = cp.Variable(p.f.size)
            strains, gain = (unit * p.columns(chosen).T) @ u, p.f / load @ u
            gain = gain - softness * cp.sum_squares(u) if softness else gain
            answer = next(
                self._solutions(cp.Problem(cp.Maximize(gain), [strains <= 1, strains >= -1]), tol / 100), None
            )
            if answer is None:
                return
            yield (v := unit * (found := answer[0][u]))
            new = p.overstrained(v, chosen, max(p.f.size, chosen.size // 2), 1 + tol / 100)
            beaten = p.f / load @ found - softness * norm(found) ** 2 < 1 - 2 * tol
            if beaten or not new.size or chosen.size > TRUSS_BARS:
                return
            chosen = np.union1d(chosen, new)

    def _displacements_by_case(self, p: TrussLayout, x: Array) -> Iterator[Array]:
        """The same for a layout, from its linear program."""
        areas, tol = p._split(x)[0], self._tol
        chosen = np.union1d(p.starting_bars(), np.flatnonzero(areas > 1e-5 * largest(areas)))
        for _ in range(TRUSS_ROUNDS):
            program = p.program(chosen)
            answer = next(self._cone_answers(program.lp._program, tol / 100), None)
            if answer is None or (y := program.lp._from_program(answer.dual)) is None:
                return
            yield (u := program.displacements(y))
            new = most_above(p.pulls(u), 1 + tol / 100, chosen, max(p.f.size, chosen.size // 2))
            if np.vdot(p.f, u) < (1 - 2 * tol) * p.objective(x) or not new.size or chosen.size > TRUSS_BARS:
                return
            chosen = np.union1d(chosen, new)

    def confirmed(self, verdict: Assumed) -> Certificate:
        """A user's prox is not taken on trust: CVXPY must find nothing better where the proof rests on it."""
        plain = Certificate(**{field.name: getattr(verdict, field.name) for field in fields(Certificate)})
        if not plain.passed:
            return plain
        unproven = replace(plain, proves=None)
        for term, z, subgradient in verdict.subgradients:
            f = term.function
            if f.trusted:
                continue
            u, slope = term.shaped(z), term.shaped(subgradient / term.weight)
            if not f._defines("to_cvxpy"):
                if by_gradient.mismatch(f, u) > MISMATCH:
                    reason = f"near this point the value and the gradient of {f!r} are not those of one convex function"
                    return replace(unproven, reason=reason, doubt=reason, bound=None, remedy="Run check_prox on it.")
                continue
            step = 100 * (norm(u) or norm(term.b) or 1.0) / (norm(slope) or 1.0)
            rival = None if (f, "out of reach") in self._known else self._prox(f, u + step * slope, step, u)
            if rival is None:
                self._known[f, "out of reach"] = True
                reason = (
                    f"the gap is within tol if the prox of {f!r} is right, and CVXPY could not confirm that in time"
                )
                remedy = f"Run check_prox on a small {f!r}, and vouch for it with trusted = True in its class."
                return replace(unproven, reason=reason, doubt=reason, remedy=remedy)
            if term.weight * shortfall(f, u + step * slope, step, u, rival) > plain.tol * plain.scale:
                reason = f"CVXPY does not confirm the prox of {f!r} at this point; run check_prox on it"
                return replace(unproven, reason=reason, doubt=reason, bound=None)
        functions = (term.function for term, _, _ in verdict.subgradients)
        assumed = [f for f in functions if f.trusted or not f._defines("to_cvxpy")]
        if parts := dict.fromkeys(f"the {'prox' if f._defines('prox') else 'gradient'} of {f!r}" for f in assumed):
            return replace(plain, reason=f"{plain.reason}, if {' and '.join(parts)} is right")
        return replace(plain, kind="bound")

    def _prox(self, f: Function, v: Array, step: float, near: Array) -> Array | None:
        """By a backend, from the function's statement."""
        clock.load("cvxpy")
        problem, d, unit = prox_problem(f, v, step, near)
        with contextlib.suppress(clock.OutOfTime), clock.within(self._seconds_left):
            for values, _ in self._solutions(problem, PROX_TOL):
                return near + unit * values[d]
        return None
