"""A problem written as Python."""

import inspect
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel.forms.composite.term import Term
from sparsemodel.names import public_name
from sparsemodel.operators import Operator
from sparsemodel.prox import Function

NONE_MEANS = {"weights": 1, "linear": 0, "constant": 0, "maximize": False}
IMPORTS = {
    "np.": "import numpy as np",
    "sp.": "import scipy.sparse as sp",
    "aslinearoperator(": "from scipy.sparse.linalg import aslinearoperator",
}


def snippet(problem: Any, solver: str, call: str) -> str:
    """It runs wherever the solver is registered."""
    arguments = "".join(f"    {argument},\n" for argument in _arguments(problem))
    kind = type(problem)
    body = f"problem = {'sm.' if public_name(kind) else ''}{kind.__name__}(\n{arguments})"
    imports = [line for mark, line in IMPORTS.items() if mark in body]
    return "\n".join([*imports, "import sparsemodel as sm", "", body, f"print({call.format(solver=repr(solver))})"])


def _arguments(thing: Any) -> list[str]:
    """Those that differ from their defaults."""
    parameters = inspect.signature(type(thing)).parameters
    held = [part.name for part in fields(thing) if part.init] if is_dataclass(thing) else list(parameters)
    takes_any = any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters.values())
    written = []
    for name in dict.fromkeys([*parameters, *held] if takes_any else parameters):
        if name in held:
            value, default = getattr(thing, name), getattr(parameters.get(name), "default", None)
            if not _says_nothing(value, NONE_MEANS.get(name) if default is None else default):
                written.append(f"{name}={_literal(value)}")
    return written


def _says_nothing(value: Any, default: Any) -> bool:
    if value is None or (isinstance(value, np.ndarray | Operator) and 0 in value.shape):
        return True
    numbers = isinstance(value, np.ndarray | int | float) and isinstance(default, int | float)
    return numbers and bool(np.all(value == default))


def _literal(value: Any) -> str:
    if isinstance(value, Term | Function):
        prefix = "sm." if isinstance(value, Term) else "sm.prox." if value.is_built_in else ""
        return f"{prefix}{type(value).__name__}({', '.join(_arguments(value))})"
    if isinstance(value, Operator) or sp.issparse(value):
        wrap = {"dense": "{}", "matrix-free": "aslinearoperator({})"}.get(
            getattr(value, "storage", ""), "sp.csc_array({})"
        )
        return wrap.format(_literal(value.toarray()))
    if isinstance(value, np.ndarray):
        return f"np.array({_literal(value.tolist())})"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_literal, value))}]"
    if isinstance(value, float | np.floating):
        return repr(float(value)).replace("inf", "np.inf").replace("nan", "np.nan")
    return repr(value.item() if isinstance(value, np.generic) else value)
