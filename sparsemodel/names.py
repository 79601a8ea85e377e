"""Which classes and functions are the library's own, told by the names that it exports."""

import sys
from typing import Any


def public_name(thing: Any) -> str | None:
    """Such as "Lasso" or "prox.L1", wherever its file lies. None for anything else, a user's subclass included."""
    library, name = sys.modules["sparsemodel"], getattr(thing, "__name__", "")
    if name in library.__all__ and getattr(library, name) is thing:
        return name
    for package in ("prox", "operators", "analysis", "linalg"):
        module = sys.modules.get(f"sparsemodel.{package}")
        if module is not None and name in module.__all__ and getattr(module, name) is thing:
            return f"{package}.{name}"
    return None
