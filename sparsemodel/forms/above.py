"""The few things that a form or its solution offers, and that need a layer above the forms.

They are looked up when they are called, so that importing still runs downward.
"""

import importlib
from collections.abc import Callable
from typing import Any

MODULES = {
    "solved_finely": "sparsemodel.selection.proposal",
    "simplify": "sparsemodel.selection.simplify",
    "write_dxf": "sparsemodel.io.dxf",
}


def above(name: str) -> Callable[..., Any]:
    return getattr(importlib.import_module(MODULES[name]), name)
