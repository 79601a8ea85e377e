"""The way down a path: each value's point is proposed by the quickest means, and proven on the problem itself."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from sparsemodel import checks, clock
from sparsemodel.arrays import ROUNDING, Array
from sparsemodel.errors import InputError
from sparsemodel.forms.base import Iterate
from sparsemodel.forms.certificate import Certificate
from sparsemodel.forms.composite.form import Composite
from sparsemodel.forms.trend.trend_filter import TrendFilter
from sparsemodel.reductions.compiled import Compiled
from sparsemodel.selection.batch import Batch
from sparsemodel.selection.family import LamFamily, OfParameter
from sparsemodel.selection.following import followed
from sparsemodel.selection.lam_max import lam_max
from sparsemodel.selection.proposal import Proposal
from sparsemodel.selection.screening import can_screen, screened
from sparsemodel.solving.budget import Budget, Settings
from sparsemodel.solving.cleaning import with_a_value
from sparsemodel.solving.judged import Account, Judge, Judged
from sparsemodel.solving.result import Checkpoint, Result, Stopped
from sparsemodel.solving.solve import solve

FOR_PROPOSALS = {"tol", "seed", "max_iter", "x0", "_warning"}
"""With any other option, each value is solved on its own."""

BATCH_SECONDS, BATCH_ENTRIES = 0.2, 4e6  # of the points that are certified together


class PathPoint(NamedTuple):
    """A proven proposal is made into a `Result` only if that is asked for."""

    x: Array
    iterations: int
    made: Result | Callable[[], Result]

    @property
    def result(self) -> Result:
        return self.made if isinstance(self.made, Result) else self.made()

    @property
    def was_interrupted(self) -> bool:
        return isinstance(self.made, Result) and self.made.stopped == Stopped.INTERRUPTED


class Walk:
    """`options` are those of `solve`."""

    def __init__(self, family: LamFamily, solver: str, options: dict[str, Any]) -> None:
        self.family, self._solver = family, solver
        self._options = {name: value for name, value in options.items() if value is not None and name != "progress"}
        limit = self._options.get("max_iter")
        self._settings = Settings(
            checks.tolerance(options.get("tol", 1e-6)),
            None if limit is None else checks.count("max_iter", limit),
            options={"seed": options.get("seed", 0)},
            clean=True,
            raises_input_errors=True,
        )
        self._x0 = self._options.pop("x0", None)  # for the next solve, as users give it
        self._top: tuple[float, Proposal] | None = None  # in the model's units

    @cached_property
    def lam_max(self) -> float | None:
        if (model := self.family.model) is None:
            return None
        if not isinstance(model.form, Composite):
            return float(model.form.lam_max) / model.unit if hasattr(model.form, "lam_max") else None
        self._top = lam_max(model.form, self._settings)
        return None if self._top is None else self._top[0] / model.unit

    def grid(self, num: int, min_ratio: float) -> Array:
        if self.lam_max is None:
            raise InputError(
                "No largest useful value of lam is known for this problem: lam does not weigh a penalty that vanishes "
                "from some value on. Pass lams."
            )
        # If lam_max is 0, all values give the same point, and any grid will do.
        return (self.lam_max or 1.0) * np.geomspace(1, min_ratio, num)

    def points(self, lams: Array) -> Iterator[PathPoint]:
        """For falling values."""
        proven = itertools.chain(self._proven(lams), itertools.repeat(None))
        for lam, point in zip(lams, proven, strict=False):
            yield point or self.solved(lam)

    def solved(self, lam: float) -> PathPoint:
        """On its own, from the last point."""
        result = solve(self.family.at(lam), self._solver, x0=self._x0, progress=False, **self._options)
        if result.x is not None:
            # `auto` goes on from more than the point where a convex problem itself is kept.
            is_kept = isinstance(self.family, OfParameter) and self._solver == "auto" and not result.heuristic
            # A trend without its seasons would cost a solve to complete.
            is_part = isinstance(result.problem, TrendFilter) and result.problem.period is not None
            self._x0 = None if is_kept or is_part else result.x
        return PathPoint(result.flat, result.iterations, result)

    def _proven(self, lams: Array) -> Iterator[PathPoint | None]:
        """None for a value that is better solved on its own."""
        if self._options.keys() - FOR_PROPOSALS or (model := self.family.model) is None:
            return
        pairs = zip(lams, self._proposals(model.form, model.unit * lams), strict=False)
        if not isinstance(self.family, OfParameter) and (batch := Batch.of(model.form)):
            for some in _in_batches(pairs):
                yield from self._proven_together(batch, some)
        else:
            yield from itertools.starmap(self._proven_alone, pairs)

    def _proposals(self, form: Any, lams: Array) -> Iterator[Proposal]:
        top = self._top if self._solver == "auto" else None
        above = 0 if top is None else np.count_nonzero(lams >= top[0] * (1 - ROUNDING))
        yield from [] if top is None else [top[1]] * above
        if not (lams := lams[above:]).size:
            return
        settings = replace(self._settings, x0=None if top is None else top[1].x)
        if (proposals := followed(form, lams, self._solver, settings)) is not None:
            yield from proposals
        elif self._solver == "auto" and can_screen(form):
            yield from screened(form, lams, self._settings, top)

    def _proven_alone(self, lam: float, proposal: Proposal) -> PathPoint | None:
        began, (compiled, reading) = clock.now(), self.family.read_at(lam)
        if proposal.x.shape != reading.form.zeros().shape:
            return None
        judge = Judge(compiled, reading, self._settings.tol, Budget(self._settings))
        with np.errstate(all="ignore"):
            judged = with_a_value(judge, judge(Iterate(proposal.x, proposal.dual), careful=not reading.form.convex))
        self._x0 = compiled.present(proposal.x)
        if not self._stands(proposal, judged.certificate):
            return None
        account = _account(proposal, judged.certificate, clock.now() - began, not reading.form.convex)
        result = replace(judged, is_clean=True).result(compiled, reading, account)
        return PathPoint(result.flat, result.iterations, result)

    def _proven_together(self, batch: Batch, pairs: list[tuple[float, Proposal]]) -> Iterator[PathPoint | None]:
        began, lams, X = clock.now(), np.array([lam for lam, _ in pairs]), np.array([each.x for _, each in pairs])
        with np.errstate(all="ignore"):
            certificates = batch.certificates(lams, X, self._settings.tol)
        seconds = (clock.now() - began) / lams.size
        for (lam, proposal), certificate in zip(pairs, certificates, strict=True):
            self._x0 = proposal.x
            result = partial(_result, batch.form, lam, proposal, certificate, seconds)
            yield PathPoint(proposal.x, proposal.iterations, result) if self._stands(proposal, certificate) else None

    def _stands(self, proposal: Proposal, certificate: Certificate) -> bool:
        limit = self._settings.max_iter
        return certificate.passed and (limit is None or proposal.iterations <= limit)


def _in_batches(pairs: Iterable[tuple[float, Proposal]]) -> Iterator[list[tuple[float, Proposal]]]:
    some, seconds = [], 0.0
    for lam, proposal in pairs:
        some.append((lam, proposal))
        seconds += proposal.seconds
        if seconds > BATCH_SECONDS or len(some) * proposal.x.size > BATCH_ENTRIES:
            yield some
            some, seconds = [], 0.0
    if some:
        yield some


def _account(proposal: Proposal, c: Certificate, judging: float, is_heuristic: bool = False) -> Account:
    history = [Checkpoint(proposal.iterations, proposal.seconds, c.objective, c.gap, c.infeasibility)]
    seconds = proposal.seconds + judging
    return Account(proposal.solver, Stopped.CONVERGED, proposal.iterations, seconds, history, None, is_heuristic)


def _result(form: Any, lam: float, proposal: Proposal, certificate: Certificate, judging: float) -> Result:
    compiled = Compiled(form.with_lam(lam))
    return Judged(proposal.x, certificate, True).result(
        compiled, compiled.plain, _account(proposal, certificate, judging)
    )
