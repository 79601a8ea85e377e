"""A way to hand a problem to the solvers of another form. Their points come back, and are certified, as its own."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sparsemodel.arrays import Array
from sparsemodel.forms.base import Form, Iterate


@dataclass(frozen=True, eq=False)
class Converted:
    form: Form
    forward: Callable[[Array], Any]  # a warm start, if one can be made of the point
    back: Callable[[Iterate], Iterate]  # point, dual and ray; any of them may be None


@dataclass(frozen=True, eq=False)
class Conversion:
    source: type[Form]
    target: type[Form]
    convert: Callable[[Any], Converted]
    refuses: Callable[[Any], str | None] = lambda form: None  # must be cheap: it spares a costly `convert`

    def then(self, second: Conversion) -> Conversion:
        """This conversion followed by another, which must take whatever this one makes."""

        def convert(form: Form) -> Converted:
            middle = self.convert(form)
            end = second.convert(middle.form)
            return Converted(
                end.form,
                lambda x: None if (halfway := middle.forward(x)) is None else end.forward(halfway),
                lambda iterate: middle.back(end.back(iterate)),
            )

        return Conversion(self.source, second.target, convert, self.refuses)
