"""A problem class of the user's own: data, and a CVXPY statement."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from sparsemodel.arrays import Array
from sparsemodel.errors import InputError
from sparsemodel.forms.base import Form, Statement
from sparsemodel.forms.certificate import Certificate
from sparsemodel.forms.cone.conic import Conic
from sparsemodel.forms.nonlinear.written import Written


class CustomForm(Form):
    """Derive a dataclass from this, and define `statement`. Solvers can then be registered for it.

    It is solved, certified and cross-checked as its statement is, so the library's solvers serve it too where they can.
    A point is the one variable's array, or for several variables a dict of arrays by their names.
    With `convex = False`, the statement is taken as `nlp=True` takes a problem.
    """

    @abstractmethod
    def statement(self) -> Any:
        """The problem, as a `cvxpy.Problem`. It is asked for once."""

    @property
    def _conic(self) -> Conic:
        if "_stated" not in vars(self):
            import cvxpy as cp

            from sparsemodel.symbolic.source import Source

            problem = self.statement()
            if not isinstance(problem, cp.Problem):
                raise InputError(
                    f"{type(self).__name__}.statement gave a {type(problem).__name__}. Return a cvxpy.Problem."
                )
            names = [variable.name() for variable in problem.variables()]
            if len(set(names)) < len(names):
                raise InputError(f"Two variables of {type(self).__name__} share a name. Give each its own.")
            vars(self)["_stated"] = Conic.of(Source(problem, nlp=not self.convex))
        return vars(self)["_stated"]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_stated"}

    def to_cvxpy(self) -> Statement:
        return self._conic.to_cvxpy()

    def zeros(self) -> Any:
        return self.present(self._conic.zeros())

    def present(self, x: Array) -> Any:
        point = self._conic.layout.present(x)
        return {variable.name(): value for variable, value in point.items()} if isinstance(point, dict) else point

    def accept(self, name: str, x: Any) -> Array:
        layout = self._conic.layout
        if isinstance(x, Mapping):
            by_name = {variable.name(): variable for variable in layout.variables}
            x = {by_name.get(key, key) if isinstance(key, str) else key: value for key, value in x.items()}
        elif len(layout.variables) > 1:
            raise InputError(f"{name} must be a dict of arrays by the variables' names: {', '.join(self.zeros())}.")
        return np.array(layout.accept(name, x))

    def objective(self, x: Any) -> float:
        return self._conic.evaluator.objective_at(self.accept("x", x))

    def certificate(self, x: Array, dual: Any, tol: float, careful: bool) -> Certificate:
        from sparsemodel.symbolic.validity import is_local

        stated = Written(self._conic) if is_local(self._conic.source) else self._conic
        return stated.certificate(x, dual, tol, careful)
