"""A way to hand a problem to the solvers of another form. Their points come back, and are certified, as its own."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sparsemodel.forms.base import Form, Reduction


@dataclass(frozen=True, eq=False)
class Rule:
    """The structure of a reformulation. `reduce` puts the numbers in, and is called only once a solver needs them.

    So the other functions must be cheap. Each takes the source: whether the rule `applies` to it at all, why it
    `refuses` it, and the `features` that the target will have, if those can be told beforehand. Only `fails` may be
    slow: it says why the rule cannot be applied after all.
    """

    source: type
    target: type[Form]
    reduce: Callable[[Any], Reduction]
    refuses: Callable[[Any], str | None] = lambda form: None
    applies: Callable[[Any], bool] = lambda form: True
    features: Callable[[Any], frozenset[str] | None] = lambda form: None
    fails: Callable[[Any], str | None] = lambda form: None
