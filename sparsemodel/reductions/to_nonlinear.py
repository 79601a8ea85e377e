"""A problem that is not convex, in the forms that its solvers take."""

from sparsemodel.errors import InputError
from sparsemodel.forms.base import Form, Reduction
from sparsemodel.forms.composite.form import Composite
from sparsemodel.forms.cone.conic import Conic
from sparsemodel.forms.nonlinear.form import Nonlinear
from sparsemodel.forms.nonlinear.written import Written
from sparsemodel.reductions.rule import Rule


def has_smooth_reading(p: Written) -> bool:
    """Whether it has terms with kinks, and CVXPY's engine can take them all in another way."""
    try:
        return bool(p.with_terms.form.penalties) and not p.smooth.form.penalties
    except InputError:
        return False


OF_WRITTEN = [
    Rule(Written, Nonlinear, lambda p: p.opened(p.with_terms)),
    Rule(Written, Nonlinear, lambda p: p.opened(p.smooth), applies=has_smooth_reading),
]

RULES = [
    Rule(Written, Composite, lambda p: p.opened(p.with_terms, p.composite), applies=lambda p: p.composite is not None),
    Rule(Composite, Nonlinear, lambda p: Reduction.keeping(p._as_nonlinear()), applies=lambda p: not p.convex),
    *OF_WRITTEN,
]


def of_convex(conic: Conic) -> list[tuple[Rule, ...]]:
    """The ways from any reading of a convex problem, for a solver of nonlinear programs under `nlp`."""
    written = Written(conic)
    as_written = Rule(Form, Written, lambda _: Reduction(written))
    try:
        return [(as_written, rule) for rule in OF_WRITTEN if written.with_terms and rule.applies(written)]
    except InputError:
        return []
