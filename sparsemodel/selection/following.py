"""Solvers that name `lams`, and so yield a point for each value in a single run."""

import math
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from sparsemodel.arrays import Array
from sparsemodel.forms.base import Iterate, Reduction
from sparsemodel.forms.composite.form import Composite
from sparsemodel.forms.generalized.form import GeneralizedLasso
from sparsemodel.forms.l1.lasso import Lasso
from sparsemodel.reductions.compiled import Compiled, Route
from sparsemodel.reductions.to_composite import of_generalized
from sparsemodel.reductions.to_sequences import with_sequences
from sparsemodel.selection.proposal import Proposal
from sparsemodel.solving.budget import Budget, Settings
from sparsemodel.solving.choice import Plan
from sparsemodel.solving.estimates import estimates
from sparsemodel.solving.registry import REGISTRY, Method
from sparsemodel.solving.result import Stopped
from sparsemodel.solving.run import Observer, Run

MOST_KINKS = {"dense": 2000, "sparse": 500, "matrix-free": 0}
"""Up to these, following a path costs less than a hundred solves, which take about a thousand passes over A."""


def followed(form: Any, lams: Array, solver: str, settings: Settings) -> Iterator[Proposal] | None:
    """For falling values, until the solver ends. None if there is no such solver, or it would be the slower way."""
    for reductions in _readings(form):
        given = reductions[-1].form if reductions else form
        if (method := _follower(given, solver, lams.size)) is not None:
            values = lams[lams > 0] if isinstance(given, Composite) else lams.copy()
            options = settings.options | {"lams": values}
            return _proposals(method, given, reductions, replace(settings, max_iter=None, options=options))
    return None


def _readings(form: Any) -> Iterator[list[Reduction]]:
    """The form itself, and then with its differences read as a sequence's total variation."""
    yield []
    to_terms = [of_generalized(form.with_lam(1.0))] if isinstance(form, GeneralizedLasso) else []
    terms = to_terms[0].form if to_terms else form
    if isinstance(terms, Composite) and (chained := with_sequences(terms)) is not None:
        yield [*to_terms, chained]


def _follower(form: Any, solver: str, count: int) -> Method | None:
    names = _quick_followers(form, count) if solver == "auto" else [solver] if isinstance(solver, str) else []
    methods = (REGISTRY.solvers[name].method_for(type(form)) for name in names if name in REGISTRY.solvers)
    return next((each for each in methods if each and "lams" in each.parameters and not each.refusal(form)), None)


def _quick_followers(form: Any, count: int) -> list[str]:
    if isinstance(form, Lasso):
        kinks = form.A.shape[1] if "l2" in form.features else min(form.A.shape)
        return list(estimates(form)) if kinks <= MOST_KINKS[form.A.storage] else []
    if not (isinstance(form, Composite) and form.convex):
        return []
    # A run through n values costs about as much as √n solves.
    costs = estimates(form)
    return [name for name, seconds in costs.items() if seconds <= math.sqrt(count) * min(costs.values())]


def _proposals(method: Method, form: Any, reductions: list[Reduction], settings: Settings) -> Iterator[Proposal]:
    compiled = Compiled(form)
    run = Run(Plan(method, Route(compiled, compiled.plain)), settings, Budget(settings), Observer())
    with closing(run.iterates()) as iterates:
        for lam in settings.options["lams"]:
            before = run.solver_seconds
            with np.errstate(all="ignore"):
                iterate: Iterate | None = next(iterates, None)
            if iterate is None or iterate.x is None:
                break
            if isinstance(form, Lasso) and lam >= form.lam_max:  # what is about to enter may be rounding error
                iterate.x[form.weights > 0] = 0
            for reduction in reversed(reductions):
                iterate = reduction.back(iterate)
            yield Proposal(iterate.x, iterate.dual, method.name, iterate.steps, run.solver_seconds - before)
    if run.stopped == Stopped.INTERRUPTED:
        raise KeyboardInterrupt
