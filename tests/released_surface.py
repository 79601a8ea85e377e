"""The public names of the library, each with its arguments: python tests/released_surface.py > FILE records them."""

import inspect
import json
from dataclasses import fields, is_dataclass

import sparsemodel as sm
from sparsemodel import estimators
from sparsemodel.forms.base import Match, Statement
from sparsemodel.forms.certificate import judge


def arguments(thing):
    """[name, kind, default] for each argument, or None for something that is not called."""
    if not (inspect.isfunction(thing) or inspect.ismethod(thing) or inspect.isclass(thing)):
        return None
    try:
        parameters = inspect.signature(thing).parameters.values()
    except ValueError:
        return None
    return [[p.name, p.kind.name, shown(p.default)] for p in parameters]


def shown(default):
    if default is inspect.Parameter.empty:
        return None
    return "a function" if inspect.isfunction(default) else repr(default)


def surface():
    named = {name: getattr(sm, name) for name in sm.__all__} | {"estimators": estimators}
    for prefix, module in list(named.items()):
        if inspect.ismodule(module):
            named |= {f"{prefix}.{name}": getattr(module, name) for name in getattr(module, "__all__", ())}
    named |= {f"testing.{name}": getattr(sm.testing, name) for name in ("parametrize", "assert_optimal")}
    named |= {"forms.base.Statement": Statement, "forms.base.Match": Match, "forms.certificate.judge": judge}
    found = {name: arguments(thing) for name, thing in named.items()}
    for prefix, kind in named.items():
        if inspect.isclass(kind) and not prefix.startswith("estimators") and not issubclass(kind, BaseException):
            members = {name: arguments(getattr(kind, name)) for name in dir(kind)}
            members |= dict.fromkeys(field.name for field in (fields(kind) if is_dataclass(kind) else ()))
            found |= {f"{prefix}.{name}": each for name, each in members.items() if not name.startswith("_")}
    for solver in sm.solvers():
        for method in solver.methods.values():
            key = solver.name if solver.family == "backend" else f"{solver.name} for {method.solves.__name__}"
            found[f"solver {key}"] = [[option, "KEYWORD_ONLY", None] for option in method.options]
    return found


if __name__ == "__main__":
    print("{\n" + ",\n".join(f"{json.dumps(name)}: {json.dumps(each)}" for name, each in surface().items()) + "\n}")
