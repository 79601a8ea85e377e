"""Where each CVXPY variable lives in one flat point."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sparsemodel import checks
from sparsemodel.arrays import Array
from sparsemodel.errors import InputError
from sparsemodel.symbolic.entries import Entries


class Layout:
    """The variables one after another, each in column-major order, as CVXPY flattens them."""

    def __init__(self, variables: list[Any]) -> None:
        self.variables = variables
        self.places: dict[int, slice] = {}
        self.size = 0
        for variable in variables:
            self.places[variable.id] = slice(self.size, self.size + variable.size)
            self.size += int(variable.size)
        self.dtype = np.dtype(complex if any(variable.is_complex() for variable in variables) else float)

    def entries(self, variable: Any) -> Entries:
        """A variable's entries, as a matrix on the flat point."""
        return Entries.identity(self.places[variable.id].start, self.places[variable.id].stop)

    def split(self, x: Array) -> dict[Any, Array]:
        values = {}
        for variable in self.variables:
            part = x[self.places[variable.id]]
            values[variable] = np.array(part if variable.is_complex() else part.real).reshape(variable.shape, order="F")
        return values

    def present(self, x: Array) -> Any:
        """The point as users see it: {Variable: array}, or the bare array if there is one variable."""
        values = self.split(x)
        return values if len(values) != 1 else values[self.variables[0]]

    def join(self, values: Mapping[Any, Any]) -> Array:
        parts = [checks.numeric(v.name(), values[v]).reshape(-1, order="F") for v in self.variables if v.size]
        return np.concatenate([np.zeros(0), *parts]).astype(self.dtype, copy=False)

    def completed(self, values: Mapping[int, Any]) -> dict[Any, Any]:
        """{Variable: array} from values by id. One that has none is as near to 0 as its bounds allow."""
        return {v: values[v.id] if v.id in values else _nearest_to_zero(v) for v in self.variables}

    def accept(self, name: str, point: Any) -> Array:
        """A user's point, checked and made flat."""
        if not isinstance(point, Mapping):
            if len(self.variables) != 1:
                names = ", ".join(variable.name() for variable in self.variables)
                raise InputError(f"The problem has the variables {names}. Pass {name} as {{Variable: array}}.")
            point = {self.variables[0]: point}
        for variable in self.variables:
            label = f"{name}[{variable.name()}]" if len(self.variables) > 1 else name
            if variable not in point:
                raise InputError(f"{name} has no value for the variable {variable.name()}. Give one for each variable.")
            value = checks.numeric(label, point[variable])
            if np.squeeze(value).shape != tuple(length for length in variable.shape if length != 1):
                raise InputError(f"{label} has shape {value.shape}. It needs the variable's shape, {variable.shape}.")
            if not variable.is_complex() and value.dtype.kind == "c":
                raise InputError(f"{label} is complex, but the variable is real. Pass its real part.")
        return self.join(point)


def by_variable(problem: Any, x: Any) -> dict[Any, Array]:
    """A point of a CVXPY problem as users see it, as {Variable: array} even if there is only one."""
    return x if isinstance(x, dict) else {problem.variables()[0]: x}


def _nearest_to_zero(variable: Any) -> Array:
    lower, upper = (getattr(bound, "value", bound) for bound in variable.bounds or (None, None))
    return np.zeros(variable.shape) if lower is None else np.clip(np.zeros(variable.shape), lower, upper)
