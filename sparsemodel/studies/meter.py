"""What a solver spends besides time on the clock: processor time, products with A, and counts of its own."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

from sparsemodel import clock
from sparsemodel.arrays import Array
from sparsemodel.forms.base import Form, Iterate
from sparsemodel.forms.composite.term import HasTerms
from sparsemodel.forms.program.qp import QP
from sparsemodel.operators import Operator
from sparsemodel.solving.result import Stopped
from sparsemodel.solving.run import Run

PRODUCTS = ("matvec", "rmatvec", "matmat", "rmatmat")


class Meter:
    def __init__(self) -> None:
        self.cpu_seconds, self.products = 0.0, 0
        self._counts: dict[Run, dict[str, float]] = {}
        self._is_counting = False

    def watch(self, run: Run) -> None:
        """The operators belong to this run's own copy of the problem, so they can be altered."""
        for A in {*_data_operators(run.form), *_data_operators(run.compiled.custom)}:
            for name in (name for name in PRODUCTS if name not in vars(A)):
                vars(A)[name] = self._counted(getattr(A, name))

    def _counted(self, product: Callable[[Array], Array]) -> Callable[[Array], Array]:
        def counted(x: Array) -> Array:
            if not self._is_counting:
                return product(x)
            self.products += 1 if x.ndim == 1 else x.shape[1]
            self._is_counting = False  # one kind of product may call another
            try:
                return product(x)
            finally:
                self._is_counting = True

        return counted

    def step(self, run: Run, points: Iterator[Any]) -> Iterate | Stopped:
        self._is_counting, before = True, clock.solving_cpu()
        try:
            iterate = run.step(points)
        finally:
            self.cpu_seconds += clock.solving_cpu() - before
            self._is_counting = False
        if isinstance(iterate, Iterate) and iterate.counts:
            self._counts.setdefault(run, {}).update(iterate.counts)
        return iterate

    @property
    def counts(self) -> dict[str, float]:
        """A solver's own count of products comes first, since ours misses those that it makes with the bare matrix."""
        totals: dict[str, float] = {}
        for counts in self._counts.values():
            totals |= {name: totals.get(name, 0.0) + count for name, count in counts.items()}
        return ({"products": float(self.products)} if self.products else {}) | totals


def _data_operators(form: Form | None) -> list[Operator]:
    if isinstance(form, HasTerms):
        return [term.A for term in form.terms if term.selection is None]
    if isinstance(form, QP):
        return [form.A, form.A_ub, form.A_eq]
    held = {name: value for name, value in vars(form).items() if isinstance(value, Operator)} if form else {}
    return [held["A"]] if "A" in held else list(held.values())
