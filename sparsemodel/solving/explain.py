"""`recognize`, `explain` and `solvers`: what would be done with a problem. Nothing is solved."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from sparsemodel.backends import BACKENDS, cost
from sparsemodel.display import Report, Table, duration
from sparsemodel.errors import InputError
from sparsemodel.forms.base import Form
from sparsemodel.forms.capabilities import Outlines
from sparsemodel.forms.cone.conic import Conic
from sparsemodel.reductions.compiled import Compiled
from sparsemodel.reductions.of_conic import why_no_program
from sparsemodel.solving import choice
from sparsemodel.solving.estimates import offers
from sparsemodel.solving.registry import REGISTRY, Solver

QUICK = 0.03  # seconds of a backend, up to which a problem is restated for every solver, only to ask if it is taken


def recognize(problem: Any, *, nlp: bool = False) -> Form:
    """The form that a problem is read as. It may become more specific in a later release."""
    compiled = Compiled(problem, nlp=nlp)
    return compiled.custom or compiled.recognised


def solvers(problem: Any = None, *, nlp: bool = False) -> list[Solver]:
    """The registered solvers, or those that can take `problem`. The backends come last."""
    if problem is None:
        return REGISTRY.backends_last()
    found = choice.plans(Compiled(problem, nlp=nlp))
    return [REGISTRY.solvers[name] for name, plan in found.items() if isinstance(plan, choice.Plan)]


@dataclass(frozen=True, repr=False, eq=False)
class Explanation(Report):
    form: Form
    solver: str | None  # what `auto` tries first
    reason: str
    fallbacks: list[str]  # what it tries next
    able: list[str]
    refusals: dict[str, str]  # solver to reason
    misses: dict[str, str]  # form to the reason why the problem is not one
    notes: list[str]
    estimates: dict[str, float] = field(default_factory=dict)  # solver to the seconds that it expects, least first
    verbose: bool = False  # whether the refusals are printed

    def _table(self) -> Table:
        rows = [("read as", self.form.describe()), *(self.form.outline() if isinstance(self.form, Outlines) else [])]
        rows += [(f"not {form}", reason) for form, reason in self.misses.items()]
        rows.append(("auto picks", f"{self.solver}: {self.reason}" if self.solver else self.reason))
        estimates = [f"{name} {duration(seconds)}" for name, seconds in self.estimates.items()]
        others = [name for name in self.able if name not in (self.solver, *self.fallbacks)]
        lists = {"then": self.fallbacks, "estimates": estimates, "also able": others}
        rows += [(label, ", ".join(names)) for label, names in lists.items() if names]
        if self.verbose:
            rows += [("refused", refusal) for refusal in self._grouped_refusals()]
        elif self.refusals:
            rows.append(("others", f"{len(self.refusals)} cannot take it; explain(problem, verbose=True) says why"))
        return Table("Explanation", rows + [("note", note) for note in self.notes])

    def _grouped_refusals(self) -> list[str]:
        by_reason: dict[str, list[str]] = {}
        for name, reason in self.refusals.items():
            other_form = f"not for {type(self.form).__name__}; sparsemodel.solvers() says what each is for"
            by_reason.setdefault(other_form if isinstance(reason, choice.OtherForm) else reason, []).append(name)
        return [f"{', '.join(names)}: {reason}" for reason, names in by_reason.items()]


def explain(problem: Any, *, nlp: bool = False, verbose: bool = False) -> Explanation:
    """The form that a problem is recognised as, and the solver that `auto` picks and why.

    With `verbose`, the report also prints why each other solver cannot take the problem. `.refusals` always has that.
    """
    compiled = Compiled(problem, nlp=nlp)
    form, is_small = compiled.recognised, (cost.interior_point(compiled.first.form) or 0.0) <= QUICK
    found = choice.plans(compiled, builds=is_small)
    able = [name for name, plan in found.items() if isinstance(plan, choice.Plan)]
    try:
        order = [(plan.method.name, reason) for plan, reason in choice.automatic(compiled, builds=is_small)]
    except InputError:
        order = []
    misses = dict(compiled.misses) if isinstance(compiled.first.form, Conic) else {}
    if isinstance(form, Conic) and not isinstance(problem, Conic) and (reason := why_no_program(form)):
        misses["LP or QP"] = reason
    untimed = [name for name in able if name in BACKENDS and not BACKENDS[name].has_time_limit]
    notes = [f"{name} has no time limit of its own, so at time_limit it is ended without a point" for name in untimed]
    routed = {name: plan for name, plan in found.items() if isinstance(plan, choice.Plan)}
    if unasked := [name for name, plan in routed.items() if plan.method.refuses and not plan.route.is_built]:
        notes.append(f"{', '.join(unasked)} may yet refuse it, once it has been restated for them")
    estimates = {offer.name: offer.seconds for offer in reversed(offers(compiled, builds=is_small))}
    return Explanation(
        form=form,
        solver=order[0][0] if order else None,
        reason=order[0][1] if order else "nothing: no solver that it tries can take this problem",
        fallbacks=list(dict.fromkeys(name for name, _ in order))[1:],
        able=able,
        refusals={name: reason for name, reason in found.items() if isinstance(reason, str)},
        misses=misses,
        notes=notes,
        estimates={
            name: seconds for name, seconds in sorted(estimates.items(), key=lambda item: item[1]) if name in able
        },
        verbose=bool(verbose),
    )
