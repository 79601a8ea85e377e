"""A problem that is not convex, in the forms that its solvers take."""

from sparsemodel.errors import InputError
from sparsemodel.forms.base import Reduction
from sparsemodel.forms.composite.form import Composite
from sparsemodel.forms.nonlinear.form import Nonlinear
from sparsemodel.forms.nonlinear.written import Written
from sparsemodel.reductions.rule import Rule


def has_smooth_reading(p: Written) -> bool:
    """Whether it has terms with kinks, and CVXPY's engine can take them all in another way."""
    function = p.conic._unstated()
    if not p.with_terms.form.penalties or (function is not None and not function.is_smooth):
        return False
    try:
        return not p.smooth.form.penalties
    except InputError:
        return False


RULES = [
    Rule(Written, Composite, lambda p: p.opened(p.with_terms, p.composite), applies=lambda p: p.composite is not None),
    Rule(Composite, Nonlinear, lambda p: Reduction.keeping(p._as_nonlinear()), applies=lambda p: not p.convex),
    Rule(Written, Nonlinear, lambda p: p.opened(p.with_terms)),
    Rule(Written, Nonlinear, lambda p: p.opened(p.smooth), applies=has_smooth_reading),
]
