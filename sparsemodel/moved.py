"""Modules of release 0.1 that programs and pickled estimators still name, and where they are now."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "sparsemodel.forms.readings": "sparsemodel.reductions.rules",
    "sparsemodel.forms.trend_filter": "sparsemodel.forms.trend.trend_filter",
    "sparsemodel.forms.trends": "sparsemodel.forms.trend",
    "sparsemodel.forms.trends.fitted": "sparsemodel.forms.trend.solution",
    "sparsemodel.forms.trends.riccati": "sparsemodel.forms.trend.riccati",
    "sparsemodel.forms.trends.samples": "sparsemodel.forms.trend.samples",
    "sparsemodel.forms.trends.series": "sparsemodel.forms.trend.series",
    "sparsemodel.forms.trends.spline": "sparsemodel.forms.trend.spline",
}


class _Finder:
    """Imports an old name as the very module that has taken its place."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])


def install() -> None:
    # It comes first, or the file behind an old package's name would be run a second time.
    sys.meta_path.insert(0, _Finder())
