"""Where the runs on a problem that is not convex begin."""

import math
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from dataclasses import replace
from typing import Any, cast

import numpy as np

from sparsemodel import checks, clock
from sparsemodel.arrays import Array, norm
from sparsemodel.errors import InputError
from sparsemodel.forms.base import Form
from sparsemodel.forms.capabilities import is_local
from sparsemodel.forms.nonlinear.form import Nonlinear
from sparsemodel.forms.nonlinear.relaxation import relaxation
from sparsemodel.forms.nonlinear.written import Written
from sparsemodel.reductions.compiled import Compiled
from sparsemodel.solving import choice
from sparsemodel.solving.budget import Budget, Settings
from sparsemodel.solving.driver import drive
from sparsemodel.solving.result import LIMITS, Status, Stopped
from sparsemodel.solving.run import Observer, Run

ROUGHLY = 1e-3  # the tolerance to which the relaxation is solved
LITTLE = 0.05  # of what a run on it has gained, where the objective alone can tell
RELAXED_STEPS = 2000
DRAWS = 30  # in search of a point inside the domain


class Starts:
    """The first is the user's, or else the solution of the convex relaxation. The others are drawn around it."""

    def __init__(self, form: Form, settings: Settings) -> None:
        self._form = cast(Any, form)
        self._p: Nonlinear = self._form._as_nonlinear()
        self._written = self._form if isinstance(self._form, Written) else None
        self._rng = checks.generator(settings.options.get("seed", 0))
        with np.errstate(all="ignore"):
            self.first = self._first(settings)

    def _first(self, settings: Settings) -> Array:
        usual = self._p.start[: self._form.zeros().size]
        is_given = np.full(usual.size, usual.any()) if self._written is None else ~np.isnan(self._written.given)
        if settings.x0 is not None or is_given.all():
            x = usual if settings.x0 is None else settings.x0
            if not self._is_inside(x):
                raise InputError(
                    "The start is outside the domain of the objective or of a constraint, or on its edge: a value or "
                    "a derivative is not finite there. Give x0, or the variables, values inside it."
                )
            return x
        relaxed = None if is_given.any() else self._relaxed(settings.time_limit)
        if relaxed is not None and self._is_inside(relaxed):
            return relaxed
        if self._is_inside(usual) and not self._is_level(usual):
            return usual
        for _ in range(DRAWS):
            if self._is_inside(x := np.where(is_given, usual, self._drawn(usual))):
                return x
        raise InputError(
            "No start was found inside the domain of the objective and the constraints. Pass one as x0, or with "
            "nlp=True give each variable a value."
        )

    def _lifted(self, x: Array) -> Array:
        """As a solver begins with it: within the bounds."""
        x = x if x.dtype.kind == "c" else np.clip(x, *(bound[: x.size] for bound in self._p.bounds))
        return x if self._written is None else self._written.with_terms.lifted(x)

    def _is_inside(self, x: Array) -> bool:
        p, z = self._p, self._lifted(x)
        parts = p.objective(z), p.constraints(z), p.gradient(z, np.ones(p.sides[0].size))
        return all(np.isfinite(part).all() for part in parts)

    def _is_level(self, x: Array) -> bool:
        """Whether a curved part gives no direction there, as products of variables do at 0."""
        curved = self._p.curved
        if curved is None:
            return not self._p.gradient(x).any()
        return not (abs(curved.map.jacobian(self._lifted(x))).sum(axis=1) > 0).all()

    def _relaxed(self, time_limit: float | None) -> Array | None:
        if (form := relaxation(self._p)) is None:
            return None
        settings = Settings(ROUGHLY, RELAXED_STEPS, None if time_limit is None else time_limit / 2)
        with suppress(InputError, clock.OutOfTime):
            plans = (plan for plan, _ in choice.automatic(Compiled(form)))
            if form.splitting.h.is_smooth:  # every iterate is then feasible, so its objective tells how good it is
                return _mostly_solved(Run(next(plans), settings, Budget(settings), Observer()), form)
            run = drive(plans, settings)
            if run.stopped == Stopped.INTERRUPTED:
                raise KeyboardInterrupt
            return run.best.x
        return None

    def _drawn(self, around: Array) -> Array:
        """Evenly between a variable's `sample_bounds` or two bounds. Otherwise as far from `around` as it is from 0."""
        rng, n = self._rng, around.size
        lower, upper = (bound[:n].copy() for bound in self._p.bounds)
        spread = np.full(n, norm(around) / math.sqrt(n) or 1.0)
        for variable in self._written.conic.layout.variables if self._written else ():
            place = self._form.conic.layout.places[variable.id]
            spread[place] = norm(around[place]) / math.sqrt(variable.size) or 1.0
            if (ends := getattr(variable, "sample_bounds", None)) is not None:
                lower[place], upper[place] = (np.broadcast_to(end, variable.shape).ravel(order="F") for end in ends)
        noise = spread * rng.choice([0.5, 1.0, 2.0]) * rng.standard_normal(n)
        if around.dtype.kind == "c":
            return around + noise * np.exp(2j * np.pi * rng.random(n))
        x = around + (np.abs(noise) if rng.random() < 0.2 else noise)  # domains are mostly on the positive side
        x = np.where(x < lower, 2 * lower - x, np.where(x > upper, 2 * upper - x, x))
        return np.where(np.isfinite(upper - lower), lower + rng.random(n) * (upper - lower), x)

    def others(self, count: int) -> Iterator[Array]:
        for _ in range(count):
            with np.errstate(all="ignore"):
                x = next(filter(self._is_inside, (self._drawn(self.first) for _ in range(DRAWS))), None)
            if x is not None:
                yield x


def _mostly_solved(run: Run, form: Form) -> Array | None:
    """The best point, once the latter half of the run has added little to its gain. A start needs no proof."""
    best, lows = None, [form.objective(form.zeros())]
    with closing(cast(Generator[Any, None, None], run.iterates())) as iterates:
        for iterate in (each for each in iterates if each.x is not None):
            value = form.objective(x := run.plan.route.back(iterate).x)
            if best is None and not value < lows[0] < math.inf:  # 0 may be outside a set or a domain
                lows = [value]
            if best is None or not value > lows[-1]:
                best = x
            lows.append(min(value, lows[-1]))
            if len(lows) > 2 and lows[len(lows) // 2] - lows[-1] < LITTLE * (lows[0] - lows[-1]):
                break
    return best


def with_start(compiled: Compiled, settings: Settings) -> Settings:
    """With the first start as x0, if the problem needs one."""
    form = compiled.plain.form
    return replace(settings, x0=Starts(form, settings).first) if is_local(form) else settings


def best_of_starts(
    count: int, compiled: Compiled, named: choice.Plan | None, settings: Settings, budget: Budget
) -> Run:
    """The best run of one solver, or of `auto`. The limits are for all of them together."""
    starts = Starts((compiled.plain if named is None else named.route.reading).form, settings)

    def run_from(x0: Array) -> Run:
        plans = (plan for plan, _ in choice.automatic(compiled)) if named is None else [named]
        return drive(plans, replace(settings, x0=x0), budget=budget)

    best = last = run_from(starts.first)
    with suppress(clock.OutOfTime):
        for x0 in starts.others(count - 1):
            is_spent = last.stopped in LIMITS and (settings.max_iter or last.stopped != Stopped.ITERATION_LIMIT)
            if is_spent or best.best.status == Status.OPTIMAL:
                break
            best = min(best, last := run_from(x0), key=Run.standing)
    best.seconds, best.iterations = budget.seconds, budget.iterations
    return best
