"""Makes `problem.solve(method="sparsemodel")` known to CVXPY, without paying for CVXPY's import until it is used."""

import importlib.util
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


def install() -> None:
    if "cvxpy" in sys.modules:
        _register(sys.modules["cvxpy"])
    else:
        sys.meta_path.insert(0, _AfterImport())


def _register(cvxpy: ModuleType) -> None:
    cvxpy.Problem.register_solve("sparsemodel", _solve)


def _solve(problem: Any, *arguments: Any, **options: Any) -> Any:
    from sparsemodel.solving.solve import solve_method

    return solve_method(problem, *arguments, **options)


class _AfterImport:
    """A finder that lets the others find CVXPY, and registers once it has been run."""

    _searching = False

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name != "cvxpy" or self._searching:
            return None
        self._searching = True
        try:
            spec = importlib.util.find_spec(name)
        finally:
            self._searching = False
        if spec is not None and spec.loader is not None:
            run = spec.loader.exec_module

            def run_and_register(module: ModuleType) -> None:
                run(module)
                if module.__name__ == "cvxpy":  # a loader may serve other modules too
                    _register(module)

            spec.loader.exec_module = run_and_register  # type: ignore[method-assign]
        return spec
