"""`--plugin`: Python files that register solvers."""

import importlib.machinery
import importlib.util
import sys
import traceback
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

from sparsemodel.display import shorten
from sparsemodel.errors import InputError

Plugins = Annotated[
    list[Path] | None,
    typer.Option("--plugin", metavar="FILE.py", help="Run this file first, to register its solvers; may be repeated."),
]


def load(paths: Iterable[Path] | None) -> None:
    """Each file runs as a module, beside which its own imports are found."""
    for path in paths or ():
        if not path.is_file() or path.suffix.lower() != ".py":
            cause = "is not a Python file" if path.exists() else "does not exist"
            raise InputError(f"--plugin {path} {cause}. Pass a .py file that calls sparsemodel.register.")
        name = f"sparsemodel_plugin_{len(sys.modules)}"
        loader = importlib.machinery.SourceFileLoader(name, str(path.resolve()))
        spec = importlib.util.spec_from_loader(name, loader)
        assert spec is not None
        sys.modules[name] = module = importlib.util.module_from_spec(spec)
        module.__file__ = loader.path
        sys.path.append(str(path.resolve().parent))
        try:
            exec(compile(path.read_bytes(), loader.path, "exec"), vars(module))  # no bytecode is left beside it
        except (Exception, SystemExit) as error:
            lines = [
                frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == loader.path
            ]
            line = lines[-1] if lines else getattr(error, "lineno", None)
            raise InputError(
                f"{path}{f', line {line}' if line else ''}: {type(error).__name__}: {shorten(error, 300)}. "
                "Correct the plugin, so that Python can run it."
            ) from None
